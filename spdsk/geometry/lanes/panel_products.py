"""Products of wide matrices, a panel at a time. Unlike BLAS, they skip a symmetric result's half.

``vectors`` is (matrices, n, width), as `panels` leaves it. ``scratch`` is three such matrices.
"""

from typing import Any

import numpy as np

from spdsk.geometry.lanes.products import FULL, SUMMED
from spdsk.geometry.lanes.simd import (
    advance,
    kernel,
    lane_count,
    load,
    load_pair,
    pointer,
    routine,
    store,
)

# Typed, since Numba would compile a routine again for each plain constant.
_WHOLE, _LOWER, _UPPER = np.arange(3)
_PLAIN, _TRANSPOSED = np.array([False, True])


@routine
def _multiply(
    A: Any, spacing: int, transposed: bool, B: Any, C: Any, n: int, width: int, part: int
) -> None:
    """``C = A B`` or ``Aᵀ B``, six rows at a time. The rows of A are ``spacing`` numbers apart."""
    lanes = lane_count(B)
    down, across = (1, spacing) if transposed else (spacing, 1)
    stride = width // lanes
    for column in range(0, (n + lanes - 1) // lanes, 2):
        first = column * lanes if part == _LOWER else 0
        for top in range(first, min(n, (column + 2) * lanes) if part == _UPPER else n, 6):
            i = min(top, n - 6)
            b, at = advance(B, column), i * down
            s0 = s1 = s2 = s3 = s4 = s5 = load_pair(b, 0) * 0
            for _ in range(n):
                x = load_pair(b, 0)
                s0, s1, s2 = s0 + A[at] * x, s1 + A[at + down] * x, s2 + A[at + 2 * down] * x
                s3, s4 = s3 + A[at + 3 * down] * x, s4 + A[at + 4 * down] * x
                s5 += A[at + 5 * down] * x
                b, at = advance(b, stride), at + across
            for row, total in enumerate((s0, s1, s2, s3, s4, s5)):
                store(C, (i + row) * stride + column, total)


@kernel
def whiten(X: np.ndarray, transpose: np.ndarray, out: np.ndarray, scratch: np.ndarray) -> None:
    """Write the lower triangles of ``W X Wᵀ``, given the padded ``transpose`` of W."""
    n, width = transpose.shape
    W, half = pointer(transpose), pointer(scratch)
    for index in range(len(X)):
        _multiply(pointer(X[index]), n, _PLAIN, W, half, n, width, _WHOLE)
        _multiply(W, width, _TRANSPOSED, half, pointer(out[index]), n, width, _LOWER)


@routine
def _add_packed(S: Any, n: int, width: int, out: Any) -> None:
    at = 0
    for i in range(n):
        out[at] += S[i * width + i]
        for j in range(1, n - i):
            out[at + j] += S[i * width + i + j] * 2**0.5
        at += n - i


@kernel
def compose(
    vectors: np.ndarray, values: np.ndarray, form: int, out: np.ndarray, scratch: np.ndarray
) -> None:
    """The matrices with these eigenvectors and values. Packed or summed, they add to ``out``."""
    count, n, width = vectors.shape
    scaled, S = pointer(scratch[0]), pointer(scratch[1])
    stride = width // lane_count(S)
    for index in range(count):
        Z = pointer(vectors[index])
        for i in range(n):
            for j in range(i * stride, (i + 1) * stride):
                store(scaled, j, load(Z, j) * values[index, i])
        _multiply(Z, width, _TRANSPOSED, scaled, S, n, width, _UPPER)
        result = pointer(out[0 if form == SUMMED else index])
        if form != FULL:
            _add_packed(S, n, width, result)
            continue
        for i in range(n):
            for j in range(n):
                result[i * n + j] = S[min(i, j) * width + max(i, j)]


@kernel
def add_log_changes(
    vectors: np.ndarray,
    table: np.ndarray,
    weights: np.ndarray,
    B: np.ndarray,
    hessian: bool,
    out: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Add to ``out``, packed, the first-order change of each ``log C`` in ``(I + B) C (I + B)ᵀ``.

    ``table`` (matrices, 2, n) holds the eigenvalues and their logarithms. For the ``hessian``,
    B is symmetric and the changes are summed. B and ``scratch`` set the precision.
    """
    count, n, spacing = vectors.shape
    width = scratch.shape[2]
    first, second, E = pointer(scratch[0]), pointer(scratch[1]), pointer(scratch[2])
    for index in range(count):
        Z, x, logs = pointer(vectors[index]), pointer(table[index, 0]), pointer(table[index, 1])
        for i in range(n):
            for j in range(n):
                first[j * width + i] = Z[i * spacing + j]
        _multiply(pointer(B), n, _PLAIN, first, second, n, width, _WHOLE)
        _multiply(first, width, _TRANSPOSED, second, E, n, width, _UPPER if hessian else _WHOLE)
        for i in range(n):
            for j in range(i, n):
                gap = logs[i] - logs[j]
                slope = gap / (x[i] - x[j]) if abs(gap) > 1e-8 else 1 / x[i]
                above = E[i * width + j]
                below = above if hessian else E[j * width + i]
                entry = weights[index] * slope * (above * x[j] + below * x[i])
                E[i * width + j] = E[j * width + i] = entry
            for j in range(n):
                first[i * width + j] = Z[i * spacing + j]
        _multiply(E, width, _PLAIN, first, second, n, width, _WHOLE)
        _multiply(first, width, _TRANSPOSED, second, E, n, width, _UPPER)
        _add_packed(E, n, width, pointer(out[0 if hessian else index]))
