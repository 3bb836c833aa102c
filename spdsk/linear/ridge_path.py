"""The held-out errors of ridge regression for many penalties at once."""

from collections.abc import Iterator

import numpy as np

from spdsk.linear.fold_ridge import Folds


def held_out_errors(
    vectors: np.ndarray, y: np.ndarray, weights: np.ndarray, folds: Folds, alphas: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each fold's test rows, and their (rows, alphas) errors.

    The products of the vectors are formed once. A fold takes its share of them, and one
    decomposition serves every alpha.
    """
    wide = vectors.shape[1] > len(vectors)
    rooted = vectors if wide else vectors * np.sqrt(weights)[:, None]
    products = vectors @ vectors.T if wide else rooted.T @ rooted
    for train, test in folds:
        shares = np.zeros(len(y))
        shares[train] = weights[train] / (mass := weights[train].sum())
        level = shares @ y
        if wide:
            roots, means = np.sqrt(weights[train]), products @ shares
            kernel = (products[:, train] - means[:, None] - means[train] + shares @ means) * roots
            system, right = roots[:, None] * kernel[train], roots * (y[train] - level)
            new = kernel[test]
        else:
            others, centre = rooted[shares == 0], shares @ vectors
            system = products - others.T @ others - mass * np.outer(centre, centre)
            right, new = mass * (shares * (y - level)) @ vectors, vectors[test] - centre
        values, axes = np.linalg.eigh(system)
        solutions = axes @ ((right @ axes)[:, None] / (values[:, None] + alphas))
        yield test, new @ solutions + (level - y[test])[:, None]
