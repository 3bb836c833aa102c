"""`Transformer`: the base of every step that turns trials into other trials."""

from __future__ import annotations

import copy
from typing import Any, ClassVar

import numpy as np
from sklearn.base import TransformerMixin, clone
from sklearn.exceptions import NotFittedError

from spdsk.base.estimator import Estimator, as_trials
from spdsk.base.inputs.validation import changed, check_ragged
from spdsk.base.inputs.weights import check_weights
from spdsk.base.output import NamedOutput
from spdsk.base.shared_work import SharingTerms, Work, overridden
from spdsk.trials.container import Calibration, Trials, attach, carries_description
from spdsk.trials.lengths import is_ragged, rows_by_length

PUBLIC_METHODS = {"fit", "transform", "fit_transform"}


class Transformer(NamedOutput, TransformerMixin, Estimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """The base class for a step of your own that turns trials into signals, matrices or vectors.

    You write the calculation. The base checks the input, and passes each trial's ids on to the
    next step of a Pipeline.

    Define ``_transform(self, X)``, which returns an array with a row for each trial. A wrong shape
    or a NaN is refused. If the step learns, define ``_fit(self, X, y)`` too. ``y`` is None unless
    the tag ``target_tags.required`` is set; then it holds class indices, or numbers with the tag
    ``numeric_target``.

    See Also
    --------
    Aligner : The base for a step that treats each subject or session on its own.
    Tags : Declares what the step takes and does.
    check_estimator : Checks a subclass.

    Notes
    -----
    In a hook, ``X`` is always `Trials` of the kind that the `Tags` name, by default matrices. The
    values are finite and read-only, and the channels are in the training order. Matrices are
    float64 and positive definite.

    Examples
    --------
    >>> import numpy as np
    >>> from spdsk.base import Transformer
    >>> class UnitTrace(Transformer):
    ...     def _transform(self, X):
    ...         return X.data / np.trace(X.data, axis1=-2, axis2=-1)[..., None, None]
    >>> UnitTrace().fit_transform(np.array([np.diag([1.0, 3.0])])).tolist()
    [[[0.25, 0.0], [0.0, 0.75]]]
    """

    __metadata_request__transform: ClassVar = {"groups": True}
    # Weights that are routed to a Pipeline are meant for its last step, unless requested.
    __metadata_request__fit: ClassVar = {"sample_weight": False}

    def _fit(self, trials: Trials, y: Any) -> None:
        """By default there is nothing to learn."""

    def _transform(self, trials: Trials) -> np.ndarray:
        raise NotImplementedError(f"{type(self).__name__} must define _transform(self, X).")

    def _is_stateless(self) -> bool:
        """Whether each trial is handled alone, so that no `fit` or common length is needed."""
        return not self.__sklearn_tags__().requires_fit

    def _pass_on(self, trials: Trials) -> Trials:
        if trials.precomputed:
            return _unmarked(trials)
        trials = self._conform(trials)
        return self._wrap(trials, self._transform(trials))

    def _shared_work(self, terms: SharingTerms) -> Work | None:
        declaring = next(cls for cls in type(self).__mro__ if "__sklearn_tags__" in vars(cls))
        replaced = overridden(self, declaring) or overridden(self, Transformer) & PUBLIC_METHODS
        if terms.searched or not self._is_stateless() or replaced:
            return None
        return Work(self._transform_each_alone)

    def _transform_each_alone(self, trials: Trials) -> tuple[Trials, None]:
        result = self._fit_transform_all(trials)
        # Were the tag wrong, the training and test trials of every fold would shape each other.
        if changed(result.data[-1:], np.asarray(clone(self).transform(trials[-1:]))).any():
            raise ValueError(f"{type(self).__name__} does not treat each trial alone.")
        return result, None

    def _fit_transform_all(self, trials: Trials) -> Trials:
        """`fit_transform` as Trials, even if `set_output` has asked for a table."""
        output = self.fit_transform(trials)
        return output if isinstance(output, Trials) else trials.with_data(output)

    def _output_names(self, channels: list[str]) -> list[str]:
        # What a step makes of some made-up trials shows its width, whatever its parameters.
        probe = self._made_up_trials(max(8, self.min_trials))
        probe.ch_names = channels if probe.ndim > 2 else None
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

    def _transform_checked(self, trials: Trials) -> Trials:
        if not self._splits_by_length(trials):
            trials = self._check_input(trials)
            with self._working("running"):
                return self._wrap(trials, self._transform(trials))
        check_ragged(trials.data, type(self).__name__)
        lengths = rows_by_length(trials.data)
        parts = [self._transform_checked(_stacked(trials, rows)) for rows in lengths]
        data = np.concatenate([part.data for part in parts])[np.argsort(np.concatenate(lengths))]
        result = trials.with_data(data, same_channels=False)
        for name in ("ch_names", "ch_types", "positions"):
            setattr(result, name, getattr(parts[0], name))
        return result

    def _fit_transform(self, trials: Trials, y: Any) -> np.ndarray:
        self._fit(trials, y)
        return self._transform(trials)

    def _wrap(self, trials: Trials, data: np.ndarray) -> Trials:
        values = self._checked(data, "_transform", len(trials))
        result = trials.with_data(values, same_channels=self.__sklearn_tags__().keeps_channels)
        return attach(result, calibration=None, weights=None)

    def transform(self, X: Any, groups: Any = None) -> Any:
        """Transform trials. The estimator does not change.

        Parameters
        ----------
        X : Trials, mne.Epochs or array of shape (n_trials, ...)
            Trials of the kind that ``fit`` takes.
        groups : array of shape (n_trials,), optional
            Each trial's domain, if ``X`` carries no ids.

        Returns
        -------
        X_new : Trials or array of shape (n_trials, ...)
            Trials with the same ids if ``X`` is Trials or Epochs, and otherwise an array.
        """
        if isinstance(X, Trials) and X.precomputed:
            return _unmarked(X)
        if self._is_stateless() and not self.__sklearn_is_fitted__():
            fitted = copy.copy(self).fit(X, groups=groups)
            output = Transformer.transform(fitted, X, groups)
            if fitted._type_gains is not None:
                raise NotFittedError(
                    f"With several sensor types {type(self).__name__} learns their scales. Call "
                    "fit on the training trials first."
                )
            return output
        result = self._transform_checked(as_trials(X, groups))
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
        """Learn from training trials, and transform those same trials.

        Parameters
        ----------
        X : Trials, mne.Epochs or array of shape (n_trials, ...)
            The training trials.
        y : array of shape (n_trials,), optional
            Their labels, if the step learns from labels.
        groups : array of shape (n_trials,), optional
            Each trial's domain, if ``X`` carries no ids.
        sample_weight : array of shape (n_trials,), optional
            How much each trial counts in learning. A trial of weight 0 is still transformed.
        **context
            What MOABB passes to a pipeline, as in ``fit``.

        Returns
        -------
        X_new : Trials or array of shape (n_trials, ...)
            Trials with the same ids if ``X`` is Trials or Epochs, or if calibration trials came
            with it. Otherwise an array.
        """
        if isinstance(X, Trials) and X.precomputed:
            return _unmarked(X)
        if overridden(self, Transformer) & {"fit", "transform"}:  # the shortcut below skips both
            ids = {} if groups is None else {"groups": groups}
            weights = {} if sample_weight is None else {"sample_weight": sample_weight}
            return self.fit(X, y, **ids, **weights, **context).transform(X, **ids)
        with self._all_or_nothing(), self._working("fitting"):
            given = as_trials(X)
            trials, weighed, codes = self._prepare_fit(given, y, groups, sample_weight, context)
            if is_ragged(given.data):
                self._fit(weighed, codes)
                result = self._transform_checked(as_trials(given, groups))
            elif len(weighed) == len(trials):
                result = self._wrap(trials, self._fit_transform(weighed, codes))
            else:
                self._fit(weighed, codes)
                result = self._wrap(trials, self._transform(trials))
            if trials.calibration is None:
                return self._as_requested(result if carries_description(X) else result.data)
            # A Pipeline hands every step the raw calibration trials; these are the real ones.
            target, labels = trials.calibration
            target = self._wrap(target, self._transform_calibration(target))
            return self._as_requested(attach(result, calibration=Calibration(target, labels)))

    def _transform_calibration(self, trials: Trials) -> np.ndarray:
        """The calibration trials that came with `fit`, as the next step should get them."""
        return self._transform(trials)


def _unmarked(precomputed: Trials) -> Trials:
    """Trials whose values are this step's output already, as the next step should get them."""
    trials = copy.copy(precomputed)
    trials.precomputed = None
    return trials


def _stacked(ragged: Trials, rows: np.ndarray) -> Trials:
    return ragged[rows].with_data(np.stack(list(ragged.data[rows])))
