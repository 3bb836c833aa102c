"""Look into, fit and ask a model that the user supplied, whichever library its steps are from."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any, Literal

import numpy as np
from scipy.special import softmax
from sklearn import config_context
from sklearn.base import clone, is_classifier
from sklearn.model_selection import check_cv
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.validation import has_fit_parameter

from spdsk.base.domains.policy import FEWEST_TRIALS
from spdsk.base.estimator import Estimator
from spdsk.base.predictors import Classifier
from spdsk.base.shared_work import overridden
from spdsk.base.tags import Tagged, Tags
from spdsk.base.transformer import Transformer
from spdsk.trials.container import Trials
from spdsk.trials.foreign import is_instance
from spdsk.trials.overlap import apart, overlapping, with_spans

Evidence = Literal["probability", "decision", "label"]


def is_estimator(value: Any) -> bool:
    """Whether it can be cloned, and its parameters read."""
    return hasattr(value, "get_params") and not isinstance(value, type)


def parts_of(model: Any) -> Iterator[Any]:
    """The model and every estimator inside it. A fitted search holds only what it chose."""
    yield model
    fitted = [getattr(model, name, None) for name in ("best_estimator_", "estimator_")]
    if any(map(is_estimator, fitted)):
        yield from _parts_within(fitted)
    elif is_estimator(model):
        yield from _parts_within(model.get_params(deep=False))


def _parts_within(value: Any) -> Iterator[Any]:
    if isinstance(value, list | tuple | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _parts_within(item)
    elif is_estimator(value):
        yield from parts_of(value)


def steps_of(model: Any) -> list[Any]:
    """The steps that a model runs in turn, with fitted searches and nested Pipelines opened."""
    if hasattr(model, "best_estimator_"):
        return steps_of(model.best_estimator_)
    if not isinstance(model, Pipeline):
        return [model]
    present = (step for _, step in model.steps if step is not None and not isinstance(step, str))
    return [inner for step in present for inner in steps_of(step)]


def tags_within(model: Any) -> list[Tags]:
    """The tags of every part that has ours."""
    return [part.__sklearn_tags__() for part in parts_of(model) if isinstance(part, Tagged)]


def has_our_step(model: Any) -> bool:
    """Whether any part reads the ids of `Trials`."""
    return any(isinstance(part, Tagged) for part in parts_of(model))


def is_transductive(model: Any) -> bool:
    """Whether a part declares that a trial's output depends on the others of its domain."""
    return any(tags.transductive for tags in tags_within(model))


def trials_needed(step: Any, domain: str) -> int:
    """How many trials of a domain a step that adapts must get together."""
    return step._trials_needed(domain) if isinstance(step, Estimator) else FEWEST_TRIALS


def takes_weights(step: Any) -> bool:
    """Whether ``fit`` uses a ``sample_weight``."""
    if isinstance(step, Estimator):
        return step.__sklearn_tags__().uses_weights
    return has_fit_parameter(step, "sample_weight")


def wants_matrices(model: Any) -> bool:
    """Whether the first step is one of ours that refuses signals."""
    first = steps_of(model)[0]
    if hasattr(first, "scoring") and hasattr(first, "estimator"):  # a search
        return wants_matrices(first.estimator)
    return isinstance(first, Estimator) and first.__sklearn_tags__().input_kind == "matrices"


def takes_groups(splitter: Any) -> bool:
    """Whether to give a splitter groups; scikit-learn's others warn when they get them."""
    if not hasattr(splitter, "get_metadata_routing"):
        return hasattr(splitter, "split")
    return bool(splitter.get_metadata_routing().consumes("split", ["groups", "subjects"]))


def requested(consumer: Any, method: str, offered: dict[str, Any]) -> dict[str, Any]:
    """Those of the offered arguments that metadata routing would give to a method."""
    names = get_routing_for_object(consumer).consumes(method, set(offered)) if offered else ()
    return {name: offered[name] for name in names}


def is_plain_pipeline(model: Any) -> bool:
    """Whether it only runs its steps in turn, so that steps can be added or taken off."""
    return isinstance(model, Pipeline) and not overridden(model, Pipeline)


def with_steps(pipeline: Pipeline, steps: list[tuple[str, Any]]) -> Pipeline:
    """A Pipeline with the same settings and other steps."""
    result = copy.copy(pipeline)
    result.steps = steps
    return result


def with_first_step(name: str, step: Any, model: Any) -> Pipeline:
    """The model after one more step. A Pipeline's parameters keep their names."""
    if is_plain_pipeline(model):
        return with_steps(model, [(name, step), *model.steps])
    return Pipeline([(name, step), ("classifier", model)])


def seeded(model: Any, seed: int) -> Any:
    """An unfitted copy in which every ``random_state`` left as None is ``seed``."""
    result = clone(model)
    return (
        result.set_params(**dict.fromkeys(unset, seed)) if (unset := unseeded(result)) else result
    )


def unseeded(model: Any) -> list[str]:
    """The names of the ``random_state`` parameters that are None."""
    return [
        name
        for name, value in model.get_params().items()
        if name.rpartition("__")[2] == "random_state" and value is None
    ]


def with_arrays_for_pyriemann(model: Any) -> Any:
    """Unwrap Trials before pyriemann's CSP and SPoC, which refuse them."""
    if not is_plain_pipeline(model):
        return model
    for place, (_, step) in enumerate(model.steps):
        refuses = is_instance(step, "pyriemann.spatialfilters", "BilinearFilter")
        if refuses and any(has_our_step(other) for _, other in model.steps):
            unwrap = ("as-array", FunctionTransformer(np.asarray))
            return with_steps(model, [*model.steps[:place], unwrap, *model.steps[place:]])
    return model


def as_input(model: Any, trials: Trials) -> Any:
    """Trials if a step of ours will read their ids; else a plain array, which is never a view."""
    return trials if has_our_step(model) else np.array(trials.data)


def fit(model: Any, trials: Trials, y: np.ndarray, weights: np.ndarray | None = None) -> Any:
    """Fit in place. Weights go to the last step, and to each of our steps that takes them."""
    extras = {} if weights is None else dict.fromkeys(_weight_arguments(model), weights)
    by_name = config_context(enable_metadata_routing=False) if extras else nullcontext()
    with by_name, _honest_inner_folds(model, trials, y):
        model.fit(as_input(model, trials), y, **extras)
    return model


def _weight_arguments(model: Any) -> list[str]:
    if not isinstance(model, Pipeline):
        return ["sample_weight"]
    return [
        f"{name}__{argument}"
        for name, step in model.steps
        if step is model.steps[-1][1] or (isinstance(step, Estimator) and takes_weights(step))
        for argument in _weight_arguments(step)
    ]


@contextmanager
def _honest_inner_folds(model: Any, trials: Trials, y: np.ndarray) -> Iterator[None]:
    """Give each step that has a ``cv`` the subjects as groups, and keep overlapping windows apart.

    Its folds are listed here for the time of the fit, since the ids may never reach that step.
    """
    searches = [s for s in steps_of(model) if hasattr(s, "cv") and not isinstance(s.cv, str)]
    trials = with_spans(trials) if searches else trials
    given = [(step, step.cv) for step in searches if takes_groups(step.cv) or overlapping(trials)]
    try:
        for step, cv in given:
            groups = trials.subjects if takes_groups(cv) else None
            folds = check_cv(cv, y, classifier=is_classifier(model)).split(trials, y, groups)
            step.cv = [(apart(trials, train, test), test) for train, test in folds]
            if not all(len(train) for train, _ in step.cv):
                raise ValueError(
                    f"In a fold of {type(step).__name__}, every training window overlaps a "
                    "held-out one. Give it a cv that does not shuffle, or use "
                    "spdsk.datasets.SubjectGridSearch."
                )
        yield
    finally:
        for step, cv in given:
            step.cv = cv


def class_scores(model: Any, trials: Trials) -> tuple[np.ndarray | None, Evidence]:
    """The best kind of score that a classifier has for each class; None if it has only labels."""
    if hasattr(model, "predict_proba"):
        return np.asarray(model.predict_proba(as_input(model, trials)), np.float64), "probability"
    if hasattr(model, "decision_function"):
        values = np.asarray(model.decision_function(as_input(model, trials)), np.float64)
        values = np.column_stack([-values, values]) if values.ndim == 1 else values
        if values.shape[1] == len(getattr(model, "classes_", values.T)):  # not one per pair
            return values, "decision"
    return None, "label"


def logits(model: Any, trials: Trials) -> np.ndarray:
    """Scores of shape (trials, classes) whose softmax is the best probabilities that it has."""
    scores, evidence = class_scores(model, trials)
    if scores is None:
        scores = np.asarray(model.predict(as_input(model, trials)))[:, None] == model.classes_
    elif evidence == "decision":
        return scores / 2 if scores.shape[1] == 2 else scores  # two columns count it twice
    return np.log(np.maximum(scores, np.finfo(float).tiny))


def run_steps(steps: list[Any], trials: Trials, *, classify: bool) -> Trials:
    """Pass trials through fitted steps. With ``classify``, the last gives probabilities."""
    for place, step in enumerate(steps, 1):
        predicts = classify and place == len(steps)
        base, method = (Classifier, "predict_proba") if predicts else (Transformer, "transform")
        if isinstance(step, base) and getattr(type(step), method) is getattr(base, method):
            trials = step._pass_on(trials)
        elif predicts:
            trials = trials.with_data(softmax(logits(step, trials), axis=1))
        else:
            output = step.transform(as_input(step, trials))
            trials = trials.with_data(np.asarray(output), same_channels=False)
    return trials
