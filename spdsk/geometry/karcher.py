"""The affine-invariant mean."""

import numpy as np

from spdsk.geometry import scalar
from spdsk.geometry.functions import matrix_function, roots


def karcher_mean(X: np.ndarray, weights: np.ndarray) -> np.ndarray:
    estimate = np.tensordot(weights, X, 1)
    step, last = 1.0, np.inf
    for _ in range(100):
        root, inverse_root = roots(estimate)
        gradient = np.tensordot(weights, matrix_function(X, scalar.LOG, inverse_root), 1)
        size = np.linalg.norm(gradient)
        step, last = (step / 2 if size > last else step), size
        estimate = root @ matrix_function(step * gradient, scalar.EXP) @ root
        if size < 1e-7:
            break
    return estimate
