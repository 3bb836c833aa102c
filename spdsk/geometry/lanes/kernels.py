"""The compiled entry points. `spdsk.geometry.lanes.batch` prepares their arrays.

``vectors`` has shape (blocks, n, stride, lanes), an eigenvector in each row, and ``values``
has shape (blocks, n, lanes).
"""

import numpy as np

from spdsk.geometry.lanes.householder import accumulate, normalise, tridiagonalise
from spdsk.geometry.lanes.products import multiply, read_lower, sandwich, write_symmetric
from spdsk.geometry.lanes.qr import iterate, write_values
from spdsk.geometry.lanes.rotations import rotate, settle
from spdsk.geometry.lanes.simd import (
    STRIP,
    advance,
    gather,
    kernel,
    lane_count,
    load,
    magnitude,
    pointer,
    sqrt,
    store,
    where,
    zero_strip,
    zeros,
)

LOGGED_SWEEPS = 8
SHIFT_REFINEMENTS = 2


def scratch_registers(n: int, stride: int) -> int:
    """The most that any kernel needs."""
    return 3 * n * stride + STRIP * (4 * n + 3 + 2 * n * LOGGED_SWEEPS)


@kernel
def decompose(
    X: np.ndarray,
    whitener: np.ndarray,
    values: np.ndarray,
    vectors: np.ndarray,
    scratch: np.ndarray,
    max_sweeps: int,
    precision: float,
) -> None:
    """Decompose ``W X Wᵀ``. An empty ``whitener`` or ``vectors`` is left out.

    The values of a matrix that is not finite, or does not converge, are NaN.
    """
    count, n, _ = X.shape
    stride = vectors.shape[2]
    area = n * stride
    A = pointer(scratch)
    product, W = advance(A, area), advance(A, 2 * area)
    work = advance(W, area)
    diagonal = advance(work, STRIP * n)
    off = advance(diagonal, STRIP * (n + 1))
    scales = advance(off, STRIP * n)
    shift = advance(scales, STRIP)
    factors = advance(shift, STRIP)
    log = advance(factors, STRIP * n)
    remaining = np.empty(STRIP, np.intp)
    starts = np.empty(LOGGED_SWEEPS * n, np.intp)
    lengths = np.empty((STRIP, len(starts)), np.intp)
    lanes, whiten, with_vectors = lane_count(A), len(whitener) > 0, len(vectors) > 0
    for i in range(len(whitener)):
        for j in range(n):
            store(W, i * stride + j, zeros(A) + whitener[i, j])

    for start in range(0, len(values), STRIP):
        n_blocks = min(STRIP, len(values) - start)
        Z = advance(pointer(vectors), start * area)
        for i in range(n):
            store(off, i * STRIP, zero_strip(A))
            store(factors, i * STRIP, zero_strip(A) + 1)
        for block in range(n_blocks):
            read_lower(
                pointer(X),
                ((start + block) * lanes, count - 1, n * n),
                A,
                n,
                stride,
                whiten,
            )
            if whiten:
                sandwich(W, A, product, n, stride)
            store(scales, block, normalise(A, n, stride))
            tridiagonalise(A, n, stride, advance(diagonal, block), advance(off, block), work)
            if with_vectors:
                accumulate(A, n, stride, advance(Z, block * area), work)

        remaining[:] = n - 1
        done, budget = False, max_sweeps
        while not done:
            n_logged, done = iterate(
                diagonal, off, shift, remaining, log, len(starts), starts, lengths, budget,
                SHIFT_REFINEMENTS * with_vectors, precision,
            )  # fmt: skip
            budget -= n_logged
            for block in range(n_blocks if with_vectors else 0):
                basis, pending = advance(Z, block * area), advance(factors, block * n)
                sweeps = lengths[block, :n_logged]
                rotate(basis, n, stride, pending, advance(log, block), starts, sweeps, work)
                if done:
                    settle(basis, n, stride, pending, not done)
        out = advance(pointer(values), start * n)
        write_values(diagonal, off, scales, n, remaining, out, n_blocks)


@kernel
def unpack_sorted(
    values: np.ndarray,
    vectors: np.ndarray,
    out_values: np.ndarray,
    out_vectors: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Write NumPy's layout: ascending values, and eigenvectors in columns."""
    _, n, stride, _ = vectors.shape
    ranks = pointer(scratch)
    lanes = lane_count(ranks)
    order = np.zeros(n, np.intp)
    source = pointer(order)
    for block in range(len(values)):
        own, Z = (
            advance(pointer(values), block * n),
            advance(pointer(vectors), block * n * stride),
        )
        for i in range(n):
            value, rank = load(own, i), zeros(own)
            for j in range(i):
                rank += where(load(own, j) > value, zeros(own), 1)
            for j in range(i + 1, n):
                rank += where(value > load(own, j), 1, zeros(own))
            store(ranks, i, rank)
        for lane in range(min(lanes, len(out_values) - block * lanes)):
            row = block * lanes + lane
            for i in range(n):
                rank_of_lane = np.intp(ranks[i * lanes + lane])
                out_values[row, rank_of_lane] = own[i * lanes + lane]
                order[rank_of_lane] = i * stride * lanes + lane
            out = pointer(out_vectors[row])
            for j in range(n):
                for i in range(n):
                    out[j * n + i] = Z[source[i] + j * lanes]


@kernel
def compose(
    vectors: np.ndarray,
    values: np.ndarray,
    form: int,
    out: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """The symmetric matrices with these eigenvectors and values."""
    _, n, stride, lanes = vectors.shape
    scaled = pointer(scratch)
    result = advance(scaled, n * stride)
    for block in range(len(vectors)):
        Z = advance(pointer(vectors), block * n * stride)
        for i in range(n):
            value = load(pointer(values), block * n + i)
            for j in range(i * stride, i * stride + n):
                store(scaled, j, load(Z, j) * value)
        multiply(scaled, 1, stride, Z, result, n, stride, True)
        write_symmetric(result, n, stride, form, pointer(out), block * lanes, len(out) - 1)


@kernel
def differentiate(
    vectors: np.ndarray,
    table: np.ndarray,
    directions: np.ndarray,
    hessian: bool,
    form: int,
    out: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """The Daleckii-Krein derivative along ``directions``; the last serves all that follow.

    ``table`` (blocks, 5, n, lanes) holds λ, f(λ), the rounding error of f(λ), f'(λ), and how
    near a neighbour counts as a tie. ``hessian`` weighs each pair by its mean eigenvalue.
    """
    _, n, stride, lanes = vectors.shape
    S = pointer(scratch)
    work = advance(S, n * stride)
    G = pointer(directions)
    for block in range(len(vectors)):
        Z = advance(pointer(vectors), block * n * stride)
        x = advance(pointer(table), block * 5 * n)
        f, error, slope, reach = (
            advance(x, n),
            advance(x, 2 * n),
            advance(x, 3 * n),
            advance(x, 4 * n),
        )
        place = (block * lanes, len(directions) - 1, n * n)
        for i in range(n):
            for j in range(i + 1):
                if hessian:
                    entry = zeros(S) + G[i * n + j]
                else:
                    entry = (gather(G, place, i * n + j) + gather(G, place, j * n + i)) * 0.5
                store(S, i * stride + j, entry)
                store(S, j * stride + i, entry)
        sandwich(Z, S, work, n, stride)
        for i in range(n):
            for j in range(i, n):
                gap = load(x, i) - load(x, j)
                rise = (load(f, i) - load(f, j)) + (load(error, i) - load(error, j))
                tangent = (load(slope, i) + load(slope, j)) * 0.5
                weight = where(magnitude(gap) > load(reach, i), rise / gap, tangent)
                if hessian:
                    weight *= (load(x, i) + load(x, j)) * 0.5
                entry = load(S, i * stride + j) * weight
                store(S, i * stride + j, entry)
                store(S, j * stride + i, entry)
        multiply(S, stride, 1, Z, work, n, stride, False)
        multiply(Z, 1, stride, work, S, n, stride, True)
        write_symmetric(S, n, stride, form, pointer(out), block * lanes, len(out) - 1)


@kernel
def screen(
    X: np.ndarray,
    asymmetry: float,
    margin: float,
    flat: float,
    out: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Write 1 where a matrix passes `spdsk.geometry.spectral.screen`, by Cholesky's method."""
    count, n, _ = X.shape
    L, batch = pointer(scratch), pointer(X)
    inverse = advance(L, n * n)
    for block in range(len(out)):
        place = (block * lane_count(L), count - 1, n * n)
        largest = zeros(L)
        for i in range(n):
            power = gather(batch, place, i * n + i)
            largest = where(power > largest, power, largest)
        fine = largest > 0
        for i in range(n):
            power = gather(batch, place, i * n + i)
            fine &= power > flat * largest
            pivot = power * (1 - margin)
            for j in range(i):
                entry = gather(batch, place, i * n + j)
                fine &= asymmetry * largest >= magnitude(entry - gather(batch, place, j * n + i))
                for k in range(j):
                    entry -= load(L, i * n + k) * load(L, j * n + k)
                entry *= load(inverse, j)
                store(L, i * n + j, entry)
                pivot -= entry * entry
            fine &= pivot > 0
            store(inverse, i, 1 / sqrt(pivot))
        store(pointer(out), block, where(fine, 1, zeros(L)))
