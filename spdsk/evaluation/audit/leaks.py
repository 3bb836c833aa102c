"""`audit`: look for what inflates EEG scores."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import norm
from sklearn.utils.parallel import Parallel, delayed

from spdsk.base import wrapping
from spdsk.base.inputs.validation import changed, check_number, check_option
from spdsk.base.shared_work import SharingTerms
from spdsk.evaluation import data_checks
from spdsk.evaluation.audit.eyes_and_muscles import check_eyes_and_muscles
from spdsk.evaluation.planning import name_methods, plan_methods
from spdsk.evaluation.predictions import Prediction, predict
from spdsk.evaluation.protocols import Split, make_splits, recordings_of, subjects_of
from spdsk.methods import PARADIGMS
from spdsk.model_selection.inner_folds import is_per_subject
from spdsk.model_selection.sharing import SharedWork
from spdsk.progress import activity
from spdsk.reporting.text import html_table, printable
from spdsk.storage.fingerprint import fingerprint
from spdsk.trials.container import Trials
from spdsk.trials.metadata import join_metadata

Verdict = tuple[str, str]  # "passed", "failed" or "skipped", and what was seen


@dataclass(frozen=True, repr=False, eq=False)
class Audit:
    """The result of `audit`: which checks a method and its data passed.

    Print it to read what each check saw. It is true if no check failed, so ``assert report``
    works.

    Attributes
    ----------
    checks : pandas.DataFrame
        A row per check, with its ``status`` ("passed", "failed" or "skipped") and ``detail``.

    See Also
    --------
    audit : Makes it, and describes the checks.

    Examples
    --------
    >>> from spdsk import audit
    >>> from spdsk.datasets import simulate
    >>> X, y = simulate(n_subjects=2, n_sessions=1, n_trials=20, n_channels=8)
    >>> twice = [*range(40), 0]
    >>> audit("mdm", X[twice], y[twice], n_permutations=0).failed
    ['duplicate trials']
    """

    checks: pd.DataFrame

    @property
    def failed(self) -> list[str]:
        """The names of the checks that failed."""
        return self.checks.index[self.checks["status"] == "failed"].tolist()

    def __bool__(self) -> bool:
        return not self.failed

    def __repr__(self) -> str:
        return "\n".join(
            f"{status.replace('failed', 'FAILED'):<8}{name}: {printable(detail)}"
            for name, status, detail in self.checks.itertuples()
        )

    def _repr_html_(self) -> str:
        return html_table(self.checks)


def audit(
    estimator: Any,
    X: Any,
    y: Any,
    protocol: Any = None,
    *,
    paradigm: str = "motor-imagery",
    n_permutations: int = 5,
    random_state: int = 0,
    n_jobs: int | None = None,
) -> Audit:
    """Check a method and its data for six faults that inflate scores.

    Run it before you believe or report a good score. The faults are predictions that change with
    the order of the test trials, or with the other trials in the batch; scores above chance on
    permuted labels; identical trials; labels that follow the recording order; and labels that the
    eyes or the muscles give away.

    Parameters
    ----------
    estimator : classifier or str
        Any scikit-learn classifier or Pipeline, or a method's name. It is cloned.
    X : Trials, mne.Epochs or array of shape (n_trials, ...)
        Signals or covariance matrices, in recording order.
    y : array of shape (n_trials,)
        Their labels.
    protocol : str or splitter, optional
        As in `compare`: give the one that you report. By default cross-subject, or within-session
        for one subject.
    paradigm : {"motor-imagery", "erp", "ssvep", "c-vep"}, default="motor-imagery"
        As in `compare`.
    n_permutations : int, default=5
        Each runs the whole protocol once on permuted labels. 0 skips that check.
    random_state : int, default=0
        Seeds the splits, the permutations and the estimator.
    n_jobs : int, optional
        Fits to run at once, as in joblib.

    Returns
    -------
    report : Audit
        Each check's status and what it saw. It is true if none failed.

    See Also
    --------
    Audit : The result.
    compare : Scores methods, and notes duplicates and label order by itself.
    check_estimator : Checks a new estimator on simulated data.

    Notes
    -----
    The first two checks fit the method once, on the split with the most test trials. A score has
    changed if it moves by over 1e-4 of the largest. Each check fails as follows.

    test order
        Repeating, shuffling or reversing the test batch changes a trial's scores.
    batch-mates
        Adding another domain's trials changes them. So does removing trials, unless a step
        declares itself transductive.
    permuted labels
        Balanced accuracy is above chance (p < 0.001) with the labels shuffled within each
        recording, or between people if each has one label.
    duplicate trials
        Two trials are equal at float32 precision.
    label order
        In some recording the labels come in blocks (a runs test) or drift with position
        (Kruskal-Wallis), at p < 0.001 over all recordings.
    eyes and muscles
        A probe is above chance (p < 0.001), and gets at least halfway from chance to the method's
        score. The method is cleared if, on 8-30 Hz alone, it keeps four fifths of its lead and is
        still two standard errors above chance.

    The probes are decoders that see only where the eyes and the muscles show. One gets activity
    under 5 Hz at Fp, AF, F7 to F10, Nz and EOG channels. The other gets 34-46 Hz at the outer ring
    and EMG channels; for SSVEP, without the back of the head. They need signals with channel names
    and a sampling rate. A band that was filtered out passes unprobed. This check runs the method
    through the protocol up to twice. An evoked response reaches the forehead too, so for ERP data
    a failure only means that you should look closer.

    Examples
    --------
    >>> from spdsk import audit
    >>> from spdsk.datasets import simulate
    >>> X, y = simulate(n_subjects=3, n_sessions=1, n_trials=24, n_channels=8)
    >>> audit("ra+mdm", X, y, n_permutations=1).failed
    []
    """
    check_number("n_permutations", n_permutations, 0, integer=True)
    check_number("random_state", random_state, 0, 2**32 - 1, integer=True)
    check_option("paradigm", paradigm, PARADIGMS)
    trials, classes, truth = data_checks.check_data(X, y, "audit")
    if protocol is None:
        protocol = "cross-subject" if len(np.unique(subjects_of(trials))) > 1 else "within-session"
    splits = make_splits(protocol, trials, truth, None, random_state)[0]
    named = name_methods({"estimator": estimator})
    method = plan_methods(named, trials, classes, paradigm, None)["estimator"]
    if method.grid:
        raise ValueError(f"audit takes one setting of a method, but {estimator!r} is a search.")
    model, labels = wrapping.seeded(method.estimator, random_state), classes[truth]
    rng = np.random.default_rng(random_state)

    largest = max(splits, key=lambda split: len(split.test))
    train, test = method.trials[largest.train], method.trials[largest.test]
    fitted = wrapping.fit(wrapping.seeded(model, 0), train, labels[largest.train])
    strangers = train[np.argsort(truth[largest.train], kind="stable")[: max(len(test), 20)]]
    permuted = [_permute(trials, labels, rng) for _ in range(n_permutations)]

    def held_out(estimator: Any, data: Trials) -> tuple[np.ndarray, Prediction]:
        estimator, data = _after_trialwise_steps(estimator, data)
        calls = (delayed(_predicted)(estimator, data, labels, split, classes) for split in splits)
        codes, scores, kinds = zip(*Parallel(n_jobs)(calls), strict=True)
        rows = np.concatenate([split.test for split in splits])
        return rows, Prediction(np.concatenate(codes), np.concatenate(scores), kinds[0])

    def run_method(data: Trials) -> tuple[np.ndarray, Prediction]:
        plan = plan_methods(named, data, classes, paradigm, None)["estimator"]
        return held_out(wrapping.seeded(plan.estimator, random_state), plan.trials)

    with activity("auditing"):
        verdicts = {
            "test order": _check_order(fitted, test, classes, rng),
            "batch-mates": _check_batch(fitted, test, strangers, classes),
            "permuted labels": _check_permuted(
                model, method.trials, permuted, splits, classes, n_jobs
            ),
            "duplicate trials": _verdict(
                data_checks.find_duplicates(trials), "No trial occurs twice."
            ),
            "label order": _verdict(
                data_checks.find_ordered_labels(trials, truth), "The classes are interleaved."
            ),
            "eyes and muscles": check_eyes_and_muscles(
                trials, truth, paradigm, run_method, held_out
            ),
        }
    return Audit(pd.DataFrame.from_dict(verdicts, orient="index", columns=["status", "detail"]))


def _after_trialwise_steps(model: Any, trials: Trials) -> tuple[Any, Trials]:
    """Only steps that treat each trial alone are shared: the audit must see the rest at work."""
    rest, stage = SharedWork(fingerprint).start(model, trials, SharingTerms())
    return rest, stage.trials


def _verdict(fault: str | None, all_clear: str) -> Verdict:
    return ("passed", all_clear) if fault is None else ("failed", fault)


def _check_order(fitted: Any, test: Trials, classes: np.ndarray, rng: Any) -> Verdict:
    scores = predict(fitted, test, classes).scores
    if changed(scores, predict(fitted, test, classes).scores).any():
        return "failed", (
            "The same call gave two answers. The model is random at test time (dropout left on?), "
            "or predicting changes it."
        )
    for order in (rng.permutation(len(test)), np.arange(len(test))[::-1]):
        moved = changed(scores[order], predict(fitted, test[order], classes).scores).sum()
        if moved:
            return "failed", (
                f"Reordering the test trials changed the scores of {moved} of {len(test)}. Where "
                "trials are stored by class, such a model reads the label from the neighbours. "
                "Look for smoothing, running statistics or mini-batch statistics at test time."
            )
    return "passed", "Predictions do not depend on the order of the test trials."


def _check_batch(fitted: Any, test: Trials, strangers: Trials, classes: np.ndarray) -> Verdict:
    scores = predict(fitted, test, classes).scores
    joined = predict(fitted, _with_another_domain(test, strangers), classes).scores[: len(test)]
    if moved := changed(scores, joined).sum():
        return "failed", (
            f"Adding another domain's trials to the batch changed the scores of {moved} of "
            f"{len(test)} trials. The model takes statistics from the whole test batch (batch "
            "normalisation in training mode?), so it will not score this on single trials. To "
            "treat each person on their own, build the step on spdsk.base.Aligner."
        )
    if wrapping.is_transductive(fitted):
        return "passed", (
            "Other domains have no effect. The method declares that it adapts to the unlabelled "
            "trials of each test domain: report it as transductive."
        )
    parts = [slice(0, None, 2), slice(len(test) // 2, None), slice(0, 1)]
    if any(
        changed(scores[rows], predict(fitted, test[rows], classes).scores).any() for rows in parts
    ):
        return "failed", (
            "Predicting part of the test set changed its scores, though no step declares that it "
            "uses unlabelled test data. It will not score this on single trials. If that is meant, "
            "give the step the tag transductive: see spdsk.base.Tags."
        )
    return "passed", "Each trial is predicted on its own."


def _with_another_domain(test: Trials, strangers: Trials) -> Trials:
    def extend(ids: np.ndarray | None) -> list[Any] | None:
        return None if ids is None else [*ids.tolist(), *["(another domain)"] * len(strangers)]

    return Trials(
        np.concatenate([test.data, strangers.data]),
        extend(test.domains),
        test.sfreq,
        test.ch_names,
        subjects=extend(test.subjects),
        sessions=extend(test.sessions),
        positions=test.positions,
        ch_types=test.ch_types,
        metadata=join_metadata([test.metadata, strangers.metadata], [len(test), len(strangers)]),
    )


def _permute(trials: Trials, y: np.ndarray, rng: Any) -> np.ndarray:
    """Shuffle within each recording. Copies of a trial keep one label, as they really do."""
    if is_per_subject(trials, y):  # a shuffle within a person would change nothing
        _, first, person = np.unique(subjects_of(trials), return_index=True, return_inverse=True)
        return rng.permutation(y[first])[person]
    permuted = y.copy()
    for rows in recordings_of(trials).values():
        permuted[rows] = rng.permutation(y[rows])
    for copies in data_checks.identical_rows(trials):
        permuted[copies] = permuted[copies[0]]
    return permuted


def _predicted(
    model: Any, trials: Trials, y: np.ndarray, split: Split, classes: np.ndarray
) -> Prediction:
    fitted = wrapping.fit(wrapping.seeded(model, 0), trials[split.train], y[split.train])
    return predict(fitted, trials[split.test], classes)


def _hits(model: Any, trials: Trials, y: np.ndarray, split: Split, classes: np.ndarray) -> Any:
    right = classes[_predicted(model, trials, y, split, classes).codes] == y[split.test]
    return pd.DataFrame({"trial": split.test, "label": y[split.test], "right": right})


def _check_permuted(
    model: Any,
    trials: Trials,
    permuted: list[np.ndarray],
    splits: list[Split],
    classes: np.ndarray,
    n_jobs: int | None,
) -> Verdict:
    if not permuted:
        return "skipped", "n_permutations is 0."
    model, trials = _after_trialwise_steps(model, trials)
    calls = (delayed(_hits)(model, trials, y, split, classes) for y in permuted for split in splits)
    hits = pd.concat(Parallel(n_jobs)(calls))
    by_class = hits.groupby("label")["right"]
    score, chance = by_class.mean().mean(), 1 / len(classes)
    # Folds share training trials, which doubles the binomial variance; retests add no evidence.
    retests = len(hits) / (len(permuted) * hits["trial"].nunique())
    variance = 2 * retests * chance * (1 - chance) * (1 / by_class.size()).sum() / len(classes) ** 2
    if is_per_subject(trials, permuted[0]):  # a person's trials are then one piece of evidence
        variance *= len(trials) / len(np.unique(subjects_of(trials)))
    seen = f"Balanced accuracy on permuted labels is {score:.1%}; chance is {chance:.1%}."
    if norm.sf((score - chance) / np.sqrt(variance)) >= data_checks.FALSE_ALARMS:
        return "passed", seen
    return "failed", (
        f"{seen} Test labels reach the model by another way: state that survives between folds, "
        "trials on both sides of a split, or recordings that differ in their share of each class."
    )
