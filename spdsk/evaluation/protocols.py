"""Which trials train and which test."""

from typing import Any, NamedTuple

import numpy as np
from sklearn.model_selection import GroupKFold, GroupShuffleSplit, LeaveOneGroupOut, StratifiedKFold

from spdsk.trials.container import Trials
from spdsk.trials.domains import join_ids, rows_by_id
from spdsk.trials.validation import check_number, check_option

PROTOCOLS = ("cross-subject", "cross-session", "within-session", "subject-holdout", "online")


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
    """The splits, and notes on what the protocol had to leave out."""
    named = isinstance(protocol, str) or not hasattr(protocol, "split")
    if named:
        check_option("protocol, unless a scikit-learn splitter,", protocol, PROTOCOLS)
    if n_splits is not None:
        check_number("n_splits", n_splits, 1 if protocol == "subject-holdout" else 2, integer=True)
        if not named or protocol == "cross-session":
            raise ValueError(f"The protocol {protocol!r} fixes its own splits. Leave n_splits out.")
    if not named:
        return _from_splitter(protocol, trials, y), []
    if protocol == "cross-session":
        return _cross_session(trials)
    if protocol == "within-session":
        return _within_session(trials, y, n_splits or 5, seed)
    n_subjects = len(np.unique(subjects_of(trials)))
    if n_subjects < 2:
        raise ValueError(
            f"The {protocol} protocol needs at least two subjects, but the trials name "
            f"{'none' if trials.subjects is None else 'one'}. Give the subjects (Trials(X, "
            "subjects=...), or a pattern for files), or use the within-session protocol."
        )
    if protocol == "subject-holdout":
        splitter = GroupShuffleSplit(n_splits or 10, test_size=0.2, random_state=seed)
    elif n_splits is None:
        splitter = LeaveOneGroupOut()
    else:
        check_number(f"With {n_subjects} subjects, n_splits", n_splits, 2, n_subjects, integer=True)
        splitter = GroupKFold(n_splits, shuffle=True, random_state=seed)
    return _from_splitter(splitter, trials, y), []


def takes_groups(splitter: Any) -> bool:
    """Whether to give a splitter groups; scikit-learn's others warn when they get them."""
    if not hasattr(splitter, "get_metadata_routing"):
        return hasattr(splitter, "split")
    return bool(splitter.get_metadata_routing().consumes("split", ["groups", "subjects"]))


def _from_splitter(splitter: Any, trials: Trials, y: np.ndarray) -> list[Split]:
    groups = subjects_of(trials) if takes_groups(splitter) else None
    splits = [Split(*map(np.asarray, pair)) for pair in splitter.split(trials, y, groups)]
    if not splits or any(len(np.intersect1d(*split)) for split in splits):
        raise ValueError("The splitter must give splits in which no trial both trains and tests.")
    return splits


def _cross_session(trials: Trials) -> tuple[list[Split], list[str]]:
    recordings = list(recordings_of(trials).values())
    splits, skipped = [], []
    for subject, rows in rows_by_id(subjects_of(trials)).items():
        sessions = [session for session in recordings if session[0] in rows]
        if len(sessions) < 2:
            skipped.append(subject)
        else:
            splits += [Split(np.setdiff1d(rows, session), session) for session in sessions]
    if not splits:
        raise ValueError(
            "The cross-session protocol needs a subject with at least two sessions. Give the "
            "sessions (Trials(X, subjects=..., sessions=...), or a pattern for files), or use the "
            "within-session protocol."
        )
    return splits, [f"Subjects {skipped} have one session and were left out."] * bool(skipped)


def _within_session(
    trials: Trials, y: np.ndarray, n_splits: int, seed: int
) -> tuple[list[Split], list[str]]:
    splits, notes = [], []
    for name, rows in recordings_of(trials).items():
        counts = np.unique(y[rows], return_counts=True)[1]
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
        splitter = StratifiedKFold(possible, shuffle=True, random_state=seed)
        splits += [Split(rows[train], rows[test]) for train, test in splitter.split(rows, y[rows])]
    if not splits:
        raise ValueError(
            "The within-session protocol needs a session with at least two classes, and two "
            "trials in each of its classes. Check the labels and the ids."
        )
    return splits, notes
