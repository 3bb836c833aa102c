"""`Aligner`: the base of every step that treats each domain on its own."""

import warnings
from typing import Any, ClassVar, Self

import numpy as np

from spdsk.base.domains.policy import (
    FEWEST_TRIALS,
    AppliesDomainPolicy,
    choose_statistics,
    keeps_training_domains,
)
from spdsk.base.inputs.validation import check_number
from spdsk.base.shared_work import SharingTerms, Work, overridden
from spdsk.base.tags import Tags
from spdsk.base.transformer import PUBLIC_METHODS, Transformer
from spdsk.exceptions import DomainWarning
from spdsk.trials.container import Trials, attach
from spdsk.trials.kept import KeptTrials

# A subclass that replaces one of these may learn across domains.
_ACROSS_DOMAINS = {*PUBLIC_METHODS, "_fit", "_transform", "_fit_transform"}


class Aligner(AppliesDomainPolicy, Transformer):
    """The base class for a step of your own that treats each subject or session separately.

    Recordings differ from person to person and from day to day. An aligner measures each such
    *domain* without labels, and moves its trials so that the domains look alike. You write those
    two calculations, and the base keeps track of the domains.

    ``_fit_domain(self, X)`` returns what it measures, such as a mean, and stores nothing.
    ``_transform_domain(self, X, state)`` gets that back as ``state``, and returns the array of
    moved trials. In both, ``X`` is the checked `Trials` of one domain, as for a `Transformer`.

    Parameters
    ----------
    single_domain : bool, default=False
        Declares that all trials without ids, in training and after, are one domain.
    min_trials : int, default=5
        The fewest trials from which a new domain may be measured. A subclass with an
        ``__init__`` of its own may leave out both parameters.

    Attributes
    ----------
    references_ : dict
        The state of each known domain, by its id as text. The key ``""`` serves trials without ids.
    counts_ : dict of str to int
        The number of trials that each domain has had.

    See Also
    --------
    RiemannianAlignment : The usual aligner.
    Transformer : The base for a step that treats all domains alike.
    check_estimator : Checks a subclass.

    Notes
    -----
    - A domain seen in ``fit`` or ``partial_fit`` is moved by its stored state. A new one is
      measured from its own trials in the batch, and refused if they are under ``min_trials``.
      That is transductive, and `audit` reports it so.
    - ``partial_fit`` keeps a domain's calibration trials, and runs ``_fit_domain`` on them all. A
      domain from training keeps its state, with a warning, until they are as many as its training
      trials.
    - In a stream, a new person is measured afresh for each trial, from their last 300. They get
      no prediction until there are ``min_trials``.
    - If the folds keep domains whole, `compare` aligns each domain once for all of them.
    - To learn from all training domains together, such as a common target, also define
      ``_fit(self, X, y)`` and call ``super()._fit(X, y)`` in it. `compare` then fits the aligner
      in every fold.
    - The `Tags` ``transductive``, ``centres_domains``, ``ignores_unit``, ``keeps_channels`` and
      ``uses_calibration`` are already set.

    Examples
    --------
    >>> import numpy as np
    >>> from spdsk import Trials, geometry
    >>> from spdsk.base import Aligner
    >>> class Whiten(Aligner):
    ...     def _fit_domain(self, X):
    ...         return geometry.invsqrtm(X.data.mean(axis=0))
    ...
    ...     def _transform_domain(self, X, state):
    ...         return state @ X.data @ state
    >>> X = np.eye(2) * np.repeat([1.0, 100.0], 5)[:, None, None]
    >>> np.allclose(Whiten().fit_transform(Trials(X, domains=[1] * 5 + [2] * 5)), np.eye(2))
    True
    """

    _stored_defaults: ClassVar = {"pooled_reference_": None, "calibration_trials_": {}}
    __metadata_request__partial_fit: ClassVar = {"groups": True}

    def __init__(self, *, single_domain: bool = False, min_trials: int = FEWEST_TRIALS) -> None:
        self.single_domain = single_domain
        self.min_trials = min_trials

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transductive = tags.centres_domains = tags.ignores_unit = True
        tags.keeps_channels = tags.uses_calibration = True
        return tags

    def _fit_domain(self, trials: Trials) -> Any:
        raise NotImplementedError(f"{type(self).__name__} must define _fit_domain(self, X).")

    def _transform_domain(self, trials: Trials, state: Any) -> np.ndarray:
        raise NotImplementedError(
            f"{type(self).__name__} must define _transform_domain(self, X, state)."
        )

    def _forget_domains(self) -> None:
        check_number("min_trials", self.min_trials, 2, integer=True)
        self.references_: dict[str, Any] = {}
        self.counts_: dict[str, int] = {}
        self.training_domains_: list[str] = []
        self.pooled_reference_: Any = None  # of training trials without ids
        self.calibration_trials_: dict[str, KeptTrials] = {}

    def _fit(self, trials: Trials, y: Any) -> None:
        self._fit_training_domains(trials)
        if trials.calibration is not None:
            self._calibrate(*trials.calibration)

    def _fit_training_domains(self, trials: Trials) -> None:
        self._forget_domains()
        trials = attach(trials, calibration=None)
        if not keeps_training_domains(self, trials):
            self.pooled_reference_ = self._measure(trials)
            return
        for key, rows in trials.domain_rows().items():
            self.references_[key], self.counts_[key] = self._measure(trials[rows]), len(rows)
        self.training_domains_ = list(self.counts_)
        if small := [key for key, count in self.counts_.items() if count < self.min_trials]:
            warnings.warn(
                f"Domains {small} have fewer than {self.min_trials} trials, so centring removes "
                "much of their class information. Merge them with another domain, or drop them.",
                DomainWarning,
                stacklevel=2,
            )

    def _fit_transform(self, trials: Trials, y: Any) -> np.ndarray:
        self._fit(trials, y)
        self._require_base_fit()
        if self.training_domains_ or "_transform" in overridden(self, Aligner):
            return self._transform(trials)
        return self._move_checked(trials, self.pooled_reference_)

    def partial_fit(self, X: Any, y: Any = None, groups: Any = None) -> Self:
        """Learn the domains in ``X`` from calibration trials, which add to those of earlier calls.

        Once a domain has had ``min_trials`` trials, later ones can be transformed one at a time.
        Calibration trials without ids serve later trials without ids.

        Parameters
        ----------
        X : Trials, mne.Epochs or array of shape (n_trials, ...)
            The calibration trials.
        y : array of shape (n_trials,), optional
            Their labels. Measuring a domain needs none.
        groups : array of shape (n_trials,), optional
            Each trial's domain, if ``X`` carries no ids.

        Returns
        -------
        self : object
            The updated estimator.
        """
        if not self.__sklearn_is_fitted__() and "_fit" in overridden(self, Aligner):
            return self.fit(X, y, groups)
        with self._all_or_nothing():
            if self.__sklearn_is_fitted__():
                trials = self._check_calibration_input(X, groups)
            else:
                trials = self._check_fit_input(X, y, groups, {})[0]
                self._sketches = {} if self._recognises_domains(trials) else None
                self._routed_ids = groups is not None
                trials = self._admit(trials)
                self._largest_subject = max(map(len, trials.domain_rows().values()))
                self._forget_domains()
            self._calibrate(trials, None)
        return self

    def _calibrate(self, trials: Trials, codes: np.ndarray | None) -> None:
        for key, rows in trials.domain_rows().items():
            self.counts_ = self.counts_ | {key: self.counts_.get(key, 0) + len(rows)}
            if (state := self._update_domain(key, trials[rows])) is not None:
                self.references_ = self.references_ | {key: state}

    def _update_domain(self, key: str, trials: Trials) -> Any:
        """A domain's state after more calibration trials, or None while they are too few.

        Nothing is known of how two states combine, so the calibration trials are kept, and
        measured afresh. They replace a training domain's state once they outnumber its trials.
        """
        kept = self.calibration_trials_.get(key, KeptTrials()).plus(trials)
        self.calibration_trials_ = self.calibration_trials_ | {key: kept}
        if len(kept) < (n_training := self.counts_[key] - len(kept)):
            warnings.warn(
                f"{type(self).__name__} keeps what it measured from the {n_training} training "
                f"trials of the domain {key!r}, and does not use {len(kept)} calibration trials "
                "in their place. If they are a new session, give them an id of their own.",
                DomainWarning,
                stacklevel=4,
            )
            return None
        return self._measure(kept.as_trials(trials)) if len(kept) >= self.min_trials else None

    def _knows_domain(self, key: str) -> bool:
        return key in self.training_domains_ or self.counts_.get(key, 0) >= self.min_trials

    def _trials_needed(self, domain: str) -> int:
        return 1 if self._knows_domain(domain) else self.min_trials

    def _state_for_batch(self, key: str, trials: Trials) -> Any:
        """What moves these trials of the domain ``key``."""
        pooled = self.pooled_reference_ is not None
        whose = choose_statistics(
            self, key, len(trials), stored=self._knows_domain(key), pooled=pooled
        )
        if whose == "own":
            return self._measure(trials)
        return self.references_[key] if whose == "stored" else self.pooled_reference_

    def _measure(self, trials: Trials) -> Any:
        if (state := self._fit_domain(trials)) is None:
            raise ValueError(
                f"{type(self).__name__}._fit_domain must return what it measures. Stored on self, "
                "one domain's state would be used for all."
            )
        return state

    def _require_base_fit(self) -> None:
        if "references_" not in vars(self):
            raise ValueError(f"{type(self).__name__}._fit must call super()._fit(X, y).")

    def _move_checked(self, trials: Trials, state: Any) -> np.ndarray:
        moved = np.asarray(self._transform_domain(trials, state))
        if moved.ndim < 2 or len(moved) != len(trials):  # NumPy would repeat it for every trial
            self._checked(moved, "_transform_domain", len(trials))
        return moved

    def _transform(self, trials: Trials) -> np.ndarray:
        self._require_base_fit()
        aligned = None
        for key, rows in trials.domain_rows().items():
            domain = trials[rows]
            moved = self._move_checked(domain, self._state_for_batch(key, domain))
            if aligned is None:
                aligned = np.empty((len(trials), *moved.shape[1:]), np.result_type(moved, float))
            aligned[rows] = moved
        return np.asarray(aligned)

    def _transform_calibration(self, trials: Trials) -> np.ndarray:
        """Enough calibration trials may be spread too thinly over the target's sessions."""
        sizes = {key: len(rows) for key, rows in trials.domain_rows().items()}
        small = [key for key, size in sizes.items() if size < self._trials_needed(key)]
        if not small or len(trials) < self.min_trials:
            return self._transform(trials)
        warnings.warn(
            f"{type(self).__name__} got fewer than {self.min_trials} calibration trials for each "
            f"of the domains {small}, so it will centre their later trials by those trials "
            "themselves. Give more calibration trials.",
            DomainWarning,
            stacklevel=2,
        )
        return self._transform(attach(trials, keys=np.full(len(trials), "all calibration trials")))

    def _shared_work(self, terms: SharingTerms) -> Work | None:
        learns_more = overridden(self, Aligner) & _ACROSS_DOMAINS
        if learns_more or not terms.hold_for_domains_of(self.min_trials):
            return None
        return Work(lambda trials: (self._fit_transform_all(trials), None))
