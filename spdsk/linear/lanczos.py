"""Solve one symmetric system for several penalties at once, by Lanczos' method."""

from collections.abc import Callable, Sequence

import numpy as np

_TOLERANCE = 1e-2  # of the residual; the noise in a decoder's coefficients is far larger
_MOST_ITERATIONS = 200


def solve_penalised(
    system: Callable[[np.ndarray], np.ndarray], right: np.ndarray, penalties: Sequence[float]
) -> np.ndarray:
    """For each penalty, the ``x`` with ``system(x) + penalty * x = right``.

    One basis serves them all, so they cost what the least penalty does. If the system's trace is
    one, that is a dozen or two of its products.
    """
    following = right.ravel()
    length = size = max(float(np.linalg.norm(following)), 1e-30)
    vectors = np.empty((_MOST_ITERATIONS, right.size), right.dtype)  # unused rows cost no memory
    projected = np.zeros((_MOST_ITERATIONS, _MOST_ITERATIONS))  # the system within the basis
    for count in range(1, _MOST_ITERATIONS + 1):
        basis, identity = vectors[:count], np.eye(count)
        basis[-1] = following / length
        following = system(basis[-1].reshape(right.shape)).ravel()
        projected[count - 1, :count] = projected[:count, count - 1] = along = basis @ following
        following -= along @ basis
        following -= basis @ following @ basis  # once is not enough in float32
        length = float(np.linalg.norm(following))
        shifted = projected[:count, :count] + np.multiply.outer(penalties, identity)
        solutions = np.linalg.solve(shifted, identity[0])
        if length * abs(solutions[:, -1]).max() < _TOLERANCE:
            return ((size * solutions).astype(right.dtype) @ basis).reshape(-1, *right.shape)
    raise ValueError("A ridge system is nearly singular. Raise the penalty.")
