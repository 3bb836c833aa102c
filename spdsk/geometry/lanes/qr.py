"""Diagonalise tridiagonal matrices by implicit QR with Wilkinson's shift.

A sweep is one long chain of square roots and divisions, so `STRIP` blocks go through it side
by side to hide the latency. Its rotations are logged, and applied to the eigenvectors later,
one cache-sized strip at a time. Every lane picks its own shift and deflates at its own pace;
a finished lane gets exact identity rotations, so no matrix depends on its lane-mates.
"""

from typing import Any

from spdsk.geometry.lanes.simd import (
    STRIP,
    advance,
    any_lane,
    copysign,
    epsilon,
    load,
    load_strip,
    magnitude,
    routine,
    sqrt,
    store,
    tiny,
    where,
    zero_strip,
)


@routine
def deflate(diagonal: Any, off: Any, length: int) -> tuple[int, Any]:
    """Zero negligible couplings. Returns how many remain to be swept, and each lane's shift."""
    tolerance = epsilon(off) * epsilon(off)
    upper = lower = zero_strip(off)
    coupling = upper + 1
    remaining = 0
    for i in range(length):
        a, b = load_strip(diagonal, i * STRIP), load_strip(diagonal, (i + 1) * STRIP)
        e = load_strip(off, i * STRIP)
        live = e * e > tolerance * (magnitude(a * b) + tolerance)
        store(off, i * STRIP, where(live, e, 0))
        upper, lower = where(live, a, upper), where(live, b, lower)
        coupling = where(live, e, coupling)
        if any_lane(live):
            remaining = i + 1
    half = (upper - lower) * 0.5
    square = coupling * coupling
    return remaining, lower - square / (half + copysign(sqrt(half * half + square), half))


@routine
def sweep(diagonal: Any, off: Any, length: int, shift: Any, log: Any) -> None:
    """Chase a bulge down the matrix, starting anew below each zero coupling.

    ``off`` must have a spare strip before its first. ``log`` gets each cosine, then its sine.
    """
    carry = zero_strip(off)
    sine = cosine = carry + 1
    pivot = load_strip(diagonal, 0) - shift
    coupled = carry > 0
    for i in range(length):
        e = load_strip(off, i * STRIP)
        bulge, rest = sine * e, cosine * e
        square = bulge * bulge + pivot * pivot
        was_coupled, coupled = coupled, magnitude(e) > 0
        turn = coupled & (square > tiny(off))
        radius = sqrt(square)
        inverse = radius * (1 / square)  # the division need not wait for the root
        sine, cosine = where(turn, bulge * inverse, 0), where(turn, pivot * inverse, 1)
        store(off, (i - 1) * STRIP, where(was_coupled, where(turn, radius, pivot), 0))
        store(log, 2 * i * STRIP, cosine)
        store(log, (2 * i + 1) * STRIP, sine)
        here = load_strip(diagonal, i * STRIP) - carry
        below = load_strip(diagonal, (i + 1) * STRIP)
        mixed = (below - here) * sine + (rest + rest) * cosine
        carry = sine * mixed
        store(diagonal, i * STRIP, here + carry)
        pivot = where(coupled, cosine * mixed - rest, below - shift)
        sine = where(coupled, sine, 1)
    store(diagonal, length * STRIP, load_strip(diagonal, length * STRIP) - carry)
    store(off, (length - 1) * STRIP, where(coupled, pivot, 0))


@routine
def rotate(Z: Any, n: int, stride: int, log: Any, lengths: Any, n_sweeps: int) -> None:
    """Apply one block's logged sweeps to the rows of ``Z``."""
    for first in range(0, n, STRIP):
        angle = log
        for index in range(n_sweeps):
            row = advance(Z, first)
            if n - first > 2:
                held = load_strip(row, 0)
                for _ in range(lengths[index]):
                    cosine, sine, below = (
                        load(angle, 0),
                        load(angle, STRIP),
                        load_strip(row, stride),
                    )
                    store(row, 0, cosine * held + sine * below)
                    held = cosine * below - sine * held
                    row, angle = advance(row, stride), advance(angle, 2 * STRIP)
                store(row, 0, held)
            else:  # half of the last strip is padding
                left, right = load(row, 0), load(row, 1)
                for _ in range(lengths[index]):
                    cosine, sine = load(angle, 0), load(angle, STRIP)
                    x, y = load(row, stride), load(row, stride + 1)
                    store(row, 0, cosine * left + sine * x)
                    store(row, 1, cosine * right + sine * y)
                    left, right = cosine * x - sine * left, cosine * y - sine * right
                    row, angle = advance(row, stride), advance(angle, 2 * STRIP)
                store(row, 0, left)
                store(row, 1, right)
