"""One method on one split: the unit that is run, sent to a worker and saved."""

import sys
import time
import traceback
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import spdsk
from spdsk.base import wrapping
from spdsk.base.batch_mates import adapting_steps
from spdsk.base.catching import caught_warnings, one_line
from spdsk.base.inputs.validation import TooLargeError, changed
from spdsk.decoding.personal import StreamDecoder
from spdsk.evaluation import predictions
from spdsk.evaluation.metrics import Scorer
from spdsk.evaluation.predictions import Evidence, Prediction
from spdsk.evaluation.protocols import Split
from spdsk.model_selection.branches import Data
from spdsk.model_selection.grid import of_best, search_grid, with_settings
from spdsk.model_selection.inner_folds import inner_folds
from spdsk.trials.container import Trials


class Shared(NamedTuple):
    """A fold's part in the steps that were done before it."""

    seconds: float = 0.0
    warnings: tuple[str, ...] = ()
    adapts: bool = False


class Refusal(str):
    """Why a fold failed, when it asked for more memory than there is."""


@dataclass(frozen=True)
class Job:
    """Everything but the data that decides a fold's outcome."""

    estimator: Any
    split: Split
    seed: int
    grid: Any = None
    grid_metric: str | None = None
    forgetting: float | None = None  # None unless the test trials are replayed one at a time
    continuous: bool = False
    shared: Shared = field(default_factory=Shared)
    unresolved: frozenset[str] = frozenset()  # imports that its checkpoint's name does not cover


@dataclass(frozen=True)
class Outcome:
    """A finished fold."""

    codes: np.ndarray
    scores: np.ndarray
    evidence: Evidence
    seconds: float
    used_test_data: bool
    chosen: str = ""
    warnings: list[str] = field(default_factory=list)
    losses: dict[str, list[float]] = field(default_factory=dict)
    unchecked: list[str] = field(default_factory=list)  # unresolved imports that succeeded


def run_fold(job: Job, trials: Trials, y: np.ndarray, held_out: Trials | None) -> Outcome | str:
    """The outcome, or why there is none. The test labels go nowhere.

    The split's test rows are those of ``held_out`` if there is one.
    """
    try:
        with caught_warnings(every=False) as caught:
            outcome = _run(job, trials, y, trials if held_out is None else held_out)
        messages = [*job.shared.warnings, *map(one_line, caught)]
        unchecked = sorted(job.unresolved & sys.modules.keys())
        return replace(outcome, warnings=list(dict.fromkeys(messages)), unchecked=unchecked)
    except TooLargeError as error:
        return Refusal(error)
    except Exception as error:
        if isinstance(error, ValueError):
            return describe_error(error)
        place = traceback.extract_tb(error.__traceback__)[-1]  # more likely a bug than bad input
        return f"{describe_error(error)} ({Path(place.filename).name}, line {place.lineno})"


def describe_error(error: BaseException) -> str:
    """An error as one line."""
    return one_line(f"{type(error).__name__}: {error}")


@cache
def load_kernel() -> None:
    """Keep compiling and loading the eigensolver out of the time of whichever method is first."""
    spdsk.MDM().fit(np.eye(8) * np.arange(1.0, 129)[:, None, None], np.arange(128) % 2)


def _run(job: Job, trials: Trials, y: np.ndarray, tested: Trials) -> Outcome:
    classes = np.empty(0) if job.continuous else np.unique(y)
    train, test = trials[job.split.train], tested[job.split.test]
    if wrapping.has_our_step(job.estimator):
        load_kernel()
    start = time.perf_counter()
    settings = _search(job, train, y[job.split.train]) if job.grid else None
    estimator = with_settings(job.estimator, settings) if settings else job.estimator
    search = wrapping.fit(wrapping.seeded(estimator, job.seed), train, y[job.split.train])
    fitted = getattr(search, "best_estimator_", search)
    adapts = job.shared.adapts or wrapping.is_transductive(fitted)
    if job.forgetting is not None and adapts:
        prediction = _replay(fitted, test, classes, job.forgetting)
    else:
        prediction = predictions.predict(fitted, test, classes)
    seconds = time.perf_counter() - start + job.shared.seconds
    meets_new_domain = not np.isin(test.domains, train.domains).all()
    used = (adapts and meets_new_domain) or _depends_on_batch(fitted, test, classes, prediction)
    if used and job.forgetting is not None and not adapts:
        steps = wrapping.steps_of(fitted)
        names = [type(steps[place]).__name__ for place in adapting_steps(steps, test[:1])]
        raise ValueError(
            f"The output of {' and '.join(names) or 'a step'} depends on the other test trials, "
            "future ones included, so it cannot be scored online. If that is meant, declare it: "
            "build the step on spdsk.base.Aligner, or give it the tag transductive."
        )
    chosen = str(getattr(search, "best_params_", "") if settings is None else settings)
    return Outcome(*prediction, seconds, used, chosen, losses=training_losses(fitted))


def _search(job: Job, train: Trials, y: np.ndarray) -> dict[str, Any]:
    """The settings of the job's grid that are best on inner folds."""
    classes, codes = (np.empty(0), y) if job.continuous else np.unique(y, return_inverse=True)
    if not (folds := inner_folds(train, codes)):
        raise ValueError("A grid search needs at least two training trials of each class.")
    estimator = wrapping.seeded(job.estimator, job.seed)
    data = Data(wrapping.as_input(estimator, train), y, {})
    scorer = Scorer(str(job.grid_metric), classes)

    def score(last: Any, features: Any, truth: np.ndarray) -> float:
        if isinstance(features, Trials | np.ndarray):
            return scorer(last, features, truth)
        # A table or a sparse matrix cannot pass as trials.
        ready = make_pipeline(FunctionTransformer(lambda _: features), last)
        return scorer(ready, np.zeros((len(truth), 1)), truth)

    return of_best(search_grid(estimator, job.grid, data, folds, score), "params")


def _replay(fitted: Any, test: Trials, classes: np.ndarray, forgetting: float) -> Prediction:
    scores = np.empty((len(test), len(classes)))
    for rows in test.domain_rows().values():
        decoder = StreamDecoder(fitted, forgetting=forgetting)
        scores[rows] = predictions.spread(decoder.replay(test[rows]), fitted, classes, 0.0)
    evidence: Evidence = "probability" if hasattr(fitted, "predict_proba") else "decision"
    return Prediction(scores.argmax(axis=1), scores, evidence)


def _depends_on_batch(fitted: Any, test: Trials, classes: np.ndarray, whole: Prediction) -> bool:
    """Measured rather than declared, so that it holds for other libraries' estimators too."""
    half = slice(0, (len(test) + 1) // 2)
    try:
        alone = predictions.predict(fitted, test[half], classes)
    except ValueError:  # it needs more trials than that
        return True
    return bool(changed(whole.scores[half], alone.scores).any())


def training_losses(fitted: Any) -> dict[str, list[float]]:
    """The loss per epoch of each network in a fitted estimator."""
    losses = {}
    for part in wrapping.parts_of(fitted):
        history = getattr(part, "history_", None)
        if isinstance(history, list) and all(isinstance(row, dict) for row in history):
            curve = [float(row["train_loss"]) for row in history if "train_loss" in row]
            if curve and np.isfinite(curve).all():
                losses[type(part).__name__] = curve
    return losses
