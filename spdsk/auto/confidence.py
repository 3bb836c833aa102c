"""Turn a domain's standardised scores into calibrated probabilities.

Some people are decoded almost perfectly and others at chance, so one temperature suits
nobody. It is predicted for each domain from clues that need no labels.
"""

from collections.abc import Sequence

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize

from spdsk.auto.self_training import Adapted, Prior, match_prior
from spdsk.linear.gain import belief, softened

# Shrinks the slopes, which a handful of subjects must determine.
_SLOPE_PENALTY = 0.05
_LEAST_LOG_TEMPERATURE = -3.0
_LOG_TEMPERATURES = np.linspace(-5, 4, 13)  # all that the bounds allow


def calibrated(scores: np.ndarray, factor: np.ndarray | float, prior: Prior) -> np.ndarray:
    """Log-probabilities from standardised scores and their temperature.

    The mean of centred scores lies nearer to a common class than to a rare one. For Gaussian
    classes the temperature tells how far apart they are, and so how far off that centre is.
    """
    shares, count = prior.shares, len(prior.shares)
    if prior.firmness:
        noise = (count - 1) / factor
        distance = 2 * count / (noise + np.sqrt(noise**2 + 4 * count * (1 - shares @ shares)))
        scores = scores + distance * shares
    return match_prior(factor * scores, prior)


def fit_temperature(
    domains: Sequence[tuple[Adapted, np.ndarray]], prior: Prior, independent_share: float
) -> np.ndarray:
    """From held-out domains and their labels, what `temperature` needs.

    That is the least value of each clue, the greatest, then an intercept and their slopes.
    """
    if not domains:
        return np.array([0, 0, 0, 0, _LEAST_LOG_TEMPERATURE, 0, 0], dtype=float)
    clues = np.array([adapted.clues for adapted, _ in domains])
    low, high = clues.min(axis=0), clues.max(axis=0)

    places = _position(clues, low, high)
    design, rows = np.column_stack([np.ones(len(clues)), places]), np.arange(len(clues))
    # Each domain's loss is a smooth curve in one number, so a few points of it serve the search.
    factors = np.exp(_LOG_TEMPERATURES)[:, None, None]
    sizes = independent_share * np.array([len(truth) for _, truth in domains])
    targets = [softened(truth, prior.shares, sizes.sum()) for _, truth in domains]
    curves = [
        -(calibrated(adapted.scores, factors, prior) * target).sum(axis=2).mean(axis=1)
        for (adapted, _), target in zip(domains, targets, strict=True)
    ]
    spline = CubicSpline(_LOG_TEMPERATURES, np.transpose(curves))

    def loss(slopes: np.ndarray) -> tuple[float, np.ndarray]:
        logs, penalised = design @ slopes, _SLOPE_PENALTY * slopes * [0, 1, 1]
        value = spline(logs)[rows, rows].sum() + penalised @ slopes
        return value, design.T @ spline(logs, 1)[rows, rows] + 2 * penalised

    # A better clue never means less confidence.
    bounds = [(_LEAST_LOG_TEMPERATURE, 2), (0, 2), (0, 2)]
    best = minimize(loss, np.zeros(3), jac=True, bounds=bounds, options={"ftol": 1e-12})
    guessing = np.array([-target.mean(axis=0) @ np.log(prior.shares) for target in targets])
    nats = sizes @ (guessing - spline(design @ best.x)[rows, rows])
    best.x[0] += np.log(belief(nats))
    return np.concatenate([low, high, best.x])


def _position(clues: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    return (np.clip(clues, low, high) - (low + high) / 2) / np.maximum(high - low, 0.05)


def temperature(table: np.ndarray, adapted: Adapted) -> float:
    """The factor from a domain's scores to logits. Clues are never extrapolated."""
    low, high, slopes = np.split(table, [2, 4])
    return float(np.exp(slopes[0] + slopes[1:] @ _position(adapted.clues, low, high)))
