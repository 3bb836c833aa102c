"""Kernels that work on many small matrices at once, one in each SIMD lane.

A *block* is as many matrices as a register has lanes, interleaved so that one load fetches
the same entry of each. Rows are padded to whole *strips* of four entries.
"""

from functools import cache


@cache
def can_compile() -> bool:
    """False under ``NUMBA_DISABLE_JIT=1``. The kernels cannot run as plain Python."""
    from numba import config  # half a second, which small batches never pay

    return not vars(config)["DISABLE_JIT"]
