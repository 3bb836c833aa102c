"""Transformers from SPD matrices to SPD matrices."""
