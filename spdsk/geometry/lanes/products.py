"""Products and layout changes for a block of matrices."""

from typing import Any

from spdsk.geometry.lanes.simd import (
    STRIP,
    advance,
    gather,
    load,
    load_strip,
    routine,
    scatter,
    store,
    zero_strip,
)

FULL, PACKED, SUMMED = range(3)


@routine
def multiply(
    A: Any, down: int, across: int, B: Any, C: Any, n: int, stride: int, upper: bool
) -> None:
    """``C = A B``, or its upper triangle. ``down`` and ``across`` are A's steps in memory."""
    for first in range(0, n, STRIP):
        for i in range(0, min(first + STRIP, n) if upper else n, 2):
            j = min(i + 1, n - 1)
            top = low = zero_strip(A)
            a, b, gap = advance(A, i * down), advance(B, first), (j - i) * down
            for _ in range(n):
                x = load_strip(b, 0)
                top += load(a, 0) * x
                low += load(a, gap) * x
                a, b = advance(a, across), advance(b, stride)
            store(C, i * stride + first, top)
            store(C, j * stride + first, low)


@routine
def sandwich(Z: Any, S: Any, work: Any, n: int, stride: int) -> None:
    """Replace the upper triangle of symmetric ``S`` by that of ``Z S Zᵀ``."""
    multiply(Z, stride, 1, S, work, n, stride, False)
    for i in range(n):
        for j in range(i + 1, n):
            above, below = load(work, i * stride + j), load(work, j * stride + i)
            store(work, i * stride + j, below)
            store(work, j * stride + i, above)
    multiply(Z, stride, 1, work, S, n, stride, True)


@routine
def read_lower(X: Any, place: Any, A: Any, n: int, stride: int, mirror: bool) -> None:
    """Copy lower triangles from a batch into the upper triangle of block ``A``, or into both."""
    for i in range(n):
        for j in range(i + 1):
            x = gather(X, place, i * n + j)
            store(A, j * stride + i, x)
            if mirror:
                store(A, i * stride + j, x)


@routine
def write_symmetric(
    A: Any, n: int, stride: int, form: int, out: Any, first: int, last: int
) -> None:
    """Copy the upper triangles of block ``A`` to a batch, or add them to the block ``out``."""
    entry = 0
    for i in range(n):
        if form == FULL:
            for j in range(n):
                x = load(A, min(i, j) * stride + max(i, j))
                scatter(out, (first, last, n * n), i * n + j, x)
        elif form == PACKED:
            for j in range(i, n):
                x = load(A, i * stride + j) * (1.0 if i == j else 2**0.5)
                scatter(out, (first, last, n * (n + 1) // 2), entry, x)
                entry += 1
        else:
            for j in range(i * stride + i, i * stride + n):
                store(out, j, load(out, j) + load(A, j))
