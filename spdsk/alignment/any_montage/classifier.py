"""`AnyMontage`: train on some caps, and predict on another."""

from typing import Any, Self

import numpy as np
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.utils.validation import check_is_fitted

import spdsk
from spdsk.alignment.any_montage.caps import Cap, Match
from spdsk.alignment.any_montage.levels import measure
from spdsk.alignment.any_montage.matcher import Matcher, are_matrices, cap_of, key_of_match
from spdsk.alignment.any_montage.sets import TrainingSet, compress, join_sets, split_sets
from spdsk.base import wrapping
from spdsk.base.domains.policy import AppliesDomainPolicy
from spdsk.base.estimator import Estimator, as_trials
from spdsk.base.inputs.validation import check_number, check_option
from spdsk.base.predictors import Classifier
from spdsk.base.shared_work import overridden
from spdsk.base.tags import Tags
from spdsk.features.covariances import Covariances
from spdsk.features.estimators import CLOSED_FORMS
from spdsk.trials.container import Trials, attach

_REFITS_KEPT = 4


class AnyMontage(AppliesDomainPolicy, Classifier):
    """Fit a classifier on one set of named electrodes, and predict on another.

    A model knows only the electrodes that it was trained on, which are its montage. Wrap it in
    this class to predict on another cap, or to train on recordings from several caps. It cannot
    know whether the shared electrodes carry the signal, so check with some labelled trials.

    Electrodes are matched by name in any spelling, bipolar channels such as "C3-Cz" are
    derived, and near neighbours are interpolated. If that leaves other channels than the
    training ones, a copy of the classifier is fitted on them at the first prediction, and every
    domain then counts as new, whatever its id. Another sampling rate, and volts for microvolts,
    are converted. The design is our own; the interpolation uses the spherical splines of Perrin
    et al.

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
        True keeps the training trials in the model, to fit again: their covariances if the
        classifier uses only those, and else their signals. False keeps none. Up to a quarter of
        the training electrodes may then be missing, and they are interpolated.

    Attributes
    ----------
    estimator_ : classifier
        Fitted on the training cap; of several, on the channels that suit the first.
    classes_ : array of shape (n_classes,)
        The labels, in the order of the columns of ``predict_proba``.

    See Also
    --------
    Decoder : Matches caps by itself, from whole recordings.
    AdaptiveClassifier : The classifier that it wraps by default.
    MontageWarning : Says what was matched.

    Notes
    -----
    **Another reference.** If the new channels have much more or much less in common than those
    of any training domain, their reference is taken to differ. Both sides are then
    re-referenced to the average of the matched channels, which costs one channel. This finds an
    average reference, or one among or near the electrodes; a distant one can go unnoticed. It
    needs four matched channels, none of them bipolar, and ``keep_trials=True``. Alignment
    absorbs most of a change of reference anyway, so a stream with a model that aligns does not
    look for one. For a model with no alignment, ``reference="average"`` makes every reference
    alike.

    **Several caps.** Give ``fit`` a list of sets, and a list of their labels. The sets need the
    same classes. Their ids are kept apart, and they are brought to the lowest rate, the
    shortest length and one unit. For each new cap it uses the sets that together give the most
    trials times channels, and ``match`` names any that it leaves out.

    References
    ----------
    Perrin, Pernier, Bertrand and Echallier (1989). *Spherical splines for scalp potential and
    current density mapping*. Electroencephalography and Clinical Neurophysiology.

    Examples
    --------
    >>> import warnings
    >>> import spdsk
    >>> from spdsk import AnyMontage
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

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_kind = "any"
        inner = vars(self).get("estimator_", self.estimator)
        tags.transductive = inner is None or wrapping.is_transductive(inner)
        tags.uses_weights = True
        tags.centres_domains = tags.ignores_unit = tags.transductive
        return tags

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        return state | {"_refits": {}} if "_refits" in state else state

    @property
    def _matcher(self) -> Matcher:
        return Matcher(self)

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
            The labels.
        groups : array of shape (n_trials,), optional
            Domain ids, for an ``X`` that carries none.
        sample_weight : array of shape (n_trials,), or a list of one per set, optional
            How much each trial counts.
        **context
            What MOABB routes to a pipeline.

        Returns
        -------
        self
            The fitted classifier.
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
        self.matrices_ = are_matrices(first)
        self.sets_, self.sfreq_ = join_sets(given, [are_matrices(trials) for trials, _ in given])
        self.trial_shape_ = self.sets_[0]["data"].shape[1:]
        self._refits: dict[str, Any] = {}
        training_set = self.sets_[0]
        match = self._matcher.pair(
            cap_of(training_set), training_set["shapes"].mean(axis=0), refit=True
        )
        trials, labels, weights = self._matcher.training_trials(match)
        if len(given) == 1 and not match.average:
            trials = attach(trials, calibration=first.calibration)
        self.estimator_ = self._fit_copy(trials, labels, weights)
        self.classes_ = getattr(self.estimator_, "classes_", self.classes_)  # it may know more
        self.key_ = key_of_match(match)
        self.channels_, self.rows_, self.average_ = match.channels, match.rows, match.average
        features = wrapping.steps_of(self._unfitted())[0]
        for training_set in self.sets_:
            if self.keep_trials:  # a copy, and half the size
                if _is_spatial(features) and features.estimator in CLOSED_FORMS:
                    compress(training_set)
                training_set["data"] = np.array(
                    training_set["data"], np.float64 if self.matrices_ else np.float32
                )
            else:
                training_set["data"] = training_set["spans"] = training_set["metadata"] = None
        for step in () if self.keep_trials else [self, *wrapping.steps_of(self.estimator_)]:
            if isinstance(step, Estimator):
                step._forget_training()

    def _unfitted(self) -> Any:
        model = spdsk.AdaptiveClassifier() if self.estimator is None else clone(self.estimator)
        if not self.matrices_ and wrapping.wants_matrices(model):
            model = wrapping.with_first_step("signals-to-covariances", Covariances(), model)
        return wrapping.with_arrays_for_pyriemann(model)

    def _fit_copy(self, trials: Trials, labels: np.ndarray, weights: np.ndarray | None) -> Any:
        model = self._unfitted()
        return wrapping.fit(model, _widened(trials, model), labels, weights)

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
            return self._matcher.match(Cap(X))
        trials = self._conform(as_trials(X))
        return self._matcher.match_trials(trials, measure(trials.data, are_matrices(trials)))

    def _conform(self, trials: Trials) -> Trials:
        if not self.sets_:  # calibration trials that come with the training ones
            return super()._conform(trials)
        trials, names = self._validate(trials)[0], self.sets_[0]["names"]
        if self.matrices_ and not are_matrices(trials):
            raise ValueError(
                f"AnyMontage was fitted on covariances, but got shape {trials.shape}, which "
                "looks like signals. Estimate their covariances as in training."
            )
        if trials.ch_names is not None and self.ch_names_ is not None:
            return trials
        self._matcher.check_count(trials.shape[-2])
        return Trials(trials, ch_names=names)

    def _validate(self, trials: Trials) -> tuple[Trials, bool]:
        are_matrices(trials)
        return super()._validate(trials)

    def _model(self, match: Match) -> Any:
        if self._matcher.is_fitted_for(match):
            return self.estimator_
        if (model := self._refits.get(key := key_of_match(match))) is None:
            model = self._refits[key] = self._fit_copy(*self._matcher.training_trials(match))
            for old in list(self._refits)[:-_REFITS_KEPT]:
                self._refits.pop(old, None)
        return model

    def _logits(self, trials: Trials) -> np.ndarray:
        logits, matrices = np.empty((len(trials), len(self.classes_))), are_matrices(trials)
        for key, rows in trials.domain_rows().items():
            domain = trials if len(rows) == len(trials) else trials[rows]
            levels = measure(domain.data, matrices)
            match = self._matcher.match_trials(domain, levels)
            self._matcher.report(match)
            model = self._model(match)
            domain = self._matcher.convert(domain, match, levels.amplitude)
            if model is not self.estimator_ or len(self.sets_) > 1:
                domain = Trials(domain, domains=f"new cap/{key}")
            if matrices and not self.matrices_:
                model = after_covariances(model)
            logits[rows] = wrapping.logits(model, _widened(domain, model))
        return logits

    def _finite_logits(self, trials: Trials) -> np.ndarray:
        logits = self._logits(trials)  # the wrapped model shares out the cores
        return self._checked(logits, "estimator", len(trials), self.classes_.shape)


def _widened(trials: Trials, model: Any) -> Trials:
    """Kept trials are float32. Another library's model gets one type, in training and after."""
    return trials if wrapping.has_our_step(model) else trials.astype(np.float64, copy=False)


def _is_spatial(step: Any) -> bool:
    """Whether it uses nothing of a trial but its covariance."""
    plain = isinstance(step, Covariances) and not overridden(step, Covariances)
    return plain and step.form == "spatial"


def after_covariances(model: Any) -> Any:
    """The part of a model fitted on signals that takes their covariances."""
    first, *rest = wrapping.steps_of(model)
    if not _is_spatial(first):
        raise ValueError(
            f"AnyMontage was fitted on signals, which its {type(first).__name__} needs, but got "
            "covariances. Pass the signals, or fit on covariances."
        )
    return make_pipeline(*rest)
