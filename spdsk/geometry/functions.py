"""Eigendecomposition and functions of symmetric matrices, over any leading axes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spdsk.geometry import scalar, spectral
from spdsk.geometry.arguments import as_square, as_symmetric, flat, refuse, refuse_indefinite


class EighResult(NamedTuple):
    eigenvalues: np.ndarray
    eigenvectors: np.ndarray


def _lower(a: ArrayLike, UPLO: str) -> np.ndarray:
    if UPLO.upper() not in ("L", "U"):
        raise ValueError(f"UPLO must be 'L' or 'U', got {UPLO!r}.")
    a = as_square(a)
    return a if UPLO.upper() == "L" else a.mT


def eigh(a: ArrayLike, UPLO: str = "L") -> EighResult:
    """Eigenvalues and eigenvectors of real symmetric matrices, as `numpy.linalg.eigh`.

    Parameters
    ----------
    a : array of shape (..., d, d)
        float32 stays float32; other real types become float64.
    UPLO : {"L", "U"}
        The triangle that is read.

    Returns
    -------
    eigenvalues : array of shape (..., d)
        Ascending. A matrix that holds NaN or inf gets NaN; the others are unaffected.
    eigenvectors : array of shape (..., d, d)
        One in each column.

    Raises
    ------
    numpy.linalg.LinAlgError
        If a finite matrix does not converge.

    Examples
    --------
    >>> eigh([[2.0, 1.0], [1.0, 2.0]]).eigenvalues
    array([1., 3.])
    """
    if (
        type(a) is np.ndarray
        and a.dtype.char in "df"
        and (a.size < spectral.FEWEST_LANE_ENTRIES or a.shape[-1] == 1)
    ):
        try:  # so little work that any check of ours would show
            return np.linalg.eigh(a, UPLO)  # type: ignore[call-overload]
        except np.linalg.LinAlgError:
            pass
    a = _lower(a, UPLO)
    values, vectors = spectral.eigh(flat(a))
    return EighResult(values.reshape(a.shape[:-1]), vectors.reshape(a.shape))


def eigvalsh(a: ArrayLike, UPLO: str = "L") -> np.ndarray:
    """The eigenvalues of `eigh` alone, which cost about a third as much.

    Examples
    --------
    >>> eigvalsh([[2.0, 1.0], [1.0, 2.0]])
    array([1., 3.])
    """
    a = _lower(a, UPLO)
    return np.sort(spectral.eigenvalues(flat(a))).reshape(a.shape[:-1])


def matrix_function(
    X: np.ndarray,
    function: scalar.Function,
    whitener: np.ndarray | None = None,
    *,
    packed: bool = False,
) -> np.ndarray:
    """``f(W X Wᵀ)`` for symmetric X, refusing eigenvalues outside the domain of f."""
    result, values = spectral.apply(flat(X), function, whitener, packed=packed)
    values = values.reshape(X.shape[:-1])
    smallest = values.min(axis=-1, initial=np.inf)
    if function.floor == 0:
        refuse_indefinite(smallest < -1e-5 * values.max(axis=-1, initial=0))
    elif function.kind != scalar.EXPONENTIAL:
        refuse_indefinite(~(smallest > 0))
    if function.kind != scalar.LOGARITHM:
        refuse(
            ~(function.values(values).max(axis=-1, initial=0) < np.finfo(X.dtype).max),
            f"gives a result too large for {X.dtype}. Scale it down",
        )
    return result.reshape(*X.shape[:-2], *result.shape[1:])


def logm(X: ArrayLike) -> np.ndarray:
    """Logarithm of SPD matrices of shape (..., d, d).

    Examples
    --------
    >>> logm(np.diag([1.0, np.e]))
    array([[0., 0.],
           [0., 1.]])
    """
    return matrix_function(as_symmetric(X), scalar.LOG)


def expm(X: ArrayLike) -> np.ndarray:
    """Exponential of symmetric matrices of shape (..., d, d).

    Examples
    --------
    >>> expm(np.zeros((2, 2)))
    array([[1., 0.],
           [0., 1.]])
    """
    return matrix_function(as_symmetric(X), scalar.EXP)


def sqrtm(X: ArrayLike) -> np.ndarray:
    """Square root of positive semi-definite matrices of shape (..., d, d).

    Examples
    --------
    >>> sqrtm(np.diag([4.0, 9.0]))
    array([[2., 0.],
           [0., 3.]])
    """
    return matrix_function(as_symmetric(X), scalar.SQRT)


def invsqrtm(X: ArrayLike) -> np.ndarray:
    """Inverse square root of SPD matrices of shape (..., d, d).

    Examples
    --------
    >>> invsqrtm(np.diag([4.0, 16.0]))
    array([[0.5 , 0.  ],
           [0.  , 0.25]])
    """
    return matrix_function(as_symmetric(X), scalar.INVSQRT)


def powm(X: ArrayLike, exponent: float) -> np.ndarray:
    """Real power of SPD matrices of shape (..., d, d).

    Examples
    --------
    >>> powm(np.diag([2.0, 4.0]), -1)
    array([[0.5 , 0.  ],
           [0.  , 0.25]])
    """
    return matrix_function(as_symmetric(X), scalar.Function(scalar.POWER, float(exponent)))


def roots(X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The square root of SPD matrices and its inverse, from one decomposition."""
    values, vectors = eigh(X)
    refuse_indefinite(~(values[..., 0] > 0))
    root = np.sqrt(values)[..., None, :]
    return (vectors * root) @ vectors.mT, (vectors / root) @ vectors.mT
