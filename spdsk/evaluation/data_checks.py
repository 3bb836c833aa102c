"""Faults in the data itself, cheap enough to look for before every comparison."""

import hashlib
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import special

from spdsk.base.inputs.validation import check_labels, check_trials, chunks
from spdsk.evaluation.protocols import Split, recordings_of, subjects_of
from spdsk.trials.container import Trials
from spdsk.trials.ids import rows_by_id
from spdsk.trials.overlap import with_spans

FALSE_ALARMS = 1e-3


def check_X(X: Any, owner: str) -> Trials:
    """Finite trials with ids, and with spans if they overlap."""
    trials = with_spans(check_trials(Trials(X), "any", owner, bands=True)[0])
    return Trials(trials, subjects=1) if trials.domains is None else trials


def check_classes(y: Any, n_trials: int, owner: str) -> tuple[np.ndarray, np.ndarray]:
    """The classes, and each trial's index into them."""
    classes, truth = check_labels(y, n_trials, owner)
    # scikit-learn's own classifiers refuse numbers that are stored as objects.
    return np.array(classes.tolist()), truth


def check_data(X: Any, y: Any, owner: str) -> tuple[Trials, np.ndarray, np.ndarray]:
    """`check_X` and `check_classes`."""
    trials = check_X(X, owner)
    return trials, *check_classes(y, len(trials), owner)


def trial_keys(trials: Trials) -> Iterator[tuple[int, bytes]]:
    """Equal for identical trials. A float32 copy is the same trial."""
    for rows in chunks(trials.data, 2**16):
        flat = np.asarray(trials.data[rows], np.float64).reshape(-1, trials.data[0].size)
        # Scaled by a power of two, which is exact, so that no unit underflows float32.
        exponents = np.frexp(np.abs(flat).max(axis=1))[1].clip(-1000)
        values = (flat * np.ldexp(1.0, -exponents)[:, None]).astype(np.float32, order="C")
        values += np.float32(0)  # no -0.0
        digests = (hashlib.sha256(trial).digest() for trial in values)
        yield from zip(exponents.tolist(), digests, strict=True)


def identical_rows(trials: Trials) -> list[list[int]]:
    """The rows of each trial that occurs more than once."""
    copies = defaultdict(list)
    for row, key in enumerate(trial_keys(trials)):
        copies[key].append(row)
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
    classes, codes, counts = np.unique(y, return_inverse=True, return_counts=True)
    n = len(y)
    if len(classes) < 2 or counts.max() < 2:
        return 1.0
    # Moments of the number of runs of several kinds in a random order.
    squares, cubes = (counts**2.0).sum(), (counts**3.0).sum()
    mean = n + 1 - squares / n
    variance = (squares * (squares + n * (n + 1)) - 2 * n * cubes - n**3) / (n * n * (n - 1))
    runs = 1 + np.count_nonzero(y[1:] != y[:-1])
    # With a rare class the count is far from normal, so ask for a real excess of repeats too.
    blocks = special.ndtr((runs + 0.5 - mean) / np.sqrt(variance)) if runs < 0.7 * mean else 1.0
    # Positions are their own ranks, with no ties.
    rank_sums = np.bincount(codes, np.arange(1.0, n + 1))
    kruskal = 12 / (n * (n + 1)) * (rank_sums**2 / counts).sum() - 3 * (n + 1)
    drift = special.chdtrc(len(classes) - 1, max(kruskal, 0))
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


def find_split_people(trials: Trials, splits: list[Split]) -> str | None:
    """For a target per person: describe splits that train and test on one person, if any do."""
    subjects = subjects_of(trials)
    if not any(np.isin(subjects[test], subjects[train]).any() for train, test in splits):
        return None
    return (
        "Each subject has one label, and this splitter trains and tests on the same subjects. "
        "The scores show only that people can be recognised. Use the cross-subject protocol."
    )
