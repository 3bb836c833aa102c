"""Cut chunks of samples into filtered windows: sliding, or locked to markers."""

import heapq
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spdsk.base.inputs.validation import check_memory
from spdsk.decoding.quality import Fault, Repair, Sizes, sample_fault
from spdsk.preprocessing.causal import CausalFilter
from spdsk.preprocessing.cutting import slide, span
from spdsk.preprocessing.filtering import OPEN
from spdsk.preprocessing.recipe import Recipe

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


class Windows:
    """The windows of one continuous source, whatever the chunks in which it comes.

    ``names`` are the rows of the chunks. The first ``n_kept`` are cut, after the mean of the
    ``reference`` rows is subtracted. ``recipe.resample`` is the model's rate. Windows slide by
    ``recipe.every``, or else follow `mark`. Their data stays valid for ``lasts`` seconds.
    """

    def __init__(
        self,
        recipe: Recipe,
        sfreq: float,
        names: Sequence[str],
        n_kept: int,
        reference: Sequence[int],
        amplitude: float,
        lasts: float = 0.0,
    ) -> None:
        assert recipe.window is not None
        assert recipe.resample is not None
        self._sfreq, self._rate, self._every = sfreq, recipe.resample, recipe.every
        self._names, self._n_kept, self._reference = names, n_kept, list(reference)
        self._offset, self._length = span(recipe.window, self._rate)
        if self._every is not None:
            slide(0, self._length, self._every, self._rate)  # it refuses a step that is too short
        bands = (*(recipe.bands or [OPEN]), *([recipe.broad] if recipe.broad else []))
        seconds = self._length / self._rate
        self._repair = Repair(len(names), sfreq, math.floor(min(1.0, seconds) * sfreq))
        self._filter = CausalFilter(sfreq, replace(recipe, bands=bands))
        self._sizes = Sizes(names[:n_kept], recipe, amplitude)
        memory = seconds + LATEST_MARKER + 2 * PIECE_SECONDS
        request = f"A stream of {len(names)} channels at sfreq={sfreq:g}"
        check_memory(18 * len(names) * memory * sfreq, request, "Its unit is Hz.")
        self._recorded = History([len(names)], math.ceil(memory * sfreq))
        self._jumps = History([len(names)], math.ceil(memory * sfreq), bool)
        self._filtered = History([len(bands), n_kept], math.ceil((memory + lasts) * self._rate))
        self._marked: list[tuple[int, float, str]] = []
        self._n_slid, self._last_fresh = 0, -self._length
        self._last_start: int | None = None

    @property
    def seconds(self) -> float:
        """How much has been pushed."""
        return self._recorded.end / self._sfreq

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
            total = round(self._jumps.end * self._rate / self._sfreq)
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
        stride = self._sfreq / self._rate
        edges = math.floor(start * stride), math.ceil((start + self._length) * stride)
        edges = edges[0], min(edges[1], self._jumps.end)
        recorded, jumps = self._recorded.between(*edges), self._jumps.between(*edges)
        data = self._filtered.between(start, start + self._length)
        fault = sample_fault(recorded, jumps, self._names, self._sfreq)
        fault = fault or self._sizes.judge(data, fresh)
        return Window(onset, marker, data, fault, fresh, self._sizes.amplitude)
