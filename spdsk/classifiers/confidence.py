"""Turn a domain's standardised scores into calibrated probabilities.

Some people are decoded almost perfectly and others at chance, so one temperature suits
nobody. It is predicted for each domain from clues that need no labels.
"""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize

from spdsk.classifiers.self_training import Adapted, Prior, match_prior

# Shrinks the slopes, which a handful of subjects must determine.
_SLOPE_PENALTY = 0.05


def fit_temperature(domains: Sequence[tuple[Adapted, np.ndarray]], prior: Prior) -> np.ndarray:
    """From held-out domains and their labels, what `temperature` needs.

    That is the least value of each clue, the greatest, then an intercept and their slopes.
    """
    if not domains:
        return np.zeros(7)
    clues = np.array([adapted.clues for adapted, _ in domains])
    low, high = clues.min(axis=0), clues.max(axis=0)

    def loss(slopes: np.ndarray) -> float:
        total, table = 0.0, np.concatenate([low, high, slopes])
        for adapted, truth in domains:
            logs = match_prior(temperature(table, adapted) * adapted.scores, prior)
            total -= logs[np.arange(len(truth)), truth].mean()
        return total + _SLOPE_PENALTY * slopes[1:] @ slopes[1:]

    bounds = [(-3, 2), (0, 2), (0, 2)]  # a better clue never means less confidence
    options = {"ftol": 1e-7, "eps": 1e-5}
    return np.concatenate(
        [low, high, minimize(loss, np.zeros(3), bounds=bounds, options=options).x]
    )


def temperature(table: np.ndarray, adapted: Adapted) -> float:
    """The factor from a domain's scores to logits. Clues are never extrapolated."""
    low, high, slopes = np.split(table, [2, 4])
    position = (np.clip(adapted.clues, low, high) - (low + high) / 2) / np.maximum(high - low, 0.05)
    return float(np.exp(slopes[0] + slopes[1:] @ position))
