"""Apply the logged rotations of QR sweeps to a block's eigenvectors, as fast Givens rotations.

Each row of ``Z`` has a pending factor that absorbs the cosines. A rotation is then
``(x + α y, y - β x)``: two fused operations for a pair of entries, in place of four.
"""

from typing import Any

import numpy as np

from spdsk.geometry.lanes.simd import (
    STRIP,
    advance,
    any_lane,
    epsilon,
    load,
    load_pair,
    load_strip,
    magnitude,
    power_of_two_below,
    routine,
    store,
    tiny,
    where,
    zeros,
)


@routine
def _absorb_cosines(log: Any, length: int, padded: int, factors: Any, steps: Any) -> bool:
    """Write one sweep's α and β to every fourth place of ``steps``, then zeros up to ``padded``.

    Returns whether a factor is now so small that another sweep could underflow it.
    """
    least = zeros(log) + 1
    floor = least * (epsilon(log) / 4)  # a cosine raised to this moves nothing beyond rounding
    upper = load(factors, 0)
    for i in range(length):
        cosine, sine = load(log, 2 * i * STRIP), load(log, (2 * i + 1) * STRIP)
        cosine = where(magnitude(cosine) > floor, cosine, floor)
        lower = load(factors, i + 1)
        finished, carried = cosine * upper, cosine * lower
        store(steps, 4 * i, sine * lower / finished)
        store(steps, 4 * i + 1, sine * upper / carried)
        store(factors, i, finished)
        least = where(least > magnitude(finished), magnitude(finished), least)
        upper = carried
    store(factors, length, upper)
    for i in range(length, padded):
        store(steps, 4 * i, zeros(log))
        store(steps, 4 * i + 1, zeros(log))
    least = where(least > magnitude(upper), magnitude(upper), least)
    return any_lane(least * least <= tiny(log))


@routine
def absorb_two_sweeps(
    factors: Any, log: Any, starts: Any, lengths: Any, index: int, steps: Any
) -> tuple[int, bool]:
    """Write the ``steps`` of sweep ``index`` and, if there is one and it is safe, of the next.

    Returns the index that follows, and whether the factors must now be settled.
    """
    length, follower = lengths[index], 0
    risky = _absorb_cosines(advance(log, starts[index]), length, length, factors, steps)
    if index + 1 < len(lengths) and not risky:
        index += 1
        follower = lengths[index]
    second = advance(log, starts[index])
    risky |= _absorb_cosines(second, follower, length, factors, advance(steps, 2))
    return index + 1, risky


@routine
def _apply_two_sweeps(Z: Any, n: int, stride: int, steps: Any, length: int) -> None:
    """The second sweep follows one row behind the first, which halves the memory traffic."""
    for column in range(0, n, 2):
        row, step = advance(Z, column), steps
        top, below = load_pair(row, 0), load_pair(row, stride)
        second = top + load(step, 0) * below
        first = below - load(step, 1) * top
        for _ in range(1, length):
            below = load_pair(row, 2 * stride)
            passed = first + load(step, 4) * below
            first = below - load(step, 5) * first
            store(row, 0, second + load(step, 2) * passed)
            second = passed - load(step, 3) * second
            row, step = advance(row, stride), advance(step, 4)
        store(row, 0, second + load(step, 2) * first)
        store(row, stride, first - load(step, 3) * second)


@routine
def settle(Z: Any, n: int, stride: int, factors: Any, exactly: bool) -> None:
    """Multiply the pending factors into the rows; if ``exactly``, only their powers of two.

    Callers pass a variable for ``exactly``: for a literal, Numba would compile this once more.
    """
    for i in range(n):
        factor = load(factors, i)
        moved = power_of_two_below(factor) if exactly else factor
        store(factors, i, factor / moved)
        for j in range(i * stride, i * stride + n, STRIP):
            store(Z, j, load_strip(Z, j) * moved)


@routine
def rotate(
    Z: Any, n: int, stride: int, factors: Any, log: Any, starts: Any, lengths: Any, work: Any
) -> None:
    """Apply sweeps, which never grow in length, to the rows of ``Z``. ``work`` needs 4 n."""
    index = np.intp(0)
    while index < len(lengths) and lengths[index] > 0:
        length = lengths[index]
        index, risky = absorb_two_sweeps(factors, log, starts, lengths, index, work)
        _apply_two_sweeps(Z, n, stride, work, length)
        if risky:
            settle(Z, n, stride, factors, risky)  # exact, so no lane minds which one asked
