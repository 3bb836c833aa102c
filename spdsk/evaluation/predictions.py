"""What evaluation needs to know about anyone's estimator."""

from collections.abc import Iterable, Iterator
from typing import Any, Literal, NamedTuple

import numpy as np
from sklearn.base import clone, is_classifier
from sklearn.model_selection import check_cv
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils import get_tags

from spdsk.base.estimator import Estimator
from spdsk.base.predictors import Classifier
from spdsk.evaluation.protocols import subjects_of, takes_groups
from spdsk.model_selection.search import SubjectGridSearch
from spdsk.trials.container import Trials
from spdsk.trials.overlap import apart, overlapping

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


def parts_of(estimator: Any) -> Iterator[Any]:
    """The estimator and every estimator inside it, fitted ones where there are any."""
    yield estimator
    if hasattr(estimator, "best_estimator_"):
        yield from parts_of(estimator.best_estimator_)
    elif hasattr(estimator, "get_params") and not isinstance(estimator, type | Estimator):
        yield from _parts_within(list(estimator.get_params(deep=False).values()))


def _parts_within(value: Any) -> Iterator[Any]:
    if isinstance(value, list | tuple):
        for item in value:
            yield from _parts_within(item)
    elif hasattr(value, "get_params"):
        yield from parts_of(value)


def is_transductive(estimator: Any) -> bool:
    """Whether a step declares that it learns from the unlabelled trials it is asked about."""
    return any(isinstance(p, Estimator) and p._is_transductive() for p in parts_of(estimator))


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


def seeded(estimator: Any, seed: int) -> Any:
    """An unfitted copy in which every ``random_state`` left as None is ``seed``."""
    copy = clone(estimator)
    unset = [
        name
        for name, value in copy.get_params().items()
        if name.rpartition("__")[2] == "random_state" and value is None
    ]
    return copy.set_params(**dict.fromkeys(unset, seed)) if unset else copy


def with_arrays_for_pyriemann(estimator: Any) -> Any:
    """Unwrap Trials where they pass from our last step to pyriemann, whose CSP refuses them."""
    if type(estimator) is not Pipeline:
        return estimator
    steps = list(estimator.steps)
    ours = [index for index, (_, step) in enumerate(steps[:-1]) if has_our_step(step)]
    if not ours or has_our_step(steps[-1][1]):
        return estimator
    if not type(steps[ours[-1] + 1][1]).__module__.startswith("pyriemann"):
        return estimator
    steps.insert(ours[-1] + 1, ("as-array", FunctionTransformer(np.asarray)))
    return Pipeline(**{**estimator.get_params(deep=False), "steps": steps})


def has_our_step(estimator: Any) -> bool:
    """Whether any part of the estimator is spdsk's."""
    return any(isinstance(part, Estimator) for part in parts_of(estimator))


def input_for(estimator: Any, trials: Trials) -> Any:
    """Trials if a step of ours will read their ids; else a plain array, which is never a view."""
    return trials if has_our_step(estimator) else np.array(trials.data)


def fit(estimator: Any, trials: Trials, y: np.ndarray) -> Any:
    """Fit in place. A search over group folds is given the subjects."""
    searches_groups = isinstance(estimator, SubjectGridSearch) or (
        hasattr(estimator, "refit") and takes_groups(getattr(estimator, "cv", None))
    )
    groups = {"groups": subjects_of(trials)} if searches_groups else {}
    if hasattr(estimator, "refit") and hasattr(estimator, "cv") and overlapping(trials):
        splitter = check_cv(estimator.cv, y, classifier=is_classifier(estimator))
        folds = splitter.split(trials, y, groups.pop("groups", None))
        estimator.set_params(cv=[(apart(trials, train, test), test) for train, test in folds])
    estimator.fit(input_for(estimator, trials), y, **groups)
    return estimator


def predict(fitted: Any, trials: Trials, classes: np.ndarray) -> Prediction:
    """Predictions over all of ``classes``, including any that training lacked.

    With no classes, the target is continuous.
    """
    if len(classes) == 0:
        return _predict_values(fitted, trials)
    if hasattr(fitted, "predict_proba"):
        scores = spread(fitted.predict_proba(input_for(fitted, trials)), fitted, classes, 0.0)
        last = fitted[-1] if isinstance(fitted, Pipeline) else fitted
        if isinstance(last, Classifier):  # its labels are its most probable classes
            return Prediction(scores.argmax(axis=1), scores, "probability")
        return Prediction(_predict_codes(fitted, trials, classes), scores, "probability")
    codes = _predict_codes(fitted, trials, classes)
    if hasattr(fitted, "decision_function"):
        values = np.asarray(fitted.decision_function(input_for(fitted, trials)))
        values = np.column_stack([-values, values]) if values.ndim == 1 else values
        if values.shape[1] == len(getattr(fitted, "classes_", classes)):  # not one per pair
            return Prediction(codes, spread(values, fitted, classes, values.min()), "decision")
    return Prediction(codes, np.eye(len(classes))[codes], "label")


def _predict_values(fitted: Any, trials: Trials) -> Prediction:
    values = np.asarray(fitted.predict(input_for(fitted, trials)), dtype=np.float64).reshape(-1, 1)
    if len(values) != len(trials) or not np.isfinite(values).all():
        raise ValueError(f"The method must give a finite number for each of {len(trials)} trials.")
    return Prediction(np.zeros(len(values), dtype=np.int64), values, "value")


def spread(values: Any, fitted: Any, classes: np.ndarray, fill: float) -> np.ndarray:
    """Put a column per class of ``fitted`` into a column per class of the whole data."""
    values = np.asarray(values, dtype=np.float64)
    if not np.isfinite(values).all():
        raise ValueError("The method's scores hold NaN or inf.")
    scores = np.full((len(values), len(classes)), fill)
    scores[:, _encode(getattr(fitted, "classes_", classes), classes)] = values
    return scores


def _predict_codes(fitted: Any, trials: Trials, classes: np.ndarray) -> np.ndarray:
    codes = _encode(fitted.predict(input_for(fitted, trials)), classes)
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


def changed(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Which trials' scores moved by more than float32 rounding explains."""
    return abs(before - after).max(axis=1) > 1e-4 * max(abs(before).max(), 1e-30)
