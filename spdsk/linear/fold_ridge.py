"""Ridge regression on all rows and on each inner fold, for several penalties at once.

Small systems are factored. With folds and over 200 features, Lanczos' method solves all folds
and penalties together, to 1% of the residual. The exception is up to 600 rows with more
features than rows, which are solved exactly from the products of the rows.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg import get_lapack_funcs, solve_triangular
from sklearn.utils import gen_batches

from spdsk.linear.lanczos import solve_penalised

Folds = Sequence[tuple[np.ndarray, np.ndarray]]

_LARGEST_TO_FACTOR = 200  # a factorisation costs the cube of this, and an iteration the square
LARGEST_TO_MULTIPLY = 600  # beyond it, forming all the products costs more than they save
_CACHED_VALUES = 2**18  # so many features are still in the cache for their second product


def centred_targets(y: np.ndarray, n_classes: int, weights: np.ndarray | None) -> np.ndarray:
    """An indicator of each class, less its share."""
    targets = np.eye(n_classes)[y]
    return targets - np.average(targets, axis=0, weights=weights)


def solve_ridge(gram: np.ndarray, moments: np.ndarray, penalty: float) -> np.ndarray:
    """Solve ``(gram + penalty I) x = moments``, overwriting ``gram``."""
    np.einsum("ii->i", gram)[:] += penalty
    (posv,) = get_lapack_funcs(["posv"], [gram])
    _, solution, failed = posv(gram.T, moments, lower=True, overwrite_a=True)
    if failed:
        raise ValueError("A ridge system is singular. Raise the penalty.")
    return solution


def fewer_rows(features: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As many rows as features, with the same sums of products and so the same ridge fits."""
    gram = features.T @ features
    np.einsum("ii->i", gram)[:] += 1e-13 * max(np.trace(gram), 1.0)
    factor = np.linalg.cholesky(gram)
    return factor.T, solve_triangular(factor, features.T @ targets, lower=True)


def _times(stack: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """``stack @ matrix`` in one pass over the matrix, which ``numpy.tensordot`` would copy."""
    return (stack.reshape(-1, len(matrix)) @ matrix).reshape(*stack.shape[:-1], -1)


def left_out(folds: Folds, n_rows: int) -> list[np.ndarray]:
    """The rows that each fold does not train on."""
    return [np.flatnonzero(np.bincount(train, minlength=n_rows) == 0) for train, _ in folds]


def fold_ridge(
    features: np.ndarray,
    targets: np.ndarray,
    weights: np.ndarray | None,
    folds: Folds,
    penalties: Sequence[float],
    left_out_products: Sequence[Callable[[np.ndarray], None]] = (),
) -> np.ndarray:
    """Ridge fits without an intercept, in the precision of the features.

    They have the shape (penalties, folds + 1, features, targets); the last of a penalty is fitted
    on all rows. A penalty is relative to the features' total sum of squares. A caller who knows
    a shortcut to the weighted ``F.T @ F`` of each fold's `left_out` rows may give, for each fold, a
    function that writes it into an array.
    """
    targets = targets.astype(features.dtype)
    if weights is not None:
        roots = np.sqrt(weights / weights.mean()).astype(features.dtype)[:, None]
        features, targets = features * roots, targets * roots
    trains = [*(train for train, _ in folds), np.arange(len(features))]
    large = bool(folds) and min(features.shape) > LARGEST_TO_MULTIPLY
    if features.shape[1] > len(features) and not large:
        return _by_products_of_rows(features, targets, trains, penalties)
    counted = np.zeros((len(trains), 1, len(features)), features.dtype)
    for fit, train in enumerate(trains):
        counted[fit, :, train] = 1
    moments = _times(counted * targets.T, features)
    if large:
        return _without_products(features, counted, moments, penalties).mT
    grams = _training_products(features, folds, left_out_products)
    if not folds or features.shape[1] <= _LARGEST_TO_FACTOR:
        systems = zip(grams, moments.mT, strict=True)
        return np.stack([_factor(*system, penalties) for system in systems], axis=1)
    squares = np.maximum(np.einsum("fii->f", grams), 1e-6)[:, None, None]
    return solve_penalised(lambda x: x @ grams / squares, moments / squares, penalties).mT


def _training_products(
    features: np.ndarray, folds: Folds, known: Sequence[Callable[[np.ndarray], None]]
) -> np.ndarray:
    """``F.T @ F`` of each fold's training rows, and then of all rows."""
    outside, width = left_out(folds, len(features)), features.shape[1]
    grams = np.empty((len(folds) + 1, width, width), features.dtype)
    for fit, rows in enumerate(outside):
        if known:
            known[fit](grams[fit])
        else:
            np.matmul((part := features[rows]).T, part, out=grams[fit])
    if folds and (np.bincount(np.concatenate(outside), minlength=len(features)) == 1).all():
        grams[:-1].sum(axis=0, out=grams[-1])
    else:
        np.matmul(features.T, features, out=grams[-1])
    np.subtract(grams[-1], grams[:-1], out=grams[:-1])
    return grams


def _factor(gram: np.ndarray, moments: np.ndarray, penalties: Sequence[float]) -> np.ndarray:
    """A solution for each penalty. The last overwrites ``gram``."""
    *first, last = np.multiply(penalties, max(float(np.trace(gram)), 1e-6))
    solutions = [solve_ridge(gram.copy(), moments, penalty) for penalty in first]
    return np.stack([*solutions, solve_ridge(gram, moments, last)])


def _by_products_of_rows(
    features: np.ndarray, targets: np.ndarray, trains: list[np.ndarray], penalties: Sequence[float]
) -> np.ndarray:
    gram = features @ features.T
    duals = np.zeros((len(penalties), len(trains), *targets.shape), features.dtype)
    for fit, rows in enumerate(trains):
        duals[:, fit, rows] = _factor(gram.take(rows, 0).take(rows, 1), targets[rows], penalties)
    return _times(duals.mT, features).mT


def _without_products(
    features: np.ndarray, counted: np.ndarray, moments: np.ndarray, penalties: Sequence[float]
) -> np.ndarray:
    """All the fits as one system, so that each pass over the features serves them all.

    ``counted`` has the shape (fits, 1, rows), with a one where a fit trains on a row.
    """
    squares = np.maximum(counted @ np.einsum("nd,nd->n", features, features), 1e-6)[..., None]
    runs = list(gen_batches(len(features), 1 + _CACHED_VALUES // features.shape[1]))

    def system(coefficients: np.ndarray) -> np.ndarray:
        total = np.zeros_like(coefficients)
        for rows in runs:
            fitted = counted[..., rows] * _times(coefficients, features[rows].T)
            total += _times(fitted, features[rows])
        return total / squares

    return solve_penalised(system, moments / squares, penalties)
