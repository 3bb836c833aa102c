"""`ProcrustesAlignment`: re-centre, stretch and rotate each domain."""

import warnings
from typing import Any, Self

import numpy as np

from spdsk.alignment.riemannian import RiemannianAlignment, centre
from spdsk.alignment.rotation import fit_rotation
from spdsk.base.inputs.validation import UNLABELLED, check_number, encode_some_labels
from spdsk.base.tags import Tags
from spdsk.exceptions import DomainWarning
from spdsk.geometry import scalar, spectral
from spdsk.geometry.functions import matrix_function
from spdsk.trials.bands import join_bands, per_band, split_bands
from spdsk.trials.container import Trials

LEAST_DISPERSION = 1e-6


def _logs(matrices: np.ndarray, reference: Any) -> np.ndarray:
    return matrix_function(centre(matrices, reference), scalar.LOG)


class ProcrustesAlignment(RiemannianAlignment):
    """Riemannian Procrustes analysis (RPA): re-centre, stretch and rotate each domain.

    Use it in place of `RiemannianAlignment` when a new person can give a few labelled trials.
    Fit the pipeline on the other people, then pass those trials to this step's ``partial_fit``.
    The classifier needs no new fit, and the person's trials can then be decoded one at a time.

    Each domain (a person or a session) is centred on its mean, and stretched to the spread of
    the training domains. Neither step needs labels. A domain with labelled calibration trials
    is also rotated, so that its class means meet those of the training trials.

    Parameters
    ----------
    metric : {"riemann", "logeuclid", "euclid"}
        The mean to centre by.
    prior_trials : float
        A few trials give noisy class means, and a rotation would fit their noise. So each is
        shrunk toward the training mean of its class, which counts as this many trials. Zero
        switches that off, as in Rodrigues et al.
    single_domain : bool
        Declares that all trials without ids, in training and after, are one domain.
    min_trials : int
        The fewest trials that may estimate a new domain's mean.

    Attributes
    ----------
    references_ : dict of str to array of shape ([bands,] d, d)
        The mean of each known domain.
    dispersions_ : dict of str to array of shape ([bands,] 1, 1)
        Each known domain's root mean squared distance from its mean.
    rotations_ : dict of str to array of shape ([bands,] d, d)
        The rotation of each domain that has labelled calibration trials.
    dispersion_ : array of shape ([bands,] 1, 1)
        The average dispersion of the training domains, to which every domain is stretched.

    See Also
    --------
    RiemannianAlignment : Only re-centres, and needs no labels.
    TangentSpaceAlignment : Rotates the tangent vectors instead.
    AdaptiveClassifier : A classifier that learns from calibration trials itself.

    Notes
    -----
    A matrix C becomes ``Q (G^(-1/2) C G^(-1/2))^(t/s) Qᵀ``. G is its domain's mean, s the
    domain's dispersion, t the average dispersion in training, and Q the rotation.

    A new domain without calibration is centred and stretched by its own trials in the batch,
    which is transductive, and is not rotated. `compare` gives no labels of the test person, so
    there it never rotates. MOABB's ``X_target_labeled`` and ``y_target_labeled`` calibrate it
    as ``partial_fit`` does. ``sample_weight`` in ``fit`` weighs the training means, dispersions
    and class means; calibration trials all count alike.

    Besides ``prior_trials``, these choices are our own:

    - The new domain turns toward the pooled training domains, which are never rotated.
    - Class means and their misfit are log-Euclidean. L-BFGS minimises the misfit, starting from
      the identity and from each class's matched eigenvectors. Of the rotations that fit about
      equally well, the smallest is taken.

    References
    ----------
    Rodrigues, Jutten and Congedo (2019). *Riemannian Procrustes analysis: transfer learning for
    brain-computer interfaces*. IEEE Transactions on Biomedical Engineering.
    https://doi.org/10.1109/TBME.2018.2889705

    Examples
    --------
    >>> import numpy as np
    >>> from spdsk import Covariances, ProcrustesAlignment, Trials
    >>> C = Covariances().fit_transform(np.random.default_rng(0).standard_normal((40, 3, 50)))
    >>> aligner = ProcrustesAlignment().fit(Trials(C[:20], domains="ann"), [0, 1] * 10)
    >>> aligner = aligner.partial_fit(Trials(C[20:30], domains="bo"), [0, 1] * 5)
    >>> list(aligner.rotations_), aligner.transform(Trials(C[30:31], domains="bo")).shape
    (['bo'], (1, 3, 3))
    """

    def __init__(
        self,
        metric: str = "riemann",
        *,
        prior_trials: float = 20.0,
        single_domain: bool = False,
        min_trials: int = 5,
    ) -> None:
        super().__init__(metric, single_domain=single_domain, min_trials=min_trials)
        self.prior_trials = prior_trials

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags

    def _fit(self, trials: Trials, y: np.ndarray) -> None:
        self._fit_transform(trials, y)

    def _fit_transform(self, trials: Trials, y: np.ndarray) -> np.ndarray:
        self._fit_training_domains(trials)
        self.dispersions_: dict[str, np.ndarray] = {}
        self.rotations_: dict[str, np.ndarray] = {}
        self.calibration_: dict[str, list[np.ndarray]] = {}
        logs, dispersions = np.empty(trials.shape), {}
        weights = np.ones(len(y)) if trials.weights is None else trials.weights
        for key, rows in trials.domain_rows().items():
            part = _logs(trials.data[rows], self.references_.get(key, self.pooled_reference_))
            dispersions[key] = self._dispersion(part, weights[rows])
            logs[rows] = part / dispersions[key]
        self.dispersion_ = self._common_dispersion(list(dispersions.values()))
        self.dispersions_ = {key: dispersions[key] for key in self.training_domains_}
        logs *= self.dispersion_
        self._learn_classes(logs, y, weights)
        if trials.calibration is not None:
            self._calibrate(*trials.calibration)
        return matrix_function(logs, scalar.EXP)

    def _dispersion(self, logs: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        """The root mean squared distance from the identity, for each band."""
        squares = np.average(np.square(logs).sum(axis=(-2, -1), keepdims=True), 0, weights)
        return np.maximum(np.sqrt(squares), LEAST_DISPERSION)

    def _common_dispersion(self, dispersions: list[np.ndarray]) -> np.ndarray:
        """What every domain is stretched to, given those of the training domains."""
        return np.mean(dispersions, axis=0)

    def _learn_classes(self, logs: np.ndarray, y: np.ndarray, weights: np.ndarray) -> None:
        """Keep what `_fit_rotation` needs of the centred and stretched training trials."""
        check_number("prior_trials", self.prior_trials)
        self.class_means_ = np.stack(
            [np.average(logs[y == code], 0, weights[y == code]) for code in np.unique(y)]
        )

    def partial_fit(self, X: Any, y: Any = None, groups: Any = None) -> Self:
        """Calibrate the domains in ``X``: their mean, their dispersion and, given y, a rotation.

        Trials add to those of earlier calls, so the estimator keeps them, and each call finds
        the rotation afresh. Once a domain has ``min_trials``, its trials can be transformed one
        at a time. A training domain is never rotated. On an unfitted estimator this is ``fit``.

        Parameters
        ----------
        X : array or Trials of shape (n_trials, [bands,] d, d)
            The calibration matrices.
        y : array of shape (n_trials,), optional
            Labels. None or NaN marks an unlabelled trial, which still improves the mean and the
            dispersion.
        groups : array of shape (n_trials,), optional
            Domain ids, for an ``X`` that carries none.

        Returns
        -------
        self
            The calibrated estimator.
        """
        if not self.__sklearn_is_fitted__():
            return self.fit(X, y, groups)
        with self._all_or_nothing(), self._working("calibrating"):
            trials = self._check_calibration_input(X, groups, y)
            self._calibrate(trials, encode_some_labels(y, len(trials), self.classes_))
        return self

    def _calibrate(self, trials: Trials, codes: np.ndarray | None) -> None:
        codes = np.full(len(trials), UNLABELLED) if codes is None else codes
        super()._calibrate(trials, codes)
        for key, rows in trials.domain_rows().items():
            if key in self.training_domains_:
                if (codes[rows] >= 0).any():
                    warnings.warn(
                        f"Domain {key!r} was in training, so its labels do not rotate it. Give "
                        "the calibration trials an id of their own.",
                        DomainWarning,
                        stacklevel=3,
                    )
                continue
            kept = [trials.data[rows], codes[rows]]
            if key in self.calibration_:
                kept = [np.concatenate(p) for p in zip(self.calibration_[key], kept, strict=True)]
            self.calibration_ = self.calibration_ | {key: kept}
            if len(kept[0]) >= self.min_trials:
                self._orient(key, *kept)

    def _orient(self, key: str, matrices: np.ndarray, codes: np.ndarray) -> None:
        logs = _logs(matrices, self.references_[key])
        self.dispersions_ = self.dispersions_ | {key: self._dispersion(logs)}
        logs *= self.dispersion_ / self.dispersions_[key]
        if (labelled := codes >= 0).any():
            rotation = self._fit_rotation(logs[labelled], codes[labelled])
            if rotation is not None:
                self.rotations_ = self.rotations_ | {key: rotation}

    def _fit_rotation(self, logs: np.ndarray, codes: np.ndarray) -> np.ndarray | None:
        """What turns a domain's labelled trials onto the training ones, if they are enough."""
        present, counts = np.unique(codes, return_counts=True)
        common = self.class_means_[present]
        own = np.stack(
            [
                (logs[codes == code].sum(axis=0) + self.prior_trials * mean)
                / (count + self.prior_trials)
                for code, count, mean in zip(present, counts, common, strict=True)
            ]
        )
        pairs = zip(split_bands(own), split_bands(common), strict=True)
        rotations = [fit_rotation(*pair, counts / counts.sum()) for pair in pairs]
        return np.reshape(rotations, logs.shape[1:])

    def _rotated(self, logs: np.ndarray, rotation: np.ndarray) -> np.ndarray:
        """The matrices that have these logarithms, once turned."""
        matrices = matrix_function(logs, scalar.EXP)
        pairs = zip(split_bands(matrices), per_band(rotation), strict=True)
        return join_bands([spectral.congruence(X, Q) for X, Q in pairs], matrices)

    def _transform(self, trials: Trials) -> np.ndarray:
        aligned = np.empty(trials.shape)
        for key, rows in trials.domain_rows().items():
            domain = trials[rows]
            reference = self._state_for_batch(key, domain)
            logs = _logs(domain.data, reference)
            if key in self.dispersions_:
                own = self.dispersions_[key]
            elif reference is self.pooled_reference_:
                own = self.dispersion_  # too few trials for a mean are too few for a dispersion
            else:
                own = self._dispersion(logs)
            logs *= self.dispersion_ / own
            if key in self.rotations_:
                aligned[rows] = self._rotated(logs, self.rotations_[key])
            else:
                aligned[rows] = matrix_function(logs, scalar.EXP)
        return aligned
