"""Cut chunks of samples into filtered windows: sliding, or locked to markers."""

import heapq
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from spdsk.alignment.any_montage.levels import unit_factor
from spdsk.base.inputs.validation import check_memory
from spdsk.base.upgrades import Upgradable
from spdsk.decoding.commands.responses import FlickerDetector
from spdsk.decoding.no_eeg import SHORTEST_SECONDS, NoEeg
from spdsk.decoding.quality import Fault, Repair, Sizes, blame, sample_fault
from spdsk.preprocessing.causal import CausalFilter
from spdsk.preprocessing.cutting import slide, span
from spdsk.preprocessing.filtering import OPEN
from spdsk.preprocessing.recipe import Band, Recipe

LATEST_MARKER = 10.0  # seconds after its trial has ended
PIECE_SECONDS = 2.0


class Window(NamedTuple):
    """``data`` is a (bands, channels, times) view that later samples may overwrite."""

    onset: float
    marker: str | None
    data: np.ndarray | None
    fault: Fault | None
    fresh: bool = True  # whether enough of it is new to learn from
    amplitude: float = 1.0  # typical of the recording so far
    responses: np.ndarray | None = None  # what a detector found in it


class History:
    """The latest ``capacity`` samples along the last axis, by their number since the start."""

    def __init__(self, shape: Sequence[int], capacity: int, dtype: type = float) -> None:
        self._buffer: np.ndarray = np.empty((*shape, 2 * capacity), dtype)
        self._capacity, self._first, self.end = capacity, 0, 0

    def append(self, chunk: np.ndarray) -> None:
        used, size = self.end - self._first, chunk.shape[-1]
        if used + size > self._buffer.shape[-1]:
            self._buffer[..., : self._capacity] = self._buffer[..., used - self._capacity : used]
            self._first, used = self.end - self._capacity, self._capacity
        self._buffer[..., used : used + size] = chunk
        self.end += size

    def between(self, start: int, stop: int) -> np.ndarray:
        return self._buffer[..., start - self._first : min(stop, self.end) - self._first]


class Windows(Upgradable):
    """The windows of one continuous source, whatever the chunks in which it comes.

    ``names`` are the rows of the chunks. The first ``n_kept`` are cut, after the mean of the
    ``reference`` rows is subtracted. ``recipe.resample`` is the model's rate. Windows slide by
    ``recipe.every``, or else follow `mark`. Their data stays valid for ``lasts`` seconds.
    A ``detector`` is shown each usable window.
    """

    _stored_defaults: ClassVar = {
        "_detector": None,
        "_no_eeg": NoEeg(),
        "_left_out": [],
        "_rate_changed": 0,
        "_earlier_seconds": 0.0,
    }

    def __init__(
        self,
        recipe: Recipe,
        sfreq: float,
        names: Sequence[str],
        n_kept: int,
        reference: Sequence[int],
        amplitude: float,
        lasts: float = 0.0,
        detector: FlickerDetector | None = None,
    ) -> None:
        assert recipe.window is not None
        assert recipe.resample is not None
        self._rate, self._every = recipe.resample, recipe.every
        self._names, self._n_kept, self._reference = names, n_kept, list(reference)
        self._offset, self._length = span(recipe.window, self._rate)
        if self._every is not None:
            slide(0, self._length, self._every, self._rate)  # it refuses a step that is too short
        self._recipe, self._trained, self._detector = recipe, amplitude, detector
        self._start_at_rate(sfreq)
        self._left_out: list[str] = []
        self._sizes, self._no_eeg = Sizes(names[:n_kept], recipe, amplitude), NoEeg()
        shape = [len(self._bands), n_kept]
        self._filtered = History(shape, math.ceil((self._memory + lasts) * self._rate))
        self._marked: list[tuple[int, float, str]] = []
        self._n_slid, self._last_fresh = 0, -self._length
        self._last_start: int | None = None
        self._rate_changed, self._earlier_seconds = 0, 0.0  # when the present rate began

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "_recipe" not in state:  # as format 2 stored it
            self._recipe, self._trained = self._sizes.settings

    @property
    def _bands(self) -> tuple[Band, ...]:
        recipe = self._recipe
        return (*(recipe.bands or [OPEN]), *([recipe.broad] if recipe.broad else []))

    @property
    def _memory(self) -> float:
        return self._length / self._rate + LATEST_MARKER + 2 * PIECE_SECONDS

    def _start_at_rate(self, sfreq: float) -> None:
        count, seconds = len(self._names), self._length / self._rate
        request = f"A stream of {count} channels at sfreq={sfreq:g}"
        check_memory(18 * count * self._memory * sfreq, request, "Its unit is Hz.")
        self._sfreq = sfreq
        self._repair = Repair(count, sfreq, math.floor(min(1.0, seconds) * sfreq))
        self._filter = CausalFilter(sfreq, replace(self._recipe, bands=self._bands))
        self._recorded = History([count], math.ceil(self._memory * sfreq))
        self._jumps = History([count], math.ceil(self._memory * sfreq), bool)

    @property
    def seconds(self) -> float:
        """How much has been pushed."""
        return self._earlier_seconds + self._recorded.end / self._sfreq

    @property
    def names(self) -> list[str]:
        """The channels that are in use."""
        return [name for name in self._names if name not in self._left_out]

    def change_rate(self, sfreq: float) -> None:
        """Read the next samples at another rate. A window that began before them is faulty."""
        self._earlier_seconds = self.seconds
        missing = max(0, round(self._earlier_seconds * self._rate) - self._filtered.end)
        self._filtered.append(np.zeros((len(self._bands), self._n_kept, missing)))
        self._rate_changed = self._filtered.end
        self._start_at_rate(sfreq)

    def leave_out(self, names: Sequence[str]) -> None:
        """Stop cutting and judging these channels. A reference with one of them is dropped."""
        self._left_out = [*self._left_out, *names]
        if any(self._names[row] in names for row in self._reference):
            self._left_out, self._reference = [*self._left_out, *self._names[self._n_kept :]], []
        kept = [name for name in self._names[: self._n_kept] if name not in self._left_out]
        self._sizes, self._no_eeg = Sizes(kept, self._recipe, self._trained), NoEeg()

    def mark(self, onset: float, marker: str) -> None:
        """Cut a trial at a marker, which may come before its samples or a little after them."""
        start = round(np.clip(onset * self._rate, -(2**60), 2**60)) + self._offset
        heapq.heappush(self._marked, (start, onset, marker))

    def push(self, samples: np.ndarray) -> Iterator[Window]:
        """The windows that are due. Each must be used before the next is asked for."""
        yield from self._due()
        piece = math.ceil(PIECE_SECONDS * self._sfreq)
        for start in range(0, samples.shape[1], piece):
            self._recorded.append(part := samples[:, start : start + piece])
            repaired, jumps = self._repair.push(part)
            self._jumps.append(jumps)
            if repaired.shape[1]:
                self._latest = repaired[: self._n_kept]
                if self._reference:
                    self._latest = self._latest - repaired[self._reference].mean(axis=0)
                self._filtered.append(self._filter.push(self._latest))
            yield from self._due()

    def finish(self) -> Iterator[Window]:
        """The windows that waited for the resampler, and the markers whose trial was cut short."""
        if self._jumps.end and (reach := self._filter.resampler.reach):
            ending = self._filter.push(np.repeat(self._latest[:, -1:], reach + 1, axis=1))
            total = self._rate_changed + round(self._jumps.end * self._rate / self._sfreq)
            self._filtered.append(ending[..., : max(0, total - self._filtered.end)])
        yield from self._due()
        while self._marked:
            _, onset, marker = heapq.heappop(self._marked)
            yield Window(onset, marker, None, Fault("outside the recording"))

    def _due(self) -> Iterator[Window]:
        last = self._filtered.end - self._length
        if self._every is not None:
            while (start := round(self._n_slid * self._every * self._rate)) <= last:
                self._n_slid += 1
                # Windows that nearly coincide would count the same samples many times.
                if fresh := start - self._last_fresh >= self._length / 2:
                    self._last_fresh = start
                yield self._cut(start, start / self._rate, None, fresh)
        while self._marked and self._marked[0][0] <= last:
            start, onset, marker = heapq.heappop(self._marked)
            if start < 0:
                yield Window(onset, marker, None, Fault("outside the recording"))
            elif last - start > LATEST_MARKER * self._rate:
                yield Window(onset, marker, None, Fault("marker came too late"))
            elif start != self._last_start:
                self._last_start = start
                yield self._cut(start, onset, marker, True)

    def _cut(self, start: int, onset: float, marker: str | None, fresh: bool) -> Window:
        if start < self._rate_changed:
            return Window(onset, marker, None, Fault("rate changed"))
        stride, since = self._sfreq / self._rate, start - self._rate_changed
        first = math.floor(since * stride)
        stop = min(math.ceil((since + self._length) * stride), self._jumps.end)
        rows = [row for row, name in enumerate(self._names) if name not in self._left_out]
        kept = [row for row in rows if row < self._n_kept]
        recorded, jumps = (h.between(first, stop)[rows] for h in (self._recorded, self._jumps))
        data = self._filtered.between(start, start + self._length)
        data = data[:, kept] if self._left_out else data
        fault = (
            sample_fault(recorded, jumps, self.names, self._sfreq)
            or self._lack_of_eeg(first, stop, kept, data, fresh)
            or self._sizes.judge(data, fresh)
        )
        responses = None
        if self._detector is not None and not fault:
            responses = self._detector(recorded[: len(kept)], self._sfreq, self.names[: len(kept)])
        return Window(onset, marker, data, fault, fresh, self._sizes.amplitude, responses)

    def _lack_of_eeg(
        self, first: int, stop: int, rows: list[int], data: np.ndarray, fresh: bool
    ) -> Fault | None:
        """A short window is judged together with the samples before it."""
        earlier = max(0, min(first, stop - math.ceil(SHORTEST_SECONDS * self._sfreq)))
        samples = self._recorded.between(earlier, stop)[rows]
        if not np.isfinite(samples).all():
            samples = samples[:, first - earlier :]
        size = float(np.median((data[-1] if self._recipe.broad else data).std(axis=-1)))
        if not 0 < size < np.inf:
            return None
        size *= unit_factor(size, self._trained) / self._trained
        guilty = self._no_eeg.channels(samples, self._sfreq, size, fresh)
        return blame("no EEG", [self._names[row] for row in rows], guilty)
