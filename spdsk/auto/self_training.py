"""Refine a source model's class scores with the structure of the target's own trials."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from sklearn.linear_model import ridge_regression

from spdsk.base.inputs.validation import UNLABELLED

# Pseudo-labels are the softmax of unit-variance scores times this: fairly sure, never hard.
_SHARPNESS = 3.0
# A true label counts as this many pseudo-labels.
_LABEL_WEIGHT = 1.5
# With this many labels a class, the target's own model weighs as much as the source's.
_LABELS_TO_MATCH_SOURCE = 16
_FEW_LABELS_PENALTY = 0.3


class Prior(NamedTuple):
    """Expected class shares, and how far they are enforced.

    At 1 they hold exactly. At 0 the scores mean the same in any mix of classes, and stay as
    they are.
    """

    shares: np.ndarray
    firmness: float


class Adapted(NamedTuple):
    """A domain's standardised scores, and two clues to how far they can be trusted.

    The clues are the log spread of the source model's scores, and the correlation between
    the final pseudo-labels and what the other trials vote.
    """

    scores: np.ndarray
    clues: np.ndarray


def standardise(scores: np.ndarray, prior: Prior) -> np.ndarray:
    """Centre each class of (..., trials, classes) scores, and give them a mean square of one."""
    if prior.firmness:
        scores = scores - scores.mean(axis=-2, keepdims=True)
    return scores / np.maximum(np.sqrt((scores**2).mean(axis=(-2, -1), keepdims=True)), 1e-9)


def match_prior(logits: np.ndarray, prior: Prior) -> np.ndarray:
    """Log-probabilities, each class shifted to bring its mean probability toward its share."""
    logits = logits - logits.max(axis=-1, keepdims=True)
    likelihood = np.exp(logits) + 1e-100
    weights = shares = prior.shares[:, None]
    for _ in range(round(50 * prior.firmness**2)):  # a soft pull settles sooner
        excess = likelihood.mT @ (1 / likelihood.shape[-2] / (likelihood @ weights))
        weights = shares / excess**prior.firmness
    return logits + np.log(weights.mT) - np.log(likelihood @ weights)


def leave_one_out_ridge(F: np.ndarray, penalty: float) -> Callable[[np.ndarray], np.ndarray]:
    """A map from targets to each row's ridge prediction from all the other rows.

    ``F`` must be centred. The intercept matters: without it, each row would vote for itself
    through the sum of the others.
    """
    count, width = F.shape
    wide = width > count
    gram = F @ F.T if wide else F.T @ F
    factor = cholesky(gram + penalty * np.eye(len(gram)), lower=True)
    # The hat matrix is I - Bᵀ B if wide, and Bᵀ B otherwise, plus 1 / count.
    B = solve_triangular(factor, np.sqrt(penalty) * np.eye(count) if wide else F.T, lower=True)
    sign = -1 if wide else 1
    leverage = (wide + sign * (B**2).sum(axis=0) + 1 / count)[:, None]

    def predict(targets: np.ndarray) -> np.ndarray:
        fitted = (
            wide * targets + sign * (B.T @ (B @ targets)) + targets.mean(axis=-2, keepdims=True)
        )
        return (fitted - leverage * targets) / np.maximum(1 - leverage, 1e-9)

    return predict


def self_train(
    source_scores: np.ndarray,
    features: np.ndarray,
    labels: np.ndarray,
    prior: Prior,
    *,
    penalty: float,
    weights: Sequence[float],
    n_rounds: int,
) -> list[Adapted]:
    """The source's scores plus the votes of the other trials, at each weight of those votes."""
    features = features - features.mean(axis=0, dtype=np.float64)
    features /= max(float(np.linalg.norm(features)), 1e-9)
    spread, agreement = max(source_scores.std(), 1e-9), np.zeros(len(weights))
    anchor, known = standardise(source_scores, prior), labels != UNLABELLED
    truth = np.eye(len(prior.shares))[labels[known]] - prior.shares
    if len(truth):
        # Fitted apart, so that the many pseudo-labels do not drown the few true ones.
        alpha = (penalty * len(truth) + _FEW_LABELS_PENALTY) / len(features)
        own = features @ ridge_regression(features[known], truth, alpha, solver="cholesky").T
        weight = np.sqrt(len(truth) / len(prior.shares) / _LABELS_TO_MATCH_SOURCE)
        anchor = standardise(anchor + weight * standardise(own, prior), prior)
    scores = np.stack([anchor] * len(weights))
    vote = leave_one_out_ridge(features, penalty)
    for _ in range(n_rounds if any(weights) else min(n_rounds, 1)):
        targets = np.exp(match_prior(_SHARPNESS * scores, prior)) - prior.shares
        targets[:, known] = _LABEL_WEIGHT * truth
        votes = standardise(vote(targets), prior)
        scores = standardise(anchor + np.reshape(weights, (-1, 1, 1)) * votes, prior)
        agreement = (votes * standardise(targets, prior)).mean(axis=(1, 2))
    return [
        Adapted(own, np.array([np.log(spread), clue]))
        for own, clue in zip(scores, agreement, strict=True)
    ]
