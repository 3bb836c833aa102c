"""Base classes that give every estimator the same input rules.

Subclasses implement hooks that see only valid `Trials` and integer class codes.
"""

from __future__ import annotations

import copy
from typing import Any, ClassVar

import numpy as np
from sklearn.base import TransformerMixin
from sklearn.exceptions import NotFittedError

from spdsk.base.estimator import Estimator, as_trials
from spdsk.base.inputs.validation import check_ragged
from spdsk.base.inputs.weights import check_weights
from spdsk.base.output import NamedOutput
from spdsk.trials.container import Calibration, Trials, carries_description, with_data
from spdsk.trials.lengths import is_ragged, rows_by_length


class Transformer(NamedOutput, TransformerMixin, Estimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Returns `Trials` for Trials or Epochs, and an array for an array."""

    _keeps_channels: ClassVar[bool] = False
    __metadata_request__transform: ClassVar = {"groups": True}
    # Weights that are routed to a Pipeline are meant for its last step, unless requested.
    __metadata_request__fit: ClassVar = {"sample_weight": False}

    def _is_stateless(self) -> bool:
        """Whether each trial's signals are handled alone: no `fit` or common length is needed."""
        return False

    def _ignores_unit(self) -> bool:
        return self._is_stateless() or super()._ignores_unit()

    def _transform(self, trials: Trials) -> np.ndarray:
        raise NotImplementedError

    def _output_names(self, channels: list[str]) -> list[str]:
        # What a step makes of some made-up trials shows its width, whatever its parameters.
        shape = (max(8, getattr(self, "min_trials", 0)), *self.trial_shape_)
        data = np.random.default_rng(0).standard_normal(shape)
        if self._input_kind != "signals":
            data = data @ data.mT + np.eye(shape[-1])
        probe = Trials(data, sfreq=self.sfreq_, ch_names=channels)
        output = self._wrap(probe, self._transform(probe))
        width = output.shape[-1 if output.ndim == 2 else -2]
        return output.ch_names or [f"{type(self).__name__.lower()}{i}" for i in range(width)]

    def _prepare_fit(
        self, X: Any, y: Any, groups: Any, sample_weight: Any, context: dict[str, Any]
    ) -> tuple[Trials, Trials, Any]:
        trials = as_trials(X)
        if self._splits_by_length(trials):
            check_ragged(trials.data, type(self).__name__)
            if sample_weight is not None:
                check_weights(sample_weight, len(trials))
            longest = _stacked(trials, rows_by_length(trials.data)[0])
            return super()._prepare_fit(longest, None, None, None, context)
        return super()._prepare_fit(trials, y, groups, sample_weight, context)

    def _splits_by_length(self, trials: Trials) -> bool:
        return is_ragged(trials.data) and len(trials) > 0 and self._is_stateless()

    def _apply(self, trials: Trials) -> Trials:
        if not self._splits_by_length(trials):
            trials = self._check_input(trials)
            with self._threads():
                return self._wrap(trials, self._transform(trials))
        check_ragged(trials.data, type(self).__name__)
        lengths = rows_by_length(trials.data)
        parts = [self._apply(_stacked(trials, rows)) for rows in lengths]
        data = np.concatenate([part.data for part in parts])[np.argsort(np.concatenate(lengths))]
        result = with_data(trials, data)
        for name in ("ch_names", "ch_types", "positions"):
            setattr(result, name, getattr(parts[0], name))
        return result

    def _fit_transform(self, trials: Trials, y: Any) -> np.ndarray:
        self._fit(trials, y)
        return self._transform(trials)

    def _wrap(self, trials: Trials, data: np.ndarray) -> Trials:
        same_channels = self._keeps_channels and data.shape[-2] == trials.shape[-2]
        result = with_data(trials, data, same_channels=same_channels)
        result._calibration = result._weights = None
        return result

    def transform(self, X: Any, groups: Any = None) -> Any:
        """Transform trials. The estimator does not change.

        Parameters
        ----------
        X : array, Trials or mne.Epochs
        groups : array of shape (n_trials,), optional
            Domain ids, for an ``X`` that carries none.
        """
        if self._is_stateless() and not self.__sklearn_is_fitted__():
            fitted = copy.copy(self)
            output = fitted.fit_transform(X, groups=groups)
            if fitted._gains is not None:
                raise NotFittedError(
                    f"With several sensor types {type(self).__name__} learns their scales. Call "
                    "fit on the training trials first."
                )
            return output
        result = self._apply(as_trials(X, groups))
        return self._as_requested(result if carries_description(X) else result.data)

    def fit_transform(
        self,
        X: Any,
        y: Any = None,
        groups: Any = None,
        *,
        sample_weight: Any = None,
        **context: Any,
    ) -> Any:
        """Fit, then transform the same trials. The arguments are those of `fit`."""
        with self._all_or_nothing(), self._threads():
            given = as_trials(X)
            trials, weighed, codes = self._prepare_fit(given, y, groups, sample_weight, context)
            if is_ragged(given.data):
                self._fit(weighed, codes)
                result = self._apply(as_trials(given, groups))
            elif len(weighed) == len(trials):
                result = self._wrap(trials, self._fit_transform(weighed, codes))
            else:
                self._fit(weighed, codes)
                result = self._wrap(trials, self._transform(trials))
            if trials._calibration is None:
                return self._as_requested(result if carries_description(X) else result.data)
            # A Pipeline hands every step the raw calibration trials; these are the real ones.
            target, labels = trials._calibration
            result._calibration = Calibration(self._wrap(target, self._transform(target)), labels)
            return self._as_requested(result)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.requires_fit = not self._is_stateless()
        return tags


def _stacked(ragged: Trials, rows: np.ndarray) -> Trials:
    return with_data(ragged[rows], np.stack(list(ragged.data[rows])), same_channels=True)
