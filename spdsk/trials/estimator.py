"""Base classes that give every estimator the same input rules.

Subclasses implement hooks that see only valid `Trials` and integer class codes.
"""

from __future__ import annotations

import copy
import warnings
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import softmax
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin, TransformerMixin
from sklearn.exceptions import NotFittedError
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted

from spdsk.geometry.threads import kernels_get_the_threads
from spdsk.trials import identity, scales
from spdsk.trials.container import Calibration, Trials, carries_description, with_data
from spdsk.trials.lengths import is_ragged, rows_by_length
from spdsk.trials.output import NamedOutput
from spdsk.trials.stored import Stored
from spdsk.trials.validation import (
    Kind,
    RankWarning,
    check_labels,
    check_ragged,
    check_targets,
    check_trials,
    holds_matrices,
    match_channels,
    sampling_rate,
)
from spdsk.trials.weights import check_weights

CONTEXT = ("subjects", "X_target_unlabeled", "X_target_labeled", "y_target_labeled")


def as_trials(X: Any, groups: Any = None, subjects: Any = None) -> Trials:
    """``X`` with its ids. Ids that travel with the data win: ``groups`` may be a splitter's."""
    trials = X if isinstance(X, Trials) else Trials(X)
    if trials.domains is None and (groups is not None or subjects is not None):
        return Trials(trials, domains=groups, subjects=subjects)
    return trials


class Estimator(Stored, BaseEstimator):
    """Validation, ids, weights and calibration data for every kind of estimator."""

    _input_kind: ClassVar[Kind] = "matrices"
    _accepts_bands: ClassVar[bool] = True
    _uses_calibration: ClassVar[bool] = False
    _honours_weights: ClassVar[bool] = False  # whether `_fit` reads ``trials._weights``

    # What `fit` notes about its input. An object stored without one skips the matching check.
    _gains: np.ndarray | None
    _bads: Sequence[str]
    _power: np.ndarray | None
    _sketches: identity.Sketches | None
    _stored_defaults: ClassVar = {"_gains": None, "_bads": [], "_power": None, "_sketches": None}

    # Requested by default, so that routing and MOABB need no set-up by the user.
    __metadata_request__fit: ClassVar = dict.fromkeys(("groups", *CONTEXT), True)

    def _needs_labels(self) -> bool:
        return False

    def _is_transductive(self) -> bool:
        """Whether a trial's output depends on the other trials of its domain in the batch."""
        return False

    def _centres_domains(self) -> bool:
        """Whether each domain's mean is removed, and with it any label that is the domain's."""
        return self._is_transductive()

    def _stores_trials_without_ids(self) -> bool:
        """Whether training trials without ids become a known domain."""
        return getattr(self, "single_domain", False)

    def _ignores_unit(self) -> bool:
        """Whether a new domain may be in another unit: it is removed, or only handed on."""
        return self._is_transductive()

    def _fit(self, trials: Trials, y: Any) -> None:
        """Learn from valid trials. ``y`` holds indices into ``classes_``, or is None."""
        raise NotImplementedError

    def fit(
        self,
        X: Any,
        y: Any = None,
        groups: Any = None,
        *,
        sample_weight: Any = None,
        **context: Any,
    ) -> Self:
        """Fit to trials. If it fails or is interrupted, the estimator stays as it was.

        Parameters
        ----------
        X : array, Trials or mne.Epochs
        y : array of shape (n_trials,)
            Labels of any type. Unsupervised transformers ignore them.
        groups : array of shape (n_trials,), optional
            Domain ids, for an ``X`` that carries none.
        sample_weight : array of shape (n_trials,), optional
            How much each trial counts: 2 as if it were there twice, 0 as if it were absent.
        **context
            What MOABB routes to a pipeline: ``subjects``, and calibration trials of the
            target as ``X_target_unlabeled``, or ``X_target_labeled`` with
            ``y_target_labeled``.
        """
        with self._all_or_nothing(), self._threads():
            self._fit(*self._prepare_fit(X, y, groups, sample_weight, context)[1:])
        return self

    def _prepare_fit(
        self, X: Any, y: Any, groups: Any, sample_weight: Any, context: dict[str, Any]
    ) -> tuple[Trials, Trials, Any]:
        """All the valid trials; those that count, with their weights; and the ``y`` of those."""
        X = as_trials(X)
        trials, codes = self._check_fit_input(X, y, groups, context)
        weighed, codes = self._weigh(trials, codes, sample_weight)
        name, signals = type(self).__name__, self._takes_signals(trials)
        if trials.ndim > 2 and not self._ignores_unit():
            self._power = scales.learn_power(weighed, name, signals=signals)
        if self._centres_domains():
            identity.warn_if_labels_follow_domains(trials, y, name)
        if self._is_transductive() and self._input_kind != "any":
            self._routed_ids = X.domains is None and groups is not None
            self._meet_domains(weighed)
            trials._calibration = weighed._calibration
        return trials, weighed, codes

    def _takes_signals(self, trials: Trials) -> bool:
        kind = self._input_kind
        return kind == "signals" or (kind == "any" and not holds_matrices(trials.data))

    def _meet_domains(self, trials: Trials) -> None:
        """Note what the training domains look like, and those of the calibration trials."""
        self._sketches, self._largest_subject = {}, len(trials)
        if trials.subjects is not None:
            self._largest_subject = int(np.unique(trials.subjects, return_counts=True)[1].max())
        if trials.domains is not None or self._stores_trials_without_ids():
            self._sketches = identity.remember({}, trials, signals=self._takes_signals(trials))
        if trials._calibration is not None and self._uses_calibration:
            target, labels = trials._calibration
            trials._calibration = Calibration(self._admit(target), labels)

    def _admit(self, trials: Trials) -> Trials:
        """Note what valid calibration trials look like. Call it inside `_all_or_nothing`."""
        if self._sketches is not None:
            trials = self._separate_strangers(trials)
            signals = self._takes_signals(trials)
            self._sketches = identity.remember(self._sketches, trials, signals=signals)
        return trials

    def _separate_strangers(self, trials: Trials) -> Trials:
        if not self._sketches:
            return trials
        name, fewest = type(self).__name__, max(5, getattr(self, "min_trials", 5))
        signals = self._takes_signals(trials)
        return identity.separate_strangers(trials, self._sketches, name, fewest, signals=signals)

    def __sklearn_is_fitted__(self) -> bool:
        # MOABB gives a step that lacks this method one that cannot be unpickled.
        return "trial_shape_" in vars(self)

    def _threads(self) -> AbstractContextManager[Any]:
        """Who gets the cores while the estimator works."""
        return kernels_get_the_threads()

    @contextmanager
    def _all_or_nothing(self) -> Iterator[None]:
        before = dict(vars(self))
        try:
            yield
        except BaseException:
            self.__dict__ = before
            raise

    def _check_fit_input(
        self, X: Any, y: Any, groups: Any, context: dict[str, Any]
    ) -> tuple[Trials, Any]:
        name = type(self).__name__
        if unknown := sorted(set(context) - set(CONTEXT)):
            raise TypeError(f"{name}.fit() got an unexpected keyword argument {unknown[0]!r}.")
        self.rank_deficient_ = False
        trials, self.rank_deficient_ = self._validate(as_trials(X, groups, context.get("subjects")))
        self._gains = scales.type_gains(trials) if self._input_kind == "signals" else None
        self._bads, self._power, self._sketches = list(trials._bads), None, None
        trials = scales.apply_gains(trials, self._gains)
        self.trial_shape_ = trials.shape[1:]
        self.n_features_in_ = trials.shape[1]
        self.ch_names_ = trials.ch_names
        self.sfreq_ = trials.sfreq
        codes = self._check_y(y, len(trials)) if self._needs_labels() else None
        trials._calibration = self._check_calibration(trials, context)
        return trials, codes

    def _check_y(self, y: Any, n_trials: int) -> np.ndarray:
        self.classes_, codes = check_labels(y, n_trials, type(self).__name__)
        return codes

    def _weigh(self, trials: Trials, y: Any, sample_weight: Any) -> tuple[Trials, Any]:
        """The trials of positive weight, carrying their weights, and their ``y``."""
        if sample_weight is None:
            return trials, y
        if not self._honours_weights:
            raise ValueError(
                f"{type(self).__name__} cannot weigh trials. Leave out sample_weight, and repeat "
                "or drop trials instead."
            )
        trials = with_data(trials, trials.data, same_channels=True)
        trials._weights = check_weights(sample_weight, len(trials))
        if (kept := trials._weights > 0).all():
            return trials, y
        if y is None:
            return trials[kept], None
        if hasattr(self, "classes_") and len(lost := np.setdiff1d(y, y[kept])):
            raise ValueError(
                f"sample_weight is zero for every trial of the classes "
                f"{self.classes_[lost].tolist()}. Drop those trials, or give them a weight."
            )
        return trials[kept], y[kept]

    def _check_calibration(self, trials: Trials, context: dict[str, Any]) -> Calibration | None:
        target, labels = trials._calibration or (None, context.get("y_target_labeled"))
        if target is None:
            given = context.get("X_target_unlabeled" if labels is None else "X_target_labeled")
            if given is None:
                return None
            target = as_trials(given)
        if target.shape[1:] == trials.shape[1:]:
            return Calibration(
                self._conform(target), None if labels is None else np.asarray(labels)
            )
        if self._uses_calibration:
            raise ValueError(
                f"{type(self).__name__} got calibration trials of shape {target.shape[1:]} for "
                f"training trials of shape {trials.shape[1:]}. If earlier steps come from another "
                "library, build the Pipeline with transform_input=['X_target_unlabeled', "
                "'X_target_labeled']."
            )
        return None

    def _validate(self, trials: Trials) -> tuple[Trials, bool]:
        name = type(self).__name__
        trials, lifted = check_trials(trials, self._input_kind, name, bands=self._accepts_bands)
        trials._weights = None  # weights reach an estimator only as its own argument
        if lifted and not self.rank_deficient_:
            warnings.warn(
                f"{name} got rank-deficient matrices (average reference, ICA, a flat channel or "
                "few samples). Their null eigenvalues were raised to the smallest real one.",
                RankWarning,
                stacklevel=2,
            )
        return trials, lifted

    def _conform(self, trials: Trials) -> Trials:
        name, kind = type(self).__name__, self._input_kind
        trials = self._validate(trials)[0]
        if kind == "signals" and self.sfreq_ is not None:
            sampling_rate(self.sfreq_, trials, name)
        trials = match_channels(trials, self.trial_shape_, self.ch_names_, kind, name, self._bads)
        return scales.apply_gains(trials, self._gains)

    def _check_input(self, X: Any, groups: Any = None) -> Trials:
        """Valid trials like those seen in training. Warns of a changed unit, and of wrong ids."""
        check_is_fitted(self)
        trials = self._conform(as_trials(X, groups))
        name, signals = type(self).__name__, self._takes_signals(trials)
        if self._power is not None:
            scales.check_unit(trials, self._power, name, signals=signals)
        if self._sketches:
            largest, routed = self._largest_subject, self._routed_ids
            identity.warn_if_pooled(
                trials, self._sketches, name, largest, routed=routed, signals=signals
            )
        return self._separate_strangers(trials)

    def _check_calibration_input(self, X: Any, groups: Any = None) -> Trials:
        """`_check_input` for the trials that a ``partial_fit`` stores under their domain."""
        check_is_fitted(self)
        return self._admit(self._conform(as_trials(X, groups)))

    def _finite(self, output: Any) -> np.ndarray:
        output = np.asarray(output, dtype=np.float64)
        finite = np.isfinite(output.reshape(len(output), -1)).all(axis=1)
        if not finite.all():
            raise ValueError(
                f"{type(self).__name__} overflowed on trial {np.argmin(finite)}. Check that it is "
                "in the units of the training data, and drop it if it is an artefact."
            )
        return output

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.input_tags.three_d_array = True
        tags.target_tags.required = self._needs_labels()
        return tags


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


class Classifier(ClassifierMixin, Estimator):
    """Derives every kind of prediction from one hook, `_logits`."""

    __metadata_request__fit: ClassVar = {"sample_weight": True}
    __metadata_request__predict: ClassVar = {"groups": True}
    __metadata_request__predict_proba: ClassVar = {"groups": True}
    __metadata_request__decision_function: ClassVar = {"groups": True}
    __metadata_request__score: ClassVar = {"groups": True}

    def _needs_labels(self) -> bool:
        return True

    def _logits(self, trials: Trials) -> np.ndarray:
        """Scores of shape (n_trials, n_classes) whose softmax is the probabilities."""
        raise NotImplementedError

    def _finite_logits(self, trials: Trials) -> np.ndarray:
        with self._threads():
            return self._finite(self._logits(trials))

    def predict(self, X: Any, groups: Any = None) -> np.ndarray:
        """The most probable label of each trial, in the type that `fit` was given."""
        best = self._finite_logits(self._check_input(X, groups)).argmax(axis=1)
        return self.classes_[best]

    def predict_proba(self, X: Any, groups: Any = None) -> np.ndarray:
        """Probabilities of shape (n_trials, n_classes), in the order of ``classes_``."""
        return softmax(self._finite_logits(self._check_input(X, groups)), axis=1)

    def decision_function(self, X: Any, groups: Any = None) -> np.ndarray:
        """A score per class; with two classes, the log-odds of the second."""
        logits = self._finite_logits(self._check_input(X, groups))
        return logits[:, 1] - logits[:, 0] if logits.shape[1] == 2 else logits

    def score(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> float:
        """Accuracy, weighted by ``sample_weight`` if given."""
        predicted, y = self.predict(X, groups), np.asarray(y).ravel()
        if y.shape != predicted.shape:
            raise ValueError(f"y has {len(y)} labels for {len(predicted)} trials.")
        if isinstance(y[0], str) != isinstance(predicted[0], str):
            raise ValueError(
                f"y holds labels such as {y[0]!r}, but the classes are {self.classes_.tolist()}. "
                "Use one type of label."
            )
        return float(np.average(predicted == y, weights=sample_weight))


class Regressor(RegressorMixin, Estimator):
    """Predicts one number per trial through the hook `_predict`. `_fit` gets float targets."""

    __metadata_request__fit: ClassVar = {"sample_weight": True}
    __metadata_request__predict: ClassVar = {"groups": True}
    __metadata_request__score: ClassVar = {"groups": True}

    def _needs_labels(self) -> bool:
        return True

    def _check_y(self, y: Any, n_trials: int) -> np.ndarray:
        return check_targets(y, n_trials, type(self).__name__)

    def _predict(self, trials: Trials) -> np.ndarray:
        """Predictions of shape (n_trials,)."""
        raise NotImplementedError

    def predict(self, X: Any, groups: Any = None) -> np.ndarray:
        """The predicted target of each trial."""
        trials = self._check_input(X, groups)
        with self._threads():
            return self._finite(self._predict(trials))

    def score(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> float:
        """R², weighted by ``sample_weight`` if given."""
        predicted = self.predict(X, groups)
        y = check_targets(y, len(predicted), type(self).__name__)
        return float(r2_score(y, predicted, sample_weight=sample_weight))
