"""Shrinkage LDA that never builds a scatter matrix larger than the data."""

import numpy as np
from scipy.linalg import cho_factor, cho_solve


def fit_shrinkage_lda(
    vectors: np.ndarray, y: np.ndarray, weights: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients (classes, features) and intercepts.

    They equal those of scikit-learn's ``LinearDiscriminantAnalysis("lsqr", "auto")``, which
    needs features² memory: 8.7 GB a copy at 256 channels. The pooled covariance is a diagonal
    plus ``Zᵀ Z``, so with fewer trials than features Woodbury's identity solves it exactly.
    A weight of k acts like k copies of the trial.
    """
    n_trials, n_features = vectors.shape
    weights = np.ones(n_trials) if weights is None else weights
    counts, total = np.bincount(y, weights), weights.sum()
    means = np.empty((len(counts), n_features))
    diagonal = np.zeros(n_features)
    wide = n_features > n_trials
    factors, scatter = [], np.zeros((0, 0) if wide else (n_features, n_features))
    for code, count in enumerate(counts):
        Z, own = vectors[y == code], weights[y == code]
        means[code] = own @ Z / count
        Z -= means[code]
        Z *= np.sqrt(own)[:, None]
        spread = np.sqrt(np.einsum("ij,ij->j", Z, Z) / count)
        spread[spread <= 1e-12] = 1.0
        Z /= spread
        gram = Z @ Z.T if wide else Z.T @ Z
        shrinkage, level = _ledoit_wolf(Z, gram, own)
        diagonal += count / total * shrinkage * level * spread**2
        weight = spread * np.sqrt((1 - shrinkage) / total)
        if wide:
            Z *= weight
            factors.append(Z)
        else:
            scatter += gram * weight * weight[:, None]
    # Classes of identical trials have no variance to shrink toward.
    diagonal = np.maximum(diagonal, 1e-10 * max(np.var(means, axis=0).mean(), 1e-6))
    if wide:
        root = np.sqrt(diagonal)
        Z = np.concatenate(factors)
        Z /= root
        inner = cho_factor(Z @ Z.T + np.eye(n_trials))
        coefficients = (means / root - cho_solve(inner, Z @ (means / root).T).T @ Z) / root
    else:
        coefficients = cho_solve(cho_factor(scatter + np.diag(diagonal)), means.T).T
    return coefficients, np.log(counts / total) - (means * coefficients).sum(axis=1) / 2


def _ledoit_wolf(Z: np.ndarray, gram: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    """Shrinkage and mean variance of centred rows, each times the root of its weight.

    Either Gram matrix has the norm needed.
    """
    count, n_features = weights.sum(), Z.shape[1]
    norms = np.einsum("ij,ij->i", Z, Z)
    level = norms.sum() / count / n_features
    energy = np.vdot(gram, gram) / count**2
    noise = ((norms**2 / weights).sum() / count - energy) / count
    distance = energy - n_features * level**2
    if min(count, len(Z)) <= 2 or distance <= 0:
        return 1.0, level
    return float(np.clip(noise / distance, 0, 1)), level
