"""Fit and ask a classifier that the user supplied, whichever library it is from."""

from typing import Any

import numpy as np
from sklearn import config_context
from sklearn.pipeline import Pipeline

from spdsk.base.estimator import Estimator
from spdsk.trials.container import Trials


def steps_of(model: Any) -> list[Any]:
    """The steps that a model runs, with searches and nested Pipelines opened."""
    model = getattr(model, "best_estimator_", model)
    if not isinstance(model, Pipeline):
        return [model]
    present = (step for _, step in model.steps if step is not None and not isinstance(step, str))
    return [inner for step in present for inner in steps_of(step)]


def _our_parts(model: Any) -> list[Estimator]:
    parts = [model, *(model.get_params().values() if hasattr(model, "get_params") else ())]
    return [part for part in parts if isinstance(part, Estimator)]


def adapts(model: Any) -> bool:
    """Whether a trial's prediction depends on the other trials of its domain."""
    return any(part._is_transductive() for part in _our_parts(model))


def wants_matrices(model: Any) -> bool:
    """Whether the first step is one of ours that refuses signals."""
    first = steps_of(getattr(model, "estimator", model) if hasattr(model, "scoring") else model)[0]
    return isinstance(first, Estimator) and first._input_kind == "matrices"


def as_input(model: Any, trials: Trials) -> Any:
    """Trials if a step of ours will read their ids, and else a plain array."""
    return trials if _our_parts(model) else np.array(trials.data, dtype=np.float64)


def fit(model: Any, trials: Trials, y: np.ndarray, weights: np.ndarray | None = None) -> Any:
    """Fit in place. Weights go to the classifier, and to each of our steps that takes them."""
    extras = {} if weights is None else dict.fromkeys(_weight_arguments(model), weights)
    if "Group" in type(getattr(model, "cv", None)).__name__ and trials.subjects is not None:
        extras["groups"] = trials.subjects
    with config_context(enable_metadata_routing=False):
        model.fit(as_input(model, trials), y, **extras)
    return model


def _weight_arguments(model: Any) -> list[str]:
    if not isinstance(model, Pipeline):
        return ["sample_weight"]
    return [
        f"{name}__{argument}"
        for name, step in model.steps
        if step is model.steps[-1][1] or getattr(step, "_honours_weights", False)
        for argument in _weight_arguments(step)
    ]


def logits(model: Any, trials: Trials) -> np.ndarray:
    """Scores of shape (trials, classes) whose softmax is the best probabilities that it has."""
    X, classes = as_input(model, trials), np.asarray(model.classes_)
    if hasattr(model, "predict_proba"):
        return _log(model.predict_proba(X))
    if hasattr(model, "decision_function"):
        values = np.asarray(model.decision_function(X))
        values = np.column_stack([np.zeros(len(values)), values]) if values.ndim == 1 else values
        if values.shape[1] == len(classes):  # not one per pair
            return values
    return _log(np.asarray(model.predict(X))[:, None] == classes)


def _log(probabilities: Any) -> np.ndarray:
    return np.log(np.maximum(np.asarray(probabilities, dtype=np.float64), np.finfo(float).tiny))
