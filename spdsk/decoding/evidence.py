"""Add up the evidence of several decisions, until one hypothesis is probable enough."""

from numbers import Real
from typing import Any

import numpy as np
from scipy.special import log_softmax

SUREST = 1e-4
"""Probabilities are kept this far from 0 and 1, which no other observation could undo."""


def check_probability(name: str, value: Any) -> None:
    if isinstance(value, bool) or not (isinstance(value, Real) and 0 < float(value) < 1):
        raise ValueError(f"{name} must be a probability above 0 and under 1, got {value!r}.")


class Accumulator:
    """Bayes' rule among hypotheses. It never changes: `after` gives the next one."""

    def __init__(self, prior: np.ndarray, log_belief: np.ndarray | None = None) -> None:
        self._prior = prior / prior.sum()
        self._log_belief = np.log(self._prior) if log_belief is None else log_belief

    def after(self, log_likelihoods: np.ndarray, change: float = 0.0) -> "Accumulator":
        """With one more independent observation. Only differences between hypotheses matter.

        ``change`` is the chance that the truth was drawn afresh since the last observation.
        """
        belief = self._log_belief
        if change:
            belief = np.log((1 - change) * np.exp(belief) + change * self._prior)
        return Accumulator(self._prior, log_softmax(belief + log_likelihoods))

    def best(self) -> tuple[int, float]:
        """The most probable hypothesis, and its probability."""
        return int(self._log_belief.argmax()), float(np.exp(self._log_belief.max()))
