"""Faults in the data itself, cheap enough to look for before every comparison."""

import hashlib
from collections import defaultdict
from typing import Any

import numpy as np
from scipy import stats

from spdsk.evaluation.protocols import recordings_of, subjects_of
from spdsk.trials.container import Trials
from spdsk.trials.domains import rows_by_id
from spdsk.trials.validation import check_labels, check_trials

FALSE_ALARMS = 1e-3


def check_data(X: Any, y: Any, owner: str) -> tuple[Trials, np.ndarray, np.ndarray]:
    """Finite trials with ids, the classes, and each trial's index into them."""
    trials = check_trials(Trials(X), "any", owner, bands=True)[0]
    if trials.domains is None:
        trials = Trials(trials, subjects=1)
    classes, truth = check_labels(y, len(trials), owner)
    # scikit-learn's own classifiers refuse numbers that are stored as objects.
    return trials, np.array(classes.tolist()), truth


def identical_rows(trials: Trials) -> list[list[int]]:
    """The rows of each trial that occurs more than once. A float32 copy is the same trial."""
    copies = defaultdict(list)
    for row, trial in enumerate(trials.data):
        # Scaled by a power of two, which is exact, so that no unit underflows float32.
        exponent = np.frexp(np.abs(trial).max())[1]
        values = np.ldexp(trial, -exponent).astype(np.float32) + np.float32(0)  # no -0.0
        copies[exponent, hashlib.sha256(values.tobytes()).digest()].append(row)
    return [rows for rows in copies.values() if len(rows) > 1]


def find_duplicates(trials: Trials) -> str | None:
    """Describe trials that occur twice, if any do."""
    repeated = identical_rows(trials)
    if not repeated:
        return None
    home = {row: name for name, rows in recordings_of(trials).items() for row in rows.tolist()}
    pairs = [(rows[0], row) for rows in repeated for row in rows[1:]]
    across = [(first, second) for first, second in pairs if home[first] != home[second]]
    first, second = (across or pairs)[0]
    return (
        f"{len(pairs)} trial(s) repeat an earlier one, {len(across)} of them in another domain: "
        f"trial {second} (domain {home[second]}) is trial {first} (domain {home[first]}). A test "
        "trial that was also trained on inflates the score. Drop the copies."
    )


def find_ordered_labels(trials: Trials, y: np.ndarray) -> str | None:
    """Describe recordings whose labels come in blocks or drift with time, if any do."""
    recordings = recordings_of(trials)
    threshold = FALSE_ALARMS / (2 * len(recordings))  # two tests each
    ordered = [name for name, rows in recordings.items() if _order_p_value(y[rows]) < threshold]
    if not ordered:
        return None
    return (
        f"Labels follow the order of the trials in {len(ordered)} of {len(recordings)} recordings, "
        f"such as {ordered[0]}. If that is the recording order, slow drift predicts the class and "
        "inflates within-session scores: hold out whole sessions or subjects. If the trials were "
        "sorted by class, restore their order before an online replay."
    )


def _order_p_value(y: np.ndarray) -> float:
    """The smaller p-value of a runs test (blocks) and a Kruskal-Wallis test on position (drift)."""
    classes, counts = np.unique(y, return_counts=True)
    n = len(y)
    if len(classes) < 2 or counts.max() < 2:
        return 1.0
    # Moments of the number of runs of several kinds in a random order.
    squares, cubes = (counts**2.0).sum(), (counts**3.0).sum()
    mean = n + 1 - squares / n
    variance = (squares * (squares + n * (n + 1)) - 2 * n * cubes - n**3) / (n * n * (n - 1))
    runs = 1 + np.count_nonzero(y[1:] != y[:-1])
    # With a rare class the count is far from normal, so ask for a real excess of repeats too.
    blocks = stats.norm.cdf((runs + 0.5 - mean) / np.sqrt(variance)) if runs < 0.7 * mean else 1.0
    drift = stats.kruskal(*(np.flatnonzero(y == label) for label in classes)).pvalue
    return float(min(blocks, drift))


def find_missing_classes(trials: Trials, y: np.ndarray) -> str | None:
    """Describe subjects who lack a class, if any do."""
    classes = np.unique(y)
    lacking = {
        subject: absent.tolist()
        for subject, rows in rows_by_id(subjects_of(trials)).items()
        if len(absent := np.setdiff1d(classes, y[rows]))
    }
    if not lacking:
        return None
    subject, absent_classes = next(iter(lacking.items()))
    return (
        f"{len(lacking)} subject(s) lack a class: subject {subject} has no {absent_classes}. Their "
        "chance level differs, and re-centring them removes part of the class difference."
    )
