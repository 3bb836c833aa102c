"""`RiemannianAlignment`: centre every domain on the identity."""

import warnings
from typing import Any, ClassVar, Self

import numpy as np

from spdsk.base.domains.identity import DomainWarning
from spdsk.base.inputs.validation import check_number
from spdsk.base.transformer import Transformer
from spdsk.geometry import geodesic, spectral
from spdsk.geometry.arguments import check_metric
from spdsk.geometry.functions import roots
from spdsk.geometry.means import frechet_mean
from spdsk.trials.bands import join_bands, per_band, split_bands
from spdsk.trials.container import NO_ID, Trials, domain_rows


def warn_of_no_ids(owner: str) -> None:
    warnings.warn(
        f"{owner} got no domain ids, so all training trials are centred as one domain. Pass "
        "spdsk.Trials(X, domains=subject), or set single_domain=True if they are one session "
        "of one subject.",
        DomainWarning,
        stacklevel=3,
    )


def warn_of_pooled_reference(owner: str, min_trials: int) -> None:
    warnings.warn(
        f"{owner} was fitted with no domain ids and got fewer than {min_trials} trials, so it "
        "centres them by the training mean. That is right only within one session and unit: if "
        "so, set single_domain=True.",
        DomainWarning,
        stacklevel=3,
    )


def refuse_small_batch(key: str, count: int, min_trials: int) -> None:
    """Refuse to estimate a new domain's mean from too few trials."""
    if count < min_trials:
        which = "a batch without ids" if key == NO_ID else f"the new domain {key!r}"
        raise ValueError(
            f"Cannot centre {which} from {count} trial(s): a trial centred by its own mean is "
            f"the identity. Pass at least {min_trials} trials, or first call partial_fit on "
            f"{min_trials} or more calibration trials with the same id. For live use, see "
            "spdsk.OnlineDecoder."
        )


def centre(matrices: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Whiten (trials, [bands,] d, d) matrices by a ([bands,] d, d) reference."""
    pairs = zip(split_bands(matrices), roots(per_band(reference))[1], strict=True)
    return join_bands([spectral.congruence(X, whitener) for X, whitener in pairs], matrices)


class RiemannianAlignment(Transformer):
    """Re-centre each subject or session, so that its mean becomes the identity.

    A domain seen in `fit` or `partial_fit` is centred by its stored mean. Any other domain,
    or a batch without ids, is centred by its own unlabelled mean. That is transductive: a
    trial's output then depends on the other trials of its domain in the batch. So is, with a
    warning, a batch that has a known id but plainly does not come from that domain.

    Parameters
    ----------
    metric : {"riemann", "logeuclid", "euclid"}
        The mean to centre by. "euclid" is Euclidean Alignment.
    single_domain : bool
        Declares that all trials without ids, in training and after, are one domain. They
        are then centred by the training mean, and `fit` does not warn.
    min_trials : int
        The fewest trials that may estimate a new domain's mean.

    Attributes
    ----------
    references_ : dict of str to array of shape ([bands,] d, d)
        The mean of each known domain. The key ``""`` serves trials without ids.
    counts_ : dict of str to int
        The number of trials behind each mean.

    Examples
    --------
    >>> X = np.eye(2) * np.repeat([1.0, 100.0], 5)[:, None, None]
    >>> aligned = RiemannianAlignment().fit_transform(Trials(X, domains=[1] * 5 + [2] * 5))
    >>> np.allclose(aligned, np.eye(2))
    True
    """

    _keeps_channels = True
    _uses_calibration = True
    _honours_weights = True
    _stored_defaults: ClassVar = {"pooled_reference_": None}
    __metadata_request__partial_fit: ClassVar = {"groups": True}

    def __init__(
        self, metric: str = "riemann", *, single_domain: bool = False, min_trials: int = 5
    ) -> None:
        self.metric = metric
        self.single_domain = single_domain
        self.min_trials = min_trials

    def _is_transductive(self) -> bool:
        return True

    def _start(self) -> None:
        check_metric(self.metric, ("riemann", "logeuclid", "euclid"))
        check_number("min_trials", self.min_trials, 2, integer=True)
        self.references_: dict[str, np.ndarray] = {}
        self.counts_: dict[str, int] = {}
        self.training_domains_: list[str] = []
        self.pooled_reference_: np.ndarray | None = None

    def _matrices(self, data: np.ndarray) -> np.ndarray:
        """The trials' covariances."""
        return data

    def _centre(self, data: np.ndarray, reference: Any) -> np.ndarray:
        return centre(data, reference)

    def _fit(self, trials: Trials, y: Any) -> None:
        self._start()
        if trials.domains is None and not self.single_domain:
            warn_of_no_ids(type(self).__name__)
            matrices = self._matrices(trials.data)
            self.pooled_reference_ = frechet_mean(matrices, self.metric, trials._weights)
        else:
            self._absorb(trials)
            self.training_domains_ = list(self.counts_)
        if small := [key for key, count in self.counts_.items() if count < self.min_trials]:
            warnings.warn(
                f"Domains {small} have fewer than {self.min_trials} trials, so centring removes "
                "much of their class information. Merge them with another domain, or drop them.",
                DomainWarning,
                stacklevel=2,
            )
        if trials._calibration is not None:
            self._absorb(trials._calibration.trials)

    def _fit_transform(self, trials: Trials, y: Any) -> np.ndarray:
        self._fit(trials, y)
        if not self.training_domains_:
            return self._centre(trials.data, self.pooled_reference_)
        return self._transform(trials)

    def partial_fit(self, X: Any, y: Any = None, groups: Any = None) -> Self:
        """Learn or refine the means of the domains in ``X``, from unlabelled trials.

        Afterwards their trials can be transformed one at a time. Calibration trials without
        ids serve later trials without ids. Batches are merged along the geodesic, in
        proportion to their sizes: exact for "euclid" and "logeuclid", close for "riemann".

        Parameters
        ----------
        X : array or Trials of shape (n_trials, [bands,] d, d)
        y : ignored
        groups : array of shape (n_trials,), optional
            Domain ids, for an ``X`` that carries none.
        """
        with self._all_or_nothing():
            if hasattr(self, "references_"):
                trials = self._check_calibration_input(X, groups)
            else:
                trials = self._check_fit_input(X, y, groups, {})[0]
                self._sketches, self._routed_ids = {}, groups is not None
                trials = self._admit(trials)
                self._largest_subject = max(map(len, domain_rows(trials).values()))
                self._start()
            self._absorb(trials)
        return self

    def _absorb(self, trials: Trials) -> None:
        references, counts = dict(self.references_), dict(self.counts_)
        for key, rows in domain_rows(trials).items():
            weights = None if trials._weights is None else trials._weights[rows]
            mean = frechet_mean(self._matrices(trials.data[rows]), self.metric, weights)
            counts[key] = counts.get(key, 0) + len(rows)
            if key in references:
                mean = geodesic(references[key], mean, len(rows) / counts[key], self.metric)
            references[key] = mean
        self.references_, self.counts_ = references, counts

    def _transform(self, trials: Trials) -> np.ndarray:
        aligned = np.empty(trials.shape)
        for key, rows in domain_rows(trials).items():
            data = trials.data[rows]
            aligned[rows] = self._centre(data, self._reference(key, data))
        return aligned

    def _reference(self, key: str, data: np.ndarray) -> np.ndarray:
        if key in self.training_domains_ or self.counts_.get(key, 0) >= self.min_trials:
            return self.references_[key]
        if key == NO_ID and len(data) < self.min_trials and self.pooled_reference_ is not None:
            warn_of_pooled_reference(type(self).__name__, self.min_trials)
            return self.pooled_reference_
        refuse_small_batch(key, len(data), self.min_trials)
        return frechet_mean(self._matrices(data), self.metric)
