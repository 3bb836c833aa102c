"""`DCT`: the discriminative congruence transform."""

from functools import partial
from typing import Any, ClassVar

import numpy as np
from scipy.linalg import expm

from spdsk.alignment.dct_losses import DiagonalLoss, FisherLoss, skew_part
from spdsk.base.domains.policy import AppliesDomainPolicy, choose_statistics
from spdsk.base.inputs.validation import check_number, check_option
from spdsk.base.inputs.weights import merge_weights
from spdsk.base.presets import HasPresets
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


class DCT(AppliesDomainPolicy, HasPresets, Transformer):
    """Discriminative congruence transform: ``exp(γ Rᵀ log(C) R)``, for aligned matrices.

    With the defaults this is the method as printed in *Geometry-Aware Deep Congruence
    Networks for Manifold Learning in Cross-Subject Motor Imagery*, which **learns nothing**:
    no rotation or scale changes its Fisher ratio, so R stays the identity and γ one. With
    ``n_components`` the ratio is taken on the leading block, so R finds a class subspace.
    ``from_preset("authors-code")`` is the variant in the authors' public code, which learns too.

    Parameters
    ----------
    n_components : int, optional
        Size k of the block that is scored and returned.
    criterion : {"full", "diagonal"}
        "full" is Eq. 6. "diagonal" divides each domain's logarithms by their dispersion, which
        is transductive for a new domain. It then turns the differences between the class means
        onto the diagonal, and those between the domains off it.
    fisher_weight : float
        δ in Eq. 6.
    subject_weight : float
        Weight of the domains' term, which only "diagonal" has.
    centering_weight : float
        Weight of the centring penalty in Eq. 8.
    scale_penalty : float
        α in Eq. 7.
    rotation_penalty : float
        β in Eq. 7 at the first step. It decays along a cosine.
    n_steps : int
        Full-batch Adam steps, fewer if the gradient vanishes. The best-loss state is kept.
        With ``n_components``, R starts at the axes of the class means, and long training overfits.
    learning_rate : float
    class_weight : None, "balanced" or dict
        Weights of the classes' trials in the loss.

    Attributes
    ----------
    rotation_ : array of shape ([bands,] d, d)
        R. Its first ``n_components`` columns are spatial filters.
    scale_ : array of shape ([bands,])
        γ.
    dispersions_ : dict or None
        With "diagonal", the root mean square norm of each training domain's logarithms.
    loss_curves_ : list of list of float
        For each band, the loss at each step.

    Examples
    --------
    >>> from spdsk import Covariances
    >>> X = Covariances().fit_transform(np.random.default_rng(0).standard_normal((20, 6, 50)))
    >>> DCT(n_components=2).fit_transform(X, [0, 1] * 10).shape
    (20, 2, 2)
    """

    _presets: ClassVar = {"paper": {}, "authors-code": AUTHORS_LOSS | {"n_steps": 200}}
    _stored_defaults: ClassVar = {
        "criterion": "full",
        "subject_weight": 1.0,
        "class_weight": None,
        "dispersions_": None,
    }

    def __init__(
        self,
        n_components: int | None = None,
        *,
        criterion: str = "full",
        fisher_weight: float = 0.3,
        subject_weight: float = 1.0,
        centering_weight: float = 1.0,
        scale_penalty: float = 1.0,
        rotation_penalty: float = 4e-4,
        n_steps: int = 20,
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
        tags.transductive = self.criterion == "diagonal"
        tags.uses_weights = True
        return tags

    def _fit(self, trials: Trials, y: np.ndarray) -> None:
        size = trials.shape[-1]
        if self.n_components is not None:
            check_number("n_components", self.n_components, 1, size, integer=True)
        check_option("criterion", self.criterion, CRITERIA)
        for name in self.get_params():
            if name.endswith(("_weight", "_penalty")) and name != "class_weight":
                check_number(name, getattr(self, name))
        check_number("n_steps", self.n_steps, 1, integer=True)
        check_number("learning_rate", self.learning_rate, above=True)
        weights = merge_weights(self.class_weight, y, self.classes_, trials.weights)
        logs, self.dispersions_ = matrix_function(trials.data, scalar.LOG), None
        loss: Any = FisherLoss
        if self.criterion == "diagonal":
            self.dispersions_ = domain_dispersions(logs, trials.domain_rows(), weights)
            logs = scaled_logs(logs, trials.domain_rows(), self.dispersions_)
            loss = partial(DiagonalLoss, domains=trials.domains)
        fitted = [self._descend(loss(self, band, y, weights)) for band in split_bands(logs)]
        rotations, scales, curves = zip(*fitted, strict=True)
        self.rotation_ = np.reshape(rotations, trials.shape[1:])
        self.scale_ = np.reshape(scales, trials.shape[1:-2])
        self.loss_curves_ = list(curves)

    def _descend(self, objective: FisherLoss) -> tuple[np.ndarray, float, list[float]]:
        size = len(objective.start)
        point = best = np.zeros(size * size + 1)  # the generator A, then log γ
        momentum, energy = np.zeros_like(point), np.zeros_like(point)
        losses: list[float] = []
        for step in range(1, self.n_steps + 1):
            decay = (1 + np.cos(np.pi * (step - 1) / self.n_steps)) / 2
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
        if self.dispersions_ is None:
            return logs
        known, domains = {}, trials.domain_rows()
        for key, rows in domains.items():
            trained = key in self.dispersions_
            whose = choose_statistics(
                self,
                key,
                len(rows),
                stored=trained and key != NO_ID,  # trials without ids may be anybody's
                pooled=trained,
                way_out='fit with criterion="full"',
            )
            if whose != "own":
                known[key] = self.dispersions_[key]
        return scaled_logs(logs, domains, known)

    def _transform(self, trials: Trials) -> np.ndarray:
        by_power = self.n_components is None and self.dispersions_ is None
        inputs, bands = split_bands(trials.data if by_power else self._logs(trials)), []
        for X, R, scale in zip(inputs, per_band(self.rotation_), self.scale_.ravel(), strict=True):
            if by_power:  # exp(γ Rᵀ log(C) R) = Rᵀ C^γ R
                power = scalar.Function(scalar.POWER, scale)
                bands.append(
                    spectral.congruence(X if scale == 1 else matrix_function(X, power), R.T)
                )
            else:
                block = spectral.congruence(X, np.sqrt(scale) * R[:, : self.n_components].T)
                bands.append(matrix_function(block, scalar.EXP))
        return join_bands(bands, trials.data)


def _dispersion(logs: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """The root mean square of the Frobenius norms, for each band."""
    squares = np.square(logs).sum(axis=(-2, -1), keepdims=True)
    return np.sqrt(np.average(squares, axis=0, weights=weights)) + 1e-8


def domain_dispersions(
    logs: np.ndarray, domains: dict[str, np.ndarray], weights: np.ndarray | None
) -> dict[str, np.ndarray]:
    """How far the logarithms in each domain's rows lie from zero."""
    return {
        key: _dispersion(logs[rows], None if weights is None else weights[rows])
        for key, rows in domains.items()
    }


def scaled_logs(
    logs: np.ndarray, domains: dict[str, np.ndarray], known: dict[str, np.ndarray]
) -> np.ndarray:
    """Each domain's logarithms over its ``known`` dispersion, or else over that of these trials."""
    result = np.empty_like(logs)
    for key, rows in domains.items():
        result[rows] = logs[rows] / (known[key] if key in known else _dispersion(logs[rows]))
    return result
