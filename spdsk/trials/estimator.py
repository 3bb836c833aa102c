"""Base classes that give every estimator the same input rules.

Subclasses implement hooks that see only valid `Trials` and integer class codes.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import softmax
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin, TransformerMixin
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted

from spdsk.geometry.threads import kernels_get_the_threads
from spdsk.trials.container import Calibration, Trials, carries_description, with_data
from spdsk.trials.stored import Stored
from spdsk.trials.validation import (
    Kind,
    RankWarning,
    check_labels,
    check_targets,
    check_trials,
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

    # Requested by default, so that routing and MOABB need no set-up by the user.
    __metadata_request__fit: ClassVar = dict.fromkeys(("groups", *CONTEXT), True)

    def _needs_labels(self) -> bool:
        return False

    def _is_transductive(self) -> bool:
        """Whether a trial's output depends on the other trials of its domain in the batch."""
        return False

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
            self._fit(*self._weigh(*self._check_fit_input(X, y, groups, context), sample_weight))
        return self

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
        return match_channels(trials, self.trial_shape_, self.ch_names_, kind, name)

    def _check_input(self, X: Any, groups: Any = None) -> Trials:
        """Valid trials like those seen in training."""
        check_is_fitted(self)
        return self._conform(as_trials(X, groups))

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


class Transformer(TransformerMixin, Estimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Returns `Trials` for Trials or Epochs, and an array for an array."""

    _keeps_channels: ClassVar[bool] = False
    __metadata_request__transform: ClassVar = {"groups": True}
    # Weights that are routed to a Pipeline are meant for its last step, unless requested.
    __metadata_request__fit: ClassVar = {"sample_weight": False}

    def _transform(self, trials: Trials) -> np.ndarray:
        raise NotImplementedError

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
        trials = self._check_input(X, groups)
        with self._threads():
            data = self._transform(trials)
        return self._wrap(trials, data) if carries_description(X) else data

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
            trials, codes = self._check_fit_input(X, y, groups, context)
            weighed, codes = self._weigh(trials, codes, sample_weight)
            if len(weighed) == len(trials):
                result = self._wrap(trials, self._fit_transform(weighed, codes))
            else:
                self._fit(weighed, codes)
                result = self._wrap(trials, self._transform(trials))
            if trials._calibration is None:
                return result if carries_description(X) else result.data
            # A Pipeline hands every step the raw calibration trials; these are the real ones.
            target, labels = trials._calibration
            result._calibration = Calibration(self._wrap(target, self._transform(target)), labels)
            return result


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
