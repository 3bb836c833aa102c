"""Give our steps what MOABB's arrays lack, and leave other libraries' steps their arrays."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.metadata_routing import get_routing_for_object

from spdsk.base.tags import Tagged
from spdsk.base.wrapping import is_estimator, is_plain_pipeline, parts_of, with_steps
from spdsk.model_selection.search import SubjectGridSearch
from spdsk.trials.container import Trials, attach
from spdsk.trials.epochs import describe_channels


def wants_description(model: Any) -> bool:
    """Whether it has a step of ours. A search around other libraries' steps is left as it is."""
    ours = (part for part in parts_of(model) if isinstance(part, Tagged))
    return any(not isinstance(part, SubjectGridSearch) for part in ours)


def described_data(get_data: Callable[..., Any], dataset: Any, **options: Any) -> tuple:
    """What a paradigm's ``get_data`` gives, with the very same array inside Trials."""
    X, y, metadata = get_data(dataset, **options)
    if not isinstance(X, np.ndarray):
        return X, y, metadata
    # Only Epochs know the rate and the channels. One subject's are enough.
    first, cache = metadata["subject"].tolist()[:1], options.get("cache_config")
    epochs = get_data(dataset, subjects=first, return_epochs=True, cache_config=cache)[0]
    facts = {}
    if X.shape[1:] == (len(epochs.ch_names), len(epochs.times)):
        facts = describe_channels(epochs.info, range(X.shape[1]))
    ids = {"subjects": metadata["subject"].to_numpy(), "sessions": metadata["session"].to_numpy()}
    trials = Trials(X, **ids, **facts, metadata=metadata)
    return attach(trials, events=np.c_[y, np.full(len(y), "")]), y, metadata


def with_arrays_for_others(model: Any, *, feeds_ours: bool = False) -> Any:
    """The model for Trials: steps from other libraries get arrays, and ours still get the ids.

    ``feeds_ours`` says that one of our steps follows it.
    """
    if not wants_description(model):
        return OnArrays(model) if feeds_ours and is_estimator(model) else model
    if hasattr(model, "scoring") and hasattr(model, "estimator"):  # a search
        return clone(model).set_params(estimator=with_arrays_for_others(model.estimator))
    if not is_plain_pipeline(model):
        return model
    ours = [place for place, (_, step) in enumerate(model.steps) if wants_description(step)]
    end = len(model.steps) if feeds_ours else ours[-1] + 1
    steps = [
        (name, with_arrays_for_others(step, feeds_ours=feeds_ours or place < ours[-1]))
        for place, (name, step) in enumerate(model.steps[:end])
    ]
    if any(is_estimator(step) for _, step in model.steps[end:]):
        steps.append(("as-array", FunctionTransformer(_unwrapped)))
    return with_steps(model, [*steps, *model.steps[end:]])


class OnArrays(BaseEstimator):
    """Another library's transformer. It sees arrays, and the ids are put back around its output."""

    def __init__(self, step: Any) -> None:
        self.step = step

    def set_params(self, **parameters: Any) -> Self:
        """Set the step's parameters by their own names, as the user's grid has them."""
        self.step = parameters.pop("step", self.step)
        self.step.set_params(**parameters)
        return self

    def get_metadata_routing(self) -> Any:
        """It asks for what the step asks for."""
        return get_routing_for_object(self.step)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "fitted_")

    def fit(self, X: Any, y: Any = None, **extras: Any) -> Self:
        """Fit the step."""
        self.fit_transform(X, y, **extras)
        return self

    def fit_transform(self, X: Any, y: Any = None, **extras: Any) -> Any:
        """Fit the step, and transform the same trials."""
        array, extras = _unwrapped(X), {name: _unwrapped(value) for name, value in extras.items()}
        if hasattr(self.step, "fit_transform"):
            output = self.step.fit_transform(array, y, **extras)
        else:
            output = self.step.fit(array, y, **extras).transform(array)
        self.fitted_ = True
        return _described_like(X, output)

    def transform(self, X: Any, **extras: Any) -> Any:
        """The step's output."""
        return _described_like(X, self.step.transform(_unwrapped(X), **extras))


def _unwrapped(X: Any) -> Any:
    if not isinstance(X, Trials):
        return X
    return X.data if X.data.flags.writeable else X.data.copy()


def _described_like(X: Any, output: Any) -> Any:
    if not isinstance(X, Trials):
        return output
    # A step that keeps the shape, such as a scaler or a filter, is taken to keep the channels.
    trials = X.with_data(output, same_channels=np.shape(output) == X.shape)
    trials.ch_types = None  # it may have changed their scales
    if trials.shape[-1] != X.shape[-1]:  # it may have resampled
        trials.sfreq = None
    # They have not passed this step. The Pipeline's transform_input brings those that have.
    return attach(trials, calibration=None)
