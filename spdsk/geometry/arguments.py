"""Argument checks shared by the public geometry functions."""

import math

import numpy as np
from numpy.typing import ArrayLike

METRICS = ("riemann", "logeuclid", "euclid", "bures")


def as_square(X: ArrayLike) -> np.ndarray:
    """``X`` as float32 or float64 square matrices on the last two axes."""
    X = np.asarray(X)
    if X.dtype.kind not in "fiub":
        raise ValueError(f"Expected real matrices, got dtype {X.dtype}. Convert them to float.")
    if X.ndim < 2 or X.shape[-1] != X.shape[-2]:
        raise np.linalg.LinAlgError(
            f"Expected square matrices (..., d, d), got shape {X.shape}. "
            "If these are signals, estimate covariances first with spdsk.Covariances."
        )
    return X if X.dtype in (np.float32, np.float64) else X.astype(np.float64)


def as_symmetric(X: ArrayLike) -> np.ndarray:
    """`as_square`, refusing NaN, inf and asymmetry beyond rounding."""
    X = as_square(X)
    refuse(~np.isfinite(X).all(axis=(-2, -1)), "holds NaN or inf. Remove or repair it")
    size = abs(X).max(axis=(-2, -1), initial=0)
    refuse(
        abs(X - X.mT).max(axis=(-2, -1), initial=0) > 1e-4 * size,
        "is not symmetric. Use (X + X.mT) / 2 if the difference is noise",
    )
    return X


def flat(X: np.ndarray) -> np.ndarray:
    """Merge all leading axes into one."""
    return X.reshape(math.prod(X.shape[:-2]), *X.shape[-2:])


def refuse(bad: np.ndarray, reason: str) -> None:
    """Raise for the first matrix marked in ``bad``."""
    if bad.any():
        index = ", ".join(str(i) for i in np.argwhere(bad)[0])
        raise ValueError(f"Matrix {index} {reason}." if index else f"The matrix {reason}.")


def refuse_indefinite(bad: np.ndarray) -> None:
    refuse(
        bad,
        "is not positive definite. Regularise it, for instance with spdsk.Covariances('oas')",
    )


def check_metric(metric: str, allowed: tuple[str, ...] = METRICS) -> None:
    if not isinstance(metric, str) or metric not in allowed:
        raise ValueError(f"Unknown metric {metric!r}. Choose one of: {', '.join(allowed)}.")
