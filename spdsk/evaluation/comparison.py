"""`compare`: several methods on the same splits."""

import os
import warnings
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
from tqdm import tqdm

from spdsk.evaluation import data_checks
from spdsk.evaluation.checkpoints import Ledger, prepare_folder
from spdsk.evaluation.cluster import on_cluster
from spdsk.evaluation.folds import Job, Outcome
from spdsk.evaluation.metrics import METRICS
from spdsk.evaluation.planning import name_methods, plan_methods
from spdsk.evaluation.protocols import make_splits
from spdsk.evaluation.results import Comparison
from spdsk.evaluation.runner import Task, run_tasks
from spdsk.evaluation.scoring import Evaluated, Record, check_warmup
from spdsk.methods import BASELINE, PARADIGMS
from spdsk.storage.fingerprint import fingerprint, versions
from spdsk.trials.validation import check_number, check_option


class ComparisonWarning(UserWarning):
    """The data is suspect, or a method failed. The result says so too."""


def compare(
    X: Any,
    y: Any,
    methods: Any = None,
    protocol: Any = "cross-subject",
    *,
    paradigm: str = "motor-imagery",
    metric: str | None = None,
    baseline: str | None = None,
    param_grid: Mapping[str, Any] | None = None,
    n_splits: int | None = None,
    repeats: int = 1,
    random_state: int = 0,
    warmup: int = 0,
    forgetting: float = 0.0,
    n_jobs: int | None = None,
    scheduler: str | None = None,
    checkpoint: str | os.PathLike | None = None,
    progress: bool = True,
) -> Comparison:
    """Score several methods on the same splits, subject by subject.

    A method that fails is reported in the result, and the others go on.

    Parameters
    ----------
    X : Trials, mne.Epochs or array
        Signals or covariance matrices, in recording order. A plain array is one session.
    y : array of shape (n_trials,)
        Labels of any type.
    methods : list or dict, optional
        Names such as ``"ra+tslr"`` (``spdsk methods`` lists them), any scikit-learn
        classifiers or Pipelines, or a dict that gives each a title. By default MDM, FgMDM and
        TSLR with and without alignment, ``"ra+dct+tslr"`` and ``"ra+tslr-auto"``.
    protocol : str or splitter
        "cross-subject", "cross-session", "within-session", "subject-holdout" or "online".
        A scikit-learn splitter is given the subjects as groups.
    paradigm : {"motor-imagery", "erp", "ssvep"}
        Decides how named methods turn signals into matrices.
    metric : str, optional
        "accuracy", "balanced_accuracy", "f1_macro", "kappa", "mcc", "roc_auc" or
        "calibration_error". By default accuracy, or AUROC for the "erp" paradigm.
    baseline : str, optional
        The method to test the others against: by default ``"ra+tslr-auto"``, else the first.
    param_grid : dict, optional
        A ``GridSearchCV`` grid for each method to tune. The search sees only a split's
        training trials, and its folds hold out whole subjects, else sessions, else trials.
    n_splits : int, optional
        Folds per session (within-session, 5), random draws (subject-holdout, 10), or groups
        of subjects (cross-subject and online, one per subject).
    repeats : int
        Runs, with the seeds ``random_state``, ``random_state + 1`` and so on.
    random_state : int
        Seeds the splits, and every estimator whose own ``random_state`` is None.
    warmup : int
        Trials at the start of each recording that are predicted but not scored.
    forgetting : float
        Passed to `OnlineDecoder` in the online protocol.
    n_jobs : int, optional
        Folds to run at once, as in joblib.
    scheduler : str, optional
        The address of a Dask scheduler to run the folds on.
    checkpoint : path, optional
        A folder in which each finished fold is saved. A later call reuses the folds whose
        data, method, settings and software are unchanged.
    progress : bool
        Whether to show a progress bar.

    Returns
    -------
    spdsk.evaluation.Comparison

    Examples
    --------
    >>> from spdsk.datasets import simulate
    >>> X, y = simulate(n_subjects=3, n_sessions=1, n_trials=24, n_channels=8)
    >>> compare(X, y, ["tslr", "ra+tslr(C=0.1)"], progress=False).scores.columns.tolist()
    ['tslr', 'ra+tslr(C=0.1)']
    """
    named = name_methods(methods)
    check_option("paradigm", paradigm, PARADIGMS)
    if metric is None:
        metric = "roc_auc" if paradigm == "erp" else "accuracy"
    if baseline is None:
        baseline = BASELINE if BASELINE in named else next(iter(named))
    check_option("metric", metric, list(METRICS))
    check_option("baseline", baseline, list(named))
    _check_numbers(repeats, random_state, forgetting, protocol, n_jobs)
    trials, classes, truth = data_checks.check_data(X, y, "compare")
    check_warmup(warmup, trials)
    labels = classes[truth]
    seeds = range(random_state, random_state + repeats)
    drawn = [make_splits(protocol, trials, truth, n_splits, seed) for seed in seeds]
    folder = None if checkpoint is None else prepare_folder(checkpoint)
    planned = plan_methods(named, trials, classes, paradigm, param_grid)
    findings = [
        data_checks.find_duplicates(trials),
        data_checks.find_ordered_labels(trials, truth),
        data_checks.find_missing_classes(trials, labels),
    ]
    notes = [*filter(None, findings), *drawn[0][1]]
    for note in notes:
        warnings.warn(note, ComparisonWarning, stacklevel=2)

    online = float(forgetting) if protocol == "online" else None
    tasks = [
        Task(
            name,
            repeat,
            fold,
            Job(plan.estimator, split, seed, plan.grid, metric if plan.grid else None, online),
            plan.trials,
        )
        for name, plan in planned.items()
        for repeat, seed in enumerate(seeds)
        for fold, split in enumerate(drawn[repeat][0])
    ]
    data_digest = fingerprint([trials, labels])
    ledger = Ledger(folder, data_digest, len(classes))
    left = [task for task in tasks if not ledger.restore(task, planned[task.method].features)]
    bar = tqdm(
        total=len(tasks), initial=len(tasks) - len(left), unit="fold", leave=False,
        disable=not progress,
    )  # fmt: skip

    def finish(task: Task, outcome: Outcome | str) -> None:
        ledger.record(task, outcome)
        bar.update()

    with bar, on_cluster(scheduler):
        run_tasks(left, labels, n_jobs, finish)

    records = [Record(*task[:3], task.job.split.test, ledger.outcomes[task[:3]]) for task in tasks]
    run = Evaluated(trials, classes, truth, records)
    if not run.finished():
        raise ValueError(f"Every method failed. {records[0].method}: {records[0].outcome}")
    settings = {
        "methods": {name: plan.description for name, plan in planned.items()},
        "protocol": protocol if isinstance(protocol, str) else " ".join(repr(protocol).split()),
        "paradigm": paradigm,
        "n_splits": None if n_splits is None else int(n_splits),
        "repeats": int(repeats),
        "random_state": int(random_state),
        "forgetting": online,
        "data": {"shape": list(trials.shape), "sfreq": trials.sfreq, "sha256": data_digest},
        "versions": versions(),
    }
    later = [*ledger.notes(), *_method_warnings(run)]
    result = Comparison(metric, baseline, int(warmup), notes + later, settings, run)
    for note in [*later, *(f"{name} {why}" for name, why in result.failures.items())]:
        warnings.warn(note, ComparisonWarning, stacklevel=2)
    return result


def _check_numbers(repeats: int, seed: int, forgetting: float, protocol: Any, n_jobs: Any) -> None:
    check_number("repeats", repeats, 1, integer=True)
    check_number("random_state", seed, 0, 2**32 - repeats, integer=True)
    check_number("forgetting", forgetting, 0, 0.2)
    if forgetting and protocol != "online":
        raise ValueError("forgetting applies to the online protocol only. Leave it out.")
    if n_jobs is not None and (not isinstance(n_jobs, int | np.integer) or n_jobs == 0):
        raise ValueError(
            f"n_jobs must be a number of workers, or -1 for all cores; got {n_jobs!r}."
        )


def _method_warnings(run: Evaluated) -> list[str]:
    """Each distinct warning once, with the methods that gave it."""
    givers: dict[str, dict[str, None]] = defaultdict(dict)
    for record, outcome in run.finished():
        for message in outcome.warnings:
            givers[message][record.method] = None
    return [f"{', '.join(methods)}: {message}" for message, methods in givers.items()]
