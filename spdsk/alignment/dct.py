"""`DCT`: the discriminative congruence transform."""

from typing import Any

import numpy as np
from scipy.linalg import expm, expm_frechet

from spdsk.geometry import scalar, spectral
from spdsk.geometry.functions import matrix_function
from spdsk.trials.bands import join_bands, per_band, split_bands
from spdsk.trials.container import Trials
from spdsk.trials.estimator import Transformer
from spdsk.trials.validation import check_number

_EPSILON = 1e-8


class DCT(Transformer):
    """Discriminative congruence transform: ``exp(γ Rᵀ log(C) R)``, for aligned matrices.

    With the defaults this is the method as printed in *Geometry-Aware Deep Congruence
    Networks for Manifold Learning in Cross-Subject Motor Imagery*, which **learns nothing**:
    no rotation or scale changes its Fisher ratio, so R stays the identity and γ one. With
    ``n_components`` the ratio is taken on the leading block, so R finds a class subspace.

    Parameters
    ----------
    n_components : int, optional
        Size k of the block that is scored and returned.
    fisher_weight : float
        δ in Eq. 6.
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

    Attributes
    ----------
    rotation_ : array of shape ([bands,] d, d)
        R. Its first ``n_components`` columns are spatial filters.
    scale_ : array of shape ([bands,])
        γ.
    loss_curves_ : list of list of float
        For each band, the loss at each step.

    Examples
    --------
    >>> from spdsk import Covariances
    >>> X = Covariances().fit_transform(np.random.default_rng(0).standard_normal((20, 6, 50)))
    >>> DCT(n_components=2).fit_transform(X, [0, 1] * 10).shape
    (20, 2, 2)
    """

    def __init__(
        self,
        n_components: int | None = None,
        *,
        fisher_weight: float = 0.3,
        centering_weight: float = 1.0,
        scale_penalty: float = 1.0,
        rotation_penalty: float = 4e-4,
        n_steps: int = 20,
        learning_rate: float = 1e-3,
    ) -> None:
        self.n_components = n_components
        self.fisher_weight = fisher_weight
        self.centering_weight = centering_weight
        self.scale_penalty = scale_penalty
        self.rotation_penalty = rotation_penalty
        self.n_steps = n_steps
        self.learning_rate = learning_rate

    def _needs_labels(self) -> bool:
        return True

    def _fit(self, trials: Trials, y: np.ndarray) -> None:
        size = trials.shape[-1]
        if self.n_components is not None:
            check_number("n_components", self.n_components, 1, size, integer=True)
        for name in ("fisher_weight", "centering_weight", "scale_penalty", "rotation_penalty"):
            check_number(name, getattr(self, name))
        check_number("n_steps", self.n_steps, 1, integer=True)
        check_number("learning_rate", self.learning_rate, above=True)
        fitted = [
            self._descend(_Objective(self, matrix_function(band, scalar.LOG), y))
            for band in split_bands(trials.data)
        ]
        rotations, scales, curves = zip(*fitted, strict=True)
        self.rotation_ = np.reshape(rotations, trials.shape[1:])
        self.scale_ = np.reshape(scales, trials.shape[1:-2])
        self.loss_curves_ = list(curves)

    def _descend(self, objective: "_Objective") -> tuple[np.ndarray, float, list[float]]:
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
        return objective.start @ expm(_skew(best)), float(np.exp(best[-1])), losses

    def _transform(self, trials: Trials) -> np.ndarray:
        bands = []
        for X, R, scale in zip(
            split_bands(trials.data), per_band(self.rotation_), self.scale_.ravel(), strict=True
        ):
            if self.n_components is None:  # exp(γ Rᵀ log(C) R) = Rᵀ C^γ R
                power = scalar.Function(scalar.POWER, scale)
                bands.append(
                    spectral.congruence(X if scale == 1 else matrix_function(X, power), R.T)
                )
            else:
                filters = np.sqrt(scale) * R[:, : self.n_components].T
                block = spectral.congruence(matrix_function(X, scalar.LOG), filters)
                bands.append(matrix_function(block, scalar.EXP))
        return join_bands(bands, trials.data)


def _skew(point: np.ndarray) -> np.ndarray:
    generator = point[:-1].reshape(int(np.sqrt(len(point) - 1)), -1)
    return generator - generator.T


class _Objective:
    """Eq. 8 and its gradient, for one band's logarithms."""

    def __init__(self, settings: Any, logs: np.ndarray, y: np.ndarray) -> None:
        self.settings = settings
        size = logs.shape[-1]
        self.block = settings.n_components or size
        shares = np.bincount(y) / len(y)
        means = np.stack([logs[y == code].mean(axis=0) for code in range(len(shares))])
        self.mean = np.tensordot(shares, means, 1)
        # Scaled so that each scatter is a plain sum of squares.
        self.within = (logs - means[y]) / np.sqrt(len(y))
        self.between = (means - self.mean) * np.sqrt(shares)[:, None, None]
        self.start = np.eye(size)
        if self.block < size:
            # From the identity the block would be the first k channels: start at the class axes.
            axes = np.linalg.eigh((self.between @ self.between).sum(axis=0))[1][:, ::-1]
            self.start = axes * np.sign(axes[abs(axes).argmax(axis=0), np.arange(size)])
        else:
            self.totals = [float(np.vdot(S, S)) for S in (self.within, self.between)]

    def _scatters(self, P: np.ndarray) -> list[tuple[float, Any]]:
        """The within and between scatter of ``Pᵀ L P``, each with its gradient in P."""
        if self.block == len(P):
            return [(total, 0.0) for total in self.totals]  # rotation changes neither
        results = []
        for S in (self.within, self.between):
            SP = (S.reshape(-1, len(P)) @ P).reshape(len(S), *P.shape)
            block = P.T @ SP
            results.append((float(np.vdot(block, block)), 4 * (SP @ block).sum(axis=0)))
        return results

    def __call__(self, point: np.ndarray, decay: float) -> tuple[float, np.ndarray]:
        settings, skew, scale = self.settings, _skew(point), np.exp(point[-1])
        turn = expm(skew)
        P = self.start @ turn[:, : self.block]
        (within, d_within), (between, d_between) = self._scatters(P)
        floor = between + _EPSILON / scale**2
        fisher = settings.fisher_weight * within / floor
        coupling = scale * P.T @ self.mean @ P
        np.fill_diagonal(coupling, 0)
        centering = settings.centering_weight * (coupling**2).sum()
        drift = turn - np.eye(len(turn))
        pull = settings.rotation_penalty * decay
        loss = (
            fisher + centering + settings.scale_penalty * (scale - 1) ** 2 + pull * (drift**2).sum()
        )

        d_P = (settings.fisher_weight * d_within - fisher * d_between) / floor
        d_P = d_P + 4 * settings.centering_weight * scale * self.mean @ P @ coupling
        d_turn = 2 * pull * drift
        d_turn[:, : self.block] += self.start.T @ d_P
        d_skew = expm_frechet(skew.T, d_turn, compute_expm=False)
        d_log_scale = (
            2 * fisher * _EPSILON / scale**2 / floor
            + 2 * centering
            + 2 * settings.scale_penalty * (scale - 1) * scale
        )
        return float(loss), np.append(d_skew - d_skew.T, d_log_scale)
