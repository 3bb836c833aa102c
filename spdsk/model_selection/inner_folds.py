"""Folds within the training trials, on which a setting is chosen."""

import numpy as np
from sklearn.model_selection import GroupKFold, KFold, StratifiedKFold

from spdsk.trials.container import Trials
from spdsk.trials.overlap import apart

Fold = tuple[np.ndarray, np.ndarray]

_N_FOLDS = 5
_ENOUGH_TRIALS = 1500
_ENOUGH_SUBJECTS = 16


def is_per_subject(trials: Trials, y: np.ndarray) -> bool:
    """Whether there are several subjects, each with one label or target."""
    if trials.subjects is None:
        return False
    _, first, person = np.unique(trials.subjects, return_index=True, return_inverse=True)
    return len(first) > 1 and bool((y == y[first][person]).all())


def deal_subjects(
    subjects: np.ndarray, y: np.ndarray, n_folds: int, rng: np.random.Generator | None = None
) -> list[Fold]:
    """Folds of subjects who have one label or target each, dealt out in order of it.

    Every fold then has the same mix, so that holding it out does not tilt the training set.
    """
    _, first, person = np.unique(subjects, return_index=True, return_inverse=True)
    ties = np.arange(len(first)) if rng is None else rng.permutation(len(first))
    places = np.arange(len(first)) % n_folds
    if rng is not None and y.dtype.kind == "f":  # with no ties, every seed would deal alike
        places = np.concatenate([rng.permutation(n_folds) for _ in places[::n_folds]])
    fold_of = np.empty(len(first), dtype=int)
    fold_of[np.lexsort((ties, y[first]))] = places[: len(first)]
    held_out = (fold_of[person] == fold for fold in range(n_folds))
    return [(np.flatnonzero(~test), np.flatnonzero(test)) for test in held_out]


def inner_folds(trials: Trials, y: np.ndarray) -> list[Fold]:
    """Up to five folds that hold out whole subjects, else whole domains, else trials.

    ``y`` holds class indices, or floats for a continuous target. Every fold trains on every
    class, and on no window that overlaps one that it holds out.
    """
    continuous = y.dtype.kind == "f"

    def usable(folds: list[Fold]) -> list[Fold]:
        folds = [(apart(trials, train, test), test) for train, test in folds]
        if continuous:
            return [fold for fold in folds if len(fold[0]) > 1]
        return [fold for fold in folds if np.bincount(y[fold[0]], minlength=y.max() + 1).all()]

    for ids in (trials.subjects, trials.domains):
        if ids is not None and (count := min(_N_FOLDS, len(np.unique(ids)))) > 1:
            if ids is trials.subjects and is_per_subject(trials, y):
                folds = deal_subjects(ids, y, count)
            else:
                folds = list(GroupKFold(count).split(y, y, ids))
            if folds := usable(folds):
                return folds
    count = min(_N_FOLDS, len(y) if continuous else np.bincount(y).min())
    splitter = KFold if continuous else StratifiedKFold
    return usable(list(splitter(count).split(y, y))) if count > 1 else []


def enough_folds(trials: Trials, y: np.ndarray) -> list[Fold]:
    """The first `inner_folds` that together hold out enough to choose a penalty.

    That is all of them in a small study, and one or two in a large one.
    """
    folds, held_out = inner_folds(trials, y), np.empty(0, dtype=int)
    if trials.subjects is None or is_per_subject(trials, y):  # a person is then one sample
        return folds
    for number, (_, test) in enumerate(folds, 1):
        held_out = np.append(held_out, test)
        n_subjects = len(np.unique(trials.subjects[held_out]))
        if len(held_out) >= _ENOUGH_TRIALS and n_subjects >= _ENOUGH_SUBJECTS:
            return folds[:number]
    return folds
