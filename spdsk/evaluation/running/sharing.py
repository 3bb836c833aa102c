"""Do once what every fold would do alike.

A step that needs only a trial, or only the unlabelled trials of one domain, gives the same
output in every split that keeps domains whole. Such leading steps run once, on all the trials,
and the folds fit what is left. No label is passed to them.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from spdsk.alignment.riemannian import RiemannianAlignment
from spdsk.alignment.signals import SignalAlignment
from spdsk.evaluation.planning import learns_gains
from spdsk.evaluation.predictions import has_our_step, is_transductive
from spdsk.evaluation.running.folds import Shared, collected_warnings, load_kernel
from spdsk.evaluation.running.projected import ON_VECTORS, Done
from spdsk.evaluation.running.runner import Task
from spdsk.evaluation.targets import Target
from spdsk.features.covariances import Covariances
from spdsk.features.filter_bank import FilterBankCovariances
from spdsk.features.tangent_space import TangentSpace, project
from spdsk.model_selection.inner_folds import inner_folds
from spdsk.model_selection.search import searched_names
from spdsk.storage.fingerprint import fingerprint
from spdsk.trials.container import Trials, with_data

BUDGET = 2**29
"""Bytes of shared results after which their folds are run, and the results dropped."""


class _Stage(NamedTuple):
    """Trials after some steps, and what those steps took and said."""

    trials: Trials
    key: tuple
    shared: Shared
    rest: Any = None  # from an estimator's own `_shared_work`


def in_batches(tasks: Sequence[Task], target: Target) -> Iterator[list[Task]]:
    """The tasks with their shared steps done, in batches of methods that bound the memory."""
    stages: dict[tuple, _Stage] = {}
    batch: list[Task] = []
    for _, group in groupby(tasks, lambda task: task.method):
        batch += _share(list(group), target, stages)
        if sum(stage.trials.data.nbytes for stage in stages.values()) > BUDGET:
            stages.clear()
            yield batch
            batch.clear()
    stages.clear()
    yield batch


def _share(tasks: list[Task], target: Target, stages: dict[tuple, _Stage]) -> list[Task]:
    """One method's tasks, starting from the furthest stage that all of them have in common."""
    first = tasks[0]
    estimator, searched = first.job.estimator, searched_names(first.job.grid or {})
    piped = type(estimator) is Pipeline
    # An online decoder needs the whole Pipeline, and one split has nothing to share.
    if first.job.forgetting is not None or first.held_out is not None or (searched and not piped):
        return tasks
    if learns_gains(first.trials):
        return tasks
    stage = _Stage(first.trials, (id(first.trials),), Shared())
    steps = estimator.steps if piped else [("step", estimator)]
    smallest = _smallest_whole_domain(tasks, target.truth)
    trains_on_all = target.continuous or all(
        np.bincount(target.truth[task.job.split.train], minlength=len(target.classes)).all()
        for task in tasks
    )
    classes = target.classes if smallest and trains_on_all else None
    stage, steps = _peel(steps, stage, stages, searched, smallest, classes)
    if len(stage.key) == 1:
        return tasks
    if not any(has_our_step(step) for _, step in steps):
        steps = [("done-before", Done()), *steps]
    rest = (
        Pipeline(**{**estimator.get_params(deep=False), "steps": steps}) if piped else steps[-1][1]
    )
    seconds = stage.shared.seconds / len(tasks)
    shared = Shared(seconds, stage.shared.warnings, is_transductive(estimator))
    return [
        task._replace(job=replace(task.job, estimator=rest, shared=shared), trials=stage.trials)
        for task in tasks
    ]


def _peel(
    steps: list[tuple[str, Any]],
    stage: _Stage,
    stages: dict[tuple, _Stage],
    searched: set[str],
    smallest_domain: int,
    classes: np.ndarray | None,
) -> tuple[_Stage, list[tuple[str, Any]]]:
    """Run the leading steps that can be shared. Returns the last stage and the steps left.

    ``classes`` is None unless a classifier's own `_shared_work` holds for these splits.
    """

    def after(name: str, work: Callable) -> _Stage | None:
        key = (*stage.key, name)
        if key not in stages and (done := _run(work, stage, key)) is not None:
            stages[key] = done
        return stages.get(key)

    centred = False
    for place, (label, step) in enumerate(steps):
        later = steps[place + 1 :]
        tuned = {name.partition("__")[2] for name in searched if name.split("__")[0] == label}
        projects = type(step) in (TangentSpace, *ON_VECTORS) and step.metric == "riemann"
        if centred and projects and not tuned & {"", "metric"}:
            if done := after("logarithms", _logarithms):
                stand_in = ON_VECTORS.get(type(step))
                return done, [(label, stand_in(**step.get_params())), *later] if stand_in else later
        elif not (tuned or later) and classes is not None and hasattr(step, "_shared_work"):
            if done := after(fingerprint(step), _own_work(step, classes)):
                return done, [(label, done.rest)]
        elif later and not tuned and _is_shareable(step, smallest_domain):
            done = after(fingerprint(step), _applying(step))
            if done is not None:
                centred = type(step) is RiemannianAlignment and step.metric == "riemann"
                stage = done
                continue
        break
    return stage, steps[place:]


def _is_shareable(step: Any, smallest_domain: int) -> bool:
    """By exact type: a subclass may learn anything."""
    if type(step) in (Covariances, FilterBankCovariances):
        return not step._needs_labels()
    aligns = type(step) in (RiemannianAlignment, SignalAlignment)
    # A domain that is too small may train, but is refused in the fold that tests it.
    return aligns and isinstance(step.min_trials, int) and 0 < step.min_trials <= smallest_domain


def _applying(step: Any) -> Callable[[Trials], tuple[Trials, None]]:
    return lambda trials: (clone(step).fit_transform(trials), None)


def _own_work(step: Any, classes: np.ndarray) -> Callable[[Trials], tuple[Trials, Any] | None]:
    return lambda trials: clone(step)._shared_work(trials, classes)


def _logarithms(trials: Trials) -> tuple[Trials, None]:
    """The mean of any set of whole, centred domains is the identity."""
    identity = np.broadcast_to(np.eye(trials.shape[-1]), trials.shape[1:]).copy()
    return with_data(trials, project(trials.data, identity, "riemann")), None


def _run(work: Callable, before: _Stage, key: tuple) -> _Stage | None:
    load_kernel()
    start = time.perf_counter()
    try:
        with collected_warnings() as messages:
            done = work(before.trials)
    except Exception:  # the folds will meet it too, and report it as the method's failure
        return None
    if done is None:
        return None
    seconds = before.shared.seconds + time.perf_counter() - start
    return _Stage(done[0], key, Shared(seconds, (*before.shared.warnings, *messages)), done[1])


def _smallest_whole_domain(tasks: list[Task], truth: np.ndarray) -> int:
    """The size of the smallest domain, or 0 if work on whole domains cannot be shared."""
    trials = tasks[0].trials
    _, first, domain, sizes = np.unique(
        np.asarray(trials.domains), return_index=True, return_inverse=True, return_counts=True
    )
    # An aligner must see the labels to warn that it erases what a whole domain shares.
    if sizes[np.unique(domain[truth != truth[first][domain]])].sum() < 0.7 * len(truth):
        return 0

    def whole(rows: np.ndarray) -> bool:
        counts = np.bincount(rows, minlength=len(domain))
        return counts.max() == 1 and np.array_equal(counts, counts[first][domain])

    ids = Trials(np.empty((len(truth), 0)), trials.domains, subjects=trials.subjects)
    ids.spans = trials.spans
    for task in tasks:
        train, test = task.job.split
        parts = [train, test]
        if task.job.grid:
            y = truth[train]
            y = y if y.dtype.kind == "f" else np.unique(y, return_inverse=True)[1]
            parts += [train[rows] for fold in inner_folds(ids[train], y) for rows in fold]
        if not all(map(whole, parts)):
            return 0
    return int(sizes.min())
