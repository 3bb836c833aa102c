"""Scores for a target that each person has once, such as a diagnosis or an age.

A person's trials are pooled into one prediction, and every statistic counts people.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from spdsk.evaluation.metrics import METRICS
from spdsk.evaluation.predictions import Prediction
from spdsk.evaluation.scores import statistics

_N_PERMUTATIONS = 9999
_MOST_JACKKNIFE_GROUPS = 40


class Pooled(NamedTuple):
    """One method's prediction of each person in each repeat."""

    person: np.ndarray  # a row of the table of scores
    repeat: np.ndarray
    truth: np.ndarray
    guess: Prediction

    def score(self, metric: str, people: np.ndarray | None = None) -> float:
        """The metric over these people, averaged over the repeats."""
        kept = np.isin(self.person, self.person if people is None else people)
        scores = [
            METRICS[metric].score(self.truth[rows], self.guess.take(rows))
            for rows in (kept & (self.repeat == repeat) for repeat in np.unique(self.repeat[kept]))
        ]
        return float(np.mean(scores)) if scores else np.nan

    def by_person(self) -> pd.Series:
        """How often each person was classified rightly, or their absolute error."""
        if self.guess.evidence == "value":
            marks = abs(self.guess.scores[:, 0] - self.truth)
        else:
            marks = self.guess.codes == self.truth
        return pd.Series(marks, dtype=float).groupby(self.person).mean()

    def p_chance(self) -> float:
        """A one-sided test that permutes the people's labels against their predictions."""
        people, first, person = np.unique(self.person, return_index=True, return_inverse=True)
        truth = self.truth[first]
        if self.guess.evidence == "value":
            agreement = np.outer(self.guess.scores[:, 0], truth - truth.mean())
        else:
            agreement = self.guess.codes[:, None] == truth
        matrix = pd.DataFrame(agreement, dtype=float).groupby(person).mean().to_numpy()
        own = np.arange(len(people))
        orders = np.random.default_rng(0).permuted(np.tile(own, (_N_PERMUTATIONS, 1)), axis=1)
        as_good = matrix[own, orders].sum(axis=1) >= matrix.trace() - 1e-12 * abs(matrix).sum()
        return (1 + as_good.sum()) / (1 + _N_PERMUTATIONS)


def pool(cells: pd.DataFrame, truth: np.ndarray, subjects: pd.Index) -> Pooled:
    """From one method's cells: the mean score of each person's trials in each repeat."""
    groups = [part for _, part in cells.groupby(["repeat", "subject"])]
    guesses = [Prediction.join(part["prediction"]) for part in groups]
    scores = np.array([guess.scores.mean(axis=0) for guess in guesses])
    firsts = pd.DataFrame([part.iloc[0] for part in groups])
    return Pooled(
        subjects.get_indexer(firsts["subject"]),
        firsts["repeat"].to_numpy(),
        truth[[rows[0] for rows in firsts["rows"]]],
        Prediction(scores.argmax(axis=1), scores, guesses[0].evidence),
    )


def _jackknife(statistic: Callable, people: np.ndarray) -> tuple[float, float, float, float]:
    """The statistic, its 95% interval and its two-sided p, from leaving people out in turn."""
    value, n = statistic(people), min(len(people), _MOST_JACKKNIFE_GROUPS)
    if n < 3:
        return value, np.nan, np.nan, np.nan
    values = np.array([statistic(people[np.arange(len(people)) % n != i]) for i in range(n)])
    error = np.sqrt((n - 1) * values.var())
    if not error > 1e-12:  # a perfect score has no spread, but is not certain
        return value, np.nan, np.nan, 1.0 if abs(value) < 1e-12 else np.nan
    margin = stats.t.ppf(0.975, n - 1) * error
    return value, value - margin, value + margin, 2 * stats.t.sf(abs(value) / error, n - 1)


def summarise(pooled: Pooled | None, metric: str) -> dict[str, float]:
    """The metric over people, its 95% interval, and the test against chance."""
    mean = low = high = p_chance = np.nan
    if pooled is not None:
        people, p_chance = np.unique(pooled.person), pooled.p_chance()
        if metric == "accuracy":
            mean = pooled.by_person().mean()
            test = stats.binomtest(round(mean * len(people)), len(people))
            low, high = test.proportion_ci(method="wilson")
        else:
            mean, low, high, _ = _jackknife(lambda some: pooled.score(metric, some), people)
    return {"mean": mean, "ci_low": low, "ci_high": high, "p_chance": p_chance}


def name_of_test(metric: str) -> str:
    return {"accuracy": "exact McNemar", "mae": "Wilcoxon"}.get(metric, "jackknife t")


def tests_over_people(
    pooled: dict[str, Pooled], scores: pd.DataFrame, baseline: str, metric: str
) -> pd.DataFrame:
    """`statistics.paired_tests`, for a metric that exists only over people."""
    # Whatever the metric, ``scores`` holds each person's absolute error or share of right answers.
    marks = "mae" if METRICS[metric].continuous else "accuracy"
    tests = statistics.paired_tests(scores, baseline, marks)
    for method in tests.index if metric != "mae" else ():
        both = np.flatnonzero(scores[[method, baseline]].notna().all(axis=1))
        if len(both) < 2:
            tests.loc[method, "difference"] = np.nan
        elif metric == "accuracy":
            wins = tests.loc[method, "wins"]
            changes = wins + tests.loc[method, "losses"]
            tests.loc[method, "p"] = stats.binomtest(wins, changes).pvalue if changes else 1.0
        else:
            ours, theirs = pooled[method], pooled[baseline]
            tests.loc[method, ["difference", "ci_low", "ci_high", "p"]] = _jackknife(
                lambda some, a=ours, b=theirs: a.score(metric, some) - b.score(metric, some), both
            )
    if metric not in ("accuracy", "mae"):
        tests["rank_biserial"] = np.nan
    return tests.assign(p_holm=statistics.holm(tests["p"].to_numpy(dtype=float)))
