"""Statistics over subjects, who are the independent units of an EEG study."""

import numpy as np
import pandas as pd
from scipy import stats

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


def paired_tests(scores: pd.DataFrame, baseline: str) -> pd.DataFrame:
    """Two-sided Wilcoxon signed-rank tests of each other column against ``baseline``."""
    others = scores.columns.drop(baseline)
    rows = [_paired((scores[name] - scores[baseline]).dropna().round(_DECIMALS)) for name in others]
    columns = ["n_subjects", "difference", "ci_low", "ci_high", "rank_biserial", "p"]
    tests = pd.DataFrame(rows, index=others, columns=columns)
    return tests.assign(p_holm=holm(tests["p"].to_numpy(dtype=float)))


def _paired(differences: pd.Series) -> tuple[float, ...]:
    described = len(differences), differences.mean(), *confidence_interval(differences)
    unequal = differences[differences != 0].to_numpy()
    if len(differences) < 2:
        return *described, np.nan, np.nan
    if len(unequal) == 0:
        return *described, 0.0, 1.0
    ranks = stats.rankdata(abs(unequal))
    p_value = stats.wilcoxon(unequal).pvalue if len(unequal) > 1 else 1.0
    return *described, np.sign(unequal) @ ranks / ranks.sum(), p_value
