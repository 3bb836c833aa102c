"""Scores of predictions, and what guessing would score."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from sklearn import metrics

from spdsk.evaluation.estimators import Prediction, predict
from spdsk.reporting.findings import Scale
from spdsk.trials.container import Trials

N_BINS = 10


class Reliability(NamedTuple):
    """For each confidence bin that holds trials: their mean confidence, accuracy and number."""

    confidence: np.ndarray
    accuracy: np.ndarray
    count: np.ndarray  # type: ignore[assignment]

    def error(self) -> float:
        """The expected calibration error."""
        return float(np.average(abs(self.accuracy - self.confidence), weights=self.count))


def reliability(truth: np.ndarray, probabilities: np.ndarray) -> Reliability:
    """How often the most probable class is right, in ten equal bins of its probability."""
    confidence, right = probabilities.max(axis=1), probabilities.argmax(axis=1) == truth
    bins = np.unique(np.ceil(confidence * N_BINS).clip(1, N_BINS), return_inverse=True)[1]
    count = np.bincount(bins)
    return Reliability(
        np.bincount(bins, confidence) / count, np.bincount(bins, right) / count, count
    )


def _calibration_error(truth: np.ndarray, prediction: Prediction) -> float:
    if prediction.evidence != "probability":
        return np.nan
    return reliability(truth, prediction.scores).error()


def _auroc(truth: np.ndarray, prediction: Prediction) -> float:
    present = np.unique(truth)
    if prediction.evidence == "label" or len(present) < 2:
        return np.nan
    # With two classes the second decides, as in scikit-learn: 1 - p rounds away small p.
    against_rest = present[1:] if prediction.scores.shape[1] == 2 else present
    areas = [metrics.roc_auc_score(truth == c, prediction.scores[:, c]) for c in against_rest]
    return float(np.mean(areas))


def _of_labels(function: Callable, **options: Any) -> Callable[[np.ndarray, Prediction], float]:
    def score(truth: np.ndarray, prediction: Prediction) -> float:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about absent classes, which compare notes once
            return float(function(truth, prediction.codes, **options))

    return score


class Metric(NamedTuple):
    title: str
    score: Callable[[np.ndarray, Prediction], float]
    chance: Callable[[np.ndarray], float]  # from the shares of the classes present
    percent: bool = False
    lowest: float = 0.0
    sign: int = 1  # -1 if lower is better
    pooled: bool = False  # over a subject's folds, for a metric that small samples bias

    @property
    def scale(self) -> Scale:
        return Scale(self.title, self.percent)


METRICS = {
    "accuracy": Metric(
        "Accuracy", lambda truth, guess: float(np.mean(truth == guess.codes)), np.max, True
    ),
    "balanced_accuracy": Metric(
        "Balanced accuracy", _of_labels(metrics.balanced_accuracy_score), np.mean, True
    ),
    "f1_macro": Metric("Macro-F1", _of_labels(metrics.f1_score, average="macro"), np.mean),
    "kappa": Metric("Cohen's kappa", _of_labels(metrics.cohen_kappa_score), lambda _: 0, lowest=-1),
    "mcc": Metric("MCC", _of_labels(metrics.matthews_corrcoef), lambda _: 0, lowest=-1),
    "roc_auc": Metric("AUROC", _auroc, lambda _: 0.5),
    "calibration_error": Metric(
        "Calibration error", _calibration_error, lambda _: np.nan, sign=-1, pooled=True
    ),
}


@dataclass(frozen=True)
class Scorer:
    """A metric as a scikit-learn scorer, higher being better."""

    metric: str
    classes: np.ndarray

    def __call__(self, fitted: Any, X: Any, y: np.ndarray) -> float:
        metric = METRICS[self.metric]
        prediction = predict(fitted, Trials(X), self.classes)
        value = metric.score(np.searchsorted(self.classes, y), prediction)
        if np.isnan(value):
            raise ValueError(
                f"{metric.title} is undefined on an inner fold, which has one class or no "
                "probabilities. Choose another metric."
            )
        return metric.sign * value
