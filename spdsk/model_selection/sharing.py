"""Do once what every fold would do alike.

A step that needs only a trial, or only the unlabelled trials of one domain, gives the same
output in every split that keeps domains whole. Each estimator says for itself what it can share.
The leading steps that can are run once, on all the trials, and are never given a label. The folds
start at the last of them, which finds its work done.
"""

import copy
import time
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone

from spdsk.base import wrapping
from spdsk.base.catching import caught_warnings, one_line
from spdsk.base.estimator import Estimator
from spdsk.base.inputs.scales import type_gains
from spdsk.base.inputs.validation import holds_matrices
from spdsk.base.shared_work import SharingTerms, Work
from spdsk.base.transformer import Transformer
from spdsk.model_selection.inner_folds import Fold, inner_folds
from spdsk.trials.container import Precomputed, Trials

BUDGET = 2**29
"""Bytes of shared results after which their folds are run, and the results dropped."""


class Stage(NamedTuple):
    """Trials after some shared work, and what all of that work took and said."""

    trials: Trials
    context: Any = None
    seconds: float = 0.0
    warnings: tuple[str, ...] = ()
    by_domain: bool = False  # whether any of it needed whole domains


class SharedWork:
    """Keeps shared results, so that methods that start alike share them too.

    ``digest`` turns an estimator's parameters into a key that is equal for equal ones.
    """

    def __init__(self, digest: Callable[[Any], Hashable]) -> None:
        self._digest = digest
        self._stages: dict[tuple, Stage] = {}
        self._latest: list[tuple] = []

    @property
    def nbytes(self) -> int:
        stages = self._stages.values()
        return sum(s.trials.data.nbytes + getattr(s.context, "nbytes", 0) for s in stages)

    @property
    def latest(self) -> tuple:
        """Equal after two calls of `start` if they gave the same trials."""
        return tuple(self._latest)

    def forget(self, *, but_latest: bool = False) -> None:
        """Drop all but the last method's features of single trials, which most methods start on.

        With ``but_latest``, all of that method's work stays.
        """
        kept = (key for key in self._latest if but_latest or not self._stages[key].by_domain)
        self._stages = {key: self._stages[key] for key in kept}
        self._latest = list(self._stages)

    def start(self, model: Any, trials: Trials, terms: SharingTerms) -> tuple[Any, Stage]:
        """What is left of the model for the folds, and the trials that it takes.

        ``terms.searched`` names parameters as the model's ``set_params`` does.
        """
        piped = wrapping.is_plain_pipeline(model)
        stage, self._latest = Stage(trials), []
        key: tuple = (id(trials),)
        if _learns_gains(trials) or (terms.searched and not piped):
            return model, stage
        steps, last_shared, centred = model.steps if piped else [("", model)], None, False
        if trials.precomputed:  # within a fold, the first step's work is done already
            if not (piped and isinstance(steps[0][1], Transformer)):
                return model, stage
            stage, steps = Stage(steps[0][1].transform(trials)), steps[1:]
        for place, (name, step) in enumerate(steps):
            searched = {p.partition("__")[2] for p in terms.searched if p.split("__")[0] == name}
            # A step whose seed is still to be set, or which a search replaces, may differ by fold.
            if not isinstance(step, Estimator) or "" in searched or wrapping.unseeded(step):
                break
            work = clone(step)._shared_work(
                terms._replace(searched=frozenset(searched), centred=centred)
            )
            if work is None:
                break
            key = (*key, work.name or (type(step), self._digest(step.get_params())))
            if (done := self._stages.get(key) or _run(work, step, stage)) is None:
                break
            stage = self._stages[key] = done
            last_shared, centred = place, work.centres
            self._latest.append(key)
            if not isinstance(step, Transformer):
                break
        if last_shared is None:
            return model, Stage(trials)
        rest = wrapping.with_steps(model, steps[last_shared:]) if piped else model
        return rest, stage._replace(trials=marked(stage.trials, stage.context))


def marked(trials: Trials, context: Any = None) -> Trials:
    """The trials, for a step that should find its work on them done."""
    result = copy.copy(trials)
    result.precomputed = Precomputed(context)
    return result


def _learns_gains(trials: Trials) -> bool:
    """Whether a first step scales sensor types by what it sees in a fold's training trials."""
    return trials.ndim == 3 and not holds_matrices(trials.data) and type_gains(trials) is not None


def _run(work: Work, step: Estimator, before: Stage) -> Stage | None:
    start = time.perf_counter()
    try:
        with caught_warnings(every=False) as caught:
            trials, context = work.run(before.trials)
    except Exception:  # the folds will meet it too, and report it as the method's failure
        return None
    return Stage(
        trials,
        context,
        before.seconds + time.perf_counter() - start,
        (*before.warnings, *map(one_line, caught)),
        before.by_domain or step.__sklearn_tags__().transductive,
    )


def terms_of_splits(
    trials: Trials, y: np.ndarray, classes: np.ndarray, splits: Sequence[Fold], searches: bool
) -> SharingTerms:
    """What holds in all the splits, and in their `inner_folds` if the method ``searches``.

    ``y`` indexes ``classes``, or is a continuous target.
    """
    continuous = y.dtype.kind == "f"
    _, first, domain, sizes = np.unique(
        np.asarray(trials.domains), return_index=True, return_inverse=True, return_counts=True
    )
    # An aligner must see the labels to warn that it erases what a whole domain shares.
    if sizes[np.unique(domain[y != y[first][domain]])].sum() < 0.7 * len(y):
        return SharingTerms()

    def keeps_domains_whole(rows: np.ndarray) -> bool:
        counts = np.bincount(rows, minlength=len(domain))
        return counts.max() == 1 and np.array_equal(counts, counts[first][domain])

    ids = Trials(
        np.empty((len(y), 0)), trials.domains, subjects=trials.subjects, spans=trials.spans
    )
    for train, test in splits:
        parts = [train, test]
        if searches:
            codes = y[train] if continuous else np.unique(y[train], return_inverse=True)[1]
            parts += [train[rows] for fold in inner_folds(ids[train], codes) for rows in fold]
        if not all(map(keeps_domains_whole, parts)):
            return SharingTerms()
    complete = continuous or all(len(np.unique(y[train])) == len(classes) for train, _ in splits)
    return SharingTerms(int(sizes.min()), classes if complete else None)
