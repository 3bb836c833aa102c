"""What every estimator does with its input, before its own hooks see it."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from spdsk.base.domains import identity
from spdsk.base.inputs import scales
from spdsk.base.inputs.validation import (
    Kind,
    RankWarning,
    check_labels,
    check_trials,
    holds_matrices,
    match_channels,
    sampling_rate,
)
from spdsk.base.inputs.weights import check_weights
from spdsk.base.upgrades import Upgradable
from spdsk.geometry.threads import kernels_get_the_threads
from spdsk.trials.container import Calibration, Trials, with_data

CONTEXT = ("subjects", "X_target_unlabeled", "X_target_labeled", "y_target_labeled")


def as_trials(X: Any, groups: Any = None, subjects: Any = None) -> Trials:
    """``X`` with its ids. Ids that travel with the data win: ``groups`` may be a splitter's."""
    trials = X if isinstance(X, Trials) else Trials(X)
    if trials.domains is None and (groups is not None or subjects is not None):
        return Trials(trials, domains=groups, subjects=subjects)
    return trials


class Estimator(Upgradable, BaseEstimator):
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
