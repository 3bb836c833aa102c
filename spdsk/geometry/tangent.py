"""Maps between SPD matrices and Euclidean coordinates of a tangent space."""

from functools import lru_cache
from math import isqrt

import numpy as np
from numpy.typing import ArrayLike

from spdsk.geometry import scalar, spectral
from spdsk.geometry.arguments import as_square, as_symmetric, check_metric, flat
from spdsk.geometry.functions import eigh, matrix_function, roots
from spdsk.geometry.means import frechet_mean


@lru_cache(maxsize=16)
def _packing(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Flat indices of the upper triangle, their weights, and each entry's coordinate."""
    rows, columns = np.triu_indices(size)
    coordinate = np.empty((size, size), dtype=np.intp)
    coordinate[rows, columns] = coordinate[columns, rows] = np.arange(len(rows))
    return rows * size + columns, np.where(rows == columns, 1.0, np.sqrt(2)), coordinate


def vectorize(S: ArrayLike) -> np.ndarray:
    """Upper triangles of symmetric matrices, off-diagonals times √2 so that norms are kept.

    Examples
    --------
    >>> vectorize([[1.0, 2.0], [2.0, 3.0]]).round(3)
    array([1.   , 2.828, 3.   ])
    """
    S = as_square(S)
    upper, weights, _ = _packing(S.shape[-1])
    vectors = S.reshape(*S.shape[:-2], S.shape[-1] ** 2).take(upper, axis=-1)
    vectors *= weights.astype(S.dtype)
    return vectors


def unvectorize(vectors: ArrayLike) -> np.ndarray:
    """The inverse of `vectorize`.

    Examples
    --------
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


def to_tangent(X: ArrayLike, reference: ArrayLike, metric: str = "riemann") -> np.ndarray:
    """Orthonormal coordinates of SPD matrices in the tangent space at ``reference``.

    A vector's length is the matrix's distance from the reference.

    Parameters
    ----------
    X : array of shape (..., d, d)
    reference : array of shape (d, d)
    metric : {"riemann", "logeuclid", "euclid", "bures"}

    Returns
    -------
    array of shape (..., d (d + 1) / 2)

    Examples
    --------
    >>> to_tangent(np.diag([np.e, 1.0]), np.eye(2)).round(6)
    array([1., 0., 0.])
    """
    X = as_symmetric(X)
    return tangent_vectors(X, _check_reference(reference, X, metric), metric)


def tangent_vectors(X: np.ndarray, reference: np.ndarray, metric: str) -> np.ndarray:
    """`to_tangent` for matrices that are known to be symmetric."""
    if metric == "riemann":
        return vectorize(matrix_function(X, scalar.LOG, roots(reference)[1]))
    if metric == "logeuclid":
        return vectorize(matrix_function(X, scalar.LOG) - matrix_function(reference, scalar.LOG))
    if metric == "euclid":
        return vectorize(X - reference)
    root, inverse_root = roots(reference)
    transport = inverse_root @ matrix_function(X, scalar.SQRT, root) @ inverse_root
    return vectorize(_weigh_bures(transport - np.eye(len(root), dtype=X.dtype), reference, 0.5))


def from_tangent(vectors: ArrayLike, reference: ArrayLike, metric: str = "riemann") -> np.ndarray:
    """The inverse of `to_tangent`.

    Examples
    --------
    >>> from_tangent([0.0, 0.0, 0.0], 2 * np.eye(2)).round(6)
    array([[2., 0.],
           [0., 2.]])
    """
    S = unvectorize(vectors)
    reference = _check_reference(reference, S, metric)
    if metric == "riemann":
        matrices = flat(matrix_function(S, scalar.EXP))
        return spectral.congruence(matrices, roots(reference)[0]).reshape(S.shape)
    if metric == "logeuclid":
        return matrix_function(S + matrix_function(reference, scalar.LOG), scalar.EXP)
    if metric == "euclid":
        return S + reference
    transport = _weigh_bures(S, reference, -0.5) + np.eye(len(reference), dtype=S.dtype)
    return transport @ reference @ transport


def _weigh_bures(S: np.ndarray, reference: np.ndarray, exponent: float) -> np.ndarray:
    """Apply a power of the Bures-Wasserstein metric tensor, diagonal in the reference's basis."""
    values, U = eigh(reference)
    return U @ ((U.T @ S @ U) * ((values[:, None] + values) / 2) ** exponent) @ U.T


def _check_reference(reference: ArrayLike, X: np.ndarray, metric: str) -> np.ndarray:
    check_metric(metric)
    reference = as_symmetric(reference)
    if reference.shape != X.shape[-2:]:
        raise ValueError(f"The reference must have shape {X.shape[-2:]}, got {reference.shape}.")
    return reference.astype(X.dtype)


def mean_and_tangent_vectors(X: np.ndarray, metric: str) -> tuple[np.ndarray, np.ndarray]:
    """The mean of valid (n, d, d) matrices, and their tangent vectors at it."""
    reference = frechet_mean(X, metric)
    return reference, tangent_vectors(X, reference, metric)
