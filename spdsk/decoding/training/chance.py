"""Whether held-out predictions are better than guesses."""

import numpy as np
from scipy import stats

from spdsk.decoding.training.estimate import HeldOut, pooled_scores

# Each pair of folds meets twice, once either way round. With no effect, a lucky pair of trials
# therefore scores twice, which at most doubles the variance of independent test sets.
_FOLDS_TRAIN_EACH_OTHER = 2


def chance_p_value(results: list[HeldOut]) -> float:
    """How often labels dealt at random among each fold's trials would score as well.

    The windows of a trial are averaged, and count once. Every class counts alike. With uneven
    classes the common one may win every decision, so the probabilities' ranks are scored.
    """
    ranked = "balanced accuracy" in pooled_scores(results)
    parts = [_per_trial(result) for result in results]
    n_classes = results[0].probabilities.shape[1]
    totals = np.bincount(np.concatenate([codes for codes, _ in parts]), minlength=n_classes)
    scored = expected = variance = 0.0
    for codes, probabilities in parts:
        if ranked:
            points = (stats.rankdata(probabilities, axis=0) - 0.5) / len(codes)
        else:
            points = np.eye(n_classes)[probabilities.argmax(axis=1)]
        points /= np.maximum(totals, 1)
        scored += points[np.arange(len(codes)), codes].sum()
        # The mean and variance of that sum over all permutations, by Hoeffding's formula.
        counts = np.bincount(codes, minlength=n_classes)
        expected += points.mean(axis=0) @ counts
        points -= points.mean(axis=0)
        points -= (points @ counts / len(codes))[:, None]
        variance += (points**2 @ counts).sum() / max(len(codes) - 1, 1)
    if variance < 1e-18:  # one answer throughout, or no fold with two classes
        return 1.0
    if not ranked:
        # A class that a fold has more of is rarer in its training, so shuffles can score under
        # chance. Beating only them is of no use. At chance, the classes' recalls add up to one.
        expected = max(expected, 1.0)
    return float(stats.norm.sf((scored - expected) / np.sqrt(_FOLDS_TRAIN_EACH_OTHER * variance)))


def people_as_trials(results: list[HeldOut]) -> HeldOut | None:
    """All rows with each person as one trial, if each has one label: theirs cannot be shuffled."""
    if any(np.ptp(result.codes) for result in results):
        return None
    codes, probabilities, _ = map(np.concatenate, zip(*results, strict=True))
    people = np.repeat(np.arange(len(results)), [len(result.codes) for result in results])
    return HeldOut(codes, probabilities, people)


def _per_trial(result: HeldOut) -> tuple[np.ndarray, np.ndarray]:
    """Each trial's class index, and the mean probabilities of its windows."""
    _, firsts, trial = np.unique(result.cues, return_index=True, return_inverse=True)
    sums = np.zeros((len(firsts), result.probabilities.shape[1]))
    np.add.at(sums, trial, result.probabilities)
    return result.codes[firsts], sums / np.bincount(trial)[:, None]
