"""Score many pipelines on one fold. Steps with which several of them start are fitted once."""

import copy
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import MetadataRequest

from spdsk.base import wrapping
from spdsk.base.estimator import Estimator
from spdsk.model_selection.inner_folds import Fold
from spdsk.model_selection.sharing import marked
from spdsk.model_selection.span import SpanCoordinates, sees_only_products
from spdsk.trials.container import Trials


class Data(NamedTuple):
    """Trials, or some of them, on their way through the steps."""

    X: Any
    y: np.ndarray
    routed: dict[str, np.ndarray]  # a value for each trial, for whoever requests it by name
    seconds: float = 0.0  # one candidate's share of the time that it took to get here

    def rows(self, rows: np.ndarray) -> "Data":
        routed = {name: values[rows] for name, values in self.routed.items()}
        return Data(self.X[rows], self.y[rows], routed)


class Candidate(NamedTuple):
    number: int
    steps: list[Any]  # those that are still to run


class Scored(NamedTuple):
    number: int
    score: float
    fit_seconds: float
    score_seconds: float


class _Front(NamedTuple):
    """The first part of a last step's work, as steps of their own."""

    steps: list[Any]


def identity(value: Any) -> Any:
    """A key that is equal for an estimator's copies. What cannot be hashed equals nothing."""
    if wrapping.is_estimator(value):
        # More than its parameters: a frozen estimator's copy keeps what it has learned.
        state = vars(value) if hasattr(value, "__dict__") else value.get_params(deep=False)
        return type(value), identity(state)
    if isinstance(value, MetadataRequest):
        return repr(value)
    if isinstance(value, dict | list | tuple):
        items = value.items() if isinstance(value, dict) else value
        return type(value), tuple(map(identity, items))
    if isinstance(value, np.ndarray) and value.dtype != object:
        return value.dtype, value.shape, value.tobytes()
    try:
        hash(value)
    except TypeError:
        return object()
    return type(value), value


def separable_steps(model: Any) -> list[Any]:
    """Steps that do in turn what the model does. The last may give up work that others share."""
    steps = [step for _, step in model.steps] if wrapping.is_plain_pipeline(model) else [model]
    *first, last = [step for step in steps if step is not None and not isinstance(step, str)]
    if sees_only_products(last):
        return [*first, SpanCoordinates(), last]
    if isinstance(last, Estimator) and (front := last._front_steps()):
        return [*first, _Front(front), last]
    return [*first, last]


def score_on_fold(
    candidates: Sequence[Candidate], data: Data, fold: Fold, scorer: Callable[..., float]
) -> list[Scored]:
    """Fit each candidate on the fold's training rows, and score it on the others."""
    train, test = map(data.rows, fold)
    extras = wrapping.requested(scorer, "score", test.routed)

    def score(last: Any, features: Any) -> float:
        value = scorer(last, features, test.y, **extras)
        if isinstance(value, dict) or np.size(value) != 1:
            raise ValueError(f"scoring must give one number to choose by, got {value!r}.")
        return float(np.squeeze(value))

    return list(_descend(candidates, train._replace(seconds=data.seconds), test, score))


def _descend(
    candidates: Sequence[Candidate], train: Data, test: Data, score: Callable[[Any, Any], float]
) -> Iterator[Scored]:
    branches = defaultdict(list)
    for candidate in candidates:
        goes_on = len(candidate.steps) > 1
        branches[identity(candidate.steps[0]) if goes_on else candidate.number].append(candidate)
    for members in branches.values():
        (number, (step, *later)), seen, new = members[0], train, test
        if len(branches) > 1 and not isinstance(step, Estimator | _Front | SpanCoordinates):
            seen, new = copy.deepcopy((train, test))  # it may write into its input
        start = time.perf_counter()
        if later:
            features, transform = _fit_transform(step, seen)
        else:
            step, routed = clone(step), _routed_to(step, "fit", seen)
            (Pipeline([("last", step)]) if routed else step).fit(seen.X, seen.y, **routed)
        fitted = time.perf_counter()
        outcome = transform(new.X) if later else score(step, new.X)
        fit_seconds = train.seconds + (fitted - start) / len(members)
        score_seconds = test.seconds + (time.perf_counter() - fitted) / len(members)
        if not later:
            yield Scored(number, outcome, fit_seconds, score_seconds)
            continue
        yield from _descend(
            [member._replace(steps=member.steps[1:]) for member in members],
            train._replace(X=features, seconds=fit_seconds),
            test._replace(X=outcome, seconds=score_seconds),
            score,
        )


def _fit_transform(step: Any, train: Data) -> tuple[Any, Callable[[Any], Any]]:
    """A step's output for the training trials, and the function that gives it for others."""
    if not isinstance(step, _Front):
        alone = Pipeline([("step", step := clone(step)), ("end", "passthrough")])
        routed = _routed_to(alone, "fit_transform", train)
        return alone.fit_transform(train.X, train.y, **routed), step.transform
    parts, features = clone(step.steps), Trials(train.X)
    weights = {name: value for name, value in train.routed.items() if name == "sample_weight"}
    for part in parts:
        features = part.fit_transform(features, **weights if wrapping.takes_weights(part) else {})

    def transform(X: Any) -> Trials:
        return marked(reduce(lambda trials, part: part.transform(trials), parts, Trials(X)))

    return marked(features), transform


def _routed_to(step: Any, method: str, train: Data) -> dict[str, np.ndarray]:
    """What a step requests. A Pipeline must deliver it, since the step may have renamed it."""
    offered = train.routed
    if isinstance(step, Estimator) and isinstance(train.X, Trials) and train.X.subjects is not None:
        offered = {name: value for name, value in offered.items() if name != "subjects"}
    return wrapping.requested(step, method, offered)
