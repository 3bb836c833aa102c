"""The one factor that turns scores into logits."""

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import log_softmax


def fit_gain(
    scores: np.ndarray, y: np.ndarray, shares: np.ndarray, weights: np.ndarray | None
) -> float:
    """The one factor that best turns held-out scores into logits, beside the log shares."""
    spread = max(np.sqrt(np.average(scores**2, axis=0, weights=weights).mean()), 1e-9)

    def loss(log_gain: float) -> float:
        logs = log_softmax(np.exp(log_gain) / spread * scores + np.log(shares), axis=1)
        return -np.average(logs[np.arange(len(y)), y], weights=weights)

    best = minimize_scalar(loss, bounds=(-3, 2), method="bounded", options={"xatol": 1e-4})
    return float(np.exp(best.x) / spread)
