"""Statistics over subjects, who are the independent units of an EEG study."""

import numpy as np
import pandas as pd
from scipy import stats

from spdsk.evaluation.metrics import METRICS

_DECIMALS = 12  # equal scores must tie, whatever the order in which they were summed


def confidence_interval(values: pd.Series) -> tuple[float, float]:
    """Student's 95% interval for the mean; undefined for one subject."""
    values = values.dropna()
    if len(values) < 2:
        return np.nan, np.nan
    margin = stats.t.ppf(0.975, len(values) - 1) * values.sem()
    return values.mean() - margin, values.mean() + margin


def z_scores(scores: pd.DataFrame) -> pd.Series:
    """Each method's mean over subjects of its score standardised across the methods."""
    spread = scores.std(axis=1, ddof=0).round(_DECIMALS)
    centred = scores.sub(scores.mean(axis=1), axis=0)
    return centred.div(spread.where(spread > 0, np.inf), axis=0).mean()


def holm(p_values: np.ndarray) -> np.ndarray:
    """Holm's step-down correction. A NaN is a test that was not made."""
    order = np.argsort(p_values)[: np.isfinite(p_values).sum()]
    corrected = np.full(len(p_values), np.nan)
    corrected[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(corrected, 1)


def paired_tests(scores: pd.DataFrame, baseline: str, metric: str = "accuracy") -> pd.DataFrame:
    """Each other column against ``baseline``: two-sided Wilcoxon tests, wins, ties and losses."""
    others, sign = scores.columns.drop(baseline), METRICS[metric].sign
    differences = [_differences(scores[name], scores[baseline], metric) for name in others]
    columns = ["n_subjects", "difference", "ci_low", "ci_high", "rank_biserial", "p"]
    tests = pd.DataFrame(map(_paired, differences), index=others, columns=columns)
    return tests.assign(
        p_holm=holm(tests["p"].to_numpy(dtype=float)),
        wins=[np.count_nonzero(sign * d > 0) for d in differences],
        ties=[np.count_nonzero(d == 0) for d in differences],
        losses=[np.count_nonzero(sign * d < 0) for d in differences],
    )


def _differences(ours: pd.Series, theirs: pd.Series, metric: str) -> pd.Series:
    """For the subjects that have both scores, without the rounding noise of scores of that size."""
    size = np.fmax(ours.abs().max(), theirs.abs().max())
    if not (size > 1 or (size > 0 and METRICS[metric].scale.any_size)):
        size = 1.0
    return size * ((ours - theirs).dropna() / size).round(_DECIMALS)


def _paired(differences: pd.Series) -> tuple[float, ...]:
    described = len(differences), differences.mean(), *confidence_interval(differences)
    if len(differences) < 2:
        return *described, np.nan, np.nan
    # Ties keep their ranks, as in Pratt's method: without them one win would be a full effect.
    ranks = stats.rankdata(abs(differences))
    effect = np.sign(differences.to_numpy()) @ ranks / ranks.sum()
    unequal = differences[differences != 0].to_numpy()
    return *described, effect, stats.wilcoxon(unequal).pvalue if len(unequal) > 1 else 1.0
