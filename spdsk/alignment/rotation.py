"""The orthogonal matrix that best turns one set of symmetric matrices onto another.

pyriemann's `TLRotate` starts from eigenvectors with whatever signs LAPACK gives, so a rounding
error can send it to a different local minimum. Here the data decide the signs.
"""

from collections import deque

import numpy as np

# Class means leave many turns free: with two classes, any flip of an eigenvector. This weight on
# the mean squared move of an axis, against the relative misfit, picks the smallest turn.
_PULL = 0.01
_MAX_STEPS = 2000
# A descent stops when a step would gain less than this: to compare starts, and for the best one.
_ROUGH, _FINE = 1e-9, 1e-14


def fit_rotation(own: np.ndarray, common: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The Q that minimises ``Σ weights ‖Q own Qᵀ - common‖²``, for stacks (n_classes, d, d)."""
    identity = np.eye(own.shape[-1])
    energy = weights @ np.square(common).sum(axis=(1, 2))
    if len(identity) == 1 or energy == 0:
        return identity
    scales = np.sqrt(weights / energy)[:, None, None]
    # On these axes, turns in different planes hardly interact.
    axes = np.linalg.eigh(np.tensordot(weights, common @ common, 1))[1]
    own, common = (axes.T @ (scales * means) @ axes for means in (own, common))
    starts = [identity, *(_match_axes(own, common, code) for code in range(len(own)))]
    ends = (_descend(start, own, common, _ROUGH) for start in starts)
    best = min(ends, key=lambda end: end[0])[1]
    return axes @ _descend(best, own, common, _FINE)[1] @ axes.T


def _match_axes(own: np.ndarray, common: np.ndarray, code: int) -> np.ndarray:
    """Turn one class's eigenvectors onto its partner's, with the signs that suit the rest."""
    source, target = np.linalg.eigh(own[code])[1], np.linalg.eigh(common[code])[1]
    overlap = (source * target).sum(axis=0)
    agreement = ((source.T @ own @ source) * (target.T @ common @ target)).sum(axis=0)
    agreement += _PULL / len(overlap) ** 2 * np.outer(overlap, overlap)
    np.fill_diagonal(agreement, 0)
    signs = np.copysign(1, np.linalg.eigh(agreement)[1][:, -1])
    return target * (signs if signs @ overlap >= 0 else -signs) @ source.T


def _descend(
    Q: np.ndarray, own: np.ndarray, common: np.ndarray, least_gain: float
) -> tuple[float, np.ndarray]:
    """The local minimum, less a constant, and its place.

    This is L-BFGS on the rotations: each step is a small turn from where the last one ended.
    SciPy's keeps one set of angles throughout, and then needs thirty times as many steps.
    """
    size = len(Q)
    identity, pull, side_by_side = np.eye(size), _PULL / size, np.concatenate(common, axis=1)
    # The curvature of a turn in each plane, where the fit is exact.
    power, diagonals = np.square(common).sum(axis=(0, 2)), np.einsum("kii->ki", common)
    curvature = 2 * (power[:, None] + power - 2 * diagonals.T @ diagonals + pull)

    def cost_and_slope(Q: np.ndarray) -> tuple[float, np.ndarray]:
        overlap = side_by_side @ (Q @ own).reshape(-1, size) @ Q.T
        torque = 2 * overlap + pull * Q.T
        return -2 * (overlap.trace() + pull * Q.trace()), torque.T - torque

    cost, slope = cost_and_slope(Q)
    history: deque[tuple[np.ndarray, np.ndarray, float]] = deque(maxlen=8)
    reach = 1.0
    for _ in range(_MAX_STEPS):
        step = _quasi_newton_step(slope, history, reach / curvature)
        if -np.vdot(step, slope) < least_gain:
            break
        step *= min(1, 2 / np.linalg.norm(step))
        while True:
            turned = np.linalg.solve(identity - step / 2, Q + step / 2 @ Q)
            new_cost, new_slope = cost_and_slope(turned)
            gain = -np.vdot(step, slope)
            if cost - new_cost >= 1e-4 * gain or not gain >= least_gain:
                break
            step /= 3
        change = new_slope - slope
        if (bend := np.vdot(step, change)) > 0:
            history.append((step, change, bend))
            reach = bend / np.vdot(change, change / curvature)
        else:  # near a saddle: forget the model, and stride out
            history.clear()
            reach *= 2
        Q, cost, slope = turned, new_cost, new_slope
    return cost, Q


def _quasi_newton_step(slope: np.ndarray, history: deque, flatness: np.ndarray) -> np.ndarray:
    """The two-loop recursion of L-BFGS, from the diagonal inverse Hessian ``flatness``."""
    direction, shares = -slope, []
    for step, change, bend in reversed(history):
        shares.append(np.vdot(step, direction) / bend)
        direction -= shares[-1] * change
    direction *= flatness
    for step, change, bend in history:
        direction += (shares.pop() - np.vdot(change, direction) / bend) * step
    return direction
