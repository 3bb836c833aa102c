"""The covariances of several bands at several times."""

import numpy as np

from spdsk.auto.views.base import (
    DomainStatistics,
    View,
    average,
    directions,
    learned,
    part_of,
    typical_power,
    whitener,
    window_blocks,
)
from spdsk.base.inputs.validation import chunks
from spdsk.features.bands_and_windows import band_filter
from spdsk.geometry import scalar, spectral
from spdsk.geometry.functions import matrix_function
from spdsk.preprocessing.filters import band_scatters

NOISE_FLOOR = 0.003  # of the domain's typical power
SHRINKAGE = 0.05  # of a whitened trial's own power; a short window is rank-deficient


def mirrored_entries(mirror: np.ndarray) -> np.ndarray | None:
    """The order of a vectorised matrix whose channels are in the order ``mirror``, if another."""
    upper = np.triu_indices(len(mirror))
    entry = np.empty((len(mirror),) * 2, dtype=np.int32)
    entry[upper] = entry[upper[::-1]] = np.arange(len(upper[0]))
    return entry[mirror][:, mirror][upper] if (np.diff(mirror) < 0).any() else None


def _toward_riemannian_mean(
    W: np.ndarray, covariances: np.ndarray, power: np.ndarray, statistics: DomainStatistics
) -> np.ndarray:
    """One step from the arithmetic mean's whitener ``W``. More steps change no score."""
    size = covariances.shape[-1]
    scale = np.maximum(power, np.einsum("nii->n", covariances) / size / 10)
    tamed = covariances * (power / scale)[:, None, None] + NOISE_FLOOR * power * np.eye(size)
    spectrum = spectral.decompose(tamed, W)
    step = average(spectrum.compose(np.log(spectrum.values)), statistics)
    return matrix_function(W @ matrix_function(-step, scalar.EXP) @ W, scalar.SQRT)


def shrunk_logarithms(white: np.ndarray) -> np.ndarray:
    """The logarithms of whitened (..., d, d) matrices as vectors. The matrices are overwritten."""
    diagonal = np.einsum("...ii->...i", white)
    diagonal += SHRINKAGE * diagonal.mean(axis=-1, keepdims=True)
    spectrum = spectral.decompose(white.reshape(-1, *white.shape[-2:]))
    return spectrum.compose(np.log(spectrum.values), packed=True).reshape(*white.shape[:-2], -1)


def centred_logarithms(
    matrices: np.ndarray, statistics: DomainStatistics, *, riemannian: bool = True
) -> np.ndarray:
    """Vectors for one domain's (trials, windows, d, d), re-centred by the first window's mean.

    Unless ``riemannian``, that is the arithmetic mean, which spares a decomposition of each trial.
    """
    size, first = matrices.shape[-1], matrices[:, 0]
    power = learned(statistics, "power", lambda: typical_power(first))

    def learn_whitener() -> np.ndarray:
        W = whitener(first, NOISE_FLOOR, statistics)
        return _toward_riemannian_mean(W, first, power, statistics) if riemannian else W

    W = learned(statistics, "whitener", learn_whitener)
    W = (W * np.sqrt(power)).astype(np.float32)
    floor = np.float32(NOISE_FLOOR) * W @ W.T
    logs = np.empty((*matrices.shape[:2], size * (size + 1) // 2), np.float32)
    for rows in chunks(matrices):
        part = matrices[rows].reshape(-1, size, size)
        # An artefact is scaled down to what float32 holds. It stays far from the rest.
        scale = np.maximum(power, 1e-9 * np.einsum("nii->n", part))[:, None, None]
        narrow = np.divide(part, scale, np.empty(part.shape, np.float32), casting="same_kind")
        white = spectral.congruence(narrow, W)
        white += floor
        logs[rows] = shrunk_logarithms(white).reshape(-1, *logs.shape[1:])
    return directions(logs, statistics)


def centred_groups(matrices: np.ndarray, statistics: DomainStatistics) -> np.ndarray:
    """Each of a trial's matrices centred on its own, in one vector of about unit length."""
    bands = matrices.reshape(len(matrices), -1, 1, *matrices.shape[-2:]).swapaxes(0, 1)
    parts = []
    for number, band in enumerate(bands):
        with part_of(statistics, f"band {number} ") as known:
            parts.append(centred_logarithms(band, known)[:, 0])
    return np.hstack(parts) / np.sqrt(len(parts))


class RhythmView(View):
    """One band's covariance in each window, re-centred by the domain's mean and in logarithms."""

    def __init__(
        self,
        sfreq: float,
        band: tuple[float, float],
        windows: list[tuple[int, int]],
        mirror: np.ndarray,
    ) -> None:
        self.sections, self.windows = band_filter(sfreq, band), windows
        width, swapped = len(mirror) * (len(mirror) + 1) // 2, mirrored_entries(mirror)
        self.blocks = window_blocks("rhythm", band, windows, sfreq, width, mirror=swapped)

    def summarise(self, signals: np.ndarray) -> np.ndarray:
        return band_scatters([self.sections], signals, self.windows)[:, 0]

    def embed(self, summary: np.ndarray, statistics: DomainStatistics) -> list[np.ndarray]:
        return list(centred_logarithms(summary, statistics).swapaxes(0, 1))
