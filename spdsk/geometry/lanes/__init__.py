"""Kernels that work on many small matrices at once, one in each SIMD lane.

LAPACK decomposes one small matrix at a time, and leaves most of each register idle. These kernels,
compiled by Numba for the machine's registers, run Householder reduction and implicit QR on all
lanes at once. Whitening, reconstruction and the backward pass work in the same layout.

Each lane has its own scale, shift and convergence, so a matrix's result does not depend on its
lane-mates beyond rounding. One that does not converge goes to LAPACK, which raises if it fails too.

A *block* is as many matrices as a register has lanes, interleaved so that one load fetches
the same entry of each. Rows are padded to whole *strips* of four entries.
"""

from functools import cache


@cache
def can_compile() -> bool:
    """False under ``NUMBA_DISABLE_JIT=1``. The kernels cannot run as plain Python."""
    from numba import config  # half a second, which small batches never pay

    return not vars(config)["DISABLE_JIT"]
