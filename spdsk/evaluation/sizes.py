"""Refuse a comparison that cannot fit in memory, before any of it is made."""

from typing import Any

from spdsk.base.inputs.validation import check_memory
from spdsk.evaluation.protocols import WITHIN_SUBJECT, count_splits
from spdsk.evaluation.study import Study

_BYTES_PER_FOLD = 4_000  # its task, outcome and rows in the tables
_BYTES_PER_WORKER = 200_000_000  # Python with NumPy, scikit-learn and Numba


def check_repeats(repeats: int, n_methods: int) -> None:
    """What can be said before the data is read."""
    check_memory(int(repeats) * n_methods * _BYTES_PER_FOLD, f"repeats={repeats}", "Lower it.")


def check_size(study: Study, protocol: Any, n_splits: Any, repeats: int, n_methods: int) -> None:
    """Every split's rows and every prediction are kept."""
    n_trials, n_folds = len(study.scored), 1
    if study.test is None:
        n_folds = count_splits(protocol, study.trials, study.target.truth, n_splits)
    request = f"n_splits={n_splits}" if n_splits else f"A protocol of {n_folds:,} splits"
    within = protocol in WITHIN_SUBJECT
    rows = n_trials * (min(n_folds, 10) if within else n_folds)
    tested = n_trials * max(1, n_folds // 5 if protocol == "subject-holdout" else 1)
    # A prediction is held by its fold, and again by the tables.
    predictions = 2 * 8 * tested * (len(study.target.classes) + 3)
    n_bytes = 8 * rows + n_methods * (predictions + n_folds * _BYTES_PER_FOLD)
    check_memory(n_bytes, request, "Ask for fewer.")
    check_memory(n_bytes * int(repeats), f"repeats={repeats}", "Lower it.")


def fewer_workers(n_jobs: int | None, n_tasks: int) -> int | None:
    """No more workers than folds, and no more than fit."""
    if n_jobs is None or n_jobs <= 2:
        return n_jobs
    n_workers = max(2, min(int(n_jobs), n_tasks))
    check_memory(n_workers * _BYTES_PER_WORKER, f"n_jobs={n_jobs}", "Lower it, or use -1.")
    return n_workers
