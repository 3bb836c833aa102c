"""Distances between SPD matrices.

Once one side is whitened, the Riemannian and Bures distances need only eigenvalues.
"""

import numpy as np
from numpy.typing import ArrayLike

from spdsk.geometry import scalar, spectral
from spdsk.geometry.arguments import as_symmetric, check_metric, flat, refuse_indefinite
from spdsk.geometry.functions import eigvalsh, matrix_function


def distance(
    A: ArrayLike, B: ArrayLike, metric: str = "riemann", *, squared: bool = False
) -> np.ndarray:
    """Measure the distance between SPD matrices.

    It says how different two covariances are. The default, Riemannian, distance stays the same if
    the channels of both are rescaled or mixed by one invertible matrix, so the unit does not
    matter.

    Parameters
    ----------
    A, B : array of shape (..., d, d)
        Symmetric positive definite (SPD) matrices. Leading axes broadcast, so
        ``distance(X[:, None], X)`` gives every pair.
    metric : {"riemann", "logeuclid", "euclid", "bures"}, default="riemann"
        Affine-invariant Riemannian, log-Euclidean, Euclidean or Bures-Wasserstein. See the Notes.
    squared : bool, default=False
        Whether to return the squared distance.

    Returns
    -------
    distances : array of shape (...)
        One for each pair, in the broadcast shape of the leading axes.

    See Also
    --------
    spdsk.geometry.mean : The matrix that is nearest to several others.
    spdsk.geometry.geodesic : The shortest path between two matrices.

    Notes
    -----
    With ``norm`` the root of the sum of the squared entries, the distances are:

    - "riemann": ``norm(logm(W @ A @ W))``, where ``W = invsqrtm(B)``.
    - "logeuclid": ``norm(logm(A) - logm(B))``.
    - "euclid": ``norm(A - B)``.
    - "bures": the root of ``trace(A + B - 2 * sqrtm(R @ A @ R))``, where ``R = sqrtm(B)``.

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
    >>> from spdsk.geometry import distance
    >>> float(distance(np.eye(2), np.diag([1.0, np.e**2])).round(6))
    2.0
    """
    check_metric(metric)
    A, B = as_symmetric(A), as_symmetric(B)
    if A.shape[-1] != B.shape[-1]:
        raise ValueError(f"Matrices must have one size, got shapes {A.shape} and {B.shape}.")
    # In float32 the squares of extreme scales overflow, and near matrices cancel.
    result = squared_distance(np.asarray(A, np.float64), np.asarray(B, np.float64), metric)
    return result if squared else np.sqrt(result)


def squared_distance(A: np.ndarray, B: np.ndarray, metric: str) -> np.ndarray:
    """`distance` squared, for matrices that are known to be symmetric."""
    if metric == "logeuclid":
        A, B = matrix_function(A, scalar.LOG), matrix_function(B, scalar.LOG)
    if metric in ("euclid", "logeuclid"):
        return ((A - B) ** 2).sum(axis=(-2, -1))
    if A.size < B.size:
        A, B = B, A
    whitener = matrix_function(B, scalar.INVSQRT if metric == "riemann" else scalar.SQRT)
    if B.ndim == 2:
        values = spectral.eigenvalues(flat(A), whitener).reshape(A.shape[:-1])
    else:
        values = eigvalsh(whitener @ A @ whitener)
    if metric == "riemann":
        refuse_indefinite(~(values.min(axis=-1) > 0))
        return (np.log(values) ** 2).sum(axis=-1)
    refuse_indefinite(values.min(axis=-1) < -1e-5 * values.max(axis=-1))
    traces = np.einsum("...ii", A) + np.einsum("...ii", B)
    return np.maximum(traces - 2 * np.sqrt(np.maximum(values, 0)).sum(axis=-1), 0)
