"""Add up the evidence of several decisions, until one hypothesis is probable enough."""

import numpy as np
from scipy.special import softmax


class Accumulator:
    """Bayes' rule among hypotheses that start out equally probable."""

    def __init__(self, n_hypotheses: int) -> None:
        self._log_likelihoods = np.zeros(n_hypotheses)

    def add(self, log_likelihoods: np.ndarray) -> None:
        """Take in one independent observation. Only differences between hypotheses matter."""
        self._log_likelihoods += log_likelihoods

    def best(self) -> tuple[int, float]:
        """The most probable hypothesis, and its probability."""
        probabilities = softmax(self._log_likelihoods)
        return int(probabilities.argmax()), float(probabilities.max())
