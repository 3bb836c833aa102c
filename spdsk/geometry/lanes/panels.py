"""The eigensolver for matrices so wide that a block of their eigenvectors overflows the cache.

Reduction and QR sweeps still run a matrix in each lane. The eigenvectors are then built one
matrix at a time, in *panels* two registers wide, which stay in cache through many sweeps.
"""

from typing import Any

import numpy as np

from spdsk.geometry.lanes.householder import normalise, tridiagonalise
from spdsk.geometry.lanes.qr import iterate, write_values
from spdsk.geometry.lanes.rotations import absorb_two_sweeps
from spdsk.geometry.lanes.simd import (
    STRIP,
    advance,
    kernel,
    lane_count,
    load,
    load_pair,
    pointer,
    power_of_two_below,
    routine,
    store,
    zero_strip,
    zeros,
)

LOGGED_SWEEPS = 32
SHIFT_REFINEMENTS = 3


def scratch_registers(n: int) -> int:
    return n * (n | 1) + STRIP * (4 * n + 3) + (2 * STRIP + 5) * n * LOGGED_SWEEPS


@routine
def _accumulate(reflectors: Any, n: int, width: int, Z: Any, panel: Any) -> None:
    """Multiply out one matrix's reflectors into the rows of ``Z``, each written back to front."""
    columns = 2 * lane_count(panel)
    for end in range(n, 0, -columns):  # a short panel goes where the work is least
        first = max(0, end - columns)
        for i in range(2 * n):
            store(panel, i, zeros(panel))
        projection = load_pair(panel, 0)
        for i in range(first, end):
            panel[i * columns + i - first] = 1
        start = min(end - 2, n - 3)
        for i in range(start + 1, end if start >= 0 else 0):
            projection += load_pair(panel, 2 * i) * reflectors[start * n + i]
        for k in range(start, -1, -1):
            u, following = k * n, max(k - 1, 0) * n
            step = projection * reflectors[u + k]
            projection = load_pair(panel, 2 * k) * reflectors[following + k]
            for i in range(k + 1, n):
                x = load_pair(panel, 2 * i) - step * reflectors[u + i]
                store(panel, 2 * i, x)
                projection += x * reflectors[following + i]
        for column in range(end - first):
            row = (first + column) * width
            for i in range(n):
                Z[row + n - 1 - i] = panel[i * columns + column]
            for i in range(n, width):
                Z[row + i] = 0


@routine
def _replay(panel: Any, stride: int, steps: Any, lengths: Any, rescaled: Any) -> None:
    """Apply pairs of sweeps to a panel, as `rotations` does to a block."""
    at = 0
    for pair in range(len(lengths)):
        row = panel
        top, below = load_pair(row, 0), load_pair(row, stride)
        second = top + steps[at] * below
        first = below - steps[at + 1] * top
        for _ in range(1, lengths[pair]):
            below = load_pair(row, 2 * stride)
            passed = first + steps[at + 4] * below
            first = below - steps[at + 5] * first
            store(row, 0, second + steps[at + 2] * passed)
            second = passed - steps[at + 3] * second
            row, at = advance(row, stride), at + 4
        store(row, 0, second + steps[at + 2] * first)
        store(row, stride, first - steps[at + 3] * second)
        at += 4
        for i in range(rescaled[pair]):
            store(panel, i * stride, load_pair(panel, i * stride) * steps[at + i])
        at += rescaled[pair]


@routine
def _deal(registers: Any, count: int, out: Any, at: int, spacing: int, lanes: int) -> None:
    """Copy the first ``lanes`` lanes of ``count`` registers to rows ``spacing`` numbers apart."""
    for lane in range(lanes):
        for i in range(count):
            out[at + lane * spacing + i] = registers[i * lane_count(registers) + lane]


@kernel
def decompose(
    X: np.ndarray,
    values: np.ndarray,
    vectors: np.ndarray,
    scratch: np.ndarray,
    max_sweeps: int,
    precision: float,
) -> None:
    """Decompose up to `STRIP` blocks of matrices, from their lower triangles.

    ``values`` is as in `kernels`. ``vectors`` is empty, or (matrices, n, width) with an
    eigenvector in each row; the width is a whole number of panels. It may be ``X`` too,
    whose rows may be padded.
    """
    count, n, spacing = X.shape
    A, source, Z = pointer(scratch), pointer(X), pointer(vectors)
    lanes, width, stride = lane_count(A), vectors.shape[2], n | 1
    work = advance(A, n * stride)
    diagonal = advance(work, STRIP * n)
    off = advance(diagonal, STRIP * (n + 1))
    scales = advance(off, STRIP * n)
    shift = advance(scales, STRIP)
    factors = advance(shift, STRIP)
    log = advance(factors, STRIP * n)
    steps, room = advance(log, 2 * STRIP * n * LOGGED_SWEEPS), 5 * n * LOGGED_SWEEPS
    remaining = np.empty(STRIP, np.intp)
    table = np.empty((STRIP + 3, LOGGED_SWEEPS), np.intp)
    starts, paired, rescaled, lengths = table[0], table[1], table[2], table[3:]

    for i in range(n):
        store(off, i * STRIP, zero_strip(A))
        store(factors, i * STRIP, zero_strip(A) + 1)
    for block in range(len(values)):
        # With both axes reversed, rows of the lower triangle are rows of the upper one.
        for i in range(n):
            for lane in range(lanes):
                last = (min(block * lanes + lane, count - 1) * n + n - 1 - i) * spacing + n - 1
                for j in range(i, n):
                    A[(i * stride + j) * lanes + lane] = source[last - j]
        store(scales, block, normalise(A, n, stride))
        tridiagonalise(A, n, stride, advance(diagonal, block), advance(off, block), work)
        filled = min(lanes, len(vectors) - block * lanes)
        for i in range(n):  # each matrix's reflectors wait where its eigenvectors will be
            at = (block * lanes * n + i) * width + i
            _deal(advance(A, i * stride + i), n - i, Z, at, n * width, filled)
        for matrix in range(block * lanes, block * lanes + filled):
            basis = pointer(vectors[matrix])
            for i in range(n):
                for j in range(i, n):
                    A[i * n + j] = basis[i * width + j]
            _accumulate(A, n, width, basis, work)

    remaining[:] = n - 1
    done, room_in_log = False, n * LOGGED_SWEEPS
    while not done:
        n_logged, done = iterate(
            diagonal, off, shift, remaining, log, room_in_log, starts, lengths, max_sweeps,
            SHIFT_REFINEMENTS * (len(vectors) > 0), precision,
        )  # fmt: skip
        max_sweeps -= n_logged
        for block in range(len(values)):
            filled = min(lanes, len(vectors) - block * lanes)
            pending, sweeps = advance(factors, block * n), lengths[block, :n_logged]
            index = n_pairs = at = np.intp(0)
            while filled > 0 and index < n_logged and sweeps[index] > 0:
                length = paired[n_pairs] = sweeps[index]
                index, risky = absorb_two_sweeps(
                    pending, advance(log, block), starts, sweeps, index, work
                )
                _deal(work, 4 * length, steps, at, room, filled)
                at += 4 * length
                rescaled[n_pairs] = length + 1 if risky else 0
                for i in range(rescaled[n_pairs]):  # exact, so no lane minds which one asked
                    store(work, i, power_of_two_below(load(pending, i)))
                    store(pending, i, load(pending, i) / load(work, i))
                _deal(work, rescaled[n_pairs], steps, at, room, filled)
                at += rescaled[n_pairs]
                n_pairs += 1
            for lane in range(filled):
                basis = pointer(vectors[block * lanes + lane])
                own = advance(steps, lane * room // lanes)
                for column in range(0, (n + lanes - 1) // lanes, 2):
                    _replay(advance(basis, column), width // lanes, own, paired[:n_pairs], rescaled)
                for i in range(n if done else 0):
                    for j in range(i * width // lanes, (i + 1) * width // lanes):
                        store(basis, j, load(basis, j) * pending[i * lanes + lane])
    write_values(diagonal, off, scales, n, remaining, pointer(values), len(values))
