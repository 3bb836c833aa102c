"""Scores of predictions, and what guessing would score."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from sklearn import metrics

from spdsk.base.catching import caught_warnings
from spdsk.evaluation.predictions import Prediction, predict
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
        with caught_warnings():  # about absent classes, which compare notes once
            return float(function(truth, prediction.codes, **options))

    return score


def _errors(truth: np.ndarray, prediction: Prediction) -> np.ndarray:
    return prediction.scores[:, 0] - truth


def _r2(truth: np.ndarray, prediction: Prediction) -> float:
    return 1 - np.mean(_errors(truth, prediction) ** 2) / truth.var() if np.ptp(truth) else np.nan


def _correlation(truth: np.ndarray, prediction: Prediction) -> float:
    values = prediction.scores[:, 0]
    if not np.ptp(truth):
        return np.nan
    return np.corrcoef(truth, values)[0, 1] if np.ptp(values) else 0.0


def _commonest_share(truth: np.ndarray) -> float:
    return np.bincount(truth).max() / len(truth)


def _equal_share(truth: np.ndarray) -> float:
    return 1 / len(np.unique(truth))


class Metric(NamedTuple):
    scale: Scale
    score: Callable[[np.ndarray, Prediction], float]
    chance: Callable[[np.ndarray], float]  # what the best constant guess scores on this truth
    bounds: tuple[float, float] = (0, 1)
    sign: int = 1  # -1 if lower is better
    pooled: bool = False  # over a subject's folds, for a metric that small samples bias
    continuous: bool = False


_ERROR: dict[str, Any] = {"bounds": (0, np.inf), "sign": -1, "continuous": True}
METRICS = {
    "accuracy": Metric(
        Scale("Accuracy", percent=True),
        lambda truth, guess: float(np.mean(truth == guess.codes)),
        _commonest_share,
    ),
    "balanced_accuracy": Metric(
        Scale("Balanced accuracy", percent=True),
        _of_labels(metrics.balanced_accuracy_score),
        _equal_share,
    ),
    "f1_macro": Metric(
        Scale("Macro-F1"), _of_labels(metrics.f1_score, average="macro"), _equal_share
    ),
    "kappa": Metric(
        Scale("Cohen's kappa"), _of_labels(metrics.cohen_kappa_score), lambda _: 0, (-1, 1)
    ),
    "mcc": Metric(Scale("MCC"), _of_labels(metrics.matthews_corrcoef), lambda _: 0, (-1, 1)),
    "roc_auc": Metric(Scale("AUROC"), _auroc, lambda _: 0.5),
    "calibration_error": Metric(
        Scale("Calibration error"), _calibration_error, lambda _: np.nan, sign=-1, pooled=True
    ),
    "r2": Metric(Scale("R²"), _r2, lambda _: 0, (-np.inf, 1), continuous=True),
    "correlation": Metric(
        Scale("Pearson's r"), _correlation, lambda _: 0, (-1, 1), continuous=True
    ),
    "mae": Metric(
        Scale("Mean absolute error", any_size=True),
        lambda truth, guess: abs(_errors(truth, guess)).mean(),
        lambda truth: abs(truth - np.median(truth)).mean(),
        **_ERROR,
    ),
    "rmse": Metric(
        Scale("RMS error", any_size=True),
        lambda truth, guess: np.sqrt(np.mean(_errors(truth, guess) ** 2)),
        np.std,
        **_ERROR,
    ),
}


def metrics_for(continuous: bool) -> list[str]:
    """The metrics of one kind of target."""
    return [name for name, metric in METRICS.items() if metric.continuous == continuous]


@dataclass(frozen=True)
class Scorer:
    """A metric as a scikit-learn scorer, higher being better."""

    metric: str
    classes: np.ndarray

    def __call__(self, fitted: Any, X: Any, y: np.ndarray) -> float:
        metric = METRICS[self.metric]
        prediction = predict(fitted, Trials(X), self.classes)
        value = metric.score(
            y if metric.continuous else np.searchsorted(self.classes, y), prediction
        )
        if np.isnan(value):
            raise ValueError(
                f"{metric.scale.title} is undefined on an inner fold, which has one label or no "
                "probabilities. Choose another metric."
            )
        return metric.sign * value
