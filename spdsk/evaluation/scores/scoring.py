"""From the predictions of the folds to scores and statistics."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from spdsk.base.inputs.validation import check_number, check_option
from spdsk.evaluation.metrics import METRICS, metrics_for
from spdsk.evaluation.predictions import Prediction
from spdsk.evaluation.protocols import subjects_of
from spdsk.evaluation.running.folds import Outcome
from spdsk.evaluation.scores import statistics
from spdsk.evaluation.scores.per_person import Pooled, pool, summarise, tests_over_people
from spdsk.trials.container import Trials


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
    per_person: bool = False
    training: pd.DataFrame | None = None  # trials per subject and class of another source

    @property
    def continuous(self) -> bool:
        return len(self.classes) == 0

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

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A pickle holds the tables that had been asked for, and older tests lack columns.
        vars(self).update({name: value for name, value in state.items() if name != "tests"})

    def rescore(
        self, metric: str | None = None, *, baseline: str | None = None, warmup: int | None = None
    ) -> Self:
        """Judge the same predictions another way. Nothing is fitted again.

        Parameters
        ----------
        metric : str, optional
            One of the metrics of `compare`, for the same kind of target.
        baseline : str, optional
            The method to test the others against.
        warmup : int, optional
            Leave out this many trials at the start of each recording.

        Returns
        -------
        result : Comparison
            A new result. What you leave out stays as it is in this one.
        """
        given: dict[str, Any] = {"metric": metric, "baseline": baseline, "warmup": warmup}
        other = replace(self, **{name: v for name, v in given.items() if v is not None})
        check_option("metric", other.metric, metrics_for(self._run.continuous))
        check_option("baseline", other.baseline, self._methods)
        check_warmup(other.warmup, self._run.trials)
        return replace(other, warmup=int(other.warmup))

    @cached_property
    def scores(self) -> pd.DataFrame:
        """A row per subject and a column per method: the mean over folds and repeats.

        NaN marks a subject on which the method failed, or for which the metric is undefined.
        With one label per person it holds whether the person was classified rightly, and with
        one number their absolute error; ``summary`` has the metric over people.
        """
        if self._run.per_person:
            marks = {method: pooled.by_person() for method, pooled in self._people.items()}
            table = pd.DataFrame(marks, range(len(self._subjects)), self._methods, float)
            return table.set_axis(self._subjects).rename_axis(columns="method")
        cells = self._cells.assign(score=self._score_cells(self.metric))
        grouped = cells.groupby(["subject", "method"])
        scores = grouped["score"].mean().mask(grouped["failed"].any()).unstack()
        return scores.reindex(index=self._subjects, columns=self._methods)

    @cached_property
    def chance(self) -> float:
        """What the best constant guess scores; for accuracy, a subject's commonest class."""
        tested = self._cells.groupby("subject")["rows"].agg(list)
        truths = [self._run.truth[np.unique(np.concatenate(parts))] for parts in tested]
        if self._run.per_person:
            truths = [np.array([truth[0] for truth in truths])]
        return float(np.mean([METRICS[self.metric].chance(truth) for truth in truths]))

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row per method: mean, spread, 95% interval, z-score, time, and use of test data.

        The interval, ``ci_low`` to ``ci_high``, is Student's for the mean over subjects. ``z`` is
        each subject's score standardised across the methods, and then averaged. With one label per
        person there is also ``p_chance``, the test against guessing.
        """
        intervals = np.array([statistics.confidence_interval(c) for _, c in self.scores.items()])
        outcomes = [[outcome for _, outcome in self._run.finished(m)] for m in self._methods]
        table = pd.DataFrame(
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
        if self._run.per_person:
            rows = [summarise(self._people.get(m), self.metric) for m in self._methods]
            table = table.assign(**pd.DataFrame(rows, table.index), std=np.nan, z=np.nan)
        ends = ["ci_low", "ci_high"]
        table[ends] = table[ends].clip(*METRICS[self.metric].bounds)
        return table

    @cached_property
    def tests(self) -> pd.DataFrame:
        """A row per method, tested against the baseline.

        ``difference`` is the mean difference, and ``ci_low`` and ``ci_high`` its 95% interval.
        ``p`` is from a two-sided Wilcoxon signed-rank test without the ties, and ``p_holm`` is
        corrected for the number of methods. ``rank_biserial`` is the effect size, from -1 (a lower
        score on every subject) to 1; ties shrink it. `compare` names the tests that are used with
        one label per person.

        ``wins``, ``ties`` and ``losses`` count the subjects on whom the method is better than the
        baseline, equal to it, and worse. For an error, a win is a lower score.
        """
        if self._run.per_person:
            return tests_over_people(self._people, self.scores, self.baseline, self.metric)
        return statistics.paired_tests(self.scores, self.baseline, self.metric)

    @cached_property
    def folds(self) -> pd.DataFrame:
        """Every metric for each method, repeat, fold and subject, and what a search chose."""
        cells = self._cells
        table = cells[["method", "repeat", "fold", "subject"]].assign(
            n_trials=cells["rows"].map(len),
            **{metric: self._score_cells(metric) for metric in metrics_for(self._run.continuous)},
            chosen=[getattr(record.outcome, "chosen", "") for record in cells["record"]],
        )
        return table[~cells["failed"]].reset_index(drop=True)

    @cached_property
    def predictions(self) -> pd.DataFrame:
        """A row per method, repeat and scored trial: label, prediction and probabilities."""
        frames = [
            self._frame(
                {name: getattr(cell, name) for name in ("method", "repeat", "fold", "subject")}
                | {"trial": cell.rows},
                self._run.truth[cell.rows],
                cell.prediction,
            )
            for cell in self._cells[~self._cells["failed"]].itertuples()
        ]
        return pd.concat(frames, ignore_index=True)

    @cached_property
    def people(self) -> pd.DataFrame | None:
        """With one label per person, ``predictions`` from each one's pooled trials; else None."""
        if not self._run.per_person:
            return None
        frames = [
            self._frame(
                {"method": method, "repeat": repeat, "subject": self._subjects[person]},
                truth,
                guess,
            )
            for method, (person, repeat, truth, guess) in self._people.items()
        ]
        return pd.concat(frames or [pd.DataFrame()], ignore_index=True)

    def _frame(self, ids: dict[str, Any], truth: np.ndarray, guess: Prediction) -> pd.DataFrame:
        if self._run.continuous:
            return pd.DataFrame({**ids, "label": truth, "predicted": guess.scores[:, 0]})
        classes = self._run.classes
        known = guess.scores if guess.evidence == "probability" else guess.scores * np.nan
        shares = {f"p({label})": p for label, p in zip(classes, known.T, strict=True)}
        labels = {"label": classes[truth], "predicted": classes[guess.codes]}
        return pd.DataFrame(ids | labels | shares)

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
        for rows in self._run.trials.domain_rows().values():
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

    @cached_property
    def _subjects(self) -> pd.Index:
        return _natural(pd.Index(np.unique(self._cells["subject"]), name="subject"))

    @cached_property
    def _people(self) -> dict[str, Pooled]:
        """For each method, the people on whom none of its folds failed."""
        failed = self._cells.groupby(["method", "subject"])["failed"].transform("any")
        return {
            method: pool(cells, self._run.truth, self._subjects)
            for method, cells in self._cells[~failed].groupby("method", sort=False)
        }

    def _score_cells(self, name: str) -> pd.Series:
        metric, cells = METRICS[name], self._cells[~self._cells["failed"]]
        scores = np.full(len(self._cells), np.nan)
        together = ["method", "repeat", "subject"] + ["fold"] * (not metric.pooled)
        rows, guesses = cells["rows"].to_numpy(), cells["prediction"].to_numpy()
        for members in cells.groupby(together).indices.values():
            truth = self._run.truth[np.concatenate(rows[members])]
            scores[cells.index[members]] = metric.score(truth, Prediction.join(guesses[members]))
        return pd.Series(scores)


def check_warmup(warmup: int, trials: Trials) -> None:
    """Refuse a warm-up that leaves nothing to score."""
    longest = max(len(rows) for rows in trials.domain_rows().values())
    check_number(
        f"With recordings of {longest} trials, warmup", warmup, 0, longest - 1, integer=True
    )


def count_trials(trials: Trials, classes: np.ndarray, truth: np.ndarray) -> pd.DataFrame:
    """The number of trials of each subject (rows) in each class."""
    subjects, person = np.unique(subjects_of(trials), return_inverse=True)
    counts = np.zeros((len(subjects), max(len(classes), 1)), dtype=int)
    np.add.at(counts, (person, truth if len(classes) else 0 * person), 1)
    table = pd.DataFrame(counts, subjects, classes if len(classes) else ["trials"])
    return table.loc[_natural(table.index)]


def _natural(subjects: pd.Index) -> pd.Index:
    """S2 before S10."""
    if not pd.api.types.is_string_dtype(subjects):
        return subjects
    return subjects[subjects.str.replace(r"\d+", lambda m: m[0].zfill(20), regex=True).argsort()]
