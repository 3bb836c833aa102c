"""Run the panel kernels over a batch of wide matrices: chunks, threads, and rescue by LAPACK.

Most functions here mirror those of `spdsk.geometry.lapack`. Eigenvectors lie in padded rows.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from spdsk.geometry import lapack
from spdsk.geometry.lanes import batch, panel_products, panels
from spdsk.geometry.lanes.buffers import aligned, frozen, reused
from spdsk.geometry.lanes.products import FULL, PACKED, SUMMED
from spdsk.geometry.lanes.simd import REGISTER_BYTES, STRIP
from spdsk.geometry.packing import unvectorize
from spdsk.geometry.scalar import Function
from spdsk.geometry.threads import run_in_threads

screen = lapack.screen


def _padded_width(size: int, dtype: Any) -> int:
    """An odd number of panels, which spreads a panel's rows over all the cache's sets."""
    panel = 2 * REGISTER_BYTES // np.dtype(dtype).itemsize
    return panel * (-(-size // panel) | 1)


def _scratch(size: int, dtype: Any) -> np.ndarray:
    scratch = reused("scratch", (3, size, _padded_width(size, dtype)), np.dtype(dtype))
    scratch[..., size:] = 0  # stale padding could be slow denormals
    return scratch


def _over_chunks(task: Callable[[slice], Any], count: int, step: int | None = None) -> list[Any]:
    step = step or max(8, count // 8)
    return run_in_threads(lambda: task, [slice(at, at + step) for at in range(0, count, step)])


def _add_up(task: Callable[[slice, np.ndarray], None], values: np.ndarray, dtype: Any) -> Any:
    """The symmetric total of what ``task(rows, total)`` adds, in an order that is fixed."""
    count, size = values.shape

    def partial(rows: slice) -> np.ndarray:
        total = np.zeros((1, size * (size + 1) // 2), dtype)
        task(rows, total)
        return total[0]

    return unvectorize(sum(_over_chunks(partial, count), np.zeros(1)))


def _spectra(
    X: np.ndarray, whitener: np.ndarray | None, keep: bool, precision: float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    count, size, _ = X.shape
    lanes, width = REGISTER_BYTES // X.itemsize, _padded_width(size, X.dtype)
    values = np.empty((count, size), X.dtype)
    vectors = aligned((count if keep else 0, size, width), X.dtype)
    if whitener is not None:
        transpose = aligned((size, width), X.dtype)
        transpose[:, :size], transpose[:, size:] = whitener.T, 0

    def task(rows: slice) -> None:
        matrices = frozen(X[rows], X.dtype)
        if whitener is not None:
            room = vectors[rows] if keep else aligned((len(matrices), size, width), X.dtype)
            panel_products.whiten(matrices, transpose, room, _scratch(size, X.dtype))
            matrices = frozen(room, X.dtype)
        blocks = np.empty((-(-len(matrices) // lanes), size, lanes), X.dtype)
        scratch = reused("scratch", (panels.scratch_registers(size), lanes), X.dtype)
        sweeps = batch.SWEEPS_PER_EIGENVALUE * size
        panels.decompose(matrices, blocks, vectors[rows], scratch, sweeps, precision)
        values[rows] = blocks.mT.reshape(-1, size)[: len(matrices)]
        for row in rows.start + np.flatnonzero(np.isnan(values[rows, 0])):
            rescued = lapack.decompose(X[row : row + 1], whitener)
            values[row], vectors[row : row + 1, :, :size] = rescued[0][0], rescued[1].mT

    _over_chunks(task, count, STRIP * lanes)
    return values, vectors


def eigh(X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    all_values, all_vectors = np.empty(X.shape[:2], X.dtype), np.empty(X.shape, X.dtype)

    def task(rows: slice) -> None:
        values, vectors = _spectra(X[rows], None, keep=True)
        all_values[rows] = np.sort(values)
        for own, order, out in zip(vectors, values.argsort(), all_vectors[rows], strict=True):
            out[:] = own[order, : len(order)].T

    _over_chunks(task, len(X), STRIP * REGISTER_BYTES // X.itemsize)
    return all_values, all_vectors


def eigenvalues(X: np.ndarray, whitener: np.ndarray | None) -> np.ndarray:
    return _spectra(X, whitener, keep=False)[0]


def decompose(
    X: np.ndarray, whitener: np.ndarray | None, precision: float
) -> tuple[np.ndarray, np.ndarray]:
    return _spectra(X, whitener, keep=True, precision=precision)


def _compose(vectors: np.ndarray, values: np.ndarray, form: int, out: np.ndarray) -> None:
    scratch = _scratch(values.shape[1], vectors.dtype)
    panel_products.compose(vectors, frozen(values, vectors.dtype), form, out, scratch)


def compose(vectors: np.ndarray, values: np.ndarray, packed: bool) -> np.ndarray:
    count, size = values.shape
    out = np.zeros((count, size * (size + 1) // 2 if packed else size * size), vectors.dtype)
    form = PACKED if packed else FULL
    _over_chunks(lambda rows: _compose(vectors[rows], values[rows], form, out[rows]), count)
    return out if packed else out.reshape(count, size, size)


def compose_sum(vectors: np.ndarray, values: np.ndarray) -> np.ndarray:
    return _add_up(
        lambda rows, total: _compose(vectors[rows], values[rows], SUMMED, total),
        values,
        vectors.dtype,
    )


def differentiate(
    vectors: np.ndarray, values: np.ndarray, function: Function, directions: np.ndarray
) -> np.ndarray:
    return lapack.differentiate(vectors[..., : values.shape[1]].mT, values, function, directions)


def _log_changes(
    vectors: np.ndarray, values: np.ndarray, weights: np.ndarray, B: np.ndarray, hessian: bool
) -> Callable[[slice, np.ndarray], None]:
    """It works in float32: a small change, or a Newton step, needs only a few digits."""
    exact, B = values.astype(np.float64), frozen(B, np.float32)
    table, weights = np.stack([exact, np.log(exact)], axis=1), frozen(weights, np.float64)
    return lambda rows, out: panel_products.add_log_changes(
        vectors[rows], table[rows], weights[rows], B, hessian, out, _scratch(len(B), np.float32)
    )


def karcher_hessian(vectors: np.ndarray, values: np.ndarray, weights: np.ndarray) -> Callable:
    return lambda direction: _add_up(
        _log_changes(vectors, values, weights, direction / 2, hessian=True), values, np.float64
    )


def move_logs(vectors: np.ndarray, values: np.ndarray, logs: np.ndarray, B: np.ndarray) -> None:
    """Update the packed ``logs`` of the matrices, to first order, for congruence by ``I + B``."""
    add = _log_changes(vectors, values, np.ones(len(values)), B, hessian=False)
    _over_chunks(lambda rows: add(rows, logs[rows]), len(values))


def _inverse(X: np.ndarray) -> np.ndarray:
    """Invert SPD matrices by halves, which leaves nearly all the work to products."""
    if X.shape[-1] <= 16:
        return np.linalg.inv(X)
    top, low = slice(X.shape[-1] // 2), slice(X.shape[-1] // 2, None)
    result, corner = np.empty_like(X), _inverse(X[:, top, top])
    solved = corner @ X[:, top, low]
    result[:, low, low] = _inverse(X[:, low, low] - X[:, low, top] @ solved)
    result[:, top, low] = -solved @ result[:, low, low]
    result[:, low, top] = result[:, top, low].mT
    result[:, top, top] = corner - solved @ result[:, low, top]
    return result


def sum_of_inverses(X: np.ndarray, weights: np.ndarray) -> np.ndarray:
    def task(rows: slice) -> np.ndarray:
        total, matrices, shares = np.zeros(X.shape[1:]), X[rows], weights[rows]
        with np.errstate(all="ignore"):
            for at in range(0, len(matrices), 4):
                total += np.tensordot(shares[at : at + 4], _inverse(matrices[at : at + 4]), 1)
        return total

    return sum(_over_chunks(task, len(X)), np.zeros(1))
