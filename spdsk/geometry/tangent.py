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
    """Turn SPD matrices into vectors in the tangent space at a reference.

    Covariances lie in a curved space. The tangent space is a flat map of it around one matrix, in
    which ordinary linear methods work. A vector's direction says how its matrix differs from the
    reference, and its length is their distance.

    Parameters
    ----------
    X : array of shape (..., d, d)
        Symmetric positive definite (SPD) matrices.
    reference : array of shape (d, d)
        The SPD matrix that becomes the zero vector, usually the mean of the training matrices.
    metric : {"riemann", "logeuclid", "euclid", "bures"}, default="riemann"
        How distance is measured, as in `spdsk.geometry.distance`. With "riemann" the result is
        ``vectorize(logm(W @ X @ W))``, where ``W = invsqrtm(reference)``.

    Returns
    -------
    vectors : array of shape (..., d * (d + 1) / 2)
        Orthonormal coordinates of each matrix.

    See Also
    --------
    spdsk.geometry.from_tangent : The inverse.
    spdsk.geometry.mean : Gives the usual reference.
    TangentSpace : The same as a Pipeline step, which learns the reference.

    References
    ----------
    Pennec, Fillard and Ayache (2006). *A Riemannian framework for tensor computing*. International
    Journal of Computer Vision. https://doi.org/10.1007/s11263-005-3222-z

    Arsigny, Fillard, Pennec and Ayache (2007). *Geometric means in a novel vector space structure
    on symmetric positive-definite matrices*. SIAM Journal on Matrix Analysis and Applications.
    https://doi.org/10.1137/050637996

    Bhatia, Jain and Lim (2019). *On the Bures-Wasserstein distance between positive definite
    matrices*. Expositiones Mathematicae. https://doi.org/10.1016/j.exmath.2018.01.002

    Examples
    --------
    >>> import numpy as np
    >>> from spdsk.geometry import to_tangent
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
    """Turn tangent vectors back into matrices.

    It undoes `to_tangent`, so that a vector which you have averaged or changed can be read as a
    covariance again.

    Parameters
    ----------
    vectors : array of shape (..., d * (d + 1) / 2)
        Coordinates in the tangent space.
    reference : array of shape (d, d)
        The symmetric positive definite matrix at which they were taken.
    metric : {"riemann", "logeuclid", "euclid", "bures"}, default="riemann"
        The metric with which they were taken.

    Returns
    -------
    X : array of shape (..., d, d)
        Symmetric matrices. With "riemann" and "logeuclid" they are positive definite for any
        vector. With the other metrics, a long vector may give one that is not.

    See Also
    --------
    spdsk.geometry.to_tangent : The inverse.

    References
    ----------
    Pennec, Fillard and Ayache (2006). *A Riemannian framework for tensor computing*. International
    Journal of Computer Vision. https://doi.org/10.1007/s11263-005-3222-z

    Arsigny, Fillard, Pennec and Ayache (2007). *Geometric means in a novel vector space structure
    on symmetric positive-definite matrices*. SIAM Journal on Matrix Analysis and Applications.
    https://doi.org/10.1137/050637996

    Bhatia, Jain and Lim (2019). *On the Bures-Wasserstein distance between positive definite
    matrices*. Expositiones Mathematicae. https://doi.org/10.1016/j.exmath.2018.01.002

    Examples
    --------
    >>> import numpy as np
    >>> from spdsk.geometry import from_tangent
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
