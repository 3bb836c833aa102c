"""Score a grid's candidates on inner folds, and do what they have in common once.

Candidates that start with the same steps form a tree. Its trunk is the work that all folds share
(see `sharing`), and each branch is fitted once in each fold (see `branches`).
"""

import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from joblib import effective_n_jobs
from joblib.parallel import get_active_backend
from scipy.stats import rankdata
from sklearn.base import clone
from sklearn.model_selection import ParameterGrid
from sklearn.utils import gen_batches
from sklearn.utils.parallel import Parallel, delayed

from spdsk.base import wrapping
from spdsk.base.shared_work import SharingTerms
from spdsk.model_selection.branches import Candidate, Data, identity, score_on_fold, separable_steps
from spdsk.model_selection.inner_folds import Fold
from spdsk.model_selection.sharing import BUDGET, SharedWork, terms_of_splits
from spdsk.progress import activity
from spdsk.trials.container import Trials

Run = tuple[list[Candidate], Data]
"""Candidates that start from the same data."""


def with_settings(estimator: Any, settings: dict[str, Any]) -> Any:
    """An unfitted copy. Settings that are estimators are copied too."""
    return clone(estimator).set_params(**clone(settings, safe=False))


def of_best(results: dict[str, Any], column: str) -> Any:
    """An entry of the first of the best candidates, in what `search_grid` gives."""
    return results[column][np.argmin(results["rank_test_score"])]


def search_grid(
    estimator: Any,
    grid: Any,
    data: Data,
    folds: Sequence[Fold],
    scorer: Callable[..., float],
    *,
    whole: bool = False,
    n_jobs: int | None = None,
) -> dict[str, Any]:
    """The ``cv_results_`` that ``GridSearchCV`` would have.

    A scorer gets a candidate's last step and that step's input, unless it needs the ``whole``
    model. Nothing is shared then.
    """
    settings = list(ParameterGrid(grid))
    models = [with_settings(estimator, one) for one in settings]
    batches = [[([Candidate(i, [model]) for i, model in enumerate(models)], data)]]
    found = np.empty((3, len(models), len(folds)))
    lazily = {"return_as": "generator"} if get_active_backend()[0].supports_return_generator else {}
    with activity("searching", found[0].size) as searching:
        for runs in batches if whole else _after_shared_work(models, data, folds):
            tasks = [
                (piece, start, number)
                for candidates, start in runs
                for piece in _pieces(candidates, effective_n_jobs(n_jobs) / len(runs) / len(folds))
                for number in range(len(folds))
            ]
            calls = (delayed(score_on_fold)(*task[:2], folds[task[2]], scorer) for task in tasks)
            for scored, (*_, fold) in zip(Parallel(n_jobs, **lazily)(calls), tasks, strict=True):
                for number, *values in scored:
                    found[:, number, fold] = values
                searching.advance(len(scored))
    return _as_table(settings, *found)


def _pieces(candidates: list[Candidate], workers: float) -> list[list[Candidate]]:
    """A piece for each worker that would else be idle. Each piece fits its first steps anew."""
    size = -(-len(candidates) // max(1, round(workers)))
    return [candidates[piece] for piece in gen_batches(len(candidates), size)]


def _after_shared_work(models: list[Any], data: Data, folds: Sequence[Fold]) -> Iterator[list[Run]]:
    """The candidates, as many at a time as their shared results fit in memory."""
    order = _alike_together(models)
    if not isinstance(data.X, Trials):
        yield [([Candidate(i, separable_steps(models[i])) for i in order], data)]
        return
    terms = SharingTerms()  # weights change a domain's mean
    if data.X.domains is not None and "sample_weight" not in data.routed:
        classes, codes = np.unique(data.y, return_inverse=True)
        terms = terms_of_splits(data.X, codes, classes, folds, searches=False)
    shared, runs, latest = SharedWork(identity), list[Run](), None
    for number in order:
        rest, stage = shared.start(models[number], data.X, terms)
        if shared.latest != latest:
            if shared.nbytes > BUDGET and runs:
                shared.forget(but_latest=True)
                yield runs
                runs = []
            runs.append(([], data._replace(X=stage.trials, seconds=stage.seconds / len(folds))))
            latest = shared.latest
        runs[-1][0].append(Candidate(number, separable_steps(rest)))
    yield runs


def _alike_together(models: list[Any]) -> list[int]:
    """An order in which the models that start with the same steps follow each other."""
    first_seen: dict[tuple, int] = {}

    def place(model: Any) -> list[int]:
        steps = tuple(map(identity, wrapping.steps_of(model)))
        starts = (steps[: count + 1] for count in range(len(steps)))
        return [first_seen.setdefault(start, len(first_seen)) for start in starts]

    places = list(map(place, models))
    return sorted(range(len(models)), key=places.__getitem__)


def _as_table(
    settings: list[dict[str, Any]], scores: np.ndarray, fits: np.ndarray, tests: np.ndarray
) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for name, seconds in (("fit_time", fits), ("score_time", tests)):
        table |= {f"mean_{name}": seconds.mean(axis=1), f"std_{name}": seconds.std(axis=1)}
    for name in dict.fromkeys(name for one in settings for name in one):
        table[f"param_{name}"] = _column(settings, name)
    table["params"] = settings
    table |= {f"split{fold}_test_score": column for fold, column in enumerate(scores.T)}
    means = scores.mean(axis=1)
    if not np.isfinite(means).all():
        warnings.warn(
            f"{np.sum(~np.isfinite(means))} of {len(means)} candidates have no finite score on an "
            "inner fold. Check that the score is defined there, as AUROC is not for one class.",
            stacklevel=4,
        )
    ranks = rankdata(np.where(np.isnan(means), np.inf, -means), method="min").astype(np.int32)
    spreads = scores.std(axis=1)
    return table | {"mean_test_score": means, "std_test_score": spreads, "rank_test_score": ranks}


def _column(settings: list[dict[str, Any]], name: str) -> np.ma.MaskedArray:
    """Each candidate's value of a parameter, masked where it sets none."""
    values = {row: one[name] for row, one in enumerate(settings) if name in one}
    numeric = all(isinstance(value, int | float | np.number) for value in values.values())
    column = np.ma.masked_all(len(settings), np.array([*values.values()]).dtype if numeric else "O")
    for row, value in values.items():
        column[row] = value
    return column
