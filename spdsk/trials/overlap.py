"""Windows cut from one recording can share samples, and must not train and test each other."""

import numpy as np

from spdsk.trials.container import Trials

_ROUNDING = 1e-7  # seconds; windows that only touch share no sample


def overlapping(trials: Trials) -> bool:
    """Whether any two trials share a sample. Folds should then be stretches, not shuffled."""
    if trials.spans is None:
        return False
    recording, start, stop = trials.spans[np.lexsort(trials.spans.T[::-1])].T
    return bool(((recording[1:] == recording[:-1]) & (start[1:] < stop[:-1] - _ROUNDING)).any())


def apart(trials: Trials, train: np.ndarray, test: np.ndarray) -> np.ndarray:
    """The rows of ``train`` that share no sample with a row of ``test``."""
    if trials.spans is None:
        return train
    train = np.asarray(train)
    ours, theirs = trials.spans[train], trials.spans[test]
    shares = np.zeros(len(ours), dtype=bool)
    for recording in np.intersect1d(ours[:, 0], theirs[:, 0]):
        rows, tested = ours[:, 0] == recording, theirs[theirs[:, 0] == recording]
        begun = np.searchsorted(np.sort(tested[:, 1]), ours[rows, 2] - _ROUNDING)
        ended = np.searchsorted(np.sort(tested[:, 2]), ours[rows, 1] + _ROUNDING)
        shares[rows] = begun > ended
    return train[~shares]
