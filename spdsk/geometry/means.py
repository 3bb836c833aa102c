"""Means and geodesics of SPD matrices."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from spdsk.geometry import scalar
from spdsk.geometry.arguments import as_symmetric, check_metric
from spdsk.geometry.functions import matrix_function, roots
from spdsk.geometry.karcher import TOLERANCE, karcher_mean


def mean(X: ArrayLike, metric: str = "riemann", weights: ArrayLike | None = None) -> np.ndarray:
    """Average SPD matrices along the first axis.

    The mean is the centre of a set of covariances, such as those of one class or one session. It
    is the Fréchet mean: the matrix whose squared distances to them have the least weighted sum.

    Parameters
    ----------
    X : array of shape (n, ..., d, d)
        Symmetric positive definite (SPD) matrices. Each place on the middle axes, such as a
        band, gets its own mean.
    metric : {"riemann", "logeuclid", "euclid", "bures"}, default="riemann"
        How distance is measured, as in `spdsk.geometry.distance`. The "riemann" and "bures" means
        are found by iteration, and give a ``RuntimeWarning`` if they do not converge.
    weights : array of shape (n,), optional
        How much each matrix counts. None may be negative, and they need not sum to one.

    Returns
    -------
    mean : array of shape (..., d, d)
        The mean matrix.

    See Also
    --------
    spdsk.geometry.distance : What the mean minimises.
    spdsk.geometry.to_tangent : Describes matrices by how they differ from the mean.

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
    >>> from spdsk.geometry import mean
    >>> mean([np.eye(2), 4 * np.eye(2)]).round(6)
    array([[2., 0.],
           [0., 2.]])
    """
    check_metric(metric)
    X = as_symmetric(X)
    if X.ndim < 3 or len(X) == 0:
        raise ValueError(f"Expected at least one matrix in shape (n, d, d), got {X.shape}.")
    if weights is not None:
        weights = np.asarray(weights, dtype=np.float64)
        if weights.shape != (len(X),):
            raise ValueError(f"Expected {len(X)} weights, got shape {weights.shape}.")
        if not (np.isfinite(weights).all() and weights.min() >= 0 and weights.max() > 0):
            raise ValueError("Weights must be finite and non-negative, and not all zero.")
    return frechet_mean(np.asarray(X, np.float64), metric, weights, 1e-11).astype(X.dtype)


def shares(weights: np.ndarray | None, count: int) -> np.ndarray:
    """Weights that sum to one; equal ones for None."""
    return np.full(count, 1 / count) if weights is None else weights / weights.sum()


def frechet_mean(
    X: np.ndarray, metric: str, weights: np.ndarray | None = None, tolerance: float = TOLERANCE
) -> np.ndarray:
    """`mean` for float64 matrices and weights that are known to be valid."""
    if X.ndim > 3:
        return np.stack(
            [frechet_mean(X[:, i], metric, weights, tolerance) for i in range(X.shape[1])]
        )
    weights = shares(weights, len(X))
    if metric == "riemann":
        return karcher_mean(X, weights, tolerance)[0]
    if metric == "bures":
        return _bures_mean(X, weights)
    if metric == "euclid":
        return np.tensordot(weights, X, 1)
    return matrix_function(np.tensordot(weights, matrix_function(X, scalar.LOG), 1), scalar.EXP)


def _bures_mean(X: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Fixed point of the averaged transport maps, which converges from any SPD start."""
    estimate = np.tensordot(weights, X, 1)
    for _ in range(500):
        root, inverse_root = roots(estimate)
        factor = inverse_root @ np.tensordot(weights, matrix_function(X, scalar.SQRT, root), 1)
        previous, estimate = estimate, factor @ factor.T
        if np.linalg.norm(estimate - previous) <= 1e-9 * np.linalg.norm(estimate):
            return estimate
    warnings.warn(
        "The Bures-Wasserstein mean did not converge. Regularise the matrices.",
        RuntimeWarning,
        stacklevel=2,
    )
    return estimate


def geodesic(A: ArrayLike, B: ArrayLike, position: float, metric: str = "riemann") -> np.ndarray:
    """Find a point on the shortest path between two SPD matrices.

    Use it to blend two covariances, as when a running mean takes in a new trial. The midpoint is
    the mean of the two.

    Parameters
    ----------
    A, B : array of shape (..., d, d)
        The start and the end: symmetric positive definite (SPD) matrices. Leading axes broadcast.
    position : float
        How far along the path: 0 gives ``A``, and 1 gives ``B``.
    metric : {"riemann", "logeuclid", "euclid", "bures"}, default="riemann"
        How distance is measured, as in `spdsk.geometry.distance`.

    Returns
    -------
    points : array of shape (..., d, d)
        One matrix for each pair.

    See Also
    --------
    spdsk.geometry.distance : The length of the path.
    spdsk.geometry.mean : Blends any number of matrices.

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
    >>> from spdsk.geometry import geodesic
    >>> geodesic(np.eye(2), 9 * np.eye(2), 0.5).round(6)
    array([[3., 0.],
           [0., 3.]])
    """
    check_metric(metric)
    A, B = as_symmetric(A), as_symmetric(B)
    if metric == "euclid":
        return (1 - position) * A + position * B
    if metric == "logeuclid":
        start, end = matrix_function(A, scalar.LOG), matrix_function(B, scalar.LOG)
        return matrix_function((1 - position) * start + position * end, scalar.EXP)
    root, inverse_root = roots(A)
    if metric == "bures":
        transported = inverse_root @ matrix_function(root @ B @ root, scalar.SQRT)
        factor = (1 - position) * root + position * transported
        return factor @ factor.mT
    power = scalar.Function(scalar.POWER, float(position))
    return root @ matrix_function(inverse_root @ B @ inverse_root, power) @ root
