"""Which trials train and which test."""

from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from sklearn.model_selection import (
    GroupKFold,
    GroupShuffleSplit,
    KFold,
    LeaveOneGroupOut,
    StratifiedKFold,
)

from spdsk.base.inputs.validation import check_number, check_option
from spdsk.base.wrapping import takes_groups
from spdsk.model_selection.inner_folds import blocks_in_time, deal_subjects, is_per_subject
from spdsk.trials.container import Trials
from spdsk.trials.ids import join_ids, rows_by_id
from spdsk.trials.overlap import apart, overlapping

_WITHIN_SESSION = ("within-session", "within-session-ordered")
_ACROSS_SESSIONS = ("cross-session", "last-session")
WITHIN_SUBJECT = (*_ACROSS_SESSIONS, *_WITHIN_SESSION)
PROTOCOLS = ("cross-subject", *WITHIN_SUBJECT, "subject-holdout", "online")
_FOLDS_OF_PEOPLE = 10


class Split(NamedTuple):
    train: np.ndarray
    test: np.ndarray


def subjects_of(trials: Trials) -> np.ndarray:
    """Each trial's subject. Trials without ids are one person's."""
    return np.ones(len(trials), dtype=int) if trials.subjects is None else trials.subjects


def recordings_of(trials: Trials) -> dict[str, np.ndarray]:
    """The rows of each session of each subject."""
    if trials.sessions is not None:
        return rows_by_id(join_ids(subjects_of(trials), trials.sessions))
    if trials.domains is None or np.array_equal(trials.domains, subjects_of(trials)):
        return rows_by_id(subjects_of(trials))
    return rows_by_id(join_ids(subjects_of(trials), trials.domains))


def make_splits(
    protocol: Any, trials: Trials, y: np.ndarray, n_splits: int | None, seed: int
) -> tuple[list[Split], list[str]]:
    """The splits, and notes on what the protocol had to leave out.

    ``y`` holds class indices, or floats for a continuous target.
    """
    named = isinstance(protocol, str) or not hasattr(protocol, "split")
    if named:
        check_option("protocol, unless a scikit-learn splitter,", protocol, PROTOCOLS)
    if n_splits is not None:
        check_number("n_splits", n_splits, 1 if protocol == "subject-holdout" else 2, integer=True)
        if not named or protocol in _ACROSS_SESSIONS:
            raise ValueError(f"The protocol {protocol!r} fixes its own splits. Leave n_splits out.")
    if protocol in WITHIN_SUBJECT and is_per_subject(trials, y):
        raise ValueError(
            f"Each subject has one label, so the {protocol} protocol has nothing to tell apart "
            "within a subject. Use the cross-subject protocol."
        )
    notes: list[str] = []
    if not named:
        splits = _from_splitter(protocol, trials, y)
    elif protocol in _ACROSS_SESSIONS:
        splits, notes = _across_sessions(protocol, trials)
    elif protocol in _WITHIN_SESSION:
        shuffling_seed = seed if protocol == "within-session" else None
        splits, notes = _within_session(trials, y, n_splits or 5, shuffling_seed)
    else:
        splits = _across_subjects(protocol, trials, y, n_splits, seed)
    return _without_overlap(splits, notes, trials, y)


def _without_overlap(
    splits: list[Split], notes: list[str], trials: Trials, y: np.ndarray
) -> tuple[list[Split], list[str]]:
    kept = [Split(apart(trials, train, test), test) for train, test in splits]
    before, after = (sum(len(split.train) for split in each) for each in (splits, kept))
    if after == before:
        return splits, notes
    for old, new in zip(splits, kept, strict=True):
        lost = y.dtype.kind != "f" and len(np.setdiff1d(y[old.train], y[new.train]))
        if lost or len(new.train) < 2:
            raise ValueError(
                "The trials overlap, and a split has too few left to train on, or none of a "
                "class, without those that share samples with its test trials. Hold out "
                "stretches rather than shuffled windows, as the within-session protocol does, or "
                "cut the trials further apart."
            )
    share = 1 - after / before
    amount = f"{share:.0%}" if share >= 0.01 else "Under 1%"
    return kept, [*notes, f"{amount} of the training windows overlap a test one and were left out."]


def _across_subjects(
    protocol: str, trials: Trials, y: np.ndarray, n_splits: int | None, seed: int
) -> list[Split]:
    n_subjects = len(np.unique(subjects_of(trials)))
    if n_subjects < 2:
        raise ValueError(
            f"The {protocol} protocol needs at least two subjects, but the trials name "
            f"{'none' if trials.subjects is None else 'one'}. Give the subjects (Trials(X, "
            "subjects=...), or a pattern for files), or use the within-session protocol."
        )
    if n_splits is not None and protocol != "subject-holdout":
        check_number(f"With {n_subjects} subjects, n_splits", n_splits, 2, n_subjects, integer=True)
    if is_per_subject(trials, y):
        return _over_people(protocol, subjects_of(trials), y, n_splits, seed)
    if protocol == "subject-holdout":
        splitter = GroupShuffleSplit(n_splits or 10, test_size=0.2, random_state=seed)
    elif n_splits is None:
        splitter = LeaveOneGroupOut()
    else:
        splitter = GroupKFold(n_splits, shuffle=True, random_state=seed)
    return [Split(*pair) for pair in splitter.split(y, y, subjects_of(trials))]


def _over_people(
    protocol: str, subjects: np.ndarray, y: np.ndarray, n_splits: int | None, seed: int
) -> list[Split]:
    """Stratified: holding out one person would make their class the rarer one in training."""
    labels, rng = y[np.unique(subjects, return_index=True)[1]], np.random.default_rng(seed)
    fewest = len(labels) // 2 if y.dtype.kind == "f" else np.unique_counts(labels).counts.min()
    if fewest < 2:
        raise ValueError(
            "Each subject has one label, so each class needs at least two subjects, and a "
            "continuous target four: some to train on and some to test. Add subjects, or check y."
        )
    if protocol == "subject-holdout":
        draws = (deal_subjects(subjects, y, min(5, fewest), rng) for _ in range(n_splits or 10))
        return [Split(*folds[rng.integers(len(folds))]) for folds in draws]
    folds = deal_subjects(subjects, y, n_splits or min(_FOLDS_OF_PEOPLE, fewest), rng)
    return [Split(*fold) for fold in folds]


def count_splits(protocol: Any, trials: Trials, y: np.ndarray, n_splits: Any) -> int:
    """At most how many splits there will be, found without making them."""
    if not isinstance(protocol, str):
        if not hasattr(protocol, "get_n_splits"):
            return 1
        groups = subjects_of(trials) if takes_groups(protocol) else None
        return int(protocol.get_n_splits(trials, y, groups))
    asked = int(n_splits) if isinstance(n_splits, Integral) else None
    if protocol == "subject-holdout":
        return asked or 10
    if protocol in WITHIN_SUBJECT:
        each = (asked or 5) if protocol in _WITHIN_SESSION else 1
        return min(len(trials), each * len(recordings_of(trials)))
    return min(asked or len(trials), len(np.unique(subjects_of(trials))))


def _from_splitter(splitter: Any, trials: Trials, y: np.ndarray) -> list[Split]:
    groups = subjects_of(trials) if takes_groups(splitter) else None
    splits = [Split(*map(np.asarray, pair)) for pair in splitter.split(trials, y, groups)]
    if not splits or any(len(np.intersect1d(*split)) for split in splits):
        raise ValueError("The splitter must give splits in which no trial both trains and tests.")
    return splits


def _across_sessions(protocol: str, trials: Trials) -> tuple[list[Split], list[str]]:
    recordings = list(recordings_of(trials).values())
    splits, skipped = [], []
    for subject, rows in rows_by_id(subjects_of(trials)).items():
        sessions = [session for session in recordings if session[0] in rows]
        if len(sessions) < 2:
            skipped.append(subject)
        else:
            # The trials are in recording order.
            tested = [max(sessions, key=max)] if protocol == "last-session" else sessions
            splits += [Split(np.setdiff1d(rows, session), session) for session in tested]
    if not splits:
        raise ValueError(
            f"The {protocol} protocol needs a subject with at least two sessions. Give the "
            "sessions (Trials(X, subjects=..., sessions=...), or a pattern for files), or use the "
            "within-session protocol."
        )
    notes = [f"Subjects {skipped} have one session and were left out."] * bool(skipped)
    if protocol == "last-session" and trials.sessions is not None:
        # Files are read in the order of their names, which for "T" and "E" is not that of time.
        last = sorted({str(trials.sessions[split.test[0]]) for split in splits})
        if not all(any(map(str.isdigit, name)) for name in last):
            notes.append(
                f"The sessions {last} come last in the data, so they are the ones tested. If they "
                "were not recorded last, number the sessions."
            )
    return splits, notes


def _within_session(
    trials: Trials, y: np.ndarray, n_splits: int, seed: int | None
) -> tuple[list[Split], list[str]]:
    """Shuffled by ``seed``; without one, or where trials overlap, in contiguous blocks."""
    splits, notes, continuous = [], [], y.dtype.kind == "f"
    places = Trials(np.empty((len(y), 0)), spans=trials.spans)  # cheap to slice
    n_overlapping = 0
    for name, rows in recordings_of(trials).items():
        counts = np.unique(y[rows], return_counts=True)[1]
        if continuous:  # a fold needs two values to have a spread
            counts = np.full(len(counts), len(rows) // 2)
        possible = min(n_splits, counts.min())
        if len(counts) < 2 or possible < 2:
            notes.append(
                f"Recording {name} was left out: it needs two trials in each of two classes."
            )
            continue
        if possible < n_splits:
            notes.append(
                f"Recording {name} has {possible} folds: a class has only that many trials."
            )
        # Shuffled trials that overlap would leave almost none that overlaps no test trial.
        if seed is None or overlapping(places[rows]):
            folds = blocks_in_time(places[rows], y[rows], possible)
            n_overlapping += seed is not None
        else:
            splitter = KFold if continuous else StratifiedKFold
            folds = splitter(possible, shuffle=True, random_state=seed).split(rows, y[rows])
        splits += [Split(rows[train], rows[test]) for train, test in folds]
    if n_overlapping:
        notes.append(
            f"Trials overlap in {n_overlapping} recording(s), so their folds are contiguous blocks "
            "in time, not shuffled, with a gap between training and test."
        )
    if not splits:
        raise ValueError(
            "The within-session protocol needs a session with at least two classes, and two "
            "trials in each of its classes. Check the labels and the ids."
        )
    return splits, notes
