"""Time stamps: the gaps and the rate that they show, and where a marker falls among the samples."""

import heapq
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from spdsk.datasets.readers.pauses import LONGEST_STALL, Jitter, Step, judge_step, measure_jitter
from spdsk.decoding.live.rate import RateWatch
from spdsk.decoding.windows import LATEST_MARKER, PIECE_SECONDS, History

_LONGEST_GAP = 600.0  # seconds; a longer one is a clock that was set
_NOT_SECONDS = 100  # times the step that the rate implies
_SMOOTHING = 1.0
# The stamps are measured after half a second, then ever more seldom. All are in seconds.
_FIRST_LOOK, _BETWEEN_LOOKS, _MEMORY = 0.5, 4.0, 32.0
# The first seconds may not show the jitter yet, and wireless headsets have up to so much.
_YOUNG, _EARLY_TOLERANCE = 3.0, 0.1


class Clock:
    """Puts stamped samples on an even grid that starts at zero, with NaN where some are lost.

    After a jump in the stamps it holds the samples back, until they show whether the sender has
    caught up. What comes out does not depend on the chunks that go in.
    """

    def __init__(self, sfreq: float, window_seconds: float, rate: RateWatch) -> None:
        self.sfreq, self._piece = sfreq, math.ceil(PIECE_SECONDS * sfreq)
        self._rate = rate
        self._span = math.ceil((window_seconds + LATEST_MARKER + _SMOOTHING) * sfreq)
        self._stamps = History([], self._span + self._piece)  # of the grid
        self._origin = 0.0  # the seconds at which the grid would start at the present rate
        self._latest = -np.inf
        self._marked: list[tuple[float, str]] = []
        self._memory = math.ceil(_MEMORY * sfreq)
        self._came = History([], self._memory + self._piece)  # the stamps as they were given
        self._last_pause = self._next_look = 0
        self._jitter = Jitter(1 / sfreq, 3 / sfreq, 128)
        self._samples: np.ndarray | None = None  # those that are held back, and their stamps
        self._times = np.empty(0)

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        if "_sfreq" in state:  # until format 2, it kept only the grid
            sfreq = state.pop("_sfreq")
            Clock.__init__(self, sfreq, 0.0, RateWatch(sfreq, fixed=False, delicate=False))
        vars(self).update(state)

    def mark(self, time: float, marker: str) -> None:
        heapq.heappush(self._marked, (time, marker))

    def push(
        self, samples: np.ndarray, times: np.ndarray, ended: bool = False
    ) -> Iterator[np.ndarray]:
        """The samples that are ready in short pieces, with the gaps between them.

        ``sfreq`` is the rate of the piece that was last given.
        """
        held = [] if self._samples is None else [self._samples]
        self._samples = np.concatenate([*held, samples], axis=1)
        self._times = np.concatenate([self._times, times])
        while len(self._times):
            if self._came.end >= self._next_look and not self._look(ended):
                return
            ahead = self._times[: min(self._piece, self._next_look - self._came.end)]
            last = self._recent(1) if self._came.end else ahead[0] - self._jitter.pace
            odd = abs(np.diff(ahead, prepend=last) - self._jitter.pace) > self._jitter.tolerance
            if not odd[0]:
                yield from self._release(ahead[: odd.argmax() if odd.any() else len(ahead)])
            elif (step := self._judge(ended)) is not None:
                yield from self._cross(step)
            else:
                return

    def _recent(self, count: int) -> np.ndarray:
        return self._came.between(max(0, self._came.end - count), self._came.end)

    def _look(self, ended: bool) -> bool:
        """Measure the jitter and the rate afresh. False while the first stamps are too few."""
        first = max(32, math.ceil(_FIRST_LOOK * self.sfreq))
        times = self._recent(self._memory) if self._came.end else self._times[:first]
        if not (self._came.end or ended) and len(times) < first:
            return False
        if not self._came.end and np.mean(np.diff(times) * self.sfreq > _NOT_SECONDS) > 0.5:
            raise ValueError(
                f"The time stamps rise by about {np.median(np.diff(times)):g} a sample, at "
                f"{self.sfreq:g} Hz. Give them in seconds, to a new stream."
            )
        rate = self._rate.review(times)
        self._origin += self._stamps.end * (1 / self.sfreq - 1 / rate)
        self.sfreq, self._jitter = rate, self._measure(times)
        wait = min(max(first, self._came.end // 2), math.ceil(_BETWEEN_LOOKS * self.sfreq))
        self._next_look = self._came.end + wait
        return True

    def _measure(self, times: np.ndarray) -> Jitter:
        jitter = measure_jitter(times, self._rate.known_pace)
        # Within one burst, the stamps say nothing of the pace.
        if jitter is None or not 1 / 8 < jitter.pace * self.sfreq < 8:
            return self._jitter
        young = self._came.end < _YOUNG * self.sfreq
        return jitter._replace(tolerance=max(jitter.tolerance, young * _EARLY_TOLERANCE))

    def _judge(self, ended: bool) -> Step | None:
        """What came of the jump before the first sample that is held back."""

        def judge(jitter: Jitter) -> Step | None:
            before = self._recent(
                min(jitter.width, self._came.end - self._last_pause, self._memory)
            )
            times = np.concatenate([before, self._times[: LONGEST_STALL + jitter.width]])
            delay = times - times[0] - jitter.pace * np.arange(len(times))
            return judge_step(delay[: len(before)], delay[len(before) :], jitter, ended)

        step, width = judge(self._jitter), self._jitter.width
        if step is None or step.shift <= 0:
            return step
        # The jitter may have grown since it was measured.
        return judge(self._measure(np.r_[self._recent(self._memory), self._times[: width - 1]]))

    def _cross(self, step: Step) -> Iterator[np.ndarray]:
        """The gap, if there is one, and the samples up to the first that is stamped on time."""
        assert self._samples is not None
        pace = self._rate.pace
        stamps = self._times[step.n_late] - pace * np.arange(step.n_late, -1, -1)
        if step.shift:
            lost = max(1, round(step.shift / pace)) if 0 < step.shift < _LONGEST_GAP else 1
            for first in range(-lost, 0, self._piece):
                places = np.arange(first, min(first + self._piece, 0))
                self._stamp(stamps[0] + places * pace)
                yield np.full((len(self._samples), len(places)), np.nan)
            self._last_pause = self._came.end
        yield from self._release(stamps)

    def _release(self, stamps: np.ndarray) -> Iterator[np.ndarray]:
        """The next samples, one for each of these stamps."""
        for start in range(0, len(stamps), self._piece):
            assert self._samples is not None
            count = len(part := stamps[start : start + self._piece])
            self._stamp(part)
            self._came.append(self._times[:count])
            piece, self._samples = self._samples[:, :count], self._samples[:, count:]
            self._times = self._times[count:]
            yield piece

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
            start = max(0, stop - math.ceil(_SMOOTHING * self.sfreq))
            # The median removes jitter; taking it nearby follows a rate that is not as stated.
            ahead = (time - stamps[start:stop]) / self._rate.pace
            place = np.median(np.arange(first + start, first + stop) + ahead)
            yield self._origin + float(place) / self.sfreq, marker
