"""Trials cut from one recording can share samples, and must not train and test each other."""

import numpy as np

from spdsk.trials.container import Trials
from spdsk.trials.spans import spans_from_samples

_ROUNDING = 1e-7  # seconds; trials that only touch share no sample


def with_spans(trials: Trials) -> Trials:
    """Signals that were cut elsewhere get their ``spans`` here, if some of them overlap."""
    if trials.spans is not None or trials.precomputed:
        return trials
    if (spans := spans_from_samples(trials.data, trials.sfreq or 1.0)) is None:
        return trials
    located = trials.with_data(trials.data)
    located.spans = spans
    return located


def time_order(trials: Trials) -> np.ndarray:
    """The rows by time. Recordings stay in the order in which they first come."""
    if trials.spans is None:
        return np.arange(len(trials))
    _, first, recording = np.unique(trials.spans[:, 0], return_index=True, return_inverse=True)
    return np.lexsort((trials.spans[:, 1], first[recording]))


def overlapping_neighbours(trials: Trials) -> tuple[np.ndarray, np.ndarray]:
    """The trials that share samples with the next in time, and those next ones."""
    order = time_order(trials)
    if trials.spans is None:
        return order[:0], order[:0]
    recording, start, stop = trials.spans[order].T
    shares = (recording[1:] == recording[:-1]) & (start[1:] < stop[:-1] - _ROUNDING)
    return order[:-1][shares], order[1:][shares]


def overlapping(trials: Trials) -> bool:
    """Whether any two trials share a sample. Folds should then be blocks, not shuffled."""
    return len(overlapping_neighbours(trials)[0]) > 0


def shares_samples(spans: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Whether each of ``spans`` shares a sample with any of ``others``."""
    shares = np.zeros(len(spans), dtype=bool)
    for recording in np.intersect1d(spans[:, 0], others[:, 0]):
        rows, theirs = spans[:, 0] == recording, others[others[:, 0] == recording]
        begun = np.searchsorted(np.sort(theirs[:, 1]), spans[rows, 2] - _ROUNDING)
        ended = np.searchsorted(np.sort(theirs[:, 2]), spans[rows, 1] + _ROUNDING)
        shares[rows] = begun > ended
    return shares


def apart(trials: Trials, train: np.ndarray, test: np.ndarray) -> np.ndarray:
    """The rows of ``train`` that share no sample with a row of ``test``."""
    if trials.spans is None:
        return train
    train = np.asarray(train)
    return train[~shares_samples(trials.spans[train], trials.spans[test])]
