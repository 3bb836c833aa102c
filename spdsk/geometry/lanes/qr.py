"""Diagonalise tridiagonal matrices by implicit QR with a refined Wilkinson shift.

A sweep is one long chain of square roots and divisions, so `STRIP` blocks go through it side
by side to hide the latency. Its rotations are logged, and applied to the eigenvectors later,
one block at a time. Every lane picks its own shift and deflates at its own pace;
a finished lane gets exact identity rotations, so no matrix depends on its lane-mates.

Newton's method refines each shift, which saves sweeps.
"""

from typing import Any

import numpy as np

from spdsk.geometry.lanes.simd import (
    STRIP,
    advance,
    any_lane,
    copysign,
    epsilon,
    load,
    load_strip,
    magnitude,
    multiply_add,
    routine,
    sqrt,
    store,
    tiny,
    where,
    zero_strip,
    zeros,
)


@routine
def deflate(diagonal: Any, off: Any, length: int, shift: Any, precision: float) -> int:
    """For one block, zero the converged couplings at the bottom and store each lane's shift.

    Returns how many couplings remain to be swept.
    """
    floor = epsilon(off) * epsilon(off)
    tolerance = max(16 * floor, precision * precision)  # an exact shift leaves a few roundings
    upper = lower = coupling = zeros(off)
    remaining = 0
    for i in range(length - 1, -1, -1):
        a, b = load(diagonal, i * STRIP), load(diagonal, (i + 1) * STRIP)
        e = load(off, i * STRIP)
        live = where(e * e > tolerance * magnitude(a * b) + floor * floor, 1, zeros(off))
        found = magnitude(coupling) > 0  # such a lane is scanned on only for its mates' sake
        e *= where(found, 1, live)
        store(off, i * STRIP, e)
        upper, lower = where(found, upper, a), where(found, lower, b)
        coupling = where(found, coupling, e)
        if remaining == 0 and any_lane(live > 0):
            remaining = i + 1
        if not any_lane(magnitude(coupling) <= 0):
            break
    half = (upper - lower) * 0.5
    square = coupling * coupling
    correction = square / (half + copysign(sqrt(half * half + square), half))
    store(shift, 0, where(square > 0, lower - correction, 0))
    return remaining


@routine
def refine(diagonal: Any, off: Any, length: int, shift: Any) -> None:
    """Move each shift toward an eigenvalue, by a Newton step on the last pivot of ``T - σ``.

    It costs a tenth of what a sweep does with its rotations, and two save a third of the sweeps.
    """
    value = load_strip(shift, 0)
    pivot, slope = load_strip(diagonal, 0) - value, zero_strip(off) + 1
    last_pivot, last_slope = zero_strip(off), slope
    for i in range(length):
        e = load_strip(off, i * STRIP)
        ratio = e / pivot
        pivot = (load_strip(diagonal, (i + 1) * STRIP) - value) - ratio * e
        slope = ratio * ratio * slope + 1
        coupled = magnitude(e) > 0
        last_pivot = where(coupled, pivot, last_pivot)
        last_slope = where(coupled, slope, last_slope)
    step = last_pivot / last_slope
    store(shift, 0, where(magnitude(step) <= 1, value + step, value))


@routine
def sweep(diagonal: Any, off: Any, length: int, shift: Any, log: Any) -> None:
    """Chase a bulge down the matrix, starting anew below each zero coupling.

    ``off`` must have a spare strip before its first. ``log`` gets each cosine, then its sine.

    A sum of two products names the one to fuse. Left to choose, the compiler may round each
    unrolled copy of the loop differently, and which copy a lane meets depends on its mates.
    """
    negligible = epsilon(off) * epsilon(off)
    carry = zero_strip(off)
    sine = cosine = carry + 1
    pivot = load_strip(diagonal, 0) - load_strip(shift, 0)
    for i in range(length):
        e = load_strip(off, i * STRIP)
        bulge, rest = sine * e, cosine * e
        square = multiply_add(pivot, pivot, bulge * bulge)
        coupled = magnitude(e) > negligible
        turn = square > where(coupled, zero_strip(off) + tiny(off), np.inf)
        radius = sqrt(square)
        inverse = radius * (1 / square)  # the division need not wait for the root
        sine, cosine = where(turn, bulge * inverse, 0), where(turn, pivot * inverse, 1)
        was_coupled = magnitude(load_strip(off, (i - 1) * STRIP)) > negligible
        store(off, (i - 1) * STRIP, where(was_coupled, where(turn, radius, pivot), 0))
        store(log, 2 * i * STRIP, cosine)
        store(log, (2 * i + 1) * STRIP, sine)
        here = load_strip(diagonal, i * STRIP) - carry
        below = load_strip(diagonal, (i + 1) * STRIP)
        mixed = multiply_add(below - here, sine, (rest + rest) * cosine)
        carry = sine * mixed
        store(diagonal, i * STRIP, here + carry)
        pivot = where(coupled, multiply_add(cosine, mixed, 0 - rest), below - load_strip(shift, 0))
        sine = where(coupled, sine, 1)
    store(diagonal, length * STRIP, load_strip(diagonal, length * STRIP) - carry)
    was_coupled = magnitude(load_strip(off, (length - 1) * STRIP)) > negligible
    store(off, (length - 1) * STRIP, where(was_coupled, pivot, 0))


@routine
def iterate(
    diagonal: Any,
    off: Any,
    shift: Any,
    remaining: Any,
    log: Any,
    room: int,
    starts: Any,
    lengths: Any,
    max_sweeps: int,
    refinements: int,
    precision: float,
) -> tuple[int, bool]:
    """Sweep until the log, with ``room`` for that many rotations, or ``starts`` is full.

    Notes where each sweep starts in the log, and its length in each block. Returns the number
    of sweeps, and whether that is the end: all have converged, or ``max_sweeps`` are spent.
    """
    logged = turn = 0
    while True:
        length = 0
        for block in range(STRIP):
            remaining[block] = deflate(
                advance(diagonal, block),
                advance(off, block),
                remaining[block],
                advance(shift, block),
                precision,
            )
            length = max(length, remaining[block])
        done = length == 0 or turn == max_sweeps
        if done or logged + length > room or turn == len(starts):
            return turn, done
        for _ in range(refinements):
            refine(diagonal, off, length, shift)
        starts[turn] = 2 * STRIP * logged
        sweep(diagonal, off, length, shift, advance(log, starts[turn]))
        for block in range(STRIP):
            lengths[block, turn] = remaining[block]
        logged += length
        turn += 1


@routine
def write_values(
    diagonal: Any, off: Any, scales: Any, n: int, remaining: Any, out: Any, n_blocks: int
) -> None:
    """Write each block's eigenvalues, as NaN for a matrix that has not converged."""
    for block in range(n_blocks):
        scale = load(scales, block)
        for i in range(remaining[block]):
            scale = where(magnitude(load(off, i * STRIP + block)) > 0, np.nan, scale)
        for i in range(n):
            store(out, block * n + i, load(diagonal, i * STRIP + block) * scale)
