"""Run the lane kernels over a batch: layout, chunks, threads, and rescue by LAPACK.

The functions here mirror those of `spdsk.geometry.lapack`.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from spdsk.geometry import lapack
from spdsk.geometry.lanes import kernels
from spdsk.geometry.lanes.buffers import aligned, frozen, reused
from spdsk.geometry.lanes.products import FULL, PACKED, SUMMED
from spdsk.geometry.lanes.simd import REGISTER_BYTES, STRIP
from spdsk.geometry.scalar import LOG, Function
from spdsk.geometry.threads import run_in_threads

# QR takes under two sweeps an eigenvalue on average. Past this, LAPACK gets the matrix.
SWEEPS_PER_EIGENVALUE = 10
_CHUNK_ENTRIES = 2**17


@cache
def _mirrored(size: int, stride: int) -> np.ndarray:
    """Where each entry of a symmetric matrix lies in a flat upper triangle."""
    row, column = np.indices((size, size))
    return np.minimum(row, column) * stride + np.maximum(row, column)


class _Layout:
    """How ``count`` matrices of one size divide into blocks, and blocks into chunks."""

    def __init__(self, count: int, size: int, dtype: np.dtype) -> None:
        self.count, self.size, self.dtype = count, size, dtype
        self.lanes = REGISTER_BYTES // dtype.itemsize
        self.blocks = -(-count // self.lanes)
        strips = -(-size // STRIP)
        # Rows a power of two apart would compete for the same few cache sets.
        self.stride = STRIP * (strips + (strips % 4 == 0))
        groups = -(-self.blocks // STRIP)
        n_chunks = max(1, round(count * size * size / _CHUNK_ENTRIES))
        self.chunk = STRIP * -(-groups // (n_chunks + n_chunks % 2 * (n_chunks > 1)))

    def empty(self, *shape: int) -> np.ndarray:
        return aligned((*shape, self.lanes), self.dtype)

    def run(self, task: Callable[[slice, slice, np.ndarray], Any]) -> list[Any]:
        """Call ``task(blocks, rows, scratch)`` on every chunk."""
        registers = kernels.scratch_registers(self.size, self.stride)

        def worker() -> Callable[[int], Any]:
            scratch = reused("scratch", (registers, self.lanes), self.dtype)
            scratch[: 3 * self.size * self.stride] = 0  # stale padding could be slow denormals

            def on_chunk(start: int) -> Any:
                stop = min(start + self.chunk, self.blocks)
                rows = slice(start * self.lanes, stop * self.lanes)
                return task(slice(start, stop), rows, scratch)

            return on_chunk

        return run_in_threads(worker, range(0, self.blocks, self.chunk))

    def to_lanes(self, rows: np.ndarray, spare: float = 0) -> np.ndarray:
        """(count, k) to (blocks, k, lanes)."""
        padded = np.full((self.blocks * self.lanes, rows.shape[1]), spare, self.dtype)
        padded[: self.count] = rows
        return np.ascontiguousarray(padded.reshape(self.blocks, self.lanes, -1).mT)

    def to_rows(self, values: np.ndarray) -> np.ndarray:
        return values.mT.reshape(-1, self.size)[: self.count]

    def add_up(self, task: Callable[[slice, np.ndarray, np.ndarray], None]) -> np.ndarray:
        """The symmetric total of ``task(blocks, total, scratch)``, in an order that is fixed."""

        def partial(blocks: slice, rows: slice, scratch: np.ndarray) -> np.ndarray:
            total = np.zeros((self.size, self.stride * self.lanes), self.dtype)
            task(blocks, total, scratch)
            return total.reshape(-1, self.lanes) @ np.ones(self.lanes, self.dtype)

        upper = sum(self.run(partial), np.zeros(1))  # in float64, whatever the chunks are in
        return upper.take(_mirrored(self.size, self.stride))


def _decompose_chunk(
    X: np.ndarray,
    whitener: np.ndarray | None,
    values: np.ndarray,
    vectors: np.ndarray,
    scratch: np.ndarray,
    precision: float = 0.0,
) -> None:
    size, lanes = values.shape[1:]
    W = frozen(X[0, :0] if whitener is None else whitener, X.dtype)
    sweeps = SWEEPS_PER_EIGENVALUE * size
    kernels.decompose(frozen(X, X.dtype), W, values, vectors, scratch, sweeps, precision)
    failed = np.isnan(values[:, 0])
    if failed.any():
        rows = np.flatnonzero(failed)
        rescued = lapack.decompose(X[np.minimum(rows, len(X) - 1)], whitener)
        values[rows // lanes, :, rows % lanes] = rescued[0]
        if len(vectors):
            vectors[rows // lanes, :, :size, rows % lanes] = rescued[1].mT


def _layout_of(X: np.ndarray) -> _Layout:
    return _Layout(len(X), X.shape[-1], X.dtype)


def eigh(X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    layout = _layout_of(X)
    all_values, all_vectors = np.empty(X.shape[:2], X.dtype), np.empty(X.shape, X.dtype)

    def task(blocks: slice, rows: slice, scratch: np.ndarray) -> None:
        count = blocks.stop - blocks.start
        values = reused("values", (count, layout.size, layout.lanes), X.dtype)
        vectors = reused("vectors", (count, layout.size, layout.stride, layout.lanes), X.dtype)
        _decompose_chunk(X[rows], None, values, vectors, scratch)
        kernels.unpack_sorted(values, vectors, all_values[rows], all_vectors[rows], scratch)

    layout.run(task)
    return all_values, all_vectors


def _spectra(
    X: np.ndarray, whitener: np.ndarray | None, keep: bool, precision: float = 0.0
) -> tuple[np.ndarray, Any]:
    layout = _layout_of(X)
    values = layout.empty(layout.blocks, layout.size)
    vectors = layout.empty(layout.blocks if keep else 0, layout.size, layout.stride)
    layout.run(
        lambda blocks, rows, scratch: _decompose_chunk(
            X[rows], whitener, values[blocks], vectors[blocks], scratch, precision
        )
    )
    return layout.to_rows(values), vectors


def eigenvalues(X: np.ndarray, whitener: np.ndarray | None) -> np.ndarray:
    return _spectra(X, whitener, keep=False)[0]


def decompose(
    X: np.ndarray, whitener: np.ndarray | None, precision: float
) -> tuple[np.ndarray, np.ndarray]:
    return _spectra(X, whitener, keep=True, precision=precision)


def compose(vectors: np.ndarray, values: np.ndarray, packed: bool) -> np.ndarray:
    count, size = values.shape
    layout = _Layout(count, size, vectors.dtype)
    out = np.empty((count, size * (size + 1) // 2 if packed else size * size), vectors.dtype)
    table, form = layout.to_lanes(values), PACKED if packed else FULL
    layout.run(
        lambda blocks, rows, scratch: kernels.compose(
            vectors[blocks], table[blocks], form, out[rows], scratch
        )
    )
    return out if packed else out.reshape(count, size, size)


def compose_sum(vectors: np.ndarray, values: np.ndarray) -> np.ndarray:
    layout = _Layout(len(values), values.shape[1], vectors.dtype)
    table = layout.to_lanes(values)
    return layout.add_up(
        lambda blocks, total, scratch: kernels.compose(
            vectors[blocks], table[blocks], SUMMED, total, scratch
        )
    )


def _table(layout: _Layout, values: np.ndarray, function: Function, weights: Any) -> np.ndarray:
    """What `kernels.differentiate` needs. ``weights`` broadcast against (blocks, size, lanes)."""
    x = layout.to_lanes(values, 1)
    exact = function.values(x) * weights
    table = layout.empty(layout.blocks, 5, layout.size)
    table[:, 0], table[:, 1] = x, exact
    table[:, 2] = exact - table[:, 1]
    table[:, 3], table[:, 4] = function.slopes(x) * weights, function.tie_reach(x)
    return table


def _narrowed(vectors: np.ndarray) -> np.ndarray:
    """Blocks of float64 as half as many of float32, in a buffer that is reused."""
    if vectors.dtype == np.float32:
        return vectors
    count, size, stride, lanes = vectors.shape
    out = reused("vectors", (-(-count // 2), size, stride, 2 * lanes), np.dtype(np.float32))
    half = np.dtype((np.void, 4 * lanes))  # NumPy moves these far faster than rows of a few numbers
    halves, source = out.view(half), vectors.astype(np.float32).view(half)[..., 0]
    halves[-1, ..., 1] = source[-1]
    halves[..., 0], halves[: count // 2, ..., 1] = source[::2], source[1::2]
    return out


def differentiate(
    vectors: np.ndarray, values: np.ndarray, function: Function, directions: np.ndarray
) -> np.ndarray:
    layout = _Layout(len(values), values.shape[1], vectors.dtype)
    table, G = _table(layout, values, function, 1.0), frozen(directions, vectors.dtype)
    out = np.empty((layout.count, layout.size**2), vectors.dtype)
    layout.run(
        lambda blocks, rows, scratch: kernels.differentiate(
            vectors[blocks], table[blocks], G[rows], False, FULL, out[rows], scratch
        )
    )
    return out.reshape(G.shape)


def karcher_hessian(vectors: np.ndarray, values: np.ndarray, weights: np.ndarray) -> Callable:
    """It works in float32: Newton's method needs only a few digits of each step."""
    layout = _Layout(len(values), values.shape[1], np.dtype(np.float32))
    ratio = layout.lanes // vectors.shape[-1]
    relative = (values / values[:, :1]).clip(1e-30, 1e30)  # only ratios matter
    table = _table(layout, relative, LOG, layout.to_lanes(weights[:, None]))

    def product(direction: np.ndarray) -> np.ndarray:
        G = frozen(direction[None], layout.dtype)

        def task(blocks: slice, total: np.ndarray, scratch: np.ndarray) -> None:
            basis = _narrowed(vectors[ratio * blocks.start : ratio * blocks.stop])
            kernels.differentiate(basis, table[blocks], G, True, SUMMED, total, scratch)

        return layout.add_up(task)

    return product


def screen(X: np.ndarray, asymmetry: float, margin: float, flat: float) -> np.ndarray:
    layout = _layout_of(X)
    passed = layout.empty(layout.blocks)
    layout.run(
        lambda blocks, rows, scratch: kernels.screen(
            frozen(X[rows], X.dtype), asymmetry, margin, flat, passed[blocks], scratch
        )
    )
    return passed.ravel()[: len(X)] > 0
