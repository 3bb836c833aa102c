"""Reduce a block of symmetric matrices to tridiagonal form."""

from typing import Any

from spdsk.geometry.lanes.simd import (
    STRIP,
    advance,
    copysign,
    load,
    load_strip,
    magnitude,
    power_of_two_below,
    routine,
    sqrt,
    store,
    tiny,
    where,
    zero_strip,
    zeros,
)


@routine
def normalise(A: Any, n: int, stride: int) -> Any:
    """Scale each upper triangle to about one, so that no square overflows or underflows.

    Returns the scales. A matrix that is not finite becomes zero, with a scale of NaN.
    """
    largest = poison = zeros(A)
    for i in range(n):
        row_largest = row_poison = zeros(A)
        for j in range(i * stride + i, i * stride + n):
            size = magnitude(load(A, j))
            row_largest = where(size > row_largest, size, row_largest)
            row_poison += size - size
        largest = where(row_largest > largest, row_largest, largest)
        poison += row_poison
    scale = power_of_two_below(largest)
    scale = where(scale > 0, scale, tiny(A))
    finite, inverse = poison >= 0, 1 / scale
    for i in range(n):
        for j in range(i * stride + i, i * stride + n):
            store(A, j, where(finite, load(A, j) * inverse, 0))
    return scale + poison


@routine
def tridiagonalise(A: Any, n: int, stride: int, diagonal: Any, off: Any, work: Any) -> None:
    """Read the upper triangle; write every `STRIP`-th register of ``diagonal`` and ``off``.

    Row k of ``A`` is left holding reflector k: its vector right of the diagonal, and its
    weight on it. Each pass over the matrix applies one reflector (v, w) and multiplies by the
    next (u), which halves the memory traffic. ``work`` needs 3 n registers.
    """
    zero = zeros(A)
    v, w, p = work, advance(work, n), advance(work, 2 * n)
    for j in range(3 * n):
        store(work, j, zero)
    for k in range(n):
        u = advance(A, k * stride)
        vk, wk = load(v, k), load(w, k)
        store(diagonal, k * STRIP, load(u, k) - 2 * vk * wk)
        if k == n - 1:
            store(off, k * STRIP, zero)
            return
        head = load(u, k + 1) - vk * load(w, k + 1) - wk * load(v, k + 1)
        tail = zero
        for j in range(k + 2, n):
            x = load(u, j) - vk * load(w, j) - wk * load(v, j)
            store(u, j, x)
            tail += x * x
        needed = tail > tiny(A)
        norm = copysign(sqrt(tail + head * head), head)
        weight = where(needed, 1 / (norm * (norm + head)), 0)
        store(off, k * STRIP, where(needed, 0 - norm, head))
        store(u, k + 1, head + norm)
        store(u, k, weight)

        overlap = zero
        for i in range(k + 1, n - 1, 2):
            top, low = advance(A, i * stride), advance(A, (i + 1) * stride)
            v0, w0, u0 = load(v, i), load(w, i), load(u, i)
            v1, w1, u1 = load(v, i + 1), load(w, i + 1), load(u, i + 1)
            a = load(top, i) - 2 * v0 * w0
            b = load(top, i + 1) - v0 * w1 - w0 * v1
            c = load(low, i + 1) - 2 * v1 * w1
            store(top, i, a)
            store(top, i + 1, b)
            store(low, i + 1, c)
            p0 = load(p, i) + a * u0 + b * u1
            p1 = load(p, i + 1) + b * u0 + c * u1
            for j in range(i + 2, n):
                vj, wj, uj = load(v, j), load(w, j), load(u, j)
                x = load(top, j) - v0 * wj - w0 * vj
                y = load(low, j) - v1 * wj - w1 * vj
                store(top, j, x)
                store(low, j, y)
                p0 += x * uj
                p1 += y * uj
                store(p, j, load(p, j) + x * u0 + y * u1)
            store(p, i, p0)
            store(p, i + 1, p1)
            overlap += p0 * u0 + p1 * u1
        if (n - k) % 2 == 0:
            i = n - 1
            a = load(A, i * stride + i) - 2 * load(v, i) * load(w, i)
            store(A, i * stride + i, a)
            store(p, i, load(p, i) + a * load(u, i))
            overlap += load(p, i) * load(u, i)

        overlap *= weight * 0.5
        for j in range(k + 1, n):
            store(w, j, weight * (load(p, j) - overlap * load(u, j)))
            store(p, j, zero)
        v = u


@routine
def accumulate(A: Any, n: int, stride: int, Z: Any, work: Any) -> None:
    """Multiply out the reflectors in ``A``, giving the tridiagonal basis in the rows of ``Z``.

    Four basis vectors at a time stay in ``work`` (4 n registers), and each pass over them
    applies one reflector while projecting on the next.
    """
    zero = zeros(A)
    for end in range(n, 0, -STRIP):  # a short strip goes where the work is least
        count = min(STRIP, end)
        first = end - count
        for i in range(n):
            store(work, i * STRIP, zero_strip(A))
        for column in range(count):
            store(work, (first + column) * STRIP + column, zero + 1)
        start = min(first + count - 2, n - 3)
        projection = zero_strip(A)
        if start >= 0:
            for i in range(start + 1, first + count):
                projection += load_strip(work, i * STRIP) * load(A, start * stride + i)
        for k in range(start, -1, -1):
            u, following = advance(A, k * stride), advance(A, max(k - 1, 0) * stride)
            step = projection * load(u, k)
            projection = zero_strip(A)  # row k is still zero, or the identity's
            if k >= first:
                projection = load_strip(work, k * STRIP) * load(following, k)
            for i in range(k + 1, n):
                x = load_strip(work, i * STRIP) - step * load(u, i)
                store(work, i * STRIP, x)
                projection += x * load(following, i)
        for column in range(count):
            row = advance(Z, (first + column) * stride)
            for i in range(n):
                store(row, i, load(work, i * STRIP + column))
            for i in range(n, stride):
                store(row, i, zero)
