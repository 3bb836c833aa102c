"""Learn from held-out people how far to trust self-training."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import softmax

from spdsk.auto.self_training import Prior, match_prior

WEIGHTS = (0.0, 0.25, 0.5, 1.0)  # above 1 the votes can overturn a whole class

_FEWEST_TRIALS = 12  # self-training is off at this many trials or fewer
_MANY_TRIALS = 100
_FEWEST_DOMAINS = 3
_SHARPNESS = 4.0
_HARM = 2.0  # a person's loss counts this many times another's gain
_WORST_LOSS = 0.08  # that any one person may have
_MARGIN = 0.5  # standard errors


def choose_weight(trained: Sequence[tuple[np.ndarray, np.ndarray]], prior: Prior) -> float:
    """The best of `WEIGHTS`, or zero if none clearly gains.

    Each domain gives its standardised (weights, trials, classes) scores, and its labels.
    """
    if len(trained) < _FEWEST_DOMAINS:
        return 0.0
    merits = np.array([_merits(scores, truth, prior) for scores, truth in trained])
    gains = merits - merits[:, :1]
    harmless = gains.min(axis=0) > -_WORST_LOSS
    gains = np.where(gains < 0, _HARM * gains, gains)
    clear = gains.mean(axis=0) > _MARGIN * gains.std(axis=0, ddof=1) / np.sqrt(len(gains))
    return WEIGHTS[int(np.argmax(np.where(clear & harmless, gains.mean(axis=0), 0)))]


def _merits(scores: np.ndarray, truth: np.ndarray, prior: Prior) -> np.ndarray:
    """A soft balanced accuracy, which is less noisy than counting."""
    logits = match_prior(_SHARPNESS * scores, prior)
    right = softmax(logits - np.log(prior.shares), axis=-1)[:, np.arange(len(truth)), truth]
    return np.average(right, axis=1, weights=1 / np.bincount(truth)[truth])


def trust_table(size: float, weight: float, of_a_third: Callable[[], float]) -> np.ndarray:
    """Rows of a target's size and its weight. Fewer trials never earn more trust."""
    rows = [(max(size, _FEWEST_TRIALS + 1), weight)]
    if size / 3 > _FEWEST_TRIALS:
        rows.insert(0, (size / 3, min(weight, of_a_third()) if weight else 0.0))
    if size < _MANY_TRIALS:  # small sources cannot show what a larger target gains
        rows.append((max(3 * size, _MANY_TRIALS), WEIGHTS[-1]))
    return np.array([(_FEWEST_TRIALS, 0.0), *rows])


def weight_for(table: np.ndarray, n_trials: int) -> float:
    """The weight of the votes in a target of this size."""
    return float(np.interp(np.log(n_trials), np.log(table[:, 0]), table[:, 1]))
