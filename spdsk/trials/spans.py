"""Find where trials that were cut elsewhere lay in their recording, if some of them overlap.

A span is a recording's number, and a start and a stop in seconds.
"""

import hashlib
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from spdsk.trials.overlap_search import SHORTEST_TRIAL, OverlapSearch

_TRIED = 12  # trials that are searched before all are
_PAIRS_CHECKED = 24
_LEAST_CORRELATION = 0.8


def recording_number(samples: np.ndarray) -> int:
    """A number made from some of a recording's samples. It is exact as a float."""
    return int.from_bytes(hashlib.sha256(samples.tobytes()).digest()[:6])


def end_to_end(n_trials: int, number: int) -> np.ndarray:
    """Spans for trials of unknown origin, which share no sample. ``number`` counts from 1."""
    rows = np.arange(n_trials, dtype=float)
    return np.c_[np.full(n_trials, -number), rows, rows + 1]  # no real recording is negative


def spans_from_events(
    data: np.ndarray, sfreq: float, onsets: np.ndarray, recordings: np.ndarray
) -> np.ndarray | None:
    """From each trial's onset in seconds, if that says they overlap and the signals agree.

    The events of an ``EpochsArray`` are often made up, so they are not believed on their own.
    """
    # MNE's epochs include both ends, and one sample in common is no overlap worth the name.
    n_times, order = data.shape[-1] - 1, np.lexsort((onsets, recordings))
    lags = np.round(np.diff(onsets[order]) * sfreq).astype(int)
    close = (np.diff(recordings[order]) == 0) & (lags > 1) & (lags < n_times - 1)
    pairs = np.flatnonzero(close)
    if not len(pairs):
        return None
    correlations = [
        _correlation(data[order[i], :, lags[i] :], data[order[i + 1], :, : -lags[i]])
        for i in pairs[np.argsort(lags[pairs])[:_PAIRS_CHECKED]]
    ]
    if not np.median(correlations) > _LEAST_CORRELATION:
        return None
    return np.c_[recording_number(data[0]) + recordings, onsets, onsets + n_times / sfreq]


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    first, second = (part - part.mean(axis=-1, keepdims=True) for part in (first, second))
    size = np.linalg.norm(first) * np.linalg.norm(second)
    return float(np.vdot(first, second) / size) if size > 0 else 0.0


def spans_from_samples(data: np.ndarray, sfreq: float) -> np.ndarray | None:
    """From the signals alone: a trial that holds a stretch of another overlaps it.

    Each trial may have been rescaled, detrended or given a baseline. If each was filtered, only
    those that share about half of their samples or more are found.
    """
    signals = data.ndim == 3 and data.dtype.kind in "fiu" and data.shape[1] != data.shape[2]
    if not signals or len(data) < 2 or data.shape[-1] < SHORTEST_TRIAL:
        return None
    search = OverlapSearch(data)
    tried = np.unique(np.linspace(0, len(data) - 1, _TRIED).astype(int))
    if not any(search.overlapping(row) for row in tried):
        return None
    shifts = defaultdict(list)
    for row in range(len(data)):
        for later, lag in search.overlapping(row):
            shifts[row].append((later, lag))
            shifts[later].append((row, -lag))
    spans = np.empty((len(data), 3))
    for first, starts in _chains(len(data), shifts):
        samples = np.array(list(starts.values()))[:, None] + [0, data.shape[-1]]
        spans[list(starts), 0] = recording_number(data[first])
        spans[list(starts), 1:] = samples / sfreq
    return spans


def _chains(
    n_trials: int, shifts: dict[int, list[tuple[int, int]]]
) -> Iterator[tuple[int, dict[int, int]]]:
    """Each group of trials that overlaps connect: its first row, and the start of each row."""
    placed: set[int] = set()
    for first in range(n_trials):
        if first in placed:
            continue
        starts, waiting = {first: 0}, [first]
        while waiting:
            row = waiting.pop()
            for other, lag in shifts[row]:
                if other not in starts:
                    starts[other] = starts[row] + lag
                    waiting.append(other)
        placed.update(starts)
        yield first, starts
