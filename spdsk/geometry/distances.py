"""Distances between SPD matrices."""

import numpy as np
from numpy.typing import ArrayLike

from spdsk.geometry import scalar, spectral
from spdsk.geometry.arguments import as_symmetric, check_metric, flat, refuse_indefinite
from spdsk.geometry.functions import eigvalsh, matrix_function


def distance(
    A: ArrayLike, B: ArrayLike, metric: str = "riemann", *, squared: bool = False
) -> np.ndarray:
    """Distance between SPD matrices.

    Parameters
    ----------
    A, B : arrays of shape (..., d, d)
        Leading axes broadcast, so ``distance(X[:, None], X)`` gives every pair.
    metric : {"riemann", "logeuclid", "euclid", "bures"}
        Affine-invariant, log-Euclidean, Frobenius or Bures-Wasserstein.
    squared : bool
        Return the squared distance.

    Returns
    -------
    array of the broadcast leading shape

    Examples
    --------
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
