"""Compiled filters that run one channel in each SIMD lane. `filters` checks their arguments.

A recursive filter must finish one sample before it starts the next, so one channel can use only
one lane. Lanes are therefore filled with channels, from several trials if a trial has few.

A *block* is as many rows (channels, of any trials) as a register has lanes, stored sample by
sample. The filters are SciPy's transposed direct form II, with the same states.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from spdsk.geometry.lanes.buffers import aligned, frozen
from spdsk.geometry.lanes.simd import (
    REGISTER_BYTES,
    advance,
    gather,
    kernel,
    lane_count,
    load,
    multiply_add,
    pointer,
    routine,
    scatter,
    store,
    zeros,
)

SECTIONS = 4
"""How many second-order sections one pass applies. Their states stay in registers."""

_TILE = 2 * SECTIONS
_LANES = REGISTER_BYTES // 8
_FEEDBACK_NEGATED = np.array([1.0, 1, 1, 1, -1, -1])
_UNCHANGED = np.tile([1.0, 0, 0, 1, 0, 0], (SECTIONS, 1))


def _coefficients(sos: np.ndarray) -> np.ndarray:
    """Up to `SECTIONS` sections, filled up with ones that change nothing."""
    filled = _UNCHANGED.copy()
    np.multiply(sos, _FEEDBACK_NEGATED, out=filled[: len(sos)])
    return filled


@routine
def _section(c: Any, at: int, x: Any, first: Any, second: Any) -> Any:
    y = multiply_add(c[at], x, first)
    first = multiply_add(c[at + 4], y, multiply_add(c[at + 1], x, second))
    return y, first, multiply_add(c[at + 5], y, c[at + 2] * x)


@routine
def _cascade(c: Any, source: Any, target: Any, times: Any, state: Any, place: Any) -> None:
    """Filter the samples ``range(*times)``, and advance the `_TILE` registers of ``state``.

    With a ``place``, as for `gather`, the samples lie in rows; with None, in a block.
    """
    s0, s1, s2, s3 = load(state, 0), load(state, 1), load(state, 2), load(state, 3)
    s4, s5, s6, s7 = load(state, 4), load(state, 5), load(state, 6), load(state, 7)
    t, stop, step = times
    while t != stop:
        x = load(source, t) if place is None else gather(source, place, t)
        x, s0, s1 = _section(c, 0, x, s0, s1)
        x, s2, s3 = _section(c, 6, x, s2, s3)
        x, s4, s5 = _section(c, 12, x, s4, s5)
        x, s6, s7 = _section(c, 18, x, s6, s7)
        if place is None:
            store(target, t, x)
        else:
            scatter(target, place, t, x)
        t += step
    _store_tile(state, (s0, s1, s2, s3, s4, s5, s6, s7))


@routine
def _store_tile(tile: Any, registers: Any) -> None:
    for index in range(_TILE):
        store(tile, index, registers[index])


@kernel
def _filter_rows(
    coefficients: np.ndarray,
    rows: np.ndarray,
    out: np.ndarray,
    states: np.ndarray,
    backward: bool,
    scratch: np.ndarray,
) -> None:
    count, n_times = rows.shape
    state, kept = pointer(scratch), pointer(states)
    times = (n_times - 1, -1, -1) if backward else (0, n_times, 1)
    for first in range(0, count, lane_count(state)):
        for i in range(_TILE):
            store(state, i, zeros(state))
        for i in range(2 * len(states)):
            store(state, i, gather(kept, (first, count - 1, 2), i // 2 * 2 * count + i % 2))
        place = (first, count - 1, n_times)
        _cascade(pointer(coefficients), pointer(rows), pointer(out), times, state, place)
        for i in range(2 * len(states)):
            scatter(kept, (first, count - 1, 2), i // 2 * 2 * count + i % 2, load(state, i))


def filter_rows(
    sos: np.ndarray, rows: np.ndarray, out: np.ndarray, state: np.ndarray, backward: bool
) -> None:
    """Filter ``rows`` into ``out``, which may be the same, and advance SciPy's ``state``."""
    scratch = np.empty((_TILE, _LANES))
    for start in range(0, len(sos), SECTIONS):
        part, source = slice(start, start + SECTIONS), frozen(out if start else rows, np.float64)
        _filter_rows(_coefficients(sos[part]), source, out, state[part], backward, scratch)


@routine
def _products(rows: Any, length: int, block: Any, start: int, stop: int, tile: Any) -> None:
    """Sum over time the products of `_TILE` rows, in blocks of ``length``, with a block."""
    lanes = lane_count(block)
    far = 4 if lanes > 4 else length * lanes  # where the fifth row lies
    s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = zeros(block)
    for t in range(start, stop):
        x, row = load(block, t), advance(rows, t)
        s0, s1, s2, s3 = s0 + row[0] * x, s1 + row[1] * x, s2 + row[2] * x, s3 + row[3] * x
        s4, s5 = s4 + row[far] * x, s5 + row[far + 1] * x
        s6, s7 = s6 + row[far + 2] * x, s7 + row[far + 3] * x
    _store_tile(tile, (s0, s1, s2, s3, s4, s5, s6, s7))


@kernel
def _scatter_group(
    rows: np.ndarray,
    coefficients: np.ndarray,
    edges: np.ndarray,
    cuts: np.ndarray,
    windows: np.ndarray,
    out: np.ndarray,
    blocks: np.ndarray,
    means: np.ndarray,
    tiles: np.ndarray,
) -> None:
    """Write the covariances of a few trials, whose channels are ``rows``.

    ``cuts`` divide time into segments, and ``windows`` holds pairs of indices into them. Each
    segment's products are summed once, however many windows share it.
    """
    count, n_times = rows.shape
    _, n_bands, n_windows, d, _ = out.shape
    _, n_blocks, _, lanes = blocks.shape
    raw, tile, result = pointer(blocks), pointer(tiles), pointer(out)
    filtered, segments = advance(raw, n_blocks * n_times), advance(tile, _TILE)
    used, mean = (count + lanes - 1) // lanes, pointer(means)
    for block in range(used):
        place = (block * lanes, count - 1, n_times)
        offset = gather(pointer(rows), place, 0)  # no covariance sees it, but it costs digits
        for t in range(n_times):
            store(raw, block * n_times + t, gather(pointer(rows), place, t) - offset)

    for band in range(n_bands):
        c = pointer(coefficients[band])
        for block in range(used):
            x, y = advance(raw, block * n_times), advance(filtered, block * n_times)
            for side in range(2):
                _products(pointer(edges[band, side]), n_times, x, side - side, n_times, tile)
                times = (n_times - 1, -1, -1) if side else (0, n_times, 1)
                _cascade(c, y if side else x, y, times, tile, None)
            for segment in range(len(cuts) - 1):
                total = zeros(y)
                for t in range(cuts[segment], cuts[segment + 1]):
                    total += load(y, t)
                store(segments, segment, total)
            for window in range(n_windows):
                first, last = windows[window, 0], windows[window, 1]
                total = zeros(y)
                for segment in range(first, last):
                    total += load(segments, segment)
                store(mean, window * n_blocks + block, total / (cuts[last] - cuts[first]))

        for top in range(0, count, _TILE):
            bottom = min(top + _TILE, count)
            x = advance(filtered, top // lanes * n_times)
            for block in range(top // lanes, (((bottom - 1) // d + 1) * d - 1) // lanes + 1):
                y, left = advance(filtered, block * n_times), block * lanes
                for segment in range(len(cuts) - 1):
                    sums = advance(segments, segment * _TILE)
                    _products(x, n_times, y, cuts[segment], cuts[segment + 1], sums)
                for row in range(top, bottom):
                    trial = row // d
                    origin = trial * d
                    for window in range(n_windows):
                        first, last = windows[window, 0], windows[window, 1]
                        total, level = zeros(y), advance(mean, window * n_blocks)
                        for segment in range(first, last):
                            total += load(segments, segment * _TILE + row - top)
                        total = total / (cuts[last] - cuts[first])
                        store(tile, 0, total - level[row] * load(level, block))
                        corner = ((trial * n_bands + band) * n_windows + window) * d * d
                        for column in range(max(left, row), min(left + lanes, origin + d)):
                            i, j = row - origin, column - origin
                            result[corner + i * d + j] = tile[column - left]
                            result[corner + j * d + i] = tile[column - left]


class Scatterer:
    """Filters a few trials at a time, and takes their covariances while they are in cache.

    ``edges`` holds each band's (2, states, times) weights for the states at a trial's ends.
    """

    def __init__(
        self, sections: Sequence[np.ndarray], edges: Sequence[np.ndarray], spans: np.ndarray, d: int
    ) -> None:
        self.coefficients = np.stack([_coefficients(sos) for sos in sections])
        self.n_times = edges[0].shape[-1]
        self.edges = np.zeros((len(edges), 2, _TILE // _LANES, self.n_times, _LANES))
        for blocks, weights in zip(self.edges, edges, strict=True):
            for index in range(weights.shape[1]):
                blocks[:, index // _LANES, :, index % _LANES] = weights[:, index]
        self.cuts = np.unique(spans).astype(np.intp)
        self.windows = np.searchsorted(self.cuts, spans)
        # The fewest trials whose channels leave at most a tenth of the lanes empty.
        self.group = next(n for n in range(1, _LANES + 1) if -n * d % _LANES <= n * d / 10)
        self.n_blocks = -(-self.group * d // _TILE) * _TILE // _LANES

    def worker(self, signals: np.ndarray, out: np.ndarray) -> Callable[[slice], None]:
        """A function, for one thread, that fills ``out`` for a slice of the trials."""
        blocks = aligned((2, self.n_blocks, self.n_times, _LANES), np.float64)
        blocks[1, -1] = 0  # a tile can read a block that is never written
        means = np.empty((len(self.windows), self.n_blocks, _LANES))
        tiles = aligned((len(self.cuts), _TILE, _LANES), np.float64)
        plan = self.coefficients, self.edges, self.cuts, self.windows

        def on_chunk(chunk: slice) -> None:
            for start in range(chunk.start, min(chunk.stop, len(signals)), self.group):
                trials = slice(start, start + self.group)
                rows = frozen(signals[trials], np.float64).reshape(-1, self.n_times)
                _scatter_group(rows, *plan, out[trials], blocks, means, tiles)

        return on_chunk
