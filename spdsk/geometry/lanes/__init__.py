"""Kernels that work on many small matrices at once, one in each SIMD lane.

A *block* is as many matrices as a register has lanes, interleaved so that one load fetches
the same entry of each. Rows are padded to whole *strips* of four entries.
"""
