"""The orthogonal matrix that best turns one set of symmetric matrices onto another.

pyriemann's `TLRotate` starts from eigenvectors with whatever signs LAPACK gives, so a rounding
error can send it to a different local minimum. Here the data decide the signs.
"""

import numpy as np
from scipy.optimize import minimize

# Class means leave many turns free: with two classes, any flip of an eigenvector. This weight on
# the mean squared move of an axis, against the relative misfit, picks the smallest turn.
_PULL = 0.01


def fit_rotation(own: np.ndarray, common: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The Q that minimises ``Σ weights ‖Q own Qᵀ - common‖²``, for stacks (n_classes, d, d)."""
    identity = np.eye(own.shape[-1])
    energy = weights @ np.square(common).sum(axis=(1, 2))
    if len(identity) == 1 or energy == 0:
        return identity
    scales = np.sqrt(weights / energy)[:, None, None]
    own, common = scales * own, scales * common
    starts = [identity, *(_match_axes(own, common, code) for code in range(len(own)))]
    return min((_descend(start, own, common) for start in starts), key=lambda end: end[0])[1]


def _match_axes(own: np.ndarray, common: np.ndarray, code: int) -> np.ndarray:
    """Turn one class's eigenvectors onto its partner's, with the signs that suit the rest."""
    source, target = np.linalg.eigh(own[code])[1], np.linalg.eigh(common[code])[1]
    overlap = (source * target).sum(axis=0)
    agreement = ((source.T @ own @ source) * (target.T @ common @ target)).sum(axis=0)
    agreement += _PULL / len(overlap) ** 2 * np.outer(overlap, overlap)
    np.fill_diagonal(agreement, 0)
    signs = np.copysign(1, np.linalg.eigh(agreement)[1][:, -1])
    return target * (signs if signs @ overlap >= 0 else -signs) @ source.T


def _descend(start: np.ndarray, own: np.ndarray, common: np.ndarray) -> tuple[float, np.ndarray]:
    """The local minimum and its place, by L-BFGS on a Cayley transform of ``start``."""
    size = len(start)
    identity, upper = np.eye(size), np.triu_indices(size, 1)

    def turn(angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        skew = np.zeros((size, size))
        skew[upper] = angles
        inverse = np.linalg.inv(identity - skew + skew.T)
        return (2 * inverse - identity) @ start, inverse

    def cost(angles: np.ndarray) -> tuple[float, np.ndarray]:
        Q, inverse = turn(angles)
        half = Q @ own
        misfit, move = half @ Q.T - common, Q - identity
        slope = 4 * (misfit @ half).sum(axis=0) + 2 * _PULL / size * move
        slope = 2 * inverse.T @ slope @ (inverse @ start).T
        value = np.vdot(misfit, misfit) + _PULL / size * np.vdot(move, move)
        return value, (slope - slope.T)[upper]

    options = {"ftol": 1e-14, "gtol": 1e-8, "maxiter": 2000}
    result = minimize(cost, np.zeros(len(upper[0])), jac=True, method="L-BFGS-B", options=options)
    return result.fun, turn(result.x)[0]
