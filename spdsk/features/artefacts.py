"""`ArtefactGate`: find the trials that are far from the rest of their domain."""

from typing import Any, ClassVar, Self

import numpy as np

from spdsk.base.domains.policy import AppliesDomainPolicy, choose_statistics
from spdsk.base.inputs.validation import check_number
from spdsk.base.tags import Tags
from spdsk.base.transformer import Transformer
from spdsk.features.tangent_space import project, unproject
from spdsk.geometry.distances import squared_distance
from spdsk.geometry.means import frechet_mean
from spdsk.trials.bands import per_band, split_bands
from spdsk.trials.container import Trials

_ROUNDS = 5
_MAD_TO_DEVIATION = 1.4826
# With many channels, clean trials are all almost equally far from their mean.
_LEAST_DEVIATION = 0.05


def _log_distances(matrices: np.ndarray, centre: np.ndarray) -> np.ndarray:
    pairs = zip(split_bands(matrices), per_band(centre), strict=True)
    return np.log(sum(squared_distance(X, mean, "riemann") for X, mean in pairs) + 1e-12) / 2


def _median(values: np.ndarray, weights: np.ndarray) -> float:
    return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))


class ArtefactGate(AppliesDomainPolicy, Transformer):
    """Flag or tame the trials that lie far from their own domain's mean.

    Blinks, movements and loose electrodes give a trial an unusual covariance. Use this step to
    find such trials without labels, and then drop them or limit their pull on a model. Each
    domain (a person or a session) is judged apart, so a person who merely differs from the
    others is not rejected.

    It is the Riemannian potato of Barachant et al., with one potato for each domain. A trial's
    score is the robust z-score of the logarithm of its distance from the mean of the domain's
    clean trials. ``predict`` says which trials are clean. A Pipeline cannot drop trials, so
    ``transform`` moves each artefact toward the mean until it is on the threshold, and leaves
    the others alone.

    Parameters
    ----------
    threshold : float
        The largest z-score of a clean trial.
    min_trials : int
        The fewest trials that a domain may be judged by.

    Attributes
    ----------
    potatoes_ : dict of str to tuple
        For each known domain: its mean, and the median and deviation of its log-distances.

    See Also
    --------
    Covariances : Makes the matrices that it judges.
    RiemannianAlignment : The usual next step.

    Notes
    -----
    Most of a domain must be clean. Dropping test trials changes what a score means, so say how
    many you dropped.

    Known and new domains follow the rules of `RiemannianAlignment`, but training trials without
    ids count as one domain. A new domain is judged by its own trials, which is transductive: a
    trial's score depends on the rest of its batch.

    References
    ----------
    Barachant, Andreev and Congedo (2013). *The Riemannian potato: an automatic and adaptive
    artifact detection method for online experiments using Riemannian geometry*. TOBI Workshop
    IV.

    Examples
    --------
    >>> import numpy as np
    >>> from spdsk import ArtefactGate, Covariances
    >>> signals = np.random.default_rng(0).standard_normal((30, 4, 200))
    >>> signals[7, 0] *= 20
    >>> clean = ArtefactGate().fit_predict(Covariances().transform(signals))
    >>> np.flatnonzero(~clean).tolist()
    [7]
    """

    single_domain = True  # training trials without ids are a known domain
    __metadata_request__partial_fit: ClassVar = {"groups": True}
    __metadata_request__predict: ClassVar = {"groups": True}

    def __init__(self, threshold: float = 3.0, *, min_trials: int = 5) -> None:
        self.threshold = threshold
        self.min_trials = min_trials

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transductive = True
        tags.keeps_channels = True
        tags.uses_weights = True
        tags.uses_calibration = True
        tags.ignores_unit = True
        return tags

    def _fit(self, trials: Trials, y: Any) -> None:
        check_number("threshold", self.threshold, above=True)
        check_number("min_trials", self.min_trials, 3, integer=True)
        self.potatoes_ = self._grow_each(trials)
        if trials.calibration is not None:
            self.potatoes_ = self._grow_each(trials.calibration.trials) | self.potatoes_

    def partial_fit(self, X: Any, y: Any = None, groups: Any = None) -> Self:
        """Judge the domains in ``X`` by these trials from now on, also one trial at a time.

        Parameters
        ----------
        X : array or Trials of shape (n_trials, [bands,] d, d)
            At least ``min_trials`` of each domain, mostly clean.
        y : None
            Ignored.
        groups : array of shape (n_trials,), optional
            Domain ids, for an ``X`` that carries none.

        Returns
        -------
        self
            The calibrated estimator.
        """
        if not self.__sklearn_is_fitted__():
            return self.fit(X, y, groups)
        with self._all_or_nothing():
            trials = self._check_calibration_input(X, groups)
            for key, rows in trials.domain_rows().items():
                choose_statistics(self, key, len(rows), stored=False)  # it refuses too few
            self.potatoes_ = self.potatoes_ | self._grow_each(trials)
        return self

    def _grow_each(self, trials: Trials) -> dict[str, tuple[np.ndarray, float, float]]:
        return {key: self._grow(trials[rows]) for key, rows in trials.domain_rows().items()}

    def _grow(self, trials: Trials) -> tuple[np.ndarray, float, float]:
        weights = np.ones(len(trials)) if trials.weights is None else trials.weights
        clean = np.ones(len(trials), dtype=bool)
        for _ in range(_ROUNDS):
            centre = frechet_mean(trials.data[clean], "riemann", weights[clean])
            logs = _log_distances(trials.data, centre)
            median = _median(logs, weights)
            deviation = _MAD_TO_DEVIATION * _median(abs(logs - median), weights)
            deviation = max(deviation, _LEAST_DEVIATION)
            before, clean = clean, logs <= median + self.threshold * deviation
            if (before == clean).all():
                break
        return centre, median, deviation

    def _potato(self, key: str, trials: Trials) -> tuple[np.ndarray, float, float]:
        whose = choose_statistics(self, key, len(trials), stored=key in self.potatoes_)
        return self.potatoes_[key] if whose == "stored" else self._grow(trials)

    def score_samples(self, X: Any, groups: Any = None) -> np.ndarray:
        """Score each trial by how far it lies from its domain's mean.

        Parameters
        ----------
        X : array or Trials of shape (n_trials, [bands,] d, d)
            The covariance matrices.
        groups : array of shape (n_trials,), optional
            Domain ids, for an ``X`` that carries none.

        Returns
        -------
        array of shape (n_trials,)
            The z-scores. The higher one is, the more likely an artefact.
        """
        trials = self._check_input(X, groups)
        scores = np.empty(len(trials))
        with self._working("running"):
            for key, rows in trials.domain_rows().items():
                centre, median, deviation = self._potato(key, trials[rows])
                scores[rows] = (_log_distances(trials.data[rows], centre) - median) / deviation
        return scores

    def predict(self, X: Any, groups: Any = None) -> np.ndarray:
        """Say which trials are clean.

        Parameters
        ----------
        X : array or Trials of shape (n_trials, [bands,] d, d)
            The covariance matrices.
        groups : array of shape (n_trials,), optional
            Domain ids, for an ``X`` that carries none.

        Returns
        -------
        array of bool, of shape (n_trials,)
            True for each clean trial. Use it as an index, or as a ``sample_weight``.
        """
        return self.score_samples(X, groups) <= self.threshold

    def fit_predict(self, X: Any, y: Any = None, groups: Any = None, **options: Any) -> np.ndarray:
        """Fit, then say which of the same trials are clean. The arguments are those of ``fit``.

        Returns
        -------
        array of bool, of shape (n_trials,)
            True for each clean trial.
        """
        return self.fit(X, y, groups, **options).predict(X, groups)

    def _transform(self, trials: Trials) -> np.ndarray:
        tamed = trials.data.copy()
        for key, rows in trials.domain_rows().items():
            centre, median, deviation = self._potato(key, trials[rows])
            excess = _log_distances(tamed[rows], centre) - median - self.threshold * deviation
            if (far := excess > 0).any():
                vectors = project(tamed[rows[far]], centre, "riemann") / np.exp(excess[far, None])
                tamed[rows[far]] = unproject(vectors, centre, "riemann")
        return tamed
