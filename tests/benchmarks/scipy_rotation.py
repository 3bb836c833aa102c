"""The Procrustes rotation by SciPy's L-BFGS, from the same starts: the peer of ours."""

import numpy as np
from scipy.optimize import minimize

from spdsk.alignment.rotation import _PULL, _match_axes


def rotation_by_scipy(own, common, weights):
    scales = np.sqrt(weights / (weights @ np.square(common).sum(axis=(1, 2))))[:, None, None]
    own, common = scales * own, scales * common
    starts = [np.eye(own.shape[-1]), *(_match_axes(own, common, k) for k in range(len(own)))]
    return min((_descend(start, own, common) for start in starts), key=lambda end: end[0])[1]


def _descend(start, own, common):
    """The local minimum and its place, by L-BFGS on a Cayley transform of ``start``."""
    size = len(start)
    identity, upper = np.eye(size), np.triu_indices(size, 1)

    def turn(angles):
        skew = np.zeros((size, size))
        skew[upper] = angles
        inverse = np.linalg.inv(identity - skew + skew.T)
        return (2 * inverse - identity) @ start, inverse

    def cost(angles):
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
