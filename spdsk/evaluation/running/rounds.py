"""Run the methods in rounds, so that the work that their folds share fits in memory."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby

from spdsk.base import wrapping
from spdsk.base.shared_work import SharingTerms
from spdsk.evaluation.running.folds import Shared, load_kernel
from spdsk.evaluation.running.runner import Task
from spdsk.evaluation.targets import Target
from spdsk.model_selection.search import searched_names
from spdsk.model_selection.sharing import BUDGET, SharedWork, terms_of_splits
from spdsk.storage.fingerprint import fingerprint


def in_rounds(tasks: Sequence[Task], target: Target) -> Iterator[list[Task]]:
    """The tasks with their shared work done, some methods at a time."""
    shared, ready = SharedWork(fingerprint), list[Task]()
    for _, of_method in groupby(tasks, lambda task: task.method):
        ready += _after_shared_work(list(of_method), target, shared)
        if shared.nbytes > BUDGET:
            shared.forget()
            yield ready
            ready.clear()
    del shared
    yield ready


def _after_shared_work(tasks: list[Task], target: Target, shared: SharedWork) -> list[Task]:
    job, trials = tasks[0].job, tasks[0].trials
    if tasks[0].held_out is not None or not wrapping.has_our_step(job.estimator):
        return tasks  # one split has nothing to share
    terms = SharingTerms()  # online, a test domain's later trials are not there yet
    if job.forgetting is None:
        splits = [task.job.split for task in tasks]
        terms = terms_of_splits(trials, target.truth, target.classes, splits, bool(job.grid))
    load_kernel()
    searched = frozenset(searched_names(job.grid or {}))
    rest, stage = shared.start(job.estimator, trials, terms._replace(searched=searched))
    part = Shared(stage.seconds / len(tasks), stage.warnings, stage.by_domain)
    return [
        task._replace(job=replace(task.job, estimator=rest, shared=part), trials=stage.trials)
        for task in tasks
    ]
