"""`AutoClassifier`: a decoder for new people that chooses its own bands and times."""

import copy
import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from spdsk.auto.adaptation import Adapting, Evidence
from spdsk.auto.follower import ViewFollower
from spdsk.auto.nested import Relearn, nested_scores
from spdsk.auto.self_training import Adapted, Prior
from spdsk.auto.shared import SharedViews
from spdsk.auto.stacking import fit_stacks, pooled
from spdsk.auto.views.cap import cap_of, mirror_order
from spdsk.auto.views.codes import warn_if_codes_do_not_fit
from spdsk.auto.views.extra import check_extra_views, fit_extra_views, learns_nothing
from spdsk.auto.views.memory import FeatureMemory
from spdsk.auto.views.paradigms import Setting, make_views
from spdsk.auto.views.table import (
    ByFold,
    Features,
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
from spdsk.exceptions import DomainWarning
from spdsk.features.bands_and_windows import refuse_other_length
from spdsk.features.codes import codes_by_label
from spdsk.features.estimators import report_rank
from spdsk.features.flicker_check import training_flicker, warn_if_labels_flicker
from spdsk.linear.fold_ridge import Folds
from spdsk.linear.gain import fit_gain
from spdsk.linear.products import ProductsOver
from spdsk.model_selection.inner_folds import (
    evidence_counts,
    independent_share,
    inner_folds,
    is_per_subject,
)
from spdsk.trials.container import NO_ID, Trials, attach
from spdsk.trials.ids import id_text
from spdsk.trials.overlap import with_spans

_FEW_TRIALS = 250  # from here on, the luck in the stack's own held-out scores no longer shows
# With one trial of a class, or a handful in all, nothing can be tested, so it is never sure.
_FEWEST_TO_TEST, _UNTESTED_GAIN = 8, 0.05
_MOST_BEYOND_GAIN = 1.3
_LABEL_FREE_VIEWS = ("motor-imagery", "erp")
DECODE_AT_MARKERS = (
    "A sliding window cannot see the phase of a flicker or of a code. Decode at the markers: leave "
    "out every, and give spdsk live --markers."
)
_NOT_CENTRED = (
    "Each person has one label, so AutoClassifier centres everyone on one common mean and does "
    "not adapt: a person's own mean is what tells the classes apart. Whatever else differs "
    "between the groups, such as the cap or the site, counts too."
)
_NOT_CALIBRATED = (
    "Each training person had one label, so this AutoClassifier does not adapt to a person, and "
    "does not use the calibration trials. To learn from them, fit again with them."
)


class AutoClassifier(Adapting):
    """Decode a new person from broadband signals, with no band or window to choose.

    Pick it first when you have signals and want good predictions without tuning. Give it trials
    that are not filtered to a narrow band, with their subject ids, and name the paradigm.

    It looks at each trial in several views, such as the 10-14 Hz covariance of the first
    second, and learns how much each should count. A new domain (a person or a session) is
    centred by its own trials, so pass them together: a prediction depends on the rest of its
    batch. If each training person has one label, as patients and controls do, nobody is centred
    on their own mean, and each trial is decoded by itself. A `DomainWarning` says so.

    The design is our own. It rests on re-centring (Zanini et al.), stacking (Wolpert),
    time-delay covariances (Carrara and Papadopoulo) and, for codes, reconvolution (Thielen et
    al.).

    Parameters
    ----------
    paradigm : {"motor-imagery", "erp", "ssvep", "c-vep"}
        "motor-imagery" serves any change of rhythm, such as workload. It uses 4 to 32 Hz, and
        so leaves out the slow waves of eye movements. "erp" (event-related potential) uses the
        evoked waveform. "ssvep" (steady-state visual evoked potential) uses the response to
        each flicker, and "c-vep" (code-modulated visual evoked potential) the response to each
        target's code.
    frequencies : dict or sequence, optional
        For "ssvep": each label's flicker in Hz, as a dict or in the order of the sorted labels.
        A class with none is rest. By default they are read from labels like "13" or "17 Hz".
        Classes that share a frequency are told apart by phase.
    codes : dict or array of shape (n_classes, n_frames), optional
        For "c-vep": each target's code, with 1 for a lit frame and 0 for a dark one. A trial is
        one target, and its code starts at the first sample and repeats. Targets that training
        lacks are decoded too, and later trials may have any length.
    frame_rate : float, optional
        For "c-vep": the frames of a code in one second.
    bands : sequence of (low, high), optional
        The bands of the rhythm views in Hz, in place of the paradigm's and of the time delays.
    extra_views : dict of str to transformer, optional
        Views of your own, by name. Each turns signals into matrices or vectors, one trial at a
        time. They are aligned and weighed like the others. One that learns from the labels is
        fitted again in each inner fold, so that its weight is earned on trials it has not seen.
    target_weight : float or "auto"
        The self-training weight, as in `AdaptiveClassifier`. Zero switches self-training off.
    class_prior : dict or array of shape (n_classes,), optional
        The expected share of each class in a new domain, as in `AdaptiveClassifier`.
    sfreq : float, optional
        Sampling rate in Hz. Needed only for plain arrays.
    single_domain : bool
        Declares that all trials without ids, in training and after, are one domain.
    min_trials : int
        The fewest trials that may estimate a new domain's mean.
    memory : str or joblib.Memory, optional
        A folder that keeps each training domain's views, so that the folds of
        ``cross_val_score`` or MOABB compute them once. It changes no result. It holds pickles,
        so use only a folder of your own.

    Attributes
    ----------
    view_weights_ : pandas.DataFrame
        A row per view: ``view``, ``low`` and ``high`` in Hz, ``start`` and ``stop`` in seconds
        from the trial's first sample, and its ``weight``. The weights sum to one.
    label_per_person_ : bool
        Whether each training person had one label. There is then no ``trust_``.
    trust_ : array of shape (n_sizes, 2)
        The self-training weight by size of session. Each row has a number of trials, and the
        weight that the pseudo-labels of a new domain get at that size. Sizes in between are
        interpolated.

    See Also
    --------
    AdaptiveClassifier : The same adaptation for covariances, with its details.
    Decoder : Runs it on whole recordings and on streams.
    BandTimeCovariances : The rhythm views, for a pipeline of your own.
    spdsk.evaluation.plot_views : Draws ``view_weights_``.

    Notes
    -----
    **It learns** in four steps.

    1. Each view of each domain is centred on that domain's own mean, without labels. A trial's
       covariance or waveform keeps only its direction, so an artefact counts no more than any
       other trial.
    2. Each view gets a ridge classifier; templates and codes score the classes directly. With
       electrode names or positions, a classifier is also tried with left and right swapped.
    3. Up to five folds hold out whole training subjects (sessions or trials, for one subject).
       Their scores choose the ridge penalty, and a non-negative weight for each view.
    4. The same folds set the self-training weight and calibrate the probabilities, as the notes
       of `AdaptiveClassifier` describe.

    Its probabilities are only as sure as held-out trials justify. With under 250 training
    trials it repeats steps 2 and 3 inside each fold, so that a lucky view cannot pass for a
    good one. The model keeps each training domain's means and any calibration trials, but no
    training trial.

    **The time-delay view** of "motor-imagery" is the 8-32 Hz covariance of a trial with five
    delayed copies of itself, about 16 ms apart. It sees a rhythm's exact frequency, and which
    channel leads. More than eight channels are taken in groups of at most eight, to keep the
    matrices small.

    **On a cap of over 32 electrodes**, "motor-imagery" keeps only a part of each band's
    covariance: each channel's power, its correlations with its four nearest neighbours, and the
    covariance of 20 broad regions. That needs standard electrode names, or positions, for nine
    channels in ten. Without them it keeps the whole covariances, which is slower. These counts
    were chosen on one data set, PhysioNet's motor imagery.

    **The** ``memory`` **folder** serves "motor-imagery" and "erp", but not ``extra_views``, nor
    a study with one label per person. A stored result is used only for the same signals,
    weights, settings and spdsk code, and a damaged one is computed again. Folds that cut a
    session into different parts gain nothing. The folder can grow about as large as the
    signals, and is never emptied: delete it when you are done.

    References
    ----------
    Zanini, Congedo, Jutten, Said and Berthoumieu (2018). *Transfer learning: a Riemannian
    geometry framework with applications to brain-computer interfaces*. IEEE Transactions on
    Biomedical Engineering. https://doi.org/10.1109/TBME.2017.2742541

    Wolpert (1992). *Stacked generalization*. Neural Networks.

    Carrara and Papadopoulo (2023). *Classification of BCI-EEG based on augmented covariance
    matrix*. arXiv. https://arxiv.org/abs/2302.04508

    Thielen, van den Broek, Farquhar and Desain (2015). *Broad-band visually evoked potentials:
    re(con)volution in brain-computer interfacing*. PLOS ONE.
    https://doi.org/10.1371/journal.pone.0133797

    Examples
    --------
    >>> from spdsk import AutoClassifier, datasets
    >>> X, y = datasets.simulate(n_subjects=4, n_sessions=1, n_channels=8, effect=4)
    >>> new = X.subjects == X.subjects[-1]
    >>> AutoClassifier().fit(X[~new], y[~new]).score(X[new], y[new]) > 0.7
    True
    """

    memory: Any = None  # also for a subclass that was written before it, with its own __init__
    _stored_defaults: ClassVar = {
        "extra_views": None,
        "codes": None,
        "frame_rate": None,
        "memory": None,
        "label_per_person_": False,
    }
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
        codes: Mapping[Any, ArrayLike] | ArrayLike | None = None,
        frame_rate: float | None = None,
        bands: Sequence[tuple[float, float]] | None = None,
        extra_views: Mapping[str, Any] | None = None,
        target_weight: float | str = "auto",
        class_prior: dict | ArrayLike | None = None,
        sfreq: float | None = None,
        single_domain: bool = False,
        min_trials: int = 5,
        memory: Any = None,
    ) -> None:
        self.paradigm = paradigm
        self.frequencies = frequencies
        self.codes = codes
        self.frame_rate = frame_rate
        self.bands = bands
        self.extra_views = extra_views
        self.target_weight = target_weight
        self.class_prior = class_prior
        self.sfreq = sfreq
        self.single_domain = single_domain
        self.min_trials = min_trials
        self.memory = memory

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_kind = "signals"
        tags.chooses_bands = True
        if getattr(self, "label_per_person_", False):
            tags.transductive = tags.centres_domains = tags.ignores_unit = False
        return tags

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Get the parameters, with those of the extra views.

        Parameters
        ----------
        deep : bool
            True adds each extra view's parameters, named ``extra_views__<name>__<parameter>``.

        Returns
        -------
        dict
            The value of each parameter, by name.
        """
        parameters = super().get_params(deep)
        views = self.extra_views if deep and isinstance(self.extra_views, Mapping) else {}
        for name, view in views.items():
            inner = view.get_params() if is_estimator(view) else {}
            parameters[f"extra_views__{name}"] = view
            parameters |= {f"extra_views__{name}__{key}": value for key, value in inner.items()}
        return parameters

    def set_params(self, **parameters: Any) -> Self:
        """Set parameters, named as in ``get_params``.

        Returns
        -------
        self
            The classifier.
        """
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

        Raises
        ------
        ValueError
            For c-VEP, and for classes that share a flicker frequency. They need the cue.
        """
        check_is_fitted(self)
        if self.without_cue_ is None or any(view.needs_cue for view in self.views_):
            raise ValueError(f"These classes differ in timing alone. {DECODE_AT_MARKERS}")
        model = copy.copy(self)
        model.coef_, model.shares_ = self.without_cue_
        return model

    def _assumed_prior(self) -> Prior:
        any_mix = any(view.allows_any_mix for view in self.views_)
        return Prior(self.source_prior_, 0.0) if any_mix else super()._assumed_prior()

    def _temperature(self, adapted: Adapted) -> float:
        learned = super()._temperature(adapted)
        if not all(view.allows_any_length for view in self.views_):
            return learned
        # Standardised scores hide how little a short trial says. The raw likelihoods still show it.
        return min(learned, _MOST_BEYOND_GAIN * self.gain_ * np.exp(adapted.clues[0]))

    def _choose_views(self, trials: Trials, labels: np.ndarray | None) -> None:
        name, transformers = type(self).__name__, check_extra_views(self.extra_views)
        self.sfreq_ = sfreq = sampling_rate(self.sfreq, trials, name)
        mirror = mirror_order(trials, trials.shape[1])
        frequencies = self.frequencies
        if self.paradigm == "ssvep" and labels is not None:
            frequencies = training_flicker(trials, labels, frequencies, sfreq, name)
        given = (self.bands, frequencies, self.codes, self.frame_rate)
        channels = (trials.ch_names, cap_of(trials, trials.shape[1]))
        setting = Setting(sfreq, trials.shape[-1], mirror, self.classes_, *given, *channels)
        views = make_views(self.paradigm, setting)
        if labels is not None:
            views = [view.refitted(trials, labels) for view in views]
        self.views_ = [
            *views,
            *fit_extra_views(transformers, Trials(trials, sfreq=sfreq), labels, views),
        ]
        self.rank_deficient_ = report_rank(trials, "oas", name)

    def _check_y(self, y: Any, n_trials: int) -> np.ndarray:
        indices = super()._check_y(y, n_trials)
        if self.paradigm == "motor-imagery":
            warn_if_labels_flicker(self.classes_, type(self).__name__)
        if self.paradigm != "c-vep":
            return indices
        if self.codes is None or self.frame_rate is None:
            raise ValueError(
                "The c-vep paradigm needs each target's code and the display's rate: pass "
                "codes={label: bits} and frame_rate= (--codes FILE --frame-rate HZ). If a trial "
                "is one bit and not one target, use the erp paradigm."
            )
        # A target that training lacks can still be decoded, from its code.
        trained = self.classes_
        self.classes_ = np.array(list(codes_by_label(self.codes, trained)))
        return np.searchsorted(self.classes_, trained)[indices]

    def _check_fit_input(
        self, X: Any, y: Any, groups: Any, context: dict[str, Any]
    ) -> tuple[Trials, Any]:
        trials, indices = super()._check_fit_input(X, y, groups, context)
        self.label_per_person_ = not trials.precomputed and is_per_subject(trials, indices)
        return trials, indices

    def _fit(self, trials: Trials, y: np.ndarray) -> None:
        self._start(trials := with_spans(trials), y)
        strata = y
        if self.paradigm == "c-vep":  # every code is as likely, and a fold may lack some
            self.source_prior_ = np.full(len(self.classes_), 1 / len(self.classes_))
            strata = np.zeros_like(y)
        folds = inner_folds(trials.with_data(y[:, None]), strata)  # the signals have been searched
        if trials.precomputed:
            shared: SharedViews = trials.precomputed.context
            self.views_, products = shared.views, shared.products_outside(folds, trials)
            self._learn(trials, shared.features(trials), y, folds, lambda rows, folds: {}, products)
            return
        self._choose_views(trials, self.classes_[y])
        described = Trials(trials, sfreq=self.sfreq_)
        if self.label_per_person_:
            warnings.warn(_NOT_CENTRED, DomainWarning, stacklevel=3)
            described = _as_one_domain(described)
        features, statistics = embed_domains(self.views_, described, self._memory())
        has_ids = not self.label_per_person_ and keeps_training_domains(self, trials)
        self.domain_statistics_ = statistics if has_ids else {}
        self.pooled_statistics_ = None if has_ids else statistics[NO_ID]
        if trials.calibration is not None:
            self._remember_target(*trials.calibration)

        def relearn(rows: np.ndarray | slice, folds: Folds) -> ByFold:
            return features_by_fold(self.views_, described[rows], self.classes_[y[rows]], folds)

        self._learn(trials.with_data(y[:, None]), Features(features), y, folds, relearn)

    def _memory(self) -> FeatureMemory | None:
        memory = None if self.memory is None else FeatureMemory(self.memory)
        # Views that learn from the labels differ in each fold, and would only fill the disk.
        return memory if self.paradigm in _LABEL_FREE_VIEWS and not self.label_per_person_ else None

    def _learn(
        self,
        trials: Trials,
        features: Features,
        y: np.ndarray,
        folds: Folds,
        relearn: Relearn,
        products: Sequence[ProductsOver] = (),
    ) -> None:
        """Fit on the features. Of the ``trials`` it needs only the ids, spans and weights."""
        blocks, by_fold = blocks_of(self.views_), relearn(slice(None), folds)
        labels = [id_text(label) for label in self.classes_.tolist()]
        share = independent_share(trials, y)
        stack, without_cue = fit_stacks(
            features, blocks, y, labels, trials.weights, folds, by_fold, share, products
        )
        self.coef_, self.shares_ = stack.coefficients, stack.shares
        self.without_cue_ = without_cue and (without_cue.coefficients, without_cue.shares)
        scores = stack.held_out
        if len(y) * share < _FEW_TRIALS and len(blocks) > 1:
            scores = nested_scores(trials, features, blocks, y, labels, folds, by_fold, relearn)
        self.gain_ = self._held_out_gain(scores, trials, y, folds)
        if self.label_per_person_:
            return
        if self.paradigm == "c-vep" and folds:
            warn_if_codes_do_not_fit(scores, y)

        def held_out(rows: np.ndarray) -> Evidence:
            unseen = as_held_out(features.of_trials(rows), rows, blocks, folds, by_fold)
            return scores[rows], pooled(unseen, blocks, stack.shares)

        self._learn_trust(trials, y, folds, held_out)

    def _held_out_gain(
        self, scores: np.ndarray, trials: Trials, y: np.ndarray, folds: Folds
    ) -> float:
        if not folds or len(y) < _FEWEST_TO_TEST:
            return _UNTESTED_GAIN
        rows = np.concatenate([test for _, test in folds])
        counts = evidence_counts(trials, y)
        return fit_gain(scores[rows], y[rows], self.source_prior_, counts[rows])

    def _remember_target(self, trials: Trials, codes: np.ndarray | None) -> None:
        if self.label_per_person_:
            warnings.warn(_NOT_CALIBRATED, DomainWarning, stacklevel=3)
            return
        refuse_other_length(self, trials)
        super()._remember_target(trials, codes)

    def _evidence(self, data: np.ndarray) -> Evidence:
        return self._evidence_of(embed_signals(self.views_, data, [{} for _ in self.views_]))

    def _precomputed_evidence(self, trials: Trials) -> Evidence:
        assert trials.precomputed
        features = trials.precomputed.context.features(trials)
        return self._evidence_of(features.in_columns(slice(None)))

    def _evidence_of(self, features: np.ndarray) -> Evidence:
        scores = (features @ self.coef_).astype(np.float64)
        return scores, pooled(features, blocks_of(self.views_), self.shares_)

    def _statistics_kept(self, key: str) -> tuple[bool, bool]:
        return key in self.domain_statistics_, self.pooled_statistics_ is not None

    def _logits_as_in_training(self, key: str, data: np.ndarray) -> np.ndarray:
        statistics = self.domain_statistics_.get(key) or self.pooled_statistics_ or []
        scores = embed_signals(self.views_, data, statistics) @ self.coef_
        return self._without_ruled_out(self.gain_ * scores + np.log(self._target_shares()))

    def _logits(self, trials: Trials) -> np.ndarray:
        if self.known_ or not all(view.allows_any_length for view in self.views_):
            refuse_other_length(self, trials)
        if self.label_per_person_:
            return self._logits_as_in_training(NO_ID, trials.data)
        return super()._logits(trials)

    def _follow(self, domain: str, forgetting: float) -> Follower | None:
        if self.label_per_person_ or overridden(self, AutoClassifier) & {
            "_logits",
            "predict_proba",
        }:
            return None
        return ViewFollower(self, domain, forgetting)

    def _shared_work(self, terms: SharingTerms) -> Work | None:
        if overridden(self, AutoClassifier) or not terms.hold_for_domains_of(self.min_trials):
            return None
        extra = check_extra_views(self.extra_views).values()
        if self.paradigm not in _LABEL_FREE_VIEWS:
            return None
        if terms.classes is None or not all(map(learns_nothing, extra)):
            return None
        return Work(partial(self._embed_all, terms.classes))

    def _embed_all(self, classes: np.ndarray, trials: Trials) -> tuple[Trials, SharedViews]:
        """The trials as the folds get them, and their aligned features."""
        self.rank_deficient_, self.label_per_person_, self.classes_ = False, False, classes
        trials = self._validate(trials)[0]
        self._choose_views(trials, None)
        with self._working("preparing"):
            table = embed_domains(self.views_, trials, self._memory())[0]
            shared = SharedViews.of(self.views_, table, trials)
        return shared.numbered(trials), shared


def _as_one_domain(trials: Trials) -> Trials:
    together = Trials(trials.data, None, trials.sfreq, trials.ch_names, positions=trials.positions)
    return attach(together, weights=trials.weights)
