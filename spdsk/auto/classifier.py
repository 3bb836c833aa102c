"""`AutoClassifier`: a decoder for new people that chooses its own bands and times."""

import copy
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from spdsk.auto.adaptation import Adapting, Evidence
from spdsk.auto.follower import ViewFollower
from spdsk.auto.self_training import Prior
from spdsk.auto.stacking import fit_stacks, pooled
from spdsk.auto.views.base import View
from spdsk.auto.views.extra import check_extra_views, fit_extra_views, learns_nothing
from spdsk.auto.views.paradigms import Setting, make_views, mirror_order
from spdsk.auto.views.table import (
    ByFold,
    as_held_out,
    blocks_of,
    embed_domains,
    embed_signals,
    features_by_fold,
)
from spdsk.base.domains.policy import keeps_training_domains
from spdsk.base.following import Follower
from spdsk.base.inputs.validation import check_option, sampling_rate
from spdsk.base.shared_work import SharingTerms, Work, overridden
from spdsk.base.tags import Tags
from spdsk.base.wrapping import is_estimator
from spdsk.features.bands_and_windows import refuse_other_length
from spdsk.features.estimators import report_rank
from spdsk.linear.fold_ridge import Folds
from spdsk.linear.gain import fit_gain
from spdsk.model_selection.inner_folds import inner_folds
from spdsk.trials.container import NO_ID, Trials
from spdsk.trials.ids import id_text


class AutoClassifier(Adapting):
    """Decode a new person from broadband signals, with no band or window to choose.

    It looks at each trial in several views, aligns them within each domain, and fits a linear
    model to each. Held-out training subjects then tell it how much to trust each view, and
    how far to adapt to a new person's unlabelled trials. With one subject it holds out
    sessions, or trials.

    A new domain is centred by its own trials, so pass them together: a prediction depends on
    the rest of its batch. The model keeps each training domain's means, but no training trial.

    Parameters
    ----------
    paradigm : {"motor-imagery", "erp", "ssvep"}
        "motor-imagery" serves any change of rhythm, such as workload. It uses 4 to 30 Hz, and
        so leaves out eye movements. "erp" uses the evoked waveform, and "ssvep" the response
        to each flicker.
    frequencies : dict or sequence, optional
        For "ssvep": each label's flicker in Hz, as a dict or in the order of the sorted labels.
        A class with none is rest. By default they are read from labels like "13" or "17 Hz".
    bands : sequence of (low, high), optional
        The bands of the rhythm views in Hz, in place of the paradigm's.
    extra_views : dict of str to transformer, optional
        Views of your own, by name. Each turns signals into matrices or vectors, one trial at a
        time. They are aligned and weighed like the others. One that learns from the labels is
        fitted again in each inner fold, so that its weight is earned on trials it has not seen.
    target_weight : float or "auto"
        As in `AdaptiveClassifier`. Zero switches self-training off.
    class_prior : dict or array of shape (n_classes,), optional
        As in `AdaptiveClassifier`.
    sfreq : float, optional
        Sampling rate in Hz. Needed only for plain arrays.
    single_domain, min_trials
        As in `RiemannianAlignment`.

    Attributes
    ----------
    view_weights_ : pandas.DataFrame
        A row per view: ``view``, ``low`` and ``high`` in Hz, ``start`` and ``stop`` in seconds
        from the trial's first sample, and its ``weight``. The weights sum to one.
    trust_ : array of shape (n_sizes, 2)
        Numbers of target trials, each with the weight that its votes get.

    See Also
    --------
    AdaptiveClassifier : The same for stored covariances.
    spdsk.evaluation.plot_views : Draws ``view_weights_``.

    Examples
    --------
    >>> from spdsk import datasets
    >>> X, y = datasets.simulate(n_subjects=4, n_sessions=1, n_channels=8, effect=4)
    >>> new = X.subjects == X.subjects[-1]
    >>> AutoClassifier().fit(X[~new], y[~new]).score(X[new], y[new]) > 0.7
    True
    """

    _stored_defaults: ClassVar = {"extra_views": None}
    _stored_names: ClassVar = {
        "frames_": "domain_statistics_",
        "pooled_frames_": "pooled_statistics_",
        "unlocked_": "without_cue_",
    }

    def __init__(
        self,
        paradigm: str = "motor-imagery",
        *,
        frequencies: Mapping[Any, float] | Sequence[float | None] | None = None,
        bands: Sequence[tuple[float, float]] | None = None,
        extra_views: Mapping[str, Any] | None = None,
        target_weight: float | str = "auto",
        class_prior: dict | ArrayLike | None = None,
        sfreq: float | None = None,
        single_domain: bool = False,
        min_trials: int = 5,
    ) -> None:
        self.paradigm = paradigm
        self.frequencies = frequencies
        self.bands = bands
        self.extra_views = extra_views
        self.target_weight = target_weight
        self.class_prior = class_prior
        self.sfreq = sfreq
        self.single_domain = single_domain
        self.min_trials = min_trials

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_kind = "signals"
        tags.chooses_bands = True
        return tags

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The parameters. Those of an extra view are named ``extra_views__<name>__<parameter>``."""
        parameters = super().get_params(deep)
        views = self.extra_views if deep and isinstance(self.extra_views, Mapping) else {}
        for name, view in views.items():
            inner = view.get_params() if is_estimator(view) else {}
            parameters[f"extra_views__{name}"] = view
            parameters |= {f"extra_views__{name}__{key}": value for key, value in inner.items()}
        return parameters

    def set_params(self, **parameters: Any) -> Self:
        """Set parameters, named as in `get_params`."""
        nested = {k: parameters.pop(k) for k in sorted(parameters) if k.startswith("extra_views__")}
        super().set_params(**parameters)
        for key, value in nested.items():
            views = check_extra_views(self.extra_views)
            name, _, inner = key.removeprefix("extra_views__").partition("__")
            check_option("The name of an extra view", name, list(views))
            view = clone(views[name]).set_params(**{inner: value}) if inner else value
            self.extra_views = views | {name: view}
        return self

    @property
    def view_weights_(self) -> Any:
        """How much each view counts."""
        import pandas as pd

        pairs = zip(blocks_of(self.views_), self.shares_, strict=True)
        rows = [(block.kind, *block.band, *block.window, share) for (block, _), share in pairs]
        return pd.DataFrame(rows, columns=["view", "low", "high", "start", "stop", "weight"])

    def without_cue_locked_views(self) -> Self:
        """A copy of the fitted model for windows that start anywhere, not at the cue.

        Returns
        -------
        AutoClassifier
            It gives no weight to a part of the trial, to a flicker's phase, or to an extra view
            with the tag ``cue_locked``.
        """
        check_is_fitted(self)
        model = copy.copy(self)
        model.coef_, model.shares_ = self.without_cue_
        return model

    def _assumed_prior(self) -> Prior:
        any_mix = any(view.allows_any_mix for view in self.views_)
        return Prior(self.source_prior_, 0.0) if any_mix else super()._assumed_prior()

    def _choose_views(self, trials: Trials, labels: np.ndarray | None) -> None:
        name, transformers = type(self).__name__, check_extra_views(self.extra_views)
        self.sfreq_ = sfreq = sampling_rate(self.sfreq, trials, name)
        mirror = mirror_order(trials, trials.shape[1])
        setting = Setting(
            sfreq, trials.shape[-1], mirror, self.classes_, self.bands, self.frequencies
        )
        views = make_views(self.paradigm, setting)
        self.views_ = [
            *views,
            *fit_extra_views(transformers, Trials(trials, sfreq=sfreq), labels, views),
        ]
        self.rank_deficient_ = report_rank(trials, "oas", name)

    def _fit(self, trials: Trials, y: np.ndarray) -> None:
        self._start(trials, y)
        folds = inner_folds(trials, y)
        if trials.precomputed:
            self.views_ = trials.precomputed.context
            self._learn(trials, y, folds, {})
            return
        self._choose_views(trials, self.classes_[y])
        features, statistics = embed_domains(self.views_, trials)
        has_ids = keeps_training_domains(self, trials)
        self.domain_statistics_ = statistics if has_ids else {}
        self.pooled_statistics_ = None if has_ids else statistics[NO_ID]
        if trials.calibration is not None:
            self._remember_target(*trials.calibration)
        described = Trials(trials, sfreq=self.sfreq_)
        by_fold = features_by_fold(self.views_, described, self.classes_[y], folds)
        self._learn(trials.with_data(features), y, folds, by_fold)

    def _learn(self, trials: Trials, y: np.ndarray, folds: Folds, by_fold: ByFold) -> None:
        """Fit on trials that hold their features."""
        features, blocks = trials.data, blocks_of(self.views_)
        labels = [id_text(label) for label in self.classes_.tolist()]
        stack, without_cue = fit_stacks(features, blocks, y, labels, trials.weights, folds, by_fold)
        self.coef_, self.shares_ = stack.coefficients, stack.shares
        self.without_cue_ = (without_cue.coefficients, without_cue.shares)
        gain = fit_gain(stack.held_out, y, self.source_prior_, trials.weights)
        self.gain_ = gain if folds else 1.0

        def held_out(rows: np.ndarray) -> Evidence:
            unseen = as_held_out(features[rows], rows, blocks, folds, by_fold)
            return stack.held_out[rows], pooled(unseen, blocks, stack.shares)

        self._learn_trust(trials, y, folds, held_out)

    def _remember_target(self, trials: Trials, codes: np.ndarray | None) -> None:
        refuse_other_length(self, trials)
        super()._remember_target(trials, codes)

    def _evidence(self, data: np.ndarray) -> Evidence:
        return self._evidence_of(embed_signals(self.views_, data, [{} for _ in self.views_]))

    def _precomputed_evidence(self, trials: Trials) -> Evidence:
        return self._evidence_of(trials.data)

    def _evidence_of(self, features: np.ndarray) -> Evidence:
        scores = (features @ self.coef_).astype(np.float64)
        return scores, pooled(features, blocks_of(self.views_), self.shares_)

    def _statistics_kept(self, key: str) -> tuple[bool, bool]:
        return key in self.domain_statistics_, self.pooled_statistics_ is not None

    def _logits_as_in_training(self, key: str, data: np.ndarray) -> np.ndarray:
        statistics = self.domain_statistics_.get(key) or self.pooled_statistics_ or []
        scores = embed_signals(self.views_, data, statistics) @ self.coef_
        return self.gain_ * scores + np.log(self._target_shares())

    def _logits(self, trials: Trials) -> np.ndarray:
        refuse_other_length(self, trials)
        return super()._logits(trials)

    def _follow(self, domain: str, forgetting: float) -> Follower | None:
        if overridden(self, AutoClassifier) & {"_logits", "predict_proba"}:
            return None
        return ViewFollower(self, domain, forgetting)

    def _shared_work(self, terms: SharingTerms) -> Work | None:
        if overridden(self, AutoClassifier) or not terms.hold_for_domains_of(self.min_trials):
            return None
        extra = check_extra_views(self.extra_views).values()
        if terms.classes is None or not all(map(learns_nothing, extra)):
            return None
        return Work(partial(self._embed_all, terms.classes))

    def _embed_all(self, classes: np.ndarray, trials: Trials) -> tuple[Trials, list[View]]:
        """Each trial's aligned features, and the views that made them."""
        self.rank_deficient_, self.classes_ = False, classes
        trials = self._validate(trials)[0]
        self._choose_views(trials, None)
        return trials.with_data(embed_domains(self.views_, trials)[0]), self.views_
