"""Signals of unequal length, held as a one-dimensional array of (channels, times) arrays."""

from typing import Any

import numpy as np


def is_ragged(data: np.ndarray) -> bool:
    return data.ndim == 1


def gather(trials: Any) -> np.ndarray:
    """An array of trials that NumPy could not stack: regular if it can be, else ragged."""
    try:
        parts = [np.asarray(trial) for trial in trials]
        shapes = {part.shape for part in parts}
    except ValueError:
        parts, shapes = [], set()
    if len(shapes) == 1:
        return np.stack(parts)
    if any(len(shape) != 2 for shape in shapes) or len({shape[0] for shape in shapes}) != 1:
        raise ValueError(
            "The trials differ in shape. Give each as (channels, times), with the same channels; "
            "only their lengths may differ."
        )
    ragged = np.empty(len(parts), dtype=object)
    for index, part in enumerate(parts):
        ragged[index] = part
    return ragged


def rows_by_length(ragged: np.ndarray) -> list[np.ndarray]:
    """The rows of each length, the longest first."""
    lengths = np.array([trial.shape[-1] for trial in ragged])
    return [np.flatnonzero(lengths == length) for length in np.unique(lengths)[::-1]]
