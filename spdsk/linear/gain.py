"""The one factor that turns scores into logits, and how far few trials let it be believed."""

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import chdtrc, expit, log_softmax

# Held-out scores of pure noise can predict a few labels well by luck. A gain of this many nats
# over guessing is as likely to be luck as skill.
_LUCKY_NATS = 3.0
_LEAST_BELIEF = 0.05
_FALSE_ALARMS = 0.05
_FEWEST_FOR_SHARES = 20  # trials; a shorter recording was probably cut off at some point


def belief(nats: float) -> float:
    """The share of a fitted gain to keep, if it beat guessing by ``nats`` of log-likelihood."""
    return max(_LEAST_BELIEF, float(expit((nats - _LUCKY_NATS) / 1.5)))


def softened(y: np.ndarray, shares: np.ndarray, n_trials: float) -> np.ndarray:
    """The labels as probabilities, as if two more trials had been guesses.

    A few trials that are all right would otherwise ask for certainty.
    """
    doubt = 2 / (n_trials + 2)
    return (1 - doubt) * np.eye(len(shares))[y] + doubt * shares


def fit_gain(scores: np.ndarray, y: np.ndarray, shares: np.ndarray, counts: np.ndarray) -> float:
    """The one factor that best turns held-out scores into logits, beside the log shares.

    ``counts`` says how many independent trials each row stands for.
    """
    spread = max(np.sqrt(np.average(scores**2, axis=0, weights=counts).mean()), 1e-9)
    targets = counts[:, None] * softened(y, shares, counts.sum())

    def loss(gain: float) -> float:
        return -np.vdot(targets, log_softmax(gain / spread * scores + np.log(shares), axis=1))

    best = minimize_scalar(
        lambda log: loss(np.exp(log)), bounds=(-3, 2), method="bounded", options={"xatol": 1e-4}
    )
    return float(np.exp(best.x) * belief(loss(0) - best.fun) / spread)


def class_shares(y: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
    """Each class's share, or equal shares if chance could explain the difference.

    Beside weak scores, 12 trials against 11 would otherwise decide every prediction.
    """
    shares = np.bincount(y, weights) / (len(y) if weights is None else weights.sum())
    equal = np.full(len(shares), 1 / len(shares))
    chi_squared = len(y) * ((shares - equal) ** 2 / equal).sum()
    clear = chdtrc(len(shares) - 1, chi_squared) < _FALSE_ALARMS
    return shares if clear and len(y) >= _FEWEST_FOR_SHARES else equal
