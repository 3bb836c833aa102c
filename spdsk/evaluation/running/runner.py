"""Run folds through joblib, and outlive the workers that die."""

import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from typing import Any, NamedTuple

import numpy as np
from joblib import effective_n_jobs
from joblib.parallel import get_active_backend
from sklearn.utils.parallel import Parallel, delayed

from spdsk.evaluation.running.cluster import ClusterBackend
from spdsk.evaluation.running.folds import Job, Outcome, describe_error, run_fold
from spdsk.evaluation.running.workers import replace_outdated_workers
from spdsk.trials.container import Trials

_ATTEMPTS = 2


class Task(NamedTuple):
    method: str
    repeat: int
    fold: int
    job: Job
    trials: Trials
    held_out: Trials | None = None  # another source, to which the test rows refer


def run_tasks(
    tasks: Sequence[Task],
    y: np.ndarray,
    n_jobs: int | None,
    finish: Callable[[Task, Outcome | str], None],
) -> None:
    """Call ``finish`` in this process for each task as it ends, with its outcome or its error."""
    pending = dict(enumerate(tasks))
    methods = {task.method: (task.job.estimator, task.job.grid) for task in tasks}
    replace_outdated_workers(methods.values(), n_jobs)

    def attempt(indices: list[int]) -> Exception | None:
        with closing(_outcomes({i: pending[i] for i in indices}, y, n_jobs)) as outcomes:
            while True:
                try:
                    index, outcome = next(outcomes)
                except StopIteration:
                    return None
                except Exception as error:  # a dead worker, or a method that cannot be sent
                    return error
                if interrupted.is_set():
                    raise KeyboardInterrupt
                finish(pending.pop(index), outcome)

    with _watch_interrupts() as interrupted:
        if not pending or attempt(list(pending)) is None:
            return
        # One crash takes down all that was running, so find the culprit a method at a time.
        for method in dict.fromkeys(task.method for task in list(pending.values())):
            failures = 0
            while left := [index for index, task in pending.items() if task.method == method]:
                if failures < _ATTEMPTS:
                    crash = attempt(left)
                    failures = failures + 1 if all(index in pending for index in left) else 0
                else:
                    finish(pending.pop(left[0]), describe_error(crash or RuntimeError()))


def _run_numbered(index: int, *arguments: Any) -> tuple[int, Outcome | str]:
    return index, run_fold(*arguments)


def _outcomes(tasks: dict[int, Task], y: np.ndarray, n_jobs: int | None) -> Any:
    calls = [
        delayed(_run_numbered)(i, task.job, task.trials, y, task.held_out)
        for i, task in tasks.items()
    ]
    backend = get_active_backend()[0]
    if backend.supports_return_generator:
        ahead = "all" if isinstance(backend, ClusterBackend) else "2*n_jobs"
        options = {"return_as": "generator_unordered", "batch_size": 1, "pre_dispatch": ahead}
        yield from Parallel(n_jobs, **options)(calls)
        return
    # joblib's multiprocessing backend returns all results at once; rounds keep the saving going.
    size = effective_n_jobs(n_jobs)
    with Parallel(n_jobs) as parallel:
        for start in range(0, len(calls), size):
            yield from parallel(calls[start : start + size])


@contextmanager
def _watch_interrupts() -> Iterator[threading.Event]:
    """Notice Ctrl-C even if a method swallows it, as skorch does, and returns half trained."""
    interrupted = threading.Event()
    previous = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(previous):
        yield interrupted
        return

    def handle(number: int, frame: Any) -> None:
        try:
            previous(number, frame)
        except KeyboardInterrupt:
            interrupted.set()
            raise

    signal.signal(signal.SIGINT, handle)
    try:
        yield interrupted
    finally:
        signal.signal(signal.SIGINT, previous)
