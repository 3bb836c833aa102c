"""A target's class shares: given by the user, or estimated together with its centre.

Re-centring takes a domain's mean for the middle of its classes, which holds only if they are as
common as in training. Li, Kawanabe and Kobler ("SPDIM: Source-Free Unsupervised Conditional and
Label Shift Adaptation in EEG") correct the centre on the manifold. For a linear model that
correction is an offset to the scores, so here it is fitted among the scores, as a mixture.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import logsumexp, softmax

_RAREST = 1e-6
_PRIOR_TRIALS = 3.0  # the training shares count as this many trials
_STEPS = 30


def given_shares(given: Any, classes: list[Any]) -> np.ndarray:
    """Shares that sum to one, from a dict by label or a sequence in the order of the classes."""
    values = given
    if isinstance(given, dict):
        values = [given[label] for label in classes] if set(given) == set(classes) else []
    shares = np.asarray([] if isinstance(values, str) else values, dtype=np.float64)
    if shares.shape != (len(classes),) or not (shares.min() >= 0 and 0 < shares.sum() < np.inf):
        raise ValueError(
            f"class_prior needs a non-negative share for each of the classes {classes}, or "
            f"'estimate'; got {given!r}."
        )
    shares = np.maximum(shares / shares.sum(), _RAREST)
    return shares / shares.sum()


def class_pattern(domains: Sequence[tuple[np.ndarray, np.ndarray]], n_classes: int) -> np.ndarray:
    """From held-out scores and labels: each class's mean, and a whitener of the rest."""
    if not domains:
        return np.stack([np.eye(n_classes) - 1 / n_classes, np.eye(n_classes)])
    scores, truth = map(np.concatenate, zip(*domains, strict=True))
    members = np.eye(n_classes)[truth]
    means = members.T @ scores / np.maximum(members.sum(axis=0), 1)[:, None]
    values, axes = np.linalg.eigh(np.cov((scores - means[truth]).T, bias=True))
    return np.stack([means, axes / np.sqrt(values + 1e-3)])


def estimate_shares(scores: np.ndarray, pattern: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """The shares of a Gaussian mixture whose means are the pattern's, scaled and re-centred."""
    points, means = scores @ pattern[1], pattern[0] @ pattern[1]
    (count, n_classes), energy = points.shape, float(np.sum(points**2))
    size = count * (n_classes - 1)

    def fit(shares: np.ndarray) -> tuple[float, np.ndarray]:
        gain, noise = 1.0, max(0.7 * energy / size, 1e-6)
        for _ in range(_STEPS):
            centred = means - shares @ means
            products, lengths = points @ centred.T, (centred**2).sum(axis=1)
            logits = np.log(shares) + (gain * products - gain**2 * lengths / 2) / noise
            evidence = logsumexp(logits, axis=1).sum() - energy / noise / 2
            evidence += _PRIOR_TRIALS * expected @ np.log(shares) - size / 2 * np.log(noise)
            members = softmax(logits, axis=1)
            shared, spread = np.vdot(members, products), members.sum(axis=0) @ lengths
            gain = max(shared / max(spread, 1e-12), 0.05)
            noise = max((energy - 2 * gain * shared + gain**2 * spread) / size, 1e-6)
            shares = (members.sum(axis=0) + _PRIOR_TRIALS * expected) / (count + _PRIOR_TRIALS)
        return evidence, shares

    # Starts at the training shares, and with each class common and each class rare.
    tilts = [1.0, *(1 + 3 * np.eye(n_classes)), *(1.02 - np.eye(n_classes))]
    fits = [fit(expected * tilt / np.sum(expected * tilt)) for tilt in tilts]
    return max(fits, key=lambda outcome: outcome[0])[1]
