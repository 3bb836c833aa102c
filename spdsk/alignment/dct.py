"""`DCT`: the discriminative congruence transform."""

from collections.abc import Iterator
from functools import partial
from types import SimpleNamespace
from typing import Any, ClassVar

import numpy as np
from scipy.linalg import expm

from spdsk.alignment.dct_losses import DiagonalLoss, FisherLoss, skew_part
from spdsk.alignment.dispersion import (
    DispersionFollower,
    dispersion,
    domain_dispersions,
    scaled_logs,
    unless_zero,
)
from spdsk.base.domains.policy import AppliesDomainPolicy
from spdsk.base.following import Follower
from spdsk.base.inputs.validation import check_number, check_option
from spdsk.base.inputs.weights import merge_weights
from spdsk.base.presets import HasPresets
from spdsk.base.shared_work import overridden
from spdsk.base.tags import Tags
from spdsk.base.transformer import Transformer
from spdsk.geometry import scalar, spectral
from spdsk.geometry.functions import matrix_function
from spdsk.trials.bands import join_bands, per_band, split_bands
from spdsk.trials.container import NO_ID, Trials

CRITERIA = ("full", "diagonal")
AUTHORS_LOSS = {
    "criterion": "diagonal",
    "fisher_weight": 1.0,
    "centering_weight": 1e-4,
    "rotation_penalty": 3e-4,
}
_DEFAULTS: dict[str, dict[str, Any]] = {
    "diagonal": AUTHORS_LOSS | {"n_steps": 200},
    "full": {
        "criterion": "full",
        "fisher_weight": 0.3,
        "centering_weight": 1.0,
        "rotation_penalty": 4e-4,
        "n_steps": 20,
    },
}


class DCT(AppliesDomainPolicy, HasPresets, Transformer):
    """Discriminative congruence transform (DCT): scale and rotate aligned matrices.

    It goes between `RiemannianAlignment` and a classifier, and learns from the training labels
    a rotation that is meant to separate the classes. Use it to study or reproduce the work of
    Manivannan and Lakshminarayan, or with ``n_components`` to make the matrices smaller. Much
    of what it gains comes from its scaling, which acts on `TSLR` as a stronger penalty, so
    ``TSLR("auto")`` gets that too.

    A matrix C becomes ``exp(γ Rᵀ log(C) R)``, for a rotation R and a scale γ. With the defaults
    this is the method of the authors' code, which first divides each domain's logarithms by
    their dispersion (their root mean square norm).

    ``from_preset("paper")`` is the method as their paper states it, which **learns nothing**:
    no rotation or scale changes its Fisher ratio (the spread within the classes over that
    between them), so R stays the identity and γ one. With ``n_components`` that ratio is taken
    on the leading block, so R finds a class subspace. The equation numbers below are that
    paper's.

    Parameters
    ----------
    n_components : int, optional
        The size of the leading block that is scored and returned. By default, the whole matrix.
    criterion : {"diagonal", "full"}, optional
        "diagonal" is the authors' code: after the scaling, it turns the differences between the
        class means onto the diagonal, and those between the domains off it. "full" is Eq. 6,
        with no scaling. By default "diagonal", or "full" if ``n_components`` is given.
    fisher_weight : float, optional
        Weight of the Fisher ratio, δ in Eq. 6. By default 1 for "diagonal", and 0.3 for "full".
    subject_weight : float
        Weight of the domains' term, which only "diagonal" has.
    centering_weight : float, optional
        Weight of the centring penalty in Eq. 8. By default 1e-4 for "diagonal", and 1 for "full".
    scale_penalty : float
        How strongly γ is held near one: α in Eq. 7.
    rotation_penalty : float, optional
        How strongly R is held near the identity at the first step: β in Eq. 7. It decays along
        a cosine. By default 3e-4 for "diagonal", and 4e-4 for "full".
    n_steps : int, optional
        Full-batch Adam steps, fewer if the gradient vanishes. The best-loss state is kept. By
        default 200 for "diagonal", and 20 for "full". With ``n_components``, R starts at the axes
        of the class means, and long training overfits.
    learning_rate : float
        The step size of Adam.
    class_weight : None, "balanced" or dict
        Weights of the classes' trials in the loss.

    Attributes
    ----------
    rotation_ : array of shape ([bands,] d, d)
        The rotation R. Its first ``n_components`` columns are spatial filters.
    scale_ : array of shape ([bands,])
        The scale γ.
    dispersions_ : dict or None
        With "diagonal", the root mean square norm of each training domain's logarithms.
    training_dispersion_ : array of shape ([bands,] 1, 1) or None
        The same over all training trials.
    log_unit_ : array of shape ([bands,] 1, 1) or float
        With "diagonal", the logarithm of the power of 100 that the matrices are first divided by,
        so that volts and microvolts give the same output. It is zero for centred matrices.
    loss_curves_ : list of list of float
        For each band, the loss at each step.

    See Also
    --------
    RiemannianAlignment : The step that must come first.
    DLDCT : A deeper aligner from the same authors.
    DCTClassifier : The same map, trained together with a classifier.

    Notes
    -----
    With ``criterion="diagonal"``, the dispersion that divides a trial's logarithm depends on
    what the trial comes with:

    - Trials of a training domain take that domain's stored dispersion.
    - Five or more trials of a new domain, or without ids, take their own. That is transductive:
      a trial's output depends on the rest of its batch.
    - Fewer than five, or a training domain that had fewer, take the dispersion of all training
      trials.
    - In an `OnlineDecoder`, a new person takes the training dispersion for four trials, and
      then that of their last 300 trials, less outliers.

    References
    ----------
    Manivannan and Lakshminarayan (2025). *Geometry-aware deep congruence networks for manifold
    learning in cross-subject motor imagery*. arXiv. https://arxiv.org/abs/2511.18940

    Examples
    --------
    >>> import numpy as np
    >>> from spdsk import DCT, Covariances
    >>> X = Covariances().fit_transform(np.random.default_rng(0).standard_normal((20, 6, 50)))
    >>> DCT().fit_transform(X, [0, 1] * 10).shape
    (20, 6, 6)
    >>> DCT(n_components=2).fit_transform(X, [0, 1] * 10).shape
    (20, 2, 2)
    """

    _presets: ClassVar = {"paper": _DEFAULTS["full"], "authors-code": _DEFAULTS["diagonal"]}
    _stored_defaults: ClassVar = {
        "criterion": "full",
        "subject_weight": 1.0,
        "class_weight": None,
        "dispersions_": None,
        "training_dispersion_": None,
        "log_unit_": 0.0,
    }

    def __init__(
        self,
        n_components: int | None = None,
        *,
        criterion: str | None = None,
        fisher_weight: float | None = None,
        subject_weight: float = 1.0,
        centering_weight: float | None = None,
        scale_penalty: float = 1.0,
        rotation_penalty: float | None = None,
        n_steps: int | None = None,
        learning_rate: float = 1e-3,
        class_weight: str | dict[Any, float] | None = None,
    ) -> None:
        self.n_components = n_components
        self.criterion = criterion
        self.fisher_weight = fisher_weight
        self.subject_weight = subject_weight
        self.centering_weight = centering_weight
        self.scale_penalty = scale_penalty
        self.rotation_penalty = rotation_penalty
        self.n_steps = n_steps
        self.learning_rate = learning_rate
        self.class_weight = class_weight

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.transductive = self._criterion() == "diagonal"
        tags.uses_weights = True
        return tags

    def _criterion(self) -> str:
        if self.criterion is not None:
            return self.criterion
        return "diagonal" if self.n_components is None else "full"

    def _settings(self, size: int) -> SimpleNamespace:
        """The checked parameters, with the criterion's default for each that is None."""
        if self.n_components is not None:
            check_number("n_components", self.n_components, 1, size, integer=True)
        check_option("criterion", self._criterion(), CRITERIA)
        given, defaults = self.get_params(), _DEFAULTS[self._criterion()]
        settings = given | {name: defaults[name] for name in defaults if given[name] is None}
        for name, value in settings.items():
            if name.endswith(("_weight", "_penalty")) and name != "class_weight":
                check_number(name, value)
        check_number("n_steps", settings["n_steps"], 1, integer=True)
        check_number("learning_rate", self.learning_rate, above=True)
        return SimpleNamespace(**settings)

    def _fit(self, trials: Trials, y: np.ndarray) -> None:
        settings = self._settings(trials.shape[-1])
        weights = merge_weights(self.class_weight, y, self.classes_, trials.weights)
        self.log_unit_: np.ndarray | float = 0.0
        self.dispersions_: dict[str, np.ndarray] | None = None
        self.training_dispersion_: np.ndarray | None = None
        logs = self._logs(trials)
        loss: Any = FisherLoss
        if settings.criterion == "diagonal":
            logs = self._learn_scaling(logs, trials.domain_rows(), weights)
            loss = partial(DiagonalLoss, domains=trials.domains)
        fitted = [self._descend(loss(settings, band, y, weights)) for band in split_bands(logs)]
        rotations, scales, curves = zip(*fitted, strict=True)
        self.rotation_ = np.reshape(rotations, trials.shape[1:])
        self.scale_ = np.reshape(scales, trials.shape[1:-2])
        self.loss_curves_ = list(curves)

    def _learn_scaling(
        self, logs: np.ndarray, domains: dict[str, np.ndarray], weights: np.ndarray | None
    ) -> np.ndarray:
        """Store the unit and the dispersions, and return the scaled logarithms."""
        # In volts the unit would be nearly all of the dispersion. Whole powers of 100 take it
        # away, and leave centred matrices exactly as they are.
        level = np.average(np.einsum("...ii", logs), axis=0, weights=weights) / logs.shape[-1]
        self.log_unit_ = np.log(100) * np.round(level / np.log(100))[..., None, None]
        logs -= self.log_unit_ * np.eye(logs.shape[-1])
        self.training_dispersion_ = overall = unless_zero(dispersion(logs, weights), 1.0)
        self.dispersions_ = {
            key: unless_zero(own, overall) if len(domains[key]) >= self.min_trials else overall
            for key, own in domain_dispersions(logs, domains, weights).items()
        }
        return scaled_logs(logs, domains, self.dispersions_)

    def _descend(self, objective: FisherLoss) -> tuple[np.ndarray, float, list[float]]:
        size, n_steps = len(objective.start), objective.settings.n_steps
        point = best = np.zeros(size * size + 1)  # the generator A, then log γ
        momentum, energy = np.zeros_like(point), np.zeros_like(point)
        losses: list[float] = []
        for step in range(1, n_steps + 1):
            decay = (1 + np.cos(np.pi * (step - 1) / n_steps)) / 2
            loss, gradient = objective(point, decay)
            if loss < min(losses, default=np.inf):
                best = point
            losses.append(loss)
            # Adam would blow rounding noise up into full-sized steps.
            if abs(gradient).max() < 1e-6 * max(loss, 1):
                break
            momentum += 0.1 * (gradient - momentum)
            energy += 0.001 * (gradient**2 - energy)
            direction = momentum / (1 - 0.9**step) / (np.sqrt(energy / (1 - 0.999**step)) + 1e-6)
            point = point - self.learning_rate * direction
        return objective.start @ expm(skew_part(best)), float(np.exp(best[-1])), losses

    def _logs(self, trials: Trials) -> np.ndarray:
        logs = matrix_function(trials.data, scalar.LOG)
        logs -= self.log_unit_ * np.eye(logs.shape[-1])
        return logs

    def _fixed_dispersion(self, domain: str, n_trials: int) -> np.ndarray | None:
        """What scales so many trials of a domain; None if they are scaled by their own."""
        assert self.dispersions_ is not None
        if domain in self.dispersions_ and domain != NO_ID:  # trials without ids may be anybody's
            return self.dispersions_[domain]
        if n_trials >= self.min_trials:
            return None
        if self.training_dispersion_ is None:  # stored by a release that kept only the domains'
            return np.mean(list(self.dispersions_.values()), axis=0)
        return self.training_dispersion_

    def _from_logs(self, logs: np.ndarray) -> np.ndarray:
        """``exp(γ Rᵀ L R)`` on the leading block."""
        bands = [
            matrix_function(
                spectral.congruence(L, np.sqrt(scale) * R[:, : self.n_components].T), scalar.EXP
            )
            for L, R, scale in self._with_parameters(logs)
        ]
        return join_bands(bands, logs)

    def _with_parameters(
        self, matrices: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray, float]]:
        """Each band's matrices, R and γ."""
        return zip(
            split_bands(matrices), per_band(self.rotation_), self.scale_.ravel(), strict=True
        )

    def _transform(self, trials: Trials) -> np.ndarray:
        if self.dispersions_ is not None:
            domains = trials.domain_rows()
            fixed = {key: self._fixed_dispersion(key, len(rows)) for key, rows in domains.items()}
            known = {key: value for key, value in fixed.items() if value is not None}
            return self._from_logs(scaled_logs(self._logs(trials), domains, known))
        if self.n_components is not None:
            return self._from_logs(self._logs(trials))
        bands = []
        for X, R, scale in self._with_parameters(trials.data):  # exp(γ Rᵀ log(C) R) = Rᵀ C^γ R
            power = scalar.Function(scalar.POWER, scale)
            bands.append(spectral.congruence(X if scale == 1 else matrix_function(X, power), R.T))
        return join_bands(bands, trials.data)

    # A model that was stored without a training dispersion keeps its online predictions: it
    # waits for `min_trials`, and is then replayed on the recent trials.

    def _trials_needed(self, domain: str) -> int:
        return self.min_trials if self.training_dispersion_ is None else 1

    def _follow(self, domain: str, forgetting: float) -> Follower | None:
        if self.training_dispersion_ is None or overridden(self, DCT):
            return None
        return DispersionFollower(self, domain, forgetting)
