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
    """Find the eigenvalues and eigenvectors of real symmetric matrices.

    It takes the place of ``numpy.linalg.eigh``, and is faster on a batch of many small matrices,
    which it decomposes several at a time.

    Parameters
    ----------
    a : array of shape (..., d, d)
        Symmetric matrices. float32 stays float32, and other real types become float64.
    UPLO : {"L", "U"}, default="L"
        The triangle that is read, lower or upper.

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

    See Also
    --------
    spdsk.geometry.eigvalsh : The eigenvalues alone.

    Examples
    --------
    >>> from spdsk.geometry import eigh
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
    """Find the eigenvalues of real symmetric matrices.

    Use it when you do not need the eigenvectors, which are most of the work.

    Parameters
    ----------
    a : array of shape (..., d, d)
        Symmetric matrices. float32 stays float32, and other real types become float64.
    UPLO : {"L", "U"}, default="L"
        The triangle that is read, lower or upper.

    Returns
    -------
    eigenvalues : array of shape (..., d)
        Ascending. A matrix that holds NaN or inf gets NaN; the others are unaffected.

    See Also
    --------
    spdsk.geometry.eigh : The eigenvectors too.

    Examples
    --------
    >>> from spdsk.geometry import eigvalsh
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
    """Take the matrix logarithm of SPD matrices.

    It turns covariances into symmetric matrices that can be added and averaged like vectors. It
    takes the logarithm of each eigenvalue and keeps the eigenvectors, so it is not ``np.log`` of
    each entry.

    Parameters
    ----------
    X : array of shape (..., d, d)
        Symmetric positive definite (SPD) matrices. Any other raises a ``ValueError``.

    Returns
    -------
    logarithms : array of shape (..., d, d)
        Symmetric matrices.

    See Also
    --------
    spdsk.geometry.expm : The inverse.
    spdsk.geometry.to_tangent : The logarithm seen from a reference, as a vector.

    Examples
    --------
    >>> import numpy as np
    >>> from spdsk.geometry import logm
    >>> logm(np.diag([1.0, np.e]))
    array([[0., 0.],
           [0., 1.]])
    """
    return matrix_function(as_symmetric(X), scalar.LOG)


def expm(X: ArrayLike) -> np.ndarray:
    """Take the matrix exponential of symmetric matrices.

    It turns any symmetric matrix into a positive definite one, and so leads back from logarithms
    to covariances. It takes the exponential of each eigenvalue and keeps the eigenvectors.

    Parameters
    ----------
    X : array of shape (..., d, d)
        Symmetric matrices. A result too large for their type raises a ``ValueError``.

    Returns
    -------
    exponentials : array of shape (..., d, d)
        Symmetric positive definite matrices.

    See Also
    --------
    spdsk.geometry.logm : The inverse.

    Examples
    --------
    >>> import numpy as np
    >>> from spdsk.geometry import expm
    >>> expm(np.zeros((2, 2)))
    array([[1., 0.],
           [0., 1.]])
    """
    return matrix_function(as_symmetric(X), scalar.EXP)


def sqrtm(X: ArrayLike) -> np.ndarray:
    """Take the matrix square root of positive semi-definite matrices.

    The root of ``X`` is the symmetric matrix ``R``, with no negative eigenvalue, for which
    ``R @ R`` is ``X``. It turns white signals into signals whose covariance is ``X``.

    Parameters
    ----------
    X : array of shape (..., d, d)
        Symmetric matrices. An eigenvalue that is negative beyond rounding raises a ``ValueError``.

    Returns
    -------
    roots : array of shape (..., d, d)
        Symmetric positive semi-definite matrices.

    See Also
    --------
    spdsk.geometry.invsqrtm : The inverse of the root.
    spdsk.geometry.powm : Any other power.

    Examples
    --------
    >>> import numpy as np
    >>> from spdsk.geometry import sqrtm
    >>> sqrtm(np.diag([4.0, 9.0]))
    array([[2., 0.],
           [0., 3.]])
    """
    return matrix_function(as_symmetric(X), scalar.SQRT)


def invsqrtm(X: ArrayLike) -> np.ndarray:
    """Take the inverse matrix square root of SPD matrices.

    It is the matrix that whitens: with ``W = invsqrtm(X)``, ``W @ X @ W`` is the identity.
    Alignment applies it to every trial, with a domain's mean as ``X``.

    Parameters
    ----------
    X : array of shape (..., d, d)
        Symmetric positive definite (SPD) matrices. Any other raises a ``ValueError``.

    Returns
    -------
    whiteners : array of shape (..., d, d)
        Symmetric positive definite matrices.

    See Also
    --------
    spdsk.geometry.sqrtm : The root itself.
    spdsk.geometry.powm : Any other power.

    Examples
    --------
    >>> import numpy as np
    >>> from spdsk.geometry import invsqrtm
    >>> invsqrtm(np.diag([4.0, 16.0]))
    array([[0.5 , 0.  ],
           [0.  , 0.25]])
    """
    return matrix_function(as_symmetric(X), scalar.INVSQRT)


def powm(X: ArrayLike, exponent: float) -> np.ndarray:
    """Raise SPD matrices to a real power.

    A power between 0 and 1 moves a matrix toward the identity, and -1 inverts it. Each eigenvalue
    is raised to the power, and the eigenvectors are kept.

    Parameters
    ----------
    X : array of shape (..., d, d)
        Symmetric positive definite (SPD) matrices. Any other raises a ``ValueError``.
    exponent : float
        The power.

    Returns
    -------
    powers : array of shape (..., d, d)
        Symmetric positive definite matrices.

    See Also
    --------
    spdsk.geometry.sqrtm : The power 1/2.
    spdsk.geometry.invsqrtm : The power -1/2.
    spdsk.geometry.geodesic : Moves toward any other matrix.

    Examples
    --------
    >>> import numpy as np
    >>> from spdsk.geometry import powm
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
