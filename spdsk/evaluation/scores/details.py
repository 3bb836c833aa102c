"""What the tables, plots and report draw from a comparison."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import confusion_matrix

from spdsk.evaluation.metrics import METRICS, Reliability, reliability
from spdsk.evaluation.predictions import Prediction
from spdsk.evaluation.scores.per_person import name_of_test
from spdsk.evaluation.scores.scoring import Evaluated, Scored, count_trials
from spdsk.reporting.data_summary import Reading
from spdsk.reporting.findings import Findings, Scale
from spdsk.reporting.suite_summary import summarise
from spdsk.reporting.text import count
from spdsk.reporting.verdict import verdict


def readings_of(run: Evaluated, settings: dict[str, Any]) -> list[Reading]:
    """What was read: the training source first, if there are two."""
    read = settings.get("read") or {}
    counts = count_trials(run.trials, run.classes, run.truth)
    if run.training is None:
        return [Reading("Data", read.get("data"), counts)]
    return [
        Reading("Training data", read.get("training"), run.training),
        Reading("Test data", read.get("data"), counts),
    ]


class Details:
    """The numbers behind a result's tables and pictures."""

    def __init__(self, result: Scored) -> None:
        self.result, self.run, self.cells = result, result._run, result._cells
        self.people = result._people if self.run.per_person else {}

    def pooled(self, method: str) -> tuple[np.ndarray, Prediction]:
        """All the trials that a method was scored on, and its predictions of them."""
        cells = self.cells[(self.cells["method"] == method) & ~self.cells["failed"]]
        if cells.empty:
            raise ValueError(f"{method} {self.result.failures.get(method, 'has no scored trial.')}")
        return np.concatenate(cells["rows"].to_numpy()), Prediction.join(cells["prediction"])

    def judged(self, method: str) -> tuple[np.ndarray, Prediction]:
        """The truth and the predictions that are scored: of people, or else of trials."""
        if self.run.per_person and method in self.people:
            return self.people[method][2:]
        rows, guess = self.pooled(method)
        return self.run.truth[rows], guess

    def means(self, metric: str) -> pd.Series:
        """The mean of `summary` for any metric, without the statistics."""
        if not self.run.per_person:
            return self.result.rescore(metric).scores.mean()
        means = {method: pooled.score(metric) for method, pooled in self.people.items()}
        return pd.Series(means, list(self.result.scores), float)

    @cached_property
    def findings(self) -> Findings:
        result, run, repeats = self.result, self.run, self.result.settings["repeats"]
        kind = "a continuous target" if run.continuous else count(len(run.classes), "class")
        facts = [
            count(len(result.scores), "subject"),
            count(len(np.unique(np.concatenate(self.cells["rows"].to_numpy()))), "trial"),
            kind + ", one per person" * run.per_person,
        ]
        facts += [count(repeats, "repeat")] * (repeats > 1)
        facts += [f"after a warm-up of {count(result.warmup, 'trial')}"] * (result.warmup > 0)
        found = Findings(
            METRICS[result.metric].scale, result.settings["protocol"], facts, result.chance,
            result.baseline, result.scores, result.summary, result.tests, result.failures,
            result.notes,
        )  # fmt: skip
        if suite := result.settings.get("suite"):
            ours = self.means("accuracy") if suite["published"] and not run.continuous else None
            found = replace(found, suite=summarise(suite, ours))
        if not run.per_person:
            return found
        marks = Scale("Absolute error", any_size=True) if run.continuous else Scale("Correct", True)
        return replace(found, person_scale=marks, test=name_of_test(self.result.metric))

    @property
    def verdict(self) -> list[str]:
        """Which method won, by how much, and whether that could be chance."""
        result = self.result
        sign = METRICS[result.metric].sign
        return verdict(self.findings, sign, lambda method: result.rescore(baseline=method).tests)

    @property
    def readings(self) -> list[Reading]:
        """What was read."""
        return readings_of(self.run, self.result.settings)

    def confusion(self, method: str) -> np.ndarray:
        """The percentage of each true class that got each label."""
        if self.run.continuous:
            raise ValueError("A continuous target has no classes to confuse.")
        (truth, guess), labels = self.judged(method), range(len(self.run.classes))
        return 100 * confusion_matrix(truth, guess.codes, labels=labels, normalize="true")

    def reliability(self) -> dict[str, tuple[int, Reliability]]:
        """For each method that gives probabilities: its place among the methods, and its curve."""
        curves = {}
        for index, method in enumerate(self.result.scores):
            if any(outcome.evidence == "probability" for _, outcome in self.run.finished(method)):
                truth, guess = self.judged(method)
                curves[method] = index, reliability(truth, guess.scores)
        return curves

    def losses(self, method: str | None) -> dict[str, list[list[float]]]:
        """The training curve of each network in each fold."""
        curves: dict[str, list[list[float]]] = {}
        for record, outcome in self.run.finished(method):
            for network, losses in outcome.losses.items():
                name = record.method + f": {network}" * (len(outcome.losses) > 1)
                curves.setdefault(name, []).append(losses)
        return curves
