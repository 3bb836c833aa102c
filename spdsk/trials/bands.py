"""The optional band axis of (trials, [bands,] d, d)."""

import numpy as np


def split_bands(matrices: np.ndarray) -> list[np.ndarray]:
    """A (trials, d, d) view of each band; a single one if there is no band axis."""
    return [matrices] if matrices.ndim == 3 else list(matrices.swapaxes(0, 1))


def join_bands(bands: list[np.ndarray], like: np.ndarray) -> np.ndarray:
    """The inverse of `split_bands`, with a band axis if ``like`` has one."""
    return bands[0] if like.ndim == 3 else np.stack(bands, axis=1)


def per_band(matrices: np.ndarray) -> np.ndarray:
    """One matrix per band, ([bands,] d, d), always as (bands, d, d)."""
    return matrices.reshape(-1, *matrices.shape[-2:])
