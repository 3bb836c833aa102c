"""Ridge regression on all rows and on each inner fold, from one product of the features."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy.linalg import get_lapack_funcs, solve_triangular
from scipy.sparse.linalg import LinearOperator, cg

Folds = Sequence[tuple[np.ndarray, np.ndarray]]

_LARGEST_TO_FACTOR = 1200  # a factorisation costs the cube of this, and an iteration the square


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


class FoldRidge:
    """Ridge fits without an intercept, in the precision of the features."""

    def __init__(
        self, features: np.ndarray, targets: np.ndarray, weights: np.ndarray | None, folds: Folds
    ) -> None:
        targets = targets.astype(features.dtype)
        if weights is not None:
            roots = np.sqrt(weights / weights.mean()).astype(features.dtype)[:, None]
            features, targets = features * roots, targets * roots
        self._features, self._targets = features, targets
        rows = np.arange(len(features))
        self._trains = [*(train for train, _ in folds), rows]
        self._wide = features.shape[1] > len(features)
        self._large = len(folds) > 0 and min(features.shape) > _LARGEST_TO_FACTOR
        if self._large:
            return
        if self._wide:
            self._gram = features @ features.T
            return
        left_out = [np.delete(rows, train) for train, _ in folds]
        self._parts = [self._sums(part) for part in left_out]
        if folds and (np.bincount(np.concatenate(left_out), minlength=len(rows)) == 1).all():
            self._gram, self._moments = (reduce(np.add, p) for p in zip(*self._parts, strict=True))
        else:
            self._gram, self._moments = self._sums(slice(None))
        self._parts.append(self._sums(slice(0)))  # the last fit leaves nothing out

    def _sums(self, rows: np.ndarray | slice) -> tuple[np.ndarray, np.ndarray]:
        part = self._features[rows]
        return part.T @ part, part.T @ self._targets[rows]

    def coefficients(self, penalty: float) -> np.ndarray:
        """Shape (folds + 1, features, targets); the last is fitted on all rows.

        ``penalty`` is relative to the features' total sum of squares.
        """

        def solve(gram: np.ndarray, moments: np.ndarray) -> np.ndarray:
            return solve_ridge(gram, moments, penalty * max(float(np.trace(gram)), 1e-6))

        if self._large:
            return self._by_conjugate_gradients(penalty)
        if not self._wide:
            return np.stack([solve(self._gram - g, self._moments - m) for g, m in self._parts])
        duals = np.zeros((len(self._trains), *self._targets.shape), self._features.dtype)
        for dual, train in zip(duals, self._trains, strict=True):
            dual[train] = solve(self._gram.take(train, 0).take(train, 1), self._targets[train])
        return np.tensordot(duals, self._features, (1, 0)).mT

    def _by_conjugate_gradients(self, penalty: float) -> np.ndarray:
        """All the fits as one system. A relative penalty bounds its condition number."""
        features = self._features
        in_training = np.zeros((len(features), len(self._trains), 1), features.dtype)
        for fit, train in enumerate(self._trains):
            in_training[train, fit] = 1
        squares = np.einsum("nd,nd->n", features, features) @ in_training[..., 0]
        penalties = penalty * np.maximum(squares, 1e-6)[:, None]
        targets = in_training * self._targets[:, None]

        def to_coefficients(duals: np.ndarray) -> np.ndarray:
            return duals.reshape(len(features), -1).T @ features

        def system(duals: np.ndarray) -> np.ndarray:
            fitted = (features @ to_coefficients(duals).T).reshape(targets.shape)
            return (in_training * fitted + penalties * duals.reshape(targets.shape)).ravel()

        operator = LinearOperator((targets.size, targets.size), system, dtype=features.dtype)
        duals, failed = cg(operator, targets.ravel(), rtol=1e-4, maxiter=1000)
        if failed:
            raise ValueError("A ridge system is nearly singular. Raise the penalty.")
        return to_coefficients(duals).reshape(*targets.shape[1:], -1).mT
