"""From the ``methods`` argument to estimators, each with the data that it starts from."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone
from sklearn.model_selection import ParameterGrid
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags

from spdsk.base.catching import caught_warnings
from spdsk.base.inputs.validation import check_trials, holds_matrices
from spdsk.base.wrapping import with_arrays_for_pyriemann, with_first_step
from spdsk.evaluation.predictions import check_classifier
from spdsk.features.filter_bank import FilterBankCovariances
from spdsk.methods import DEFAULT_METHODS, feature_step, parse_method, wants_broad_band
from spdsk.model_selection.search import check_grid_size, searched_names
from spdsk.storage.fingerprint import fingerprint
from spdsk.trials.container import Trials


class Method(NamedTuple):
    estimator: Any
    trials: Trials
    grid: Any
    description: str


def name_methods(methods: Any) -> dict[str, Any]:
    """The methods under the names by which they are shown."""
    if methods is None:
        methods = DEFAULT_METHODS
    elif isinstance(methods, str) or hasattr(methods, "fit") or not isinstance(methods, Iterable):
        methods = [methods]
    if isinstance(methods, Mapping):
        pairs = [(str(name), method) for name, method in methods.items()]
    else:
        pairs = [(m if isinstance(m, str) else _default_name(m), m) for m in methods]
    for name, method in pairs:
        if not isinstance(method, str):
            check_classifier(method, f"The method {name!r}")
    names = [name for name, _ in pairs]
    if not names:
        raise ValueError("methods is empty. Name at least one, such as 'ra+tslr'.")
    if repeated := [name for name in names if names.count(name) > 1]:
        raise ValueError(
            f"Two methods are called {repeated[0]!r}. Drop one, or name them in a dict."
        )
    return dict(pairs)


def _default_name(estimator: Any) -> str:
    steps = (
        [step for _, step in estimator.steps] if isinstance(estimator, Pipeline) else [estimator]
    )
    return "+".join(type(step).__name__ for step in steps)


def plan_methods(
    methods: dict[str, Any],
    trials: Trials,
    classes: np.ndarray,
    paradigm: str,
    grids: Any,
    *,
    broad: Trials | None = None,
) -> dict[str, Method]:
    """Check every method, so that a typing error costs no computing.

    ``broad`` goes to the methods that want it.
    """
    grids = {} if grids is None else grids
    if not isinstance(grids, Mapping) or not set(grids) <= set(methods):
        raise ValueError(
            f"param_grid must map names of methods, here {list(methods)}, to their grids, "
            "like {'ra+tslr': {'tslr__C': [0.01, 1]}}."
        )
    for name, grid in grids.items():
        try:
            check_grid_size(grid, f"The param_grid of {name!r}")
        except TypeError as error:
            raise ValueError(f"The grid of {name!r} is malformed. {error}") from error
    if any(isinstance(method, str) for method in methods.values()) and has_matrices(trials):
        check_trials(trials, "matrices", "compare", bands=True)  # an error counts the user's rows
    planned, checked = {}, set[str]()
    for name, method in methods.items():
        data = broad if broad is not None and wants_broad_band(method) else trials
        if isinstance(method, str):
            plan = _plan_name(method, data, classes, paradigm, grids.get(name))
            _check_features(plan, method, checked)
        else:
            estimator = with_arrays_for_pyriemann(clone(method))
            plan = Method(estimator, data, grids.get(name), _describe(method))
        if plan.grid:
            clone(plan.estimator).set_params(**next(iter(ParameterGrid(plan.grid))))
            plan = plan._replace(description=f"{plan.description}, searching {plan.grid}")
        planned[name] = plan
    return planned


def has_matrices(trials: Trials) -> bool:
    """Whether the trials are past the step from signals to matrices."""
    return holds_matrices(trials.data) or trials.data.ndim == 4


def _describe(*estimators: Any) -> str:
    steps = [
        step
        for estimator in estimators
        for _, step in (estimator.steps if isinstance(estimator, Pipeline) else [("", estimator)])
    ]
    return " > ".join(" ".join(repr(step).split()) for step in steps)


def _plan_name(name: str, trials: Trials, classes: np.ndarray, paradigm: str, grid: Any) -> Method:
    """A named method, after the paradigm's feature step if it needs one."""
    parsed = parse_method(name, paradigm)
    check_grid_size(parsed.grid, f"The search in {name[:60]!r}")
    if grid and parsed.grid:
        raise ValueError(f"{name!r} searches values already. Leave it out of param_grid.")
    pipeline = parsed.pipeline
    if has_matrices(trials) and parsed.takes_signals:
        raise ValueError(
            f"The method {name!r} needs signals (trials, channels, times), but the data "
            "holds covariance matrices. Pass the signals, or drop that method."
        )
    if not (has_matrices(trials) or parsed.takes_signals):
        step = feature_step(paradigm, classes, trials)
        key = "filterbank" if isinstance(step, FilterBankCovariances) else "cov"
        pipeline = with_first_step(key, step, pipeline)
    return Method(pipeline, trials, grid or parsed.grid, _describe(pipeline))


def _check_features(plan: Method, name: str, checked: set[str]) -> None:
    """Try a first step that learns nothing, so that bad trials or settings stop the run at once."""
    key, first = plan.estimator.steps[0]
    searched = any(parameter.startswith(key) for parameter in searched_names(plan.grid or {}))
    if get_tags(first).requires_fit or searched or (digest := fingerprint(first)) in checked:
        return
    checked.add(digest)
    try:
        with caught_warnings():  # the run will give them
            clone(first).fit(plan.trials).transform(plan.trials[:1])
    except TypeError as error:
        raise ValueError(f"A parameter of {key} in {name!r} has the wrong type.") from error
