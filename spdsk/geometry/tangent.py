"""Maps between SPD matrices and Euclidean coordinates of a tangent space."""

import numpy as np
from numpy.typing import ArrayLike

from spdsk.geometry import scalar, spectral
from spdsk.geometry.arguments import as_symmetric, check_metric, flat
from spdsk.geometry.functions import eigh, matrix_function, roots
from spdsk.geometry.karcher import karcher_mean
from spdsk.geometry.means import frechet_mean, shares
from spdsk.geometry.packing import unvectorize, vectorize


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
        return matrix_function(X, scalar.LOG, roots(reference)[1], packed=True)
    if metric == "logeuclid":
        return matrix_function(X, scalar.LOG, packed=True) - matrix_function(
            reference, scalar.LOG, packed=True
        )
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


def mean_and_tangent_vectors(
    X: np.ndarray, metric: str, weights: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The weighted mean of valid (n, d, d) matrices, and their tangent vectors at it."""
    if metric == "riemann":
        reference, vectors = karcher_mean(X, shares(weights, len(X)), confirm=True)
        if vectors is not None:
            return reference, vectors
    else:
        reference = frechet_mean(X, metric, weights)
    return reference, tangent_vectors(X, reference, metric)
