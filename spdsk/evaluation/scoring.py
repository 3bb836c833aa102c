"""From the predictions of the folds to scores and statistics."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.metrics import confusion_matrix

from spdsk.evaluation import statistics
from spdsk.evaluation.estimators import Prediction
from spdsk.evaluation.folds import Outcome
from spdsk.evaluation.metrics import METRICS, Reliability, reliability
from spdsk.evaluation.protocols import subjects_of
from spdsk.reporting.findings import Findings
from spdsk.reporting.text import count
from spdsk.trials.container import Trials, domain_rows
from spdsk.trials.validation import check_number, check_option


class Record(NamedTuple):
    method: str
    repeat: int
    fold: int
    test: np.ndarray
    outcome: Outcome | str  # text says why the fold failed


class Evaluated(NamedTuple):
    """The data of a comparison, and all that was predicted from it."""

    trials: Trials
    classes: np.ndarray
    truth: np.ndarray
    records: list[Record]

    def finished(self, method: str | None = None) -> list[tuple[Record, Outcome]]:
        """The folds that have an outcome."""
        return [
            (record, record.outcome)
            for record in self.records
            if isinstance(record.outcome, Outcome) and method in (None, record.method)
        ]


@dataclass(frozen=True, repr=False, eq=False)
class Scored:
    """The predictions of a comparison, judged by one metric."""

    metric: str
    baseline: str
    warmup: int
    notes: list[str]
    settings: dict[str, Any]
    _run: Evaluated = field(repr=False)

    def rescore(
        self, metric: str | None = None, *, baseline: str | None = None, warmup: int | None = None
    ) -> Self:
        """The same predictions judged another way. Nothing is fitted again.

        Parameters
        ----------
        metric : str, optional
            One of the metrics of `compare`.
        baseline : str, optional
            One of the methods.
        warmup : int, optional
            Leave out this many trials at the start of each recording.
        """
        given: dict[str, Any] = {"metric": metric, "baseline": baseline, "warmup": warmup}
        other = replace(self, **{name: v for name, v in given.items() if v is not None})
        check_option("metric", other.metric, list(METRICS))
        check_option("baseline", other.baseline, self._methods)
        check_warmup(other.warmup, self._run.trials)
        return replace(other, warmup=int(other.warmup))

    @cached_property
    def scores(self) -> pd.DataFrame:
        """A row per subject and a column per method: the mean over folds and repeats.

        NaN marks a subject on which the method failed, or for which the metric is undefined.
        """
        cells = self._cells.assign(score=self._score_cells(self.metric))
        grouped = cells.groupby(["subject", "method"])
        scores = grouped["score"].mean().mask(grouped["failed"].any()).unstack()
        return scores.reindex(index=_natural(scores.index), columns=self._methods)

    @cached_property
    def chance(self) -> float:
        """What guessing scores; for accuracy, always naming a subject's commonest class."""
        tested = self._cells.groupby("subject")["rows"].agg(list)
        shares = [
            np.unique(self._run.truth[rows], return_counts=True)[1] / len(rows)
            for rows in (np.unique(np.concatenate(parts)) for parts in tested)
        ]
        return float(np.mean([METRICS[self.metric].chance(share) for share in shares]))

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row per method: mean, spread, 95% interval, z-score, time, and use of test data."""
        intervals = np.array([statistics.confidence_interval(c) for _, c in self.scores.items()])
        intervals = intervals.clip(METRICS[self.metric].lowest, 1)
        outcomes = [[outcome for _, outcome in self._run.finished(m)] for m in self._methods]
        return pd.DataFrame(
            {
                "mean": self.scores.mean(),
                "std": self.scores.std(),
                "ci_low": intervals[:, 0],
                "ci_high": intervals[:, 1],
                "z": statistics.z_scores(self.scores),
                "n_subjects": self.scores.count(),
                "seconds": [sum((o.seconds for o in folds), 0.0) for folds in outcomes],
                "uses_test_data": [any(o.used_test_data for o in folds) for folds in outcomes],
            }
        )

    @cached_property
    def tests(self) -> pd.DataFrame:
        """Each method against the baseline: paired Wilcoxon, Holm's correction, effect size."""
        return statistics.paired_tests(self.scores, self.baseline)

    @cached_property
    def folds(self) -> pd.DataFrame:
        """Every metric for each method, repeat, fold and subject, and what a search chose."""
        cells = self._cells
        table = cells[["method", "repeat", "fold", "subject"]].assign(
            n_trials=cells["rows"].map(len),
            **{metric: self._score_cells(metric) for metric in METRICS},
            chosen=[getattr(record.outcome, "chosen", "") for record in cells["record"]],
        )
        return table[~cells["failed"]].reset_index(drop=True)

    @cached_property
    def predictions(self) -> pd.DataFrame:
        """A row per method, repeat and scored trial: label, prediction and probabilities."""
        run, frames = self._run, []
        for cell in self._cells[~self._cells["failed"]].itertuples():
            guess = cell.prediction
            known = guess.scores if guess.evidence == "probability" else guess.scores * np.nan
            frames.append(
                pd.DataFrame(
                    {
                        **{name: getattr(cell, name) for name in ("method", "repeat", "fold")},
                        "subject": cell.subject,
                        "trial": cell.rows,
                        "label": run.classes[run.truth[cell.rows]],
                        "predicted": run.classes[guess.codes],
                        **{f"p({c})": p for c, p in zip(run.classes, known.T, strict=True)},
                    }
                )
            )
        return pd.concat(frames, ignore_index=True)

    @cached_property
    def failures(self) -> dict[str, str]:
        """For each method that failed on any fold: on how many, and its first error."""
        found = {}
        for method in self._methods:
            outcomes = [record.outcome for record in self._run.records if record.method == method]
            if errors := [outcome for outcome in outcomes if isinstance(outcome, str)]:
                found[method] = f"failed on {len(errors)} of {len(outcomes)} folds. {errors[0]}"
        return found

    @property
    def _methods(self) -> list[str]:
        return list(self.settings["methods"])

    @cached_property
    def _cells(self) -> pd.DataFrame:
        """The scored trials of each subject in each fold."""
        subjects = subjects_of(self._run.trials)
        scored = np.zeros(len(subjects), dtype=bool)
        for rows in domain_rows(self._run.trials).values():
            scored[rows[self.warmup :]] = True
        cells = []
        for record in self._run.records:
            outcome, tested = record.outcome, subjects[record.test]
            for subject in np.unique(tested[scored[record.test]]):
                keep = (tested == subject) & scored[record.test]
                guess = None
                if isinstance(outcome, Outcome):
                    guess = Prediction(outcome.codes[keep], outcome.scores[keep], outcome.evidence)
                cells.append(
                    (*record[:3], subject, record.test[keep], guess, guess is None, record)
                )
        columns = ["method", "repeat", "fold", "subject", "rows", "prediction", "failed", "record"]
        return pd.DataFrame(cells, columns=columns)

    def _pooled(self, method: str) -> tuple[np.ndarray, Prediction]:
        """All the trials that a method was scored on, and its predictions of them."""
        cells = self._cells[(self._cells["method"] == method) & ~self._cells["failed"]]
        if cells.empty:
            raise ValueError(f"{method} {self.failures.get(method, 'has no scored trial.')}")
        return np.concatenate(cells["rows"].to_numpy()), _join(cells["prediction"])

    @property
    def _findings(self) -> Findings:
        repeats = self.settings["repeats"]
        facts = [
            count(len(self.scores), "subject"),
            count(len(np.unique(np.concatenate(self._cells["rows"].to_numpy()))), "trial"),
            count(len(self._run.classes), "class"),
        ]
        facts += [count(repeats, "repeat")] * (repeats > 1)
        facts += [f"after a warm-up of {count(self.warmup, 'trial')}"] * (self.warmup > 0)
        return Findings(
            METRICS[self.metric].scale, self.settings["protocol"], facts, self.chance,
            self.baseline, self.scores, self.summary, self.tests, self.failures, self.notes,
        )  # fmt: skip

    def _confusion(self, method: str) -> np.ndarray:
        """The percentage of each true class that got each label."""
        rows, guess = self._pooled(method)
        truth, labels = self._run.truth[rows], range(len(self._run.classes))
        return 100 * confusion_matrix(truth, guess.codes, labels=labels, normalize="true")

    def _reliability(self) -> dict[str, tuple[int, Reliability]]:
        """For each method that gives probabilities: its place among the methods, and its curve."""
        curves = {}
        for index, method in enumerate(self._methods):
            if any(outcome.evidence == "probability" for _, outcome in self._run.finished(method)):
                rows, guess = self._pooled(method)
                curves[method] = index, reliability(self._run.truth[rows], guess.scores)
        return curves

    def _losses(self, method: str | None) -> dict[str, list[list[float]]]:
        """The training curve of each network in each fold."""
        curves: dict[str, list[list[float]]] = {}
        for record, outcome in self._run.finished(method):
            for network, losses in outcome.losses.items():
                name = record.method + f": {network}" * (len(outcome.losses) > 1)
                curves.setdefault(name, []).append(losses)
        return curves

    def _score_cells(self, name: str) -> pd.Series:
        metric, cells = METRICS[name], self._cells[~self._cells["failed"]]
        scores = np.full(len(self._cells), np.nan)
        together = ["method", "repeat", "subject"] + ["fold"] * (not metric.pooled)
        rows, guesses = cells["rows"].to_numpy(), cells["prediction"].to_numpy()
        for members in cells.groupby(together).indices.values():
            truth = self._run.truth[np.concatenate(rows[members])]
            scores[cells.index[members]] = metric.score(truth, _join(guesses[members]))
        return pd.Series(scores)


def _join(predictions: Any) -> Prediction:
    codes, scores, evidence = zip(*predictions, strict=True)
    return Prediction(np.concatenate(codes), np.concatenate(scores), evidence[0])


def check_warmup(warmup: int, trials: Trials) -> None:
    """Refuse a warm-up that leaves nothing to score."""
    longest = max(len(rows) for rows in domain_rows(trials).values())
    check_number(
        f"With recordings of {longest} trials, warmup", warmup, 0, longest - 1, integer=True
    )


def _natural(subjects: pd.Index) -> pd.Index:
    """S2 before S10."""
    if not pd.api.types.is_string_dtype(subjects):
        return subjects
    return subjects[subjects.str.replace(r"\d+", lambda m: m[0].zfill(20), regex=True).argsort()]
