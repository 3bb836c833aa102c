"""The two losses of `DCT` with their gradients, for one band's logarithms.

A point is the flat generator A of the rotation, then log γ.
"""

from typing import Any

import numpy as np
from scipy.linalg import expm, expm_frechet

from spdsk.base.inputs.validation import chunks

RATIO_FLOOR = 1e-8
"""Added to scatters and their ratios. Centred domains have no scatter but rounding noise."""


def skew_part(point: np.ndarray) -> np.ndarray:
    """A - Aᵀ."""
    generator = point[:-1].reshape(int(np.sqrt(len(point) - 1)), -1)
    return generator - generator.T


def _group_means(
    values: np.ndarray, groups: np.ndarray, shares: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each group's mean, and its share of the weight."""
    members = (groups == np.arange(groups.max() + 1)[:, None]) * shares
    totals = members.sum(axis=1)
    return np.tensordot(members / np.maximum(totals, 1e-300)[:, None], values, 1), totals


class FisherLoss:
    """Eq. 8 of Manivannan and Lakshminarayan, on the leading block of the rotated logarithms."""

    def __init__(
        self, settings: Any, logs: np.ndarray, y: np.ndarray, weights: np.ndarray | None = None
    ) -> None:
        self.settings, size = settings, logs.shape[-1]
        self.block, self.pull = settings.n_components or size, settings.rotation_penalty
        self.shares = np.full(len(y), 1 / len(y)) if weights is None else weights / weights.sum()
        means, totals = _group_means(logs, y, self.shares)
        self.mean = np.tensordot(totals, means, 1)
        # Scaled so that each scatter is a plain sum of squares.
        self.within = (logs - means[y]) * np.sqrt(self.shares)[:, None, None]
        self.between = (means - self.mean) * np.sqrt(totals)[:, None, None]
        self.totals = [float(np.vdot(S, S)) for S in (self.within, self.between)]
        self.start = np.eye(size)
        if self.block < size:
            # From the identity the block would be the first k channels: start at the class axes.
            axes = np.linalg.eigh((self.between @ self.between).sum(axis=0))[1][:, ::-1]
            self.start = axes * np.sign(axes[abs(axes).argmax(axis=0), np.arange(size)])

    def _scatters(self, P: np.ndarray) -> list[tuple[float, Any]]:
        """The within and between scatter of ``Pᵀ L P``, each with its gradient in P."""
        if self.block == len(P):
            return [(total, 0.0) for total in self.totals]  # rotation changes neither
        return [_block_energy(S, P) for S in (self.within, self.between)]

    def _separation(self, P: np.ndarray, scale: float) -> tuple[float, Any, float]:
        """The term that scores the classes, and its gradients in P and log γ."""
        (within, d_within), (between, d_between) = self._scatters(P)
        weight, floor = self.settings.fisher_weight, between + RATIO_FLOOR / scale**2
        fisher = weight * within / floor
        d_log_scale = 2 * fisher * RATIO_FLOOR / scale**2 / floor
        return fisher, (weight * d_within - fisher * d_between) / floor, d_log_scale

    def __call__(self, point: np.ndarray, decay: float) -> tuple[float, np.ndarray]:
        settings, skew, scale = self.settings, skew_part(point), np.exp(point[-1])
        turn = expm(skew)
        P = self.start @ turn[:, : self.block]
        loss, d_P, d_log_scale = self._separation(P, scale)
        coupling = scale * P.T @ self.mean @ P
        np.fill_diagonal(coupling, 0)
        centering = settings.centering_weight * (coupling**2).sum()
        drift, pull = turn - np.eye(len(turn)), self.pull * decay
        loss += centering + settings.scale_penalty * (scale - 1) ** 2 + pull * (drift**2).sum()

        d_P = d_P + 4 * settings.centering_weight * scale * self.mean @ P @ coupling
        d_turn = 2 * pull * drift
        d_turn[:, : self.block] += self.start.T @ d_P
        d_skew = expm_frechet(skew.T, d_turn, compute_expm=False)
        d_log_scale += 2 * centering + 2 * settings.scale_penalty * (scale - 1) * scale
        return float(loss), np.append(d_skew - d_skew.T, d_log_scale)


def _times(S: np.ndarray, P: np.ndarray) -> np.ndarray:
    return (S.reshape(-1, len(P)) @ P).reshape(len(S), *P.shape)


def _block_energy(S: np.ndarray, P: np.ndarray) -> tuple[float, np.ndarray]:
    """The sum of squares of every ``Pᵀ S P``, and its gradient in P."""
    SP = _times(S, P)
    block = P.T @ SP
    return float(np.vdot(block, block)), 4 * (SP @ block).sum(axis=0)


def _diagonal_energy(S: np.ndarray, P: np.ndarray) -> tuple[float, np.ndarray]:
    """The same for the diagonals alone."""
    energy, gradient = 0.0, np.zeros_like(P)
    for rows in chunks(S, 2**16):  # few enough to stay in the cache
        SP = _times(S[rows], P)
        diagonals = np.einsum("nij,ij->nj", SP, P)
        energy += float(np.vdot(diagonals, diagonals))
        gradient += 4 * np.einsum("nij,nj->ij", SP, diagonals)
    return energy, gradient


def _compressed(S: np.ndarray) -> np.ndarray:
    """At most d (d + 1) / 2 symmetric matrices that have the same energies as ``S``, for any P.

    An energy is a quadratic form of the entries, so it needs only their products summed over the
    trials. A step then costs the same for any number of trials.
    """
    rows, columns = np.triu_indices(S.shape[-1])
    if len(S) <= len(rows):
        return S
    entries = S[:, rows, columns]
    values, vectors = np.linalg.eigh(entries.T @ entries)
    few = np.empty((len(rows), *S.shape[1:]))
    few[:, rows, columns] = few[:, columns, rows] = (vectors * np.sqrt(values.clip(0))).T
    return few


class DiagonalLoss(FisherLoss):
    """The loss of the authors' code: log(W / B) of the classes, and log(B / W) of the domains.

    B counts only the diagonals of the groups' means, and W only the rest of the residuals.
    """

    def __init__(
        self,
        settings: Any,
        logs: np.ndarray,
        y: np.ndarray,
        weights: np.ndarray | None = None,
        domains: np.ndarray | None = None,
    ) -> None:
        super().__init__(settings, logs, y, weights)
        del self.within  # only the terms' scatters are used
        self.pull /= logs.shape[-1]
        self.terms = [(-settings.fisher_weight, FisherLoss(settings, logs, y, weights))]
        if domains is not None and settings.subject_weight:
            codes = np.unique(domains, return_inverse=True)[1]
            by_domain = FisherLoss(settings, logs, codes, weights)
            if by_domain.totals[1] > 1e-3 * RATIO_FLOOR * by_domain.totals[0]:  # not centred
                self.terms.append((settings.subject_weight, by_domain))
        for _, groups in self.terms:
            groups.within = _compressed(groups.within)

    def _separation(self, P: np.ndarray, scale: float) -> tuple[float, Any, float]:
        loss, d_P = 0.0, np.zeros_like(P)
        for weight, groups in self.terms:
            whole, d_whole = groups._scatters(P)[0]
            on, d_on = _diagonal_energy(groups.within, P)
            between, d_between = _diagonal_energy(groups.between, P)
            within = max(whole - on, 0) + RATIO_FLOOR
            ratio = between / within
            loss += weight * np.log(ratio + RATIO_FLOOR)
            d_P += weight * (d_between - ratio * (d_whole - d_on)) / within / (ratio + RATIO_FLOOR)
        return loss, d_P, 0.0  # γ cancels in each ratio
