"""The base of the networks that see a trial as covariances in bands and consecutive windows."""

from collections.abc import Sequence
from itertools import pairwise
from typing import ClassVar

import numpy as np

from spdsk.base.inputs.validation import check_number, chunks
from spdsk.base.tags import Tags
from spdsk.features.bands_and_windows import check_bands
from spdsk.features.estimators import from_scatter
from spdsk.features.tokens import typical_power
from spdsk.networks import SignalNetwork
from spdsk.preprocessing.filters import band_scatters, butterworth
from spdsk.trials.container import Trials

_FAINTEST_BAND = 1e-2  # of the strongest. A band that was filtered out is not amplified further.
_RIDGE = 1e-6  # of a band's typical power, for windows of silence
_FEWEST_SAMPLES = 4


class BandWindowNetwork(SignalNetwork):
    """Learns the filters and each band's typical power, and gives unit-free covariances.

    Parameters
    ----------
    bands : sequence of (low, high), optional
        Pass bands in Hz. By default those of the method that end under half the sampling rate.
    window : float, optional
        A trial is cut into equal windows of about this many seconds. By default 1 s, or a
        quarter of a trial longer than 4 s.
    """

    _default_bands: ClassVar[Sequence[tuple[float, float]]]

    bands: Sequence[tuple[float, float]] | None = None
    window: float | None = None

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.chooses_bands = True
        return tags

    def _filters(self, sfreq: float) -> list[np.ndarray]:
        return [butterworth(sfreq, *band) for band in self.bands_]

    def _learn_inputs(self, trials: Trials) -> None:
        super()._learn_inputs(trials)
        sfreq, n_times, bands = self.sfreq_, trials.shape[-1], self.bands
        if bands is None:
            bands = [band for band in self._default_bands if band[1] < sfreq / 2]
            bands = bands or self._default_bands
        self.bands_: np.ndarray = np.array(check_bands(bands, sfreq))
        self.sections_ = self._filters(sfreq)
        if self.window is not None:
            check_number("window", self.window, _FEWEST_SAMPLES / sfreq)
        length = max(sfreq, n_times / 4) if self.window is None else self.window * sfreq
        self.n_windows_ = max(1, round(n_times / length))
        parts = (self._scatters(trials.data[rows], 1)[:, :, 0] for rows in chunks(trials.data))
        scatters = np.concatenate(list(parts))
        power = typical_power(scatters)
        self.power_ = np.maximum(power, _FAINTEST_BAND * power.max())
        self._learn_bands(self._shrink(scatters[:, :, None], n_times)[:, :, 0])

    def _learn_bands(self, covariances: np.ndarray) -> None:
        """Store statistics of the whole training trials' (trials, bands, d, d) covariances."""

    def _scatters(self, signals: np.ndarray, count: int, bands: slice = slice(None)) -> np.ndarray:
        edges = np.linspace(0, signals.shape[-1], count + 1).round().astype(int)
        signals = signals - signals.mean(axis=2, keepdims=True, dtype=np.float64)
        return band_scatters(self.sections_[bands], signals / self.scale_, list(pairwise(edges)))

    def _shrink(self, scatters: np.ndarray, n_times: int, bands: slice = slice(None)) -> np.ndarray:
        size = scatters.shape[-1]
        scaled = scatters / self.power_[bands, None, None, None] + _RIDGE * np.eye(size)
        return from_scatter(scaled.reshape(-1, size, size), n_times, "oas").reshape(scaled.shape)

    def _covariances(self, trials: Trials, count: int, bands: slice = slice(None)) -> np.ndarray:
        """Positive definite (trials, bands, count, d, d) matrices, of order one in each band."""
        scatters = self._scatters(trials.data, count, bands)
        return self._shrink(scatters, trials.shape[-1] // count, bands)
