"""The predictions of anyone's estimator, in the one form that is scored."""

from collections.abc import Iterable
from typing import Any, Literal, NamedTuple

import numpy as np
from sklearn.utils import get_tags

from spdsk.base.predictors import Classifier
from spdsk.base.wrapping import as_input, class_scores, steps_of
from spdsk.trials.container import Trials

Evidence = Literal["probability", "decision", "label", "value"]


class Prediction(NamedTuple):
    """Predicted indices into the classes, and a (trials, classes) score of the best kind known.

    For a continuous target the one column of scores is the predicted value.
    """

    codes: np.ndarray
    scores: np.ndarray
    evidence: Evidence

    def take(self, rows: np.ndarray) -> "Prediction":
        return Prediction(self.codes[rows], self.scores[rows], self.evidence)

    @staticmethod
    def join(predictions: Iterable["Prediction"]) -> "Prediction":
        codes, scores, evidence = zip(*predictions, strict=True)
        return Prediction(np.concatenate(codes), np.concatenate(scores), evidence[0])


def kind_of(estimator: Any) -> str | None:
    """Whether it declares itself a "classifier" or a "regressor"."""
    try:
        return get_tags(estimator).estimator_type
    except AttributeError:
        return None


def check_classifier(estimator: Any, name: str) -> None:
    """Refuse what cannot be cloned, fitted and asked for labels."""
    needs = ("fit", "predict", "get_params")
    if isinstance(estimator, type) or not all(hasattr(estimator, need) for need in needs):
        raise ValueError(
            f"{name} must be a method's name, or a scikit-learn classifier or Pipeline with fit "
            f"and predict, such as spdsk.MDM(). Got {estimator!r}."
        )


def predict(fitted: Any, trials: Trials, classes: np.ndarray) -> Prediction:
    """Predictions over all of ``classes``, including any that training lacked.

    With no classes, the target is continuous.
    """
    if len(classes) == 0:
        return _predict_values(fitted, trials)
    scores, evidence = class_scores(fitted, trials)
    if scores is None:
        codes = _predict_codes(fitted, trials, classes)
        return Prediction(codes, np.eye(len(classes))[codes], evidence)
    scores = spread(scores, fitted, classes, 0.0 if evidence == "probability" else scores.min())
    if _is_ours(fitted):
        return Prediction(scores.argmax(axis=1), scores, evidence)
    return Prediction(_predict_codes(fitted, trials, classes), scores, evidence)


def _predict_values(fitted: Any, trials: Trials) -> Prediction:
    values = np.asarray(fitted.predict(as_input(fitted, trials)), dtype=np.float64).reshape(-1, 1)
    if len(values) != len(trials) or not np.isfinite(values).all():
        raise ValueError(f"The method must give a finite number for each of {len(trials)} trials.")
    return Prediction(np.zeros(len(values), dtype=np.int64), values, "value")


def spread(values: Any, fitted: Any, classes: np.ndarray, fill: float) -> np.ndarray:
    """Put a column per class of ``fitted`` into a column per class of the whole data."""
    values = np.asarray(values, dtype=np.float64)
    if not np.isfinite(values).all():
        raise ValueError("The method's scores hold NaN or inf.")
    scores, known = np.full((len(values), len(classes)), fill), getattr(fitted, "classes_", classes)
    present = np.isin(known, classes)
    if present.any() and not present.all() and _is_ours(fitted):
        # A c-VEP model knows every code of the display. Only the data's targets are candidates.
        known, values = known[present], values[:, present] / values[:, present].sum(axis=1)[:, None]
    scores[:, _encode(known, classes)] = values
    return scores


def _is_ours(fitted: Any) -> bool:
    """Whether it gives probabilities, and its labels are its most probable classes."""
    return isinstance(steps_of(fitted)[-1], Classifier)


def _predict_codes(fitted: Any, trials: Trials, classes: np.ndarray) -> np.ndarray:
    codes = _encode(fitted.predict(as_input(fitted, trials)), classes)
    if len(codes) != len(trials):
        raise ValueError(f"The method gave {len(codes)} predictions for {len(trials)} trials.")
    return codes


def _encode(labels: Any, classes: np.ndarray) -> np.ndarray:
    codes = {label: code for code, label in enumerate(classes.tolist())}
    try:
        return np.array([codes[label] for label in np.ravel(labels).tolist()], dtype=np.int64)
    except KeyError as error:
        raise ValueError(
            f"The method predicted {error.args[0]!r}, which is not one of {classes.tolist()}. "
            "It must be a classifier that returns labels as it was given them."
        ) from None
