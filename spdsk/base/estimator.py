"""What every estimator does with its input, before its own hooks see it."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any, ClassVar, Self, get_args

import numpy as np
from sklearn.utils.validation import check_is_fitted

from spdsk.base.domains import identity
from spdsk.base.domains.policy import FEWEST_TRIALS, choose_statistics, keeps_training_domains
from spdsk.base.following import Follower
from spdsk.base.inputs import scales
from spdsk.base.inputs.shared_samples import (
    Traces,
    spans_to_remember,
    traces_of,
    warn_of_calibration_trials,
    warn_of_shared_samples,
)
from spdsk.base.inputs.validation import (
    Kind,
    check_labels,
    check_option,
    check_targets,
    check_trials,
    encode_some_labels,
    holds_matrices,
    match_channels,
    sampling_rate,
)
from spdsk.base.inputs.weights import check_weights
from spdsk.base.shared_work import SharingTerms, Work
from spdsk.base.tags import Tagged, Tags
from spdsk.base.upgrades import Upgradable
from spdsk.exceptions import RankWarning
from spdsk.geometry.threads import kernels_get_the_threads
from spdsk.progress import activity
from spdsk.trials.container import Calibration, Trials, attach
from spdsk.trials.ids import is_missing

CONTEXT = ("subjects", "X_target_unlabeled", "X_target_labeled", "y_target_labeled")


def as_trials(X: Any, groups: Any = None, subjects: Any = None) -> Trials:
    """``X`` with its ids. Ids that travel with the data win: ``groups`` may be a splitter's."""
    trials = X if isinstance(X, Trials) else Trials(X)
    if trials.domains is None and (groups is not None or subjects is not None):
        return Trials(trials, domains=groups, subjects=subjects)
    return trials


class Estimator(Upgradable, Tagged):
    """Validation, ids, weights and calibration data for every kind of estimator."""

    # What the domain policy reads. A transductive estimator may make them parameters.
    single_domain: bool = False
    min_trials: int = FEWEST_TRIALS

    # What `fit` notes about its input. An object stored without one skips the matching check.
    _type_gains: np.ndarray | None
    _bads: Sequence[str]
    _training_power: np.ndarray | None
    _sketches: identity.Sketches | None
    _training_spans: np.ndarray | None
    _calibrated_keys: Sequence[str]  # the domains that the user named and calibrated
    _labelled_traces: dict[str, Traces]  # of each domain's calibration trials with labels
    _stored_defaults: ClassVar = {
        "_type_gains": None,
        "_bads": [],
        "_training_power": None,
        "_sketches": None,
        "_training_spans": None,
        "_calibrated_keys": [],
        "_labelled_traces": {},
    }
    _stored_names: ClassVar = {"_gains": "_type_gains", "_power": "_training_power"}

    # Requested by default, so that routing and MOABB need no set-up by the user.
    __metadata_request__fit: ClassVar = dict.fromkeys(("groups", *CONTEXT), True)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.input_tags.three_d_array = True
        return tags

    def _fit(self, trials: Trials, y: Any) -> None:
        """Learn from valid trials. ``y`` holds indices into ``classes_``, or is None."""
        raise NotImplementedError(f"{type(self).__name__} must define _fit(self, X, y).")

    # The next six hooks are how the rest of the package speaks to an estimator.

    def _pass_on(self, trials: Trials) -> Trials:
        """The output for a stream's trials, without the checks that need a whole batch."""
        raise NotImplementedError

    def _follow(self, domain: str, forgetting: float) -> Follower | None:
        """Its own way to adapt trial by trial. With None, it is replayed on the recent trials."""
        return None

    def _trials_needed(self, domain: str) -> int:
        """How many trials of a domain must come together, if it is transductive."""
        return self.min_trials

    def _shared_work(self, terms: SharingTerms) -> Work | None:
        """What can be done once for all folds. Ask a clone: the work may change it."""
        return None

    def _front_steps(self) -> list[Any]:
        """Transformers whose output it takes as precomputed, so that a search can share them."""
        return []

    def _forget_training(self) -> None:
        """Drop any training trials that it holds."""
        self._training_spans = None

    def fit(
        self,
        X: Any,
        y: Any = None,
        groups: Any = None,
        *,
        sample_weight: Any = None,
        **context: Any,
    ) -> Self:
        """Learn from training trials.

        If it fails or is interrupted, the estimator stays as it was.

        Parameters
        ----------
        X : Trials, mne.Epochs or array of shape (n_trials, ...)
            The training trials: signals, matrices or vectors, whichever the estimator takes.
        y : array of shape (n_trials,), optional
            The labels, all of one type, or the numbers to predict. A step that learns without
            labels needs none.
        groups : array of shape (n_trials,), optional
            Each trial's domain (subject or session). Ids that ``X`` carries win over these.
        sample_weight : array of shape (n_trials,), optional
            How much each trial counts: 2 like two copies of it, 0 like none. A network weighs
            its loss instead of repeating trials. A ``class_weight`` parameter multiplies these
            weights. With metadata routing they reach only a Pipeline's classifier or regressor,
            unless a step asks with ``set_fit_request(sample_weight=True)``.
        **context
            What MOABB passes to a pipeline: ``subjects``, and the test person's calibration
            trials as ``X_target_unlabeled``, or as ``X_target_labeled`` with ``y_target_labeled``.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        with self._all_or_nothing(), self._working("fitting"):
            self._fit(*self._prepare_fit(X, y, groups, sample_weight, context)[1:])
        return self

    def _prepare_fit(
        self, X: Any, y: Any, groups: Any, sample_weight: Any, context: dict[str, Any]
    ) -> tuple[Trials, Trials, Any]:
        """All the valid trials; those that count, with their weights; and the ``y`` of those."""
        X = as_trials(X)
        trials, codes = self._check_fit_input(X, y, groups, context)
        weighed, codes = self._weigh(trials, codes, sample_weight)
        name, tags = type(self).__name__, self.__sklearn_tags__()
        if trials.ndim > 2 and tags.requires_fit and not tags.ignores_unit:
            self._training_power = scales.learn_power(
                weighed, name, signals=self._takes_signals(trials)
            )
        if tags.centres_domains:
            identity.warn_if_labels_follow_domains(trials, y, name)
        if self._recognises_domains(trials):
            self._routed_ids = X.domains is None and groups is not None
            self._sketch_training_domains(weighed)
            if trials.calibration is not None and tags.uses_calibration:
                target, labels = trials.calibration
                calibration = Calibration(self._admit(target), labels)
                if tags.transformer_tags is None:  # a Pipeline transforms them for later steps
                    self._trace_labelled(*calibration)
                trials, weighed = (attach(t, calibration=calibration) for t in (trials, weighed))
        if tags.transductive:
            self._check_training_domains(trials)
        return trials, self._with_calibration_encoded(weighed), codes

    def _with_calibration_encoded(self, trials: Trials) -> Trials:
        """A hook gets calibration labels as it gets ``y``: as indices into ``classes_``."""
        tags, (target, labels) = self.__sklearn_tags__(), trials.calibration or (trials, None)
        has_classes = tags.target_tags.required and not tags.numeric_target
        if labels is None or not (tags.uses_calibration and has_classes):
            return trials
        codes = encode_some_labels(labels, len(target), self.classes_)
        return attach(trials, calibration=Calibration(target, codes))

    def _check_training_domains(self, trials: Trials) -> None:
        """The domain policy at `fit`, for a transductive estimator that does not apply it."""
        keeps_training_domains(self, trials)

    def _check_batch_domains(self, trials: Trials) -> None:
        """The same for a later batch. Nothing is known of what it stores, so all count as new."""
        for key, rows in trials.domain_rows().items():
            way_out = "lower its min_trials. For live use, see spdsk.OnlineDecoder"
            choose_statistics(self, key, len(rows), stored=False, way_out=way_out)

    def _takes_signals(self, trials: Trials) -> bool:
        kind = self.__sklearn_tags__().input_kind
        return kind == "signals" or (kind == "any" and not holds_matrices(trials.data))

    def _recognises_domains(self, trials: Trials) -> bool:
        """Whether it checks that later trials look like the domain of their id."""
        tags = self.__sklearn_tags__()
        return tags.transductive and tags.input_kind != "any" and trials.ndim > 2

    def _sketch_training_domains(self, trials: Trials) -> None:
        self._sketches, self._largest_subject = {}, len(trials)
        if trials.subjects is not None:
            self._largest_subject = int(np.unique(trials.subjects, return_counts=True)[1].max())
        if trials.domains is not None or self.single_domain:
            self._sketches = identity.remember({}, trials, signals=self._takes_signals(trials))

    def _admit(self, trials: Trials) -> Trials:
        """Note what valid calibration trials look like. Call it inside `_all_or_nothing`."""
        if self._sketches is not None:
            trials = self._separate_strangers(trials)
            signals = self._takes_signals(trials)
            self._sketches = identity.remember(self._sketches, trials, signals=signals)
            if trials.domains is not None or self.single_domain:  # else they may be anybody's
                self._calibrated_keys = sorted({*self._calibrated_keys, *trials.domain_rows()})
        return trials

    def _trace_labelled(self, trials: Trials, labels: Any) -> None:
        """Note the calibration trials that have a label, so that a test on them is noticed."""
        if labels is None:
            return
        labelled = np.array([not is_missing(label) for label in np.ravel(np.array(labels, object))])
        if len(labelled) != len(trials):  # whoever encodes the labels refuses them
            return
        trials, traces = trials[labelled], dict(self._labelled_traces)
        for key, rows in trials.domain_rows().items() if len(trials) else ():
            traces[key] = traces_of(trials[rows], self._takes_signals(trials), traces.get(key))
        self._labelled_traces = traces

    def _forget_traces(self) -> None:
        """For a caller that watches for calibration trials itself."""
        self._labelled_traces = {}

    def _warn_of_calibration_trials(self, trials: Trials) -> None:
        for key, rows in trials.domain_rows().items() if self._labelled_traces else ():
            if key in self._labelled_traces:
                traces, signals = self._labelled_traces[key], self._takes_signals(trials)
                warn_of_calibration_trials(trials[rows], signals, traces, type(self).__name__)

    def _unlike_calibration(self, key: str, trials: Trials) -> bool:
        """Whether a calibrated person's trials plainly differ from those, as on another day."""
        if key not in self._calibrated_keys or len(trials) < max(FEWEST_TRIALS, self.min_trials):
            return False
        signals = self._takes_signals(trials)
        return identity.is_unlike(trials, key, self._sketches or {}, signals=signals)

    def _strangeness(self, key: str, trials: Trials) -> float:
        """How far trials are from those stored under ``key``. Infinite if there are none."""
        if not self._sketches or key not in self._sketches:
            return np.inf
        return identity.strangeness(
            trials, key, self._sketches, signals=self._takes_signals(trials)
        )

    def _separate_strangers(self, trials: Trials) -> Trials:
        if not self._sketches:
            return trials
        name, fewest = type(self).__name__, max(FEWEST_TRIALS, self.min_trials)
        known, calibrated, signals = (
            self._sketches,
            self._calibrated_keys,
            self._takes_signals(trials),
        )
        return identity.separate_strangers(trials, known, calibrated, name, fewest, signals=signals)

    def __sklearn_is_fitted__(self) -> bool:
        # MOABB gives a step that lacks this method one that cannot be unpickled.
        return "trial_shape_" in vars(self)

    def _threads(self) -> AbstractContextManager[Any]:
        """Who gets the cores while the estimator works."""
        return kernels_get_the_threads()

    @contextmanager
    def _working(self, verb: str) -> Iterator[None]:
        """Around any work that can be slow."""
        with self._threads(), activity(f"{verb} {type(self).__name__}"):
            yield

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
        name, tags = type(self).__name__, self.__sklearn_tags__()
        check_option(f"The input_kind tag of {name}", tags.input_kind, get_args(Kind))
        if unknown := sorted(set(context) - set(CONTEXT)):
            raise TypeError(f"{name}.fit() got an unexpected keyword argument {unknown[0]!r}.")
        self.rank_deficient_ = False
        trials, self.rank_deficient_ = self._validate(as_trials(X, groups, context.get("subjects")))
        self._type_gains = scales.type_gains(trials) if tags.input_kind == "signals" else None
        self._bads, self._training_power, self._sketches = trials.bads, None, None
        self._training_spans = spans_to_remember(trials) if tags.requires_fit else None
        self._calibrated_keys, self._labelled_traces = [], {}
        trials = scales.apply_gains(trials, self._type_gains)
        self.trial_shape_ = trials.shape[1:]
        self.n_features_in_ = trials.shape[1]
        self.ch_names_ = trials.ch_names
        self.sfreq_ = trials.sfreq
        codes = self._check_y(y, len(trials)) if tags.target_tags.required else None
        return attach(trials, calibration=self._check_calibration(trials, context)), codes

    def _check_y(self, y: Any, n_trials: int) -> np.ndarray:
        if self.__sklearn_tags__().numeric_target:
            return check_targets(y, n_trials, type(self).__name__)
        self.classes_, codes = check_labels(y, n_trials, type(self).__name__)
        return codes

    def _weigh(self, trials: Trials, y: Any, sample_weight: Any) -> tuple[Trials, Any]:
        """The trials of positive weight, carrying their weights, and their ``y``."""
        if sample_weight is None:
            return trials, y
        if not self.__sklearn_tags__().uses_weights:
            raise ValueError(
                f"{type(self).__name__} cannot weigh trials: it lacks the tag uses_weights. Leave "
                "out sample_weight, and repeat or drop trials instead."
            )
        weights = check_weights(sample_weight, len(trials))
        trials = attach(trials, weights=weights)
        if (kept := weights > 0).all():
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
        target, labels = trials.calibration or (None, context.get("y_target_labeled"))
        if target is None:
            given = context.get("X_target_unlabeled" if labels is None else "X_target_labeled")
            if given is None:
                return None
            target = as_trials(given)
        if target.shape[1:] == trials.shape[1:]:
            return Calibration(
                self._conform(target), None if labels is None else np.asarray(labels)
            )
        if self.__sklearn_tags__().uses_calibration:
            raise ValueError(
                f"{type(self).__name__} got calibration trials of shape {target.shape[1:]} for "
                f"training trials of shape {trials.shape[1:]}. If earlier steps come from another "
                "library, build the Pipeline with transform_input=['X_target_unlabeled', "
                "'X_target_labeled']."
            )
        return None

    def _validate(self, trials: Trials) -> tuple[Trials, bool]:
        if trials.precomputed:  # made from valid trials
            return trials, False
        name, tags = type(self).__name__, self.__sklearn_tags__()
        trials, lifted = check_trials(trials, tags.input_kind, name, bands=tags.accepts_bands)
        if trials.weights is not None:  # weights reach an estimator only as its own argument
            trials = attach(trials, weights=None)
        if lifted and not self.rank_deficient_:
            warnings.warn(
                f"{name} got rank-deficient matrices (average reference, ICA, a flat channel or "
                "few samples). Their null eigenvalues were raised to the smallest real one.",
                RankWarning,
                stacklevel=2,
            )
        return trials, lifted

    def _conform(self, trials: Trials) -> Trials:
        name, kind = type(self).__name__, self.__sklearn_tags__().input_kind
        trials = self._validate(trials)[0]
        if kind == "signals" and self.sfreq_ is not None:
            sampling_rate(self.sfreq_, trials, name)
        trials = match_channels(trials, self.trial_shape_, self.ch_names_, kind, name, self._bads)
        return scales.apply_gains(trials, self._type_gains)

    def _check_input(self, X: Any, groups: Any = None) -> Trials:
        """Valid trials like those seen in training. Warns of a changed unit, and of wrong ids."""
        check_is_fitted(self)
        trials = self._conform(as_trials(X, groups))
        name, signals = type(self).__name__, self._takes_signals(trials)
        if self._training_power is not None:
            scales.check_unit(trials, self._training_power, name, signals=signals)
        if self._training_spans is not None:
            warn_of_shared_samples(trials, self._training_spans, name)
        if self._sketches:
            largest, routed = self._largest_subject, self._routed_ids
            identity.warn_if_pooled(
                trials, self._sketches, name, largest, routed=routed, signals=signals
            )
        if self.__sklearn_tags__().transductive:
            self._check_batch_domains(trials)
        trials = self._separate_strangers(trials)
        self._warn_of_calibration_trials(trials)
        return trials

    def _check_calibration_input(self, X: Any, groups: Any = None, y: Any = None) -> Trials:
        """`_check_input` for the trials that a ``partial_fit`` stores under their domain.

        Give ``y`` if it learns from their labels.
        """
        check_is_fitted(self)
        trials = self._admit(self._conform(as_trials(X, groups)))
        self._trace_labelled(trials, y)
        return trials

    def _checked(
        self, output: Any, hook: str, n_trials: int, each: tuple | None = None
    ) -> np.ndarray:
        """What a hook returned, as finite numbers. ``each`` is a trial's shape, if known."""
        name, output = type(self).__name__, np.asarray(output)
        shaped = output.ndim > 1 if each is None else output.shape[1:] == each
        if output.dtype.kind not in "fiub" or not shaped or output.shape[:1] != (n_trials,):
            wanted = f"({n_trials}, ...)" if each is None else (n_trials, *each)
            raise ValueError(
                f"{name}.{hook} must return real numbers of shape {wanted}, a row for each "
                f"trial. It returned {output.dtype} of shape {output.shape}."
            )
        with np.errstate(over="ignore", invalid="ignore"):
            if np.isfinite(output.sum()):
                return output
        finite = np.isfinite(output.reshape(len(output), -1)).all(axis=1)
        if not finite.all():
            raise ValueError(
                f"{name} overflowed or gave NaN on trial {np.argmin(finite)}. Check that it is "
                "in the units of the training data, and drop it if it is an artefact."
            )
        return output

    def _made_up_trials(self, count: int) -> Trials:
        """Random trials of the training shape, to see what the fitted estimator makes of them."""
        data = np.random.default_rng(0).standard_normal((count, *self.trial_shape_))
        square = data.ndim > 2 and data.shape[-1] == data.shape[-2]
        if square and self.__sklearn_tags__().input_kind != "signals":
            data = data @ data.mT + np.eye(data.shape[-1])
        return Trials(data, sfreq=self.sfreq_, ch_names=self.ch_names_)
