"""Time stamps: the gaps that they show, and where a marker falls among the samples."""

import heapq
import math
from collections.abc import Iterator

import numpy as np

from spdsk.decoding.windows import LATEST_MARKER, PIECE_SECONDS, History

SHORTEST_GAP = 0.1  # seconds; wireless headsets jitter by less
_LONGEST_GAP = 600.0  # a longer one is a clock that was set
_SMOOTHING = 1.0


class Clock:
    """Puts stamped samples on an even grid that starts at zero, with NaN where some are lost."""

    def __init__(self, sfreq: float, window_seconds: float) -> None:
        self._sfreq, self._piece = sfreq, math.ceil(PIECE_SECONDS * sfreq)
        self._span = math.ceil((window_seconds + LATEST_MARKER + _SMOOTHING) * sfreq)
        self._stamps = History([], self._span + self._piece)
        self._latest = -np.inf
        self._marked: list[tuple[float, str]] = []

    def mark(self, time: float, marker: str) -> None:
        heapq.heappush(self._marked, (time, marker))

    def push(self, samples: np.ndarray, times: np.ndarray) -> Iterator[np.ndarray]:
        """The samples in short pieces, with the gaps between them."""
        before = self._latest if self._stamps.end else np.sum(times[:1]) - 1 / self._sfreq
        late = np.diff(times, prepend=before) - 1 / self._sfreq
        shortest = max(SHORTEST_GAP, 1.5 / self._sfreq)
        breaks = np.flatnonzero((late > shortest) | (late < -10 * shortest)).tolist()
        edges = sorted({*breaks, *range(0, len(times), self._piece)})
        for start, stop in zip(edges, [*edges[1:], len(times)], strict=False):
            if start in breaks:
                lost = round(late[start] * self._sfreq) if 0 < late[start] < _LONGEST_GAP else 1
                for first in range(-lost, 0, self._piece):
                    steps = np.arange(first, min(first + self._piece, 0))
                    self._stamp(times[start] + steps / self._sfreq)
                    yield np.full((len(samples), len(steps)), np.nan)
            self._stamp(times[start:stop])
            yield samples[:, start:stop]

    def _stamp(self, times: np.ndarray) -> None:
        self._stamps.append(times)
        self._latest = float(times[-1])

    def placed(self, everything: bool = False) -> Iterator[tuple[float, str]]:
        """The markers that the samples have reached, in seconds on the grid."""
        while self._stamps.end and self._marked:
            if self._marked[0][0] > self._latest and not everything:
                return
            time, marker = heapq.heappop(self._marked)
            first = max(0, self._stamps.end - self._span - self._piece)
            stamps = self._stamps.between(first, self._stamps.end)
            earlier = np.flatnonzero(stamps <= time)
            stop = earlier[-1] + 1 if len(earlier) else 1
            start = max(0, stop - math.ceil(_SMOOTHING * self._sfreq))
            # The median removes jitter; taking it nearby follows a rate that is not as stated.
            lags = stamps[start:stop] - np.arange(first + start, first + stop) / self._sfreq
            yield time - float(np.median(lags)), marker
