"""Folds within the training trials, on which a setting is chosen."""

import zlib

import numpy as np
from sklearn.model_selection import GroupKFold, KFold, StratifiedKFold

from spdsk.trials.container import Trials
from spdsk.trials.ids import rows_by_id
from spdsk.trials.overlap import apart, overlapping, overlapping_neighbours, time_order, with_spans

Fold = tuple[np.ndarray, np.ndarray]

_N_FOLDS = 5
_ENOUGH_TRIALS = 1500
_ENOUGH_SUBJECTS = 16
_MANY_SUBJECTS = 50  # with fewer, groups that are drawn by lot differ too much in size


def is_per_subject(trials: Trials, y: np.ndarray) -> bool:
    """Whether there are several subjects, each with one label or target."""
    if trials.subjects is None:
        return False
    _, first, person = np.unique(trials.subjects, return_index=True, return_inverse=True)
    return len(first) > 1 and bool((y == y[first][person]).all())


def independent_share(trials: Trials, y: np.ndarray) -> float:
    """How much of a trial is new evidence: less if trials overlap, or a person has one label."""
    if trials.subjects is not None and is_per_subject(trials, y):
        return len(np.unique(trials.subjects)) / len(y)
    if (spans := (trials := with_spans(trials)).spans) is None:
        return 1.0
    earlier, later = overlapping_neighbours(trials)
    shared = np.minimum(spans[earlier, 2], spans[later, 2]) - spans[later, 1]
    repeated = shared.sum() * _label_persistence(y, earlier, later)
    return float(1 - repeated / (spans[:, 2] - spans[:, 1]).sum())


def _label_persistence(y: np.ndarray, earlier: np.ndarray, later: np.ndarray) -> float:
    """From 1 if neighbours always share their label, to 0 if they do so only by chance.

    The windows of one trial repeat its evidence. A speller's flashes overlap as much, but each
    has a label of its own, and so tests a classifier anew.
    """
    chance = np.sum((np.unique(y, return_counts=True)[1] / len(y)) ** 2)
    if y.dtype.kind == "f" or not len(earlier) or chance == 1:
        return 1.0
    return max(0.0, (np.mean(y[earlier] == y[later]) - chance) / (1 - chance))


def evidence_counts(trials: Trials, y: np.ndarray) -> np.ndarray:
    """How many independent trials each row stands for."""
    weights = np.ones(len(y)) if trials.weights is None else trials.weights
    return weights * independent_share(trials, y)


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


def steady_groups(subjects: np.ndarray | None) -> list[np.ndarray]:
    """For many subjects, the rows of five groups of them; for few, none.

    A subject's name alone decides their group, as by lot. The inner folds of all the splits of a
    study are then nearly the same, and can share their sums.
    """
    rows = {} if subjects is None else rows_by_id(subjects)
    if len(rows) < _MANY_SUBJECTS:
        return []
    lots = np.empty(sum(map(len, rows.values())), dtype=int)
    for subject, own in rows.items():
        lots[own] = zlib.crc32(subject.encode(errors="replace")) % _N_FOLDS
    return [np.flatnonzero(lots == lot) for lot in np.unique(lots)]


def blocks_in_time(trials: Trials, y: np.ndarray, n_folds: int) -> list[Fold]:
    """Folds that each hold out one contiguous block of trials.

    If a block would lack a class, each fold holds out one block of every class instead.
    """
    order = time_order(trials)
    folds = list(KFold(n_folds).split(order))
    n_classes = len(np.unique(y))
    if y.dtype.kind != "f" and any(len(np.unique(y[order[t]])) < n_classes for _, t in folds):
        folds = list(StratifiedKFold(n_folds).split(order, y[order]))
    return [(np.sort(order[train]), np.sort(order[test])) for train, test in folds]


def inner_folds(trials: Trials, y: np.ndarray) -> list[Fold]:
    """Up to five folds that hold out whole subjects, else whole domains, else trials.

    ``y`` holds class indices, or floats for a continuous target. Every fold trains on every
    class, and on no trial that overlaps one that it holds out.
    """
    trials, continuous = with_spans(trials), y.dtype.kind == "f"

    def usable(folds: list[Fold]) -> list[Fold]:
        folds = [(apart(trials, train, test), test) for train, test in folds]
        if continuous:
            return [fold for fold in folds if len(fold[0]) > 1]
        return [fold for fold in folds if np.bincount(y[fold[0]], minlength=y.max() + 1).all()]

    for ids in (trials.subjects, trials.domains):
        if ids is not None and (count := min(_N_FOLDS, len(np.unique(ids)))) > 1:
            if ids is trials.subjects and is_per_subject(trials, y):
                folds = deal_subjects(ids, y, count)
            elif groups := steady_groups(ids):
                folds = [(np.delete(np.arange(len(y)), test), test) for test in groups]
            else:
                folds = list(GroupKFold(count).split(y, y, ids))
            # A lone usable fold holds out the very session that lacks a class, and judges badly.
            if len(folds := usable(folds)) > 1:
                return folds
    count = min(_N_FOLDS, len(y) if continuous else np.bincount(y).min())
    if count < 2:
        return []
    if continuous or overlapping(trials):
        return usable(blocks_in_time(trials, y, count))
    return usable(list(StratifiedKFold(count).split(y, y)))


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
