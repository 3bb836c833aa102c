"""The covariances of several bands at several times."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from spdsk.features.estimators import from_scatter, report_rank
from spdsk.features.views.base import (
    Block,
    Frame,
    View,
    average,
    band_filter,
    directions,
    learned,
    overlapping_windows,
    refuse_other_length,
    typical_power,
    whitener,
)
from spdsk.geometry import scalar, spectral
from spdsk.geometry.functions import matrix_function
from spdsk.preprocessing.filters import band_scatters, butterworth
from spdsk.trials.container import Trials
from spdsk.trials.estimator import Transformer
from spdsk.trials.validation import check_number, chunks, sampling_rate

# Eye movements lie under 4 Hz, and muscles take over above 30 Hz. The bands overlap, so that
# nobody's rhythm falls on the edge of them all.
BANDS = ((4.0, 8.0), (7.0, 11.0), (10.0, 14.0), (13.0, 22.0), (18.0, 30.0), (8.0, 30.0))

_NOISE_FLOOR = 0.003  # of the domain's typical power
_SHRINKAGE = 0.05  # of a whitened trial's own power; a short window is rank-deficient


def time_windows(n_times: int, sfreq: float, seconds: float | None) -> list[tuple[int, int]]:
    """The whole trial, then windows of ``seconds``: by default 1 s, or a quarter if longer."""
    length = round(max(sfreq, n_times / 4) if seconds is None else seconds * sfreq)
    parts = overlapping_windows(n_times, length) if 2 <= length <= n_times / 1.4 else []
    return [(0, n_times), *parts]


def mirrored_entries(mirror: np.ndarray) -> np.ndarray | None:
    """The order of a vectorised matrix whose channels are in the order ``mirror``, if another."""
    upper = np.triu_indices(len(mirror))
    entry = np.empty((len(mirror),) * 2, dtype=np.int32)
    entry[upper] = entry[upper[::-1]] = np.arange(len(upper[0]))
    return entry[mirror][:, mirror][upper] if (np.diff(mirror) < 0).any() else None


def _riemannian_whitener(covariances: np.ndarray, power: np.ndarray, frame: Frame) -> np.ndarray:
    """One step from the arithmetic toward the Riemannian mean. More steps change no score."""
    W, size = whitener(covariances, _NOISE_FLOOR, frame), covariances.shape[-1]
    scale = np.maximum(power, np.einsum("nii->n", covariances) / size / 10)
    tamed = covariances * (power / scale)[:, None, None] + _NOISE_FLOOR * power * np.eye(size)
    spectrum = spectral.decompose(tamed, W)
    step = average(spectrum.compose(np.log(spectrum.values)), frame)
    return matrix_function(W @ matrix_function(-step, scalar.EXP) @ W, scalar.SQRT)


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
        self.blocks = [
            Block("rhythm", band, (start / sfreq, stop / sfreq), width, i == 0, swapped)
            for i, (start, stop) in enumerate(windows)
        ]

    def summarise(self, signals: np.ndarray) -> np.ndarray:
        return band_scatters([self.sections], signals, self.windows)[:, 0]

    def embed(self, summary: np.ndarray, frame: Frame) -> list[np.ndarray]:
        size = summary.shape[-1]
        power = learned(frame, "power", lambda: typical_power(summary[:, 0]))
        W = learned(frame, "whitener", lambda: _riemannian_whitener(summary[:, 0], power, frame))
        W = (W * np.sqrt(power)).astype(np.float32)
        floor = np.float32(_NOISE_FLOOR) * W @ W.T
        logs = np.empty((*summary.shape[:2], self.blocks[0].width), np.float32)
        for rows in chunks(summary):
            part = summary[rows].reshape(-1, size, size)
            # An artefact is scaled down to what float32 holds. It stays far from the rest.
            scale = np.maximum(power, 1e-9 * np.einsum("nii->n", part))[:, None, None]
            narrow = np.divide(part, scale, np.empty(part.shape, np.float32), casting="same_kind")
            white = spectral.congruence(narrow, W)
            white += floor
            diagonal = np.einsum("nii->ni", white)
            diagonal += _SHRINKAGE * diagonal.mean(axis=1, keepdims=True)
            spectrum = spectral.decompose(white)
            packed = spectrum.compose(np.log(spectrum.values), packed=True)
            logs[rows] = packed.reshape(-1, *logs.shape[1:])
        return list(directions(logs, frame).swapaxes(0, 1))


class BandTimeCovariances(Transformer):
    """The covariances of several bands, over the whole trial and in overlapping windows.

    They come as (trials, views, d, d), which later steps treat like bands. Each is shrunk
    by OAS. These are the rhythm views of `AutoClassifier`, before it aligns them.

    Parameters
    ----------
    bands : sequence of (low, high)
        Pass bands in Hz.
    window : float, optional
        Seconds. Each window starts about half a window after the last. By default 1 s, or a
        quarter of a trial longer than 4 s. A trial under 1.4 windows stays whole.
    sfreq : float, optional
        Sampling rate in Hz. Needed only for plain arrays.

    Attributes
    ----------
    views_ : array of shape (n_views, 4)
        Each view's low and high edge in Hz, and its start and stop in seconds.

    Examples
    --------
    >>> signals = np.random.default_rng(0).standard_normal((10, 4, 256))
    >>> views = BandTimeCovariances([(8, 13)], sfreq=128).fit(signals)
    >>> views.transform(signals).shape, views.views_[:, 2:].tolist()
    ((10, 4, 4, 4), [[0.0, 2.0], [0.0, 1.0], [0.5, 1.5], [1.0, 2.0]])
    """

    _input_kind = "signals"
    _keeps_channels = True
    _honours_weights = True  # it learns nothing

    def __init__(
        self,
        bands: Sequence[tuple[float, float]] = BANDS,
        window: float | None = None,
        *,
        sfreq: float | None = None,
    ) -> None:
        self.bands = bands
        self.window = window
        self.sfreq = sfreq

    def _fit(self, trials: Trials, y: Any) -> None:
        self.sfreq_ = sfreq = sampling_rate(self.sfreq, trials, type(self).__name__)
        if self.window is not None:
            check_number("window", self.window, 4 / sfreq)
        bands = check_bands(self.bands, sfreq)
        self.sections_ = [butterworth(sfreq, *band) for band in bands]
        self.windows_ = np.array(time_windows(trials.shape[-1], sfreq, self.window))
        self.views_ = np.array([[*b, *w] for b in bands for w in self.windows_ / sfreq])
        self.rank_deficient_ = report_rank(trials, "oas", type(self).__name__)

    def _transform(self, trials: Trials) -> np.ndarray:
        refuse_other_length(self, trials)
        scatters = band_scatters(self.sections_, trials.data, self.windows_.tolist())
        for window, (start, stop) in enumerate(self.windows_):
            for band in range(len(self.sections_)):
                from_scatter(scatters[:, band, window], stop - start, "oas")
        return scatters.reshape(len(trials), -1, *scatters.shape[-2:])


def check_bands(bands: Any, sfreq: float) -> list[tuple[float, float]]:
    """Pass bands that the sampling rate can carry."""
    edges = np.array(bands, dtype=object)
    if edges.ndim != 2 or edges.shape[1] != 2 or len(edges) == 0:
        raise ValueError(f"bands must be a list of (low, high) in Hz, got {bands!r}.")
    for low, high in edges:
        check_number("The low edge of a band", low, above=True)
        check_number("The high edge of a band", high, low, above=True)
        if high >= sfreq / 2:
            raise ValueError(
                f"The band ({low}, {high}) must end under {sfreq / 2:g} Hz, half the sampling rate."
            )
    return [(float(low), float(high)) for low, high in edges]
