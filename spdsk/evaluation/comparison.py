"""`compare`: several methods on the same splits."""

import os
import warnings
from collections import Counter, defaultdict
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from tqdm import tqdm

from spdsk.base.inputs.validation import TooLargeError
from spdsk.base.optional import import_models
from spdsk.evaluation.preparation import Request
from spdsk.evaluation.result import Comparison
from spdsk.evaluation.running.checkpoints import Ledger, prepare_folder
from spdsk.evaluation.running.cluster import on_cluster
from spdsk.evaluation.running.folds import Job, Outcome, Refusal
from spdsk.evaluation.running.rounds import in_rounds
from spdsk.evaluation.running.runner import Task, run_tasks
from spdsk.evaluation.scores.scoring import Evaluated, Record
from spdsk.evaluation.sizes import fewer_workers
from spdsk.evaluation.targets import Target
from spdsk.exceptions import ComparisonWarning
from spdsk.methods import libraries_for
from spdsk.progress import activity, quiet
from spdsk.storage.fingerprint import versions


def compare(
    X: Any,
    y: Any = None,
    methods: Any = None,
    protocol: Any = None,
    *,
    suite: str | None = None,
    test_on: Any = None,
    paradigm: str | None = None,
    metric: str | None = None,
    baseline: str | None = None,
    param_grid: Mapping[str, Any] | None = None,
    n_splits: int | None = None,
    repeats: int | None = None,
    random_state: int | None = None,
    warmup: int = 0,
    forgetting: float = 0.0,
    n_jobs: int | None = None,
    scheduler: str | None = None,
    checkpoint: str | os.PathLike | None = None,
    progress: bool = True,
    **options: Any,
) -> Comparison:
    """Score several methods on the same splits, subject by subject.

    Use it to learn which method suits your data, and whether a difference is more than chance. It
    splits the trials, fits each method on one part, tests it on the other, and tests each method
    against a baseline.

    A method that fails is reported in the result, and the others go on. One that answers one
    class throughout a fold gets a `ComparisonWarning` and a note.

    Parameters
    ----------
    X : Trials, mne.Epochs, array, or a source
        Signals or covariance matrices, in recording order. A plain array is one session.
        Without ``y`` it is a source for `spdsk.datasets.load`: ``"auto"`` then gets the broad
        band that it needs, while the other methods get the preset's.
    y : array of shape (n_trials,), optional
        Labels of any type, or a continuous target. If each subject has only one, folds are
        stratified over people, and each person is scored once, from their pooled trials.
    methods : list or dict, optional
        Names such as ``"ra+tslr"`` (``spdsk methods`` lists them), any scikit-learn
        estimators or Pipelines, or a dict that gives each a title. By default MDM, FgMDM and
        TSLR with and without alignment, ``"ra+dct+tslr"`` and ``"ra+tslr-auto"``; for a
        continuous target, ``"ridge"`` likewise. With one label per person, none aligns.
    protocol : str or splitter, optional
        What is held out for testing: each subject ("cross-subject", the default), a random 20% of
        them ("subject-holdout"), each session of a subject ("cross-session") or only the last
        ("last-session"), shuffled trials of a session ("within-session") or blocks of time
        ("within-session-ordered"). "online" holds out each subject, and predicts their trials one
        at a time. A scikit-learn splitter is given the subjects as groups.
    suite : str, optional
        A published comparison: "moabb", "congruence-networks", "token-transformer",
        "stiefel-graph" or "repspd". It sets the preprocessing, protocol, metric, methods and
        seeds, and any that you give wins. In ``methods``, "suite" stands for all of its own.
        On a dataset of the paper, the result shows the authors' figures beside ours.
    test_on : (X, y), a source or dict, optional
        Train on all of ``X``, and score each subject of this, through `AnyMontage` if the
        electrodes differ. It is read with ``options``, except ``subjects`` and ``sessions``.
        A dict gives it options of its own: ``{"source": "lab2", "events": ...}``.
    paradigm : {"motor-imagery", "erp", "ssvep", "c-vep"}, optional
        Decides how named methods turn signals into matrices. By default that of the preset or
        the MOABB dataset, else "motor-imagery".
    metric : str, optional
        "accuracy", "balanced_accuracy", "f1_macro", "kappa", "mcc", "roc_auc" or
        "calibration_error". By default accuracy, or AUROC for the "erp" paradigm. "r2" (the
        default for a continuous target), "correlation", "mae" and "rmse" declare ``y``
        continuous.
    baseline : str, optional
        The method to test the others against: by default ``"ra+tslr-auto"``, else the first.
    param_grid : dict, optional
        A ``GridSearchCV`` grid for each method to tune. The search sees only a split's
        training trials, and its folds hold out whole subjects, else sessions, else trials.
    n_splits : int, optional
        Folds per session (within-session, 5), random draws (subject-holdout, 10), or groups
        of subjects (cross-subject and online, one per subject).
    repeats : int, optional
        Runs, with the seeds ``random_state``, ``random_state + 1`` and so on. By default one.
    random_state : int, optional
        Seeds the splits, and every estimator whose own ``random_state`` is None. By default 0.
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
        Whether to show a progress bar, and on a terminal what a slow step is doing.
    **options
        Those of `spdsk.datasets.load`, such as ``preset`` and ``events``.

    Returns
    -------
    result : Comparison
        The scores, statistics and predictions. Print it to see a table.

    See Also
    --------
    Comparison : The result's tables, and how to save them.
    audit : Looks for what inflates a score.
    plot_scores : Draws the result.
    load : The options for reading files.

    Notes
    -----
    A subject's score is the mean over folds and repeats, and every statistic is over subjects.
    Each method is tested against the baseline by a two-sided Wilcoxon signed-rank test, with
    Holm's correction for the number of methods. Cross-subject folds share training data, so the
    intervals and tests are somewhat optimistic.

    .. list-table::
       :header-rows: 1

       * - Metric
         - What it is
         - Chance level
       * - "accuracy"
         - The share of trials that are right
         - The share of a subject's commonest class
       * - "balanced_accuracy", "f1_macro"
         - The mean over classes of recall, or of F1
         - 1 / classes
       * - "kappa", "mcc"
         - Cohen's κ, and Matthews' correlation
         - 0
       * - "roc_auc"
         - The area under the ROC curve of each class against the rest, averaged. It needs
           probabilities or decision values.
         - 0.5
       * - "calibration_error"
         - The mean gap between confidence and accuracy, in ten bins of the top probability, on
           all of a subject's test trials. Few trials bias it upward.
         - None
       * - "r2"
         - The share of variance explained. It is negative if the subject's own mean does better.
         - 0
       * - "correlation"
         - Pearson's r
         - 0
       * - "mae", "rmse"
         - The mean absolute error, and the root-mean-square error
         - That of the best constant

    If each person has one label or number, people are scored in place of trials:

    - There are at most ten folds by default, stratified over people. Leaving one person out would
      make their class the rarer one in training, and push the score below chance. Each class needs
      two people, and a number needs four. The protocols within a subject are refused.
    - A person's prediction is the mean of their trials' probabilities, or predicted numbers.
    - The 95% interval is Wilson's for accuracy, and otherwise from a jackknife over people.
    - ``p_chance`` is one-sided: how often 9,999 permutations of the people's labels agree as well
      with the predictions. Nothing is fitted again, so it is approximate.
    - The test against the baseline is McNemar's exact test for accuracy, Wilcoxon's for "mae", and
      otherwise a jackknife t-test. Whatever the metric, a win is a person whom the method
      classified correctly more often than the baseline did, or with a smaller error.

    References
    ----------
    Wilcoxon (1945). *Individual comparisons by ranking methods*. Biometrics Bulletin.
    https://doi.org/10.2307/3001968

    Holm (1979). *A simple sequentially rejective multiple test procedure*. Scandinavian Journal of
    Statistics.

    McNemar (1947). *Note on the sampling error of the difference between correlated proportions or
    percentages*. Psychometrika. https://doi.org/10.1007/BF02295996

    Wilson (1927). *Probable inference, the law of succession, and statistical inference*. Journal
    of the American Statistical Association.

    Examples
    --------
    >>> from spdsk import compare
    >>> from spdsk.datasets import simulate
    >>> X, y = simulate(n_subjects=3, n_sessions=1, n_trials=24, n_channels=8)
    >>> result = compare(X, y, ["ra+mdm", "ra+tslr(C=0.1)"], progress=False)
    >>> print(result)
    Accuracy (%), cross-subject: 3 subjects, 72 trials, 2 classes. Chance: 50.00.
    ...
    >>> result.scores.shape  # a row for each subject, and a column for each method
    (3, 2)
    """
    request = Request.of(
        X, y, suite, methods=methods, protocol=protocol, test_on=test_on, paradigm=paradigm,
        metric=metric, baseline=baseline, param_grid=param_grid, n_splits=n_splits,
        repeats=repeats, random_state=random_state, warmup=warmup, forgetting=forgetting,
        **options,
    )  # fmt: skip
    _check_workers(n_jobs)
    shown = partial(activity, "comparing") if progress else quiet
    with shown():
        import_models(libraries_for((request.methods or {}).values()))
        study, named, planned, metric, baseline, splits, notes, described = request.prepare(X, y)
    folder = None if checkpoint is None else prepare_folder(checkpoint)
    for note in notes:
        warnings.warn(note, ComparisonWarning, stacklevel=2)

    online = float(forgetting) if request.protocol == "online" else None
    how: dict[str, Any] = {"forgetting": online, "continuous": study.target.continuous}
    tasks = [
        Task(
            name,
            repeat,
            fold,
            Job(plan.estimator, split, seed, plan.grid, metric if plan.grid else None, **how),
            plan.trials,
            study.held_out(named[name]),
        )
        for name, plan in planned.items()
        for repeat, seed in enumerate(request.seeds)
        for fold, split in enumerate(splits[seed])
    ]
    ledger = Ledger(folder, study.digest, len(study.target.classes))
    inputs = {name: study.broad_digest(method) for name, method in named.items()}
    left = [task for task in tasks if not ledger.restore(task, inputs[task.method])]
    left = ledger.watching_imports(left)
    with shown(), tqdm(
        total=len(tasks), initial=len(tasks) - len(left), unit="fold", leave=False,
        **{} if progress else {"disable": True},  # if not given, TQDM_DISABLE decides
    ) as bar, on_cluster(scheduler):  # fmt: skip
        _run(left, study.target, fewer_workers(n_jobs, len(left)), ledger, bar)

    records = [Record(*task[:3], task.job.split.test, ledger.outcomes[task[:3]]) for task in tasks]
    run = study.evaluated(records)
    if not run.finished():
        raise ValueError(f"Every method failed. {records[0].method}: {records[0].outcome}")
    settings = {
        "methods": {name: plan.description for name, plan in planned.items()},
        "protocol": request.protocol_title,
        "paradigm": study.paradigm,
        "n_splits": None if request.n_splits is None else int(request.n_splits),
        "repeats": int(request.repeats),
        "random_state": int(request.random_state),
        "forgetting": online,
        **({} if described is None else {"suite": described}),
        **study.described(),
        "versions": versions(),
    }
    later = [*ledger.notes(), *_method_warnings(run), *_one_class_answers(run)]
    result = Comparison(metric, baseline, int(warmup), notes + later, settings, run)
    for note in [*later, *(f"{name} {why}" for name, why in result.failures.items())]:
        warnings.warn(note, ComparisonWarning, stacklevel=2)
    return result


def _run(tasks: list[Task], target: Target, n_jobs: int | None, ledger: Ledger, bar: tqdm) -> None:
    def finish(task: Task, outcome: Outcome | str) -> None:
        if isinstance(outcome, Refusal) and _is_first(task):
            raise TooLargeError(f"{task.method}: {outcome}")
        ledger.record(task, outcome)
        bar.update()

    for batch in in_rounds(tasks, target):
        # Each method's first fold leads, so that one that cannot fit is refused before the work.
        batch.sort(key=lambda task: not _is_first(task))
        run_tasks(batch, target.values, n_jobs, finish)


def _is_first(task: Task) -> bool:
    return task.repeat == task.fold == 0


def _check_workers(n_jobs: Any) -> None:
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


def _one_class_answers(run: Evaluated) -> list[str]:
    """A note for each method that gave one class to a whole fold that holds several."""
    if run.continuous:
        return []
    n_folds = Counter(record.method for record in run.records)
    n_constant = Counter(
        record.method
        for record, outcome in run.finished()
        if np.ptp(outcome.codes) == 0 and np.ptp(run.truth[record.test]) > 0
    )
    return [
        f"{method} answered one class for every test trial in {count} of {n_folds[method]} folds, "
        "so its labels there are no better than a guess. It may be regularised too strongly, or "
        "need alignment, more training trials, or class weights for a rare class."
        for method, count in n_constant.items()
    ]
