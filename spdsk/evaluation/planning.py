"""From the ``methods`` argument to estimators, each with the data that it starts from."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone
from sklearn.model_selection import ParameterGrid
from sklearn.pipeline import Pipeline

from spdsk.base.inputs.scales import type_gains
from spdsk.base.inputs.validation import check_trials, holds_matrices
from spdsk.evaluation.predictions import check_classifier, with_arrays_for_pyriemann
from spdsk.methods import DEFAULT_METHODS, STEPS, feature_step, parse_method, wants_broad_band
from spdsk.model_selection.search import check_grid_size, searched_names
from spdsk.storage.fingerprint import fingerprint
from spdsk.trials.container import Trials


class Method(NamedTuple):
    estimator: Any
    trials: Trials
    grid: Any
    description: str
    features: Any = None  # the step that made ``trials`` from the user's, if any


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
    whole: bool = False,
) -> dict[str, Method]:
    """Check every method, so that a typing error costs no computing.

    ``broad`` goes to the methods that want it. With ``whole``, each keeps its feature step.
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
    whole = whole or learns_gains(trials)
    usual = _Inputs(trials, classes, paradigm, whole)
    wide = usual if broad is None else _Inputs(broad, classes, paradigm, whole)
    planned = {}
    for name, method in methods.items():
        inputs = wide if wants_broad_band(method) else usual
        if isinstance(method, str):
            plan = inputs.for_name(method, grids.get(name))
        else:
            estimator = with_arrays_for_pyriemann(clone(method))
            plan = Method(estimator, inputs.trials, grids.get(name), _describe(method))
        if plan.grid:
            clone(plan.estimator).set_params(**next(iter(ParameterGrid(plan.grid))))
            plan = plan._replace(description=f"{plan.description}, searching {plan.grid}")
        planned[name] = plan
    return planned


def learns_gains(trials: Trials) -> bool:
    """Whether a first step scales sensor types by what it sees in a fold's training trials."""
    return trials.ndim == 3 and not holds_matrices(trials.data) and type_gains(trials) is not None


def _describe(*estimators: Any) -> str:
    steps = [
        step
        for estimator in estimators
        for _, step in (estimator.steps if isinstance(estimator, Pipeline) else [("", estimator)])
    ]
    return " > ".join(" ".join(repr(step).split()) for step in steps)


class _Inputs:
    """Gives each named method signals or matrices. Matrices that need no labels are made once."""

    def __init__(self, trials: Trials, classes: np.ndarray, paradigm: str, whole: bool) -> None:
        self.trials, self.classes, self.paradigm, self.whole = trials, classes, paradigm, whole
        self.has_matrices = holds_matrices(trials.data) or trials.data.ndim == 4
        self.matrices: dict[str, Trials] = {}

    def for_name(self, name: str, grid: Any) -> Method:
        recipe = parse_method(name, self.paradigm)
        check_grid_size(recipe.grid, f"The search in {name[:60]!r}")
        if grid and recipe.grid:
            raise ValueError(f"{name!r} searches values already. Leave it out of param_grid.")
        steps, grid = recipe.pipeline.steps, grid or recipe.grid
        if self.has_matrices:
            if recipe.takes_signals:
                raise ValueError(
                    f"The method {name!r} needs signals (trials, channels, times), but the data "
                    "holds covariance matrices. Pass the signals, or drop that method."
                )
            self._check_matrices()
            return Method(recipe.pipeline, self.trials, grid, _describe(recipe.pipeline))
        if not recipe.takes_signals:
            step = feature_step(self.paradigm, self.classes, self.trials)
            steps = [("filterbank" if hasattr(step, "bands") else "cov", step), *steps]
        (key, first), description = steps[0], _describe(Pipeline(steps))
        tuned = any(p.startswith(key) for p in searched_names(grid or {}))
        if STEPS[key].role != "features" or first._needs_labels() or tuned or self.whole:
            return Method(Pipeline(steps), self.trials, grid, description)
        # Each matrix depends on its own trial alone, so nothing crosses a split.
        if (digest := fingerprint(first)) not in self.matrices:
            try:
                self.matrices[digest] = clone(first).fit_transform(self.trials)
            except TypeError as error:
                raise ValueError(f"A parameter of {key} in {name!r} has the wrong type.") from error
        return Method(Pipeline(steps[1:]), self.matrices[digest], grid, description, first)

    def _check_matrices(self) -> None:
        """Once on the whole data, so that an error counts trials as the user does."""
        if not self.matrices:
            check_trials(self.trials, "matrices", "compare", bands=True)
            self.matrices[""] = self.trials
