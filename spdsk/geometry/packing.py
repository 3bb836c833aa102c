"""Symmetric matrices as vectors of the same norm."""

from functools import lru_cache
from math import isqrt

import numpy as np
from numpy.typing import ArrayLike

from spdsk.geometry.arguments import as_square


@lru_cache(maxsize=16)
def _packing(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Flat indices of the upper triangle, their weights, and each entry's coordinate."""
    rows, columns = np.triu_indices(size)
    coordinate = np.empty((size, size), dtype=np.intp)
    coordinate[rows, columns] = coordinate[columns, rows] = np.arange(len(rows))
    return rows * size + columns, np.where(rows == columns, 1.0, np.sqrt(2)), coordinate


def vectorize(S: ArrayLike) -> np.ndarray:
    """Turn symmetric matrices into vectors of the same norm.

    Ordinary classifiers take vectors, and a symmetric matrix holds each off-diagonal entry twice.
    This keeps the upper triangle, row by row, and multiplies the off-diagonal entries by √2 so
    that lengths and distances stay the same.

    Parameters
    ----------
    S : array of shape (..., d, d)
        Symmetric matrices. The lower triangle is not read.

    Returns
    -------
    vectors : array of shape (..., d * (d + 1) / 2)
        One for each matrix.

    See Also
    --------
    spdsk.geometry.unvectorize : The inverse.
    spdsk.geometry.to_tangent : The usual way from covariances to vectors.

    Examples
    --------
    >>> from spdsk.geometry import vectorize
    >>> vectorize([[1.0, 2.0], [2.0, 3.0]]).round(3)
    array([1.   , 2.828, 3.   ])
    """
    S = as_square(S)
    upper, weights, _ = _packing(S.shape[-1])
    vectors = S.reshape(*S.shape[:-2], S.shape[-1] ** 2).take(upper, axis=-1)
    vectors *= weights.astype(S.dtype)
    return vectors


def unvectorize(vectors: ArrayLike) -> np.ndarray:
    """Turn vectors back into symmetric matrices.

    It undoes `spdsk.geometry.vectorize`. Use it, for instance, to see a linear classifier's weights
    as a matrix over pairs of channels.

    Parameters
    ----------
    vectors : array of shape (..., d * (d + 1) / 2)
        Upper triangles, row by row, with the off-diagonal entries times √2.

    Returns
    -------
    S : array of shape (..., d, d)
        Symmetric matrices.

    See Also
    --------
    spdsk.geometry.vectorize : The inverse.
    spdsk.geometry.from_tangent : Turns tangent vectors back into covariances.

    Examples
    --------
    >>> from spdsk.geometry import unvectorize
    >>> unvectorize([1.0, 0.0, 3.0])
    array([[1., 0.],
           [0., 3.]])
    """
    vectors = np.asarray(vectors)
    size = isqrt(2 * vectors.shape[-1])
    if size * (size + 1) // 2 != vectors.shape[-1]:
        raise ValueError(f"{vectors.shape[-1]} coordinates are not d(d+1)/2 for any size d.")
    _, weights, coordinate = _packing(size)
    return (vectors / weights.astype(np.result_type(vectors, np.float32))).take(coordinate, axis=-1)
