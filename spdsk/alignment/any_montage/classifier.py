"""`AnyMontage`: train on some caps, and predict on another."""

import hashlib
import warnings
from collections.abc import Iterable
from typing import Any, Self

import numpy as np
from sklearn.base import clone
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.utils.validation import check_is_fitted

import spdsk
from spdsk.alignment.any_montage.caps import (
    Cap,
    Channel,
    Match,
    combine,
    fill_in,
    key_of,
    listed,
    mix,
    pair_up,
)
from spdsk.alignment.any_montage.levels import Levels, measure, other_reference, unit_factor
from spdsk.alignment.any_montage.sets import (
    TrainingSet,
    compress,
    join_sets,
    split_sets,
    take_channels,
)
from spdsk.base import wrapping
from spdsk.base.estimator import as_trials
from spdsk.base.inputs.validation import check_number, check_option, check_trials, holds_matrices
from spdsk.base.predictors import Classifier
from spdsk.features.covariances import Covariances
from spdsk.features.estimators import CLOSED_FORMS
from spdsk.preprocessing.causal import resample
from spdsk.trials.container import Trials, domain_rows

_REFITS_KEPT = 4
_FEWEST_TO_AVERAGE = 4


class MontageWarning(UserWarning):
    """The electrodes differ from those of training, and were matched."""


class AnyMontage(Classifier):
    """Fit a classifier on one set of named electrodes, and predict on another.

    Electrodes are matched by name in any spelling, bipolar channels such as "C3-Cz" are
    derived, and near neighbours are interpolated. If that leaves other channels than the
    training ones, a copy of the classifier is fitted again on them, once. The fitted model
    therefore holds the training trials (only their covariances, if those are all that the
    classifier uses), unless ``keep_trials=False``.

    Another sampling rate, and volts for microvolts, are converted. On other channels than the
    training ones, every domain is a new one, whatever its id.

    Parameters
    ----------
    estimator : classifier or Pipeline, optional
        By default, `AdaptiveClassifier`. If it takes covariances and the trials are signals,
        `Covariances` is put before it.
    reference : {"auto", "average", "recorded"}
        "auto" re-references both sides to the average of the matched channels if their
        references look different. "average" always does, and "recorded" never.
    min_channels : int
        The fewest channels to match, or half the training cap if that is less. Half of the
        smaller cap must match as well.
    max_distance : float
        The furthest, in metres, that an electrode may be from the one that stands in for it.
        Neighbours of the 10-10 system are about 0.035 apart. Zero allows no interpolation.
    keep_trials : bool
        With False it cannot fit again: up to a quarter of the training electrodes may be
        missing, and they are interpolated.

    Attributes
    ----------
    estimator_ : classifier
        Fitted on the training cap; of several, on the channels that suit the first.

    Examples
    --------
    >>> X, y = spdsk.datasets.simulate(n_subjects=3, n_sessions=1, n_channels=8)
    >>> new = X.subjects == 3
    >>> model = AnyMontage().fit(X[~new], y[~new])
    >>> small = X[new][:, :5]
    >>> len(model.match(small).missing)
    3
    >>> with warnings.catch_warnings(action="ignore"):
    ...     len(model.predict(small)) == len(small)
    True
    """

    _input_kind = "any"
    _honours_weights = True

    def __init__(
        self,
        estimator: Any = None,
        *,
        reference: str = "auto",
        min_channels: int = 3,
        max_distance: float = 0.045,
        keep_trials: bool = True,
    ) -> None:
        self.estimator = estimator
        self.reference = reference
        self.min_channels = min_channels
        self.max_distance = max_distance
        self.keep_trials = keep_trials

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        return state | {"_refits": {}} if "_refits" in state else state

    def _is_transductive(self) -> bool:
        return self.estimator is None or wrapping.adapts(self.estimator)

    def fit(
        self,
        X: Any,
        y: Any = None,
        groups: Any = None,
        *,
        sample_weight: Any = None,
        **context: Any,
    ) -> Self:
        """Fit to trials, or to several sets of trials with different caps.

        Parameters
        ----------
        X : Trials, mne.Epochs or array, or a list of Trials or Epochs
            Signals or covariances. Sets may differ in channels, rate and unit, and their ids
            are kept apart.
        y : array of shape (n_trials,), or a list of one per set
        groups : array of shape (n_trials,), optional
            Domain ids, for an ``X`` that carries none.
        sample_weight : array of shape (n_trials,), or a list of one per set, optional
        **context
            What MOABB routes to a pipeline.
        """
        check_option("reference", self.reference, ("auto", "average", "recorded"))
        check_number("min_channels", self.min_channels, 1, integer=True)
        check_number("max_distance", self.max_distance, 0, 0.1)
        with self._all_or_nothing():
            self.sets_: list[TrainingSet] = []
            given = split_sets(X, y, groups, sample_weight)
            checked: list[tuple[Trials, np.ndarray]] = []
            for X_set, y_set, groups_set, weights in reversed(given):  # the first sets ch_names_
                trials, codes = self._check_fit_input(X_set, y_set, groups_set, context)
                trials, codes = self._weigh(trials, codes, weights)
                checked.insert(0, (trials, self.classes_[codes]))
            self._fit_sets(checked)
        return self

    def _fit_sets(self, given: list[tuple[Trials, np.ndarray]]) -> None:
        first = given[0][0]
        self.matrices_ = _are_matrices(first)
        self.sets_, self.sfreq_ = join_sets(given, [_are_matrices(trials) for trials, _ in given])
        self.trial_shape_ = self.sets_[0]["data"].shape[1:]
        self._refits: dict[str, Any] = {}
        own = self.sets_[0]
        match = self._pair(_cap(own), own["shapes"].mean(axis=0), refit=True)
        trials, labels, weights = self._training(match)
        if len(given) == 1 and not match.average:
            trials._calibration = first._calibration
        self.estimator_ = wrapping.fit(self._unfitted(), trials, labels, weights)
        self.key_ = _key(match)
        self.channels_, self.rows_, self.average_ = match._channels, match._rows, match.average
        features = wrapping.steps_of(self._unfitted())[0]
        for own in self.sets_:
            if self.keep_trials:  # a copy, and half the size
                if _is_spatial(features) and features.estimator in CLOSED_FORMS:
                    compress(own)
                own["data"] = np.array(own["data"], np.float64 if self.matrices_ else np.float32)
            else:
                own["data"] = own["spans"] = None
        for step in () if self.keep_trials else wrapping.steps_of(self.estimator_):
            if hasattr(step, "_forget_training"):
                step._forget_training()

    def _unfitted(self) -> Any:
        model = spdsk.AdaptiveClassifier() if self.estimator is None else clone(self.estimator)
        if self.matrices_ or not wrapping.wants_matrices(model):
            return model
        rest = model.steps if type(model) is Pipeline else [("classifier", model)]
        return Pipeline([("signals-to-covariances", Covariances()), *rest])

    def match(self, X: Any) -> Match:
        """Say how a cap would be matched, without fitting. Print the result, or read its lists.

        Parameters
        ----------
        X : Trials, mne.Epochs or list of str
            Trials of one person, or only channel names, which cannot show a reference.

        Returns
        -------
        Match
            It has ``shared``, ``bipolar``, ``interpolated``, ``missing`` and ``ignored``
            (lists of names), ``datasets`` and ``average``.

        Raises
        ------
        ValueError
            If too little overlaps.
        """
        check_is_fitted(self)
        if isinstance(X, list | tuple) and all(isinstance(name, str) for name in X):
            return self._match(Cap(X))
        trials = self._conform(as_trials(X))
        return self._match_trials(trials, measure(trials.data, _are_matrices(trials)))

    def _conform(self, trials: Trials) -> Trials:
        if not self.sets_:  # calibration trials that come with the training ones
            return super()._conform(trials)
        trials, names = self._validate(trials)[0], self.sets_[0]["names"]
        if self.matrices_ and not _are_matrices(trials):
            raise ValueError(
                f"AnyMontage was fitted on covariances, but got shape {trials.shape}, which "
                "looks like signals. Estimate their covariances as in training."
            )
        if trials.ch_names is not None and self.ch_names_ is not None:
            return trials
        self._check_count(trials.shape[-2])
        return Trials(trials, ch_names=names)

    def _check_count(self, count: int) -> None:
        """Channels without names can only be those of training."""
        if count != (expected := len(self.sets_[0]["names"])):
            raise ValueError(
                f"AnyMontage was fitted on {expected} channels and got {count}. To match them it "
                "needs the ch_names of both, in training and now."
            )

    def _validate(self, trials: Trials) -> tuple[Trials, bool]:
        _are_matrices(trials)
        return super()._validate(trials)

    def _match_trials(self, trials: Trials, levels: Levels) -> Match:
        cap = Cap(trials.ch_names or [], trials.positions)
        dead = [name for name, flat in zip(cap.names, levels.dead, strict=False) if flat]
        return self._match(cap, levels.shape, dead)

    def _match(self, cap: Cap, shape: np.ndarray | None = None, dead: Iterable[str] = ()) -> Match:
        """``shape`` is the new cap's `Levels.shape`. ``dead`` electrodes count as missing."""
        first = self.sets_[0]
        if cap.bands != _cap(first).bands:
            raise ValueError(
                f"AnyMontage was fitted on the rows {listed(first['names'])}, but got "
                f"{listed(cap.rows(cap.names))}. Stack the same bands as in training."
            )
        flat = Levels(1.0, first["shapes"].mean(axis=0)).dead  # as a recorded reference is
        expected = Cap([name for name, own in zip(first["names"], flat, strict=True) if own])
        cap = cap.without(name for name in dead if expected.find(name) is None)
        return self._pair(cap, shape, refit=first["data"] is not None)

    def _pair(self, cap: Cap, shape: np.ndarray | None, *, refit: bool) -> Match:
        caps = [_cap(own) for own in self.sets_]
        if not refit:
            return self._fill(caps[0], cap)
        pairs = self._choose_sets(caps, cap)
        match = combine(caps, cap, pairs, self.reference == "average")
        if self.reference != "auto" or shape is None or len(match._rows) < _FEWEST_TO_AVERAGE:
            return match
        rows = np.s_[: len(match._rows) // len(cap.bands)]
        new = mix(match._new[rows], shape, True)
        differs = any(
            other_reference(mix(weights[rows], self.sets_[number]["shapes"], True), new)
            for number, weights in zip(match.datasets, match._trained, strict=True)
        )
        return combine(caps, cap, pairs, True) if differs else match

    def _choose_sets(self, caps: list[Cap], cap: Cap) -> dict[int, list[Channel]]:
        """The training sets that together give the most trials times channels."""
        pairs = [pair_up(own, cap, self.max_distance, onto_new=len(caps) > 1) for own in caps]
        present = sum(map(bool, cap.names))
        needs = [
            max(min(self.min_channels, (size + 1) // 2), (min(size, present) + 1) // 2)
            for size in (len(own.names) for own in caps)
        ]
        usable = [n for n, found in enumerate(pairs) if len(found) >= needs[n]]
        if not usable:
            best = max(range(len(caps)), key=lambda n: len(pairs[n]))
            raise ValueError(
                f"Too few electrodes overlap: {len(pairs[best])} of the channels "
                f"{listed([n for n in cap.names if n])} match the training channels "
                f"{listed(caps[best].names)}, and {needs[best]} are needed. Give channels their "
                "10-05 names or positions, leave out unknown ones, or train on channels that "
                "this cap has."
            )
        chosen: list[int] = []
        common: set[str] = set()
        count = 0
        for n in sorted(usable, key=lambda n: -len(pairs[n]) * len(self.sets_[n]["labels"])):
            keys, more = {key_of(own.name) for own in pairs[n]}, len(self.sets_[n]["labels"])
            left = common & keys if chosen else keys
            if len(left) * (count + more) >= len(common) * count and len(left) >= min(needs):
                chosen, common, count = [*chosen, n], left, count + more
        return {n: pairs[n] for n in sorted(chosen)}

    def _fill(self, trained: Cap, cap: Cap) -> Match:
        """The match that needs no new fit."""
        own = {
            key_of(channel.name): channel for channel in fill_in(trained, cap, self.max_distance)
        }
        found = [own[key_of(name)] for name in self.channels_ if key_of(name) in own]
        real = [channel.name for channel in found if channel.origin != "interpolated"]
        if len(found) < len(self.channels_) or 4 * len(real) < 3 * len(found):
            lacking = [name for name in self.channels_ if name not in real]
            raise ValueError(
                f"Too few electrodes overlap: {len(lacking)} of the {len(self.channels_)} "
                f"training channels are missing ({listed(lacking)}). This model kept no trials "
                "to fit again on, so it can only interpolate a quarter of them from near "
                "neighbours. Train it on this cap's channels, or with keep_trials=True."
            )
        return combine([trained], cap, {0: found}, self.average_)

    def _training(self, match: Match) -> tuple[Trials, np.ndarray, np.ndarray | None]:
        """The training trials on the matched channels, their labels and their weights."""
        return take_channels(self.sets_, match, self.matrices_, self.sfreq_)

    def _is_fitted_for(self, match: Match) -> bool:
        return self.sets_[0]["data"] is None or _key(match) == self.key_

    def _model(self, match: Match) -> Any:
        if self._is_fitted_for(match):
            return self.estimator_
        if (model := self._refits.get(key := _key(match))) is None:
            model = self._refits[key] = wrapping.fit(self._unfitted(), *self._training(match))
            for old in list(self._refits)[:-_REFITS_KEPT]:
                self._refits.pop(old, None)
        return model

    def _convert(self, trials: Trials, match: Match, amplitude: float) -> Trials:
        """One domain's trials on the matched channels, in the training unit and rate."""
        matrices = _are_matrices(trials)
        data = mix(match._new, trials.data, matrices)
        if (factor := unit_factor(amplitude, self.sets_[0]["amplitude"])) != 1:
            data = data * np.float64(factor**2 if matrices else factor)
        if not matrices and trials.sfreq and self.sfreq_ and trials.sfreq != self.sfreq_:
            data, length = resample(data, trials.sfreq, self.sfreq_), self.trial_shape_[-1]
            if abs(data.shape[-1] - length) <= 2:  # the same window, rounded otherwise
                data = data[..., np.minimum(np.arange(length), data.shape[-1] - 1)]
        names, places = self._rows(match), match._positions
        return Trials(
            data, trials.domains, self.sfreq_, names, positions=places, spans=trials.spans
        )

    def _rows(self, match: Match) -> list[str] | None:
        if self.ch_names_ is None:
            return None
        return self.rows_ if self._is_fitted_for(match) else match._rows

    def _report(self, match: Match) -> None:
        if match.missing or match.interpolated or match.bipolar or match.average != self.average_:
            warnings.warn(
                f"The electrodes differ from those of training: {match}",
                MontageWarning,
                stacklevel=2,
            )

    def _logits(self, trials: Trials) -> np.ndarray:
        logits, matrices = np.empty((len(trials), len(self.classes_))), _are_matrices(trials)
        for key, rows in domain_rows(trials).items():
            own = trials if len(rows) == len(trials) else trials[rows]
            levels = measure(own.data, matrices)
            match = self._match_trials(own, levels)
            self._report(match)
            model, own = self._model(match), self._convert(own, match, levels.amplitude)
            if model is not self.estimator_ or len(self.sets_) > 1:
                own = Trials(own, domains=f"new cap/{key}")
            if matrices and not self.matrices_:
                model = after_covariances(model)
            logits[rows] = wrapping.logits(model, own)
        return logits

    def _finite_logits(self, trials: Trials) -> np.ndarray:
        return self._finite(self._logits(trials))  # the wrapped model shares out the cores


def _are_matrices(trials: Trials) -> bool:
    if trials.data.ndim not in (3, 4):
        check_trials(trials, "signals", "AnyMontage", bands=True)  # it explains the shape
    return trials.data.ndim == 4 or holds_matrices(trials.data)


def _cap(own: dict[str, Any]) -> Cap:
    return Cap(own["names"], own["positions"])


def _key(match: Match) -> str:
    """The same for two matches if one fitted model serves both."""
    maps = [np.round(weights * 1e6).astype("<i8").tobytes() for weights in match._trained]
    return hashlib.sha256(b"".join([repr(match.datasets).encode(), *maps])).hexdigest()


def _is_spatial(step: Any) -> bool:
    return type(step) is Covariances and step.form == "spatial"


def after_covariances(model: Any) -> Any:
    """The part of a model fitted on signals that takes their covariances."""
    first, *rest = wrapping.steps_of(model)
    if not _is_spatial(first):
        raise ValueError(
            f"AnyMontage was fitted on signals, which its {type(first).__name__} needs, but got "
            "covariances. Pass the signals, or fit on covariances."
        )
    return make_pipeline(*rest)
