"""Recognise electrodes that touch nothing: they give mains hum and the amplifier's own noise."""

from collections import deque
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from spdsk.alignment.any_montage.levels import unit_factor
from spdsk.preprocessing.filters import MAINS

SHORTEST_SECONDS = 2.0  # the spectrum of a shorter stretch is too rough
_SLOW, _FAST, _RHYTHMS = (4, 13), (25, 40), (4, 40)  # Hz
_LOUD_HUM = 10  # times the power of all the rhythms
# The logarithm of the slow power over the fast. It is zero for an amplifier's noise.
_FLAT, _ROUGHLY_FLAT, _TILTED = np.log([1.4, 2.0, 3.0])
_USUAL_VOLTS, _FAINTEST_VOLTS = 5e-6, 1.6e-6  # of the rhythms; other units are powers of 1000 away
_HANN_TO_VARIANCE = 2 / 0.375 / np.log(2)  # from the median of a one-sided, windowed spectrum
_FADED, _FAINT = 16, 36  # times less power than it usually has, and than the other channels have
_ODD_SIZE = 8  # times the amplitude of training, either way
_REMEMBERED, _FEWEST_REMEMBERED = 60, 3
_LEARNS_EVERY = 10


@lru_cache(maxsize=8)
def _bins(n_times: int, sfreq: float) -> list[np.ndarray]:
    """Which bins are slow, fast, among the rhythms, and mains."""
    hertz = np.fft.rfftfreq(n_times, 1 / sfreq)
    aliases = abs((MAINS + sfreq / 2) % sfreq - sfreq / 2)
    mains = (abs(hertz[:, None] - aliases) <= max(1.5, 2 * hertz[1])).any(axis=1) & (hertz > 13)
    bands = [(low <= hertz) & (hertz <= high) & ~mains for low, high in (_SLOW, _FAST, _RHYTHMS)]
    return [*bands, mains]


class _Spectrum(NamedTuple):
    level: np.ndarray  # each channel's median power among the rhythms
    hum: np.ndarray  # its power at the mains, over that of all the rhythms
    slope: float  # of all channels together
    amplitude: float  # of a typical channel's rhythms

    def lost_under_hum(self, level: Any, hum: Any, factor: float) -> np.ndarray:
        """The channels that have so many times less signal than that, and more hum."""
        return (self.hum > _LOUD_HUM) & (factor * self.level < level) & (self.hum > factor * hum)


def _measure(samples: np.ndarray, sfreq: float) -> _Spectrum | None:
    """None if the window is too short or its rate too low."""
    n_times = samples.shape[1]
    slow, fast, rhythms, mains = _bins(n_times, sfreq)
    if min(slow.sum(), fast.sum()) < 8:
        return None
    centred = samples - samples.mean(axis=1, keepdims=True)
    power = abs(np.fft.rfft(centred * np.hanning(n_times))) ** 2 + 1e-300
    level = np.median(power[:, rhythms], axis=1)
    shape = power / level[:, None]
    return _Spectrum(
        level,
        shape[:, mains].sum(axis=1) / rhythms.sum(),
        float(np.log(shape[:, slow].mean() / shape[:, fast].mean())),
        float(np.sqrt(np.median(level) * rhythms.sum() * _HANN_TO_VARIANCE) / n_times),
    )


class NoEeg:
    """Judges the unfiltered windows of one source in turn.

    No one sign is enough. Real EEG may lie under loud hum, muscles make its spectrum flat, and
    an amplifier may have another gain.
    """

    def __init__(self) -> None:
        self._history: deque[np.ndarray] = deque(maxlen=_REMEMBERED)
        self._slopes: deque[float] = deque(maxlen=8)
        self._usual: np.ndarray | None = None
        self._n_faded = 0

    def channels(
        self, samples: np.ndarray, sfreq: float, size: float, remember: bool
    ) -> np.ndarray:
        """Which channels hold none. ``size`` is the window's amplitude over that of training."""
        if (spectrum := _measure(samples, sfreq)) is None:
            return np.zeros(len(samples), dtype=bool)
        is_noise = self._is_amplifier_noise(spectrum, size)
        if remember:
            self._slopes.append(spectrum.slope)
        if is_noise:
            return np.ones(len(samples), dtype=bool)
        found = spectrum.lost_under_hum(np.median(spectrum.level), np.median(spectrum.hum), _FAINT)
        if self._usual is not None and len(self._history) >= _FEWEST_REMEMBERED:
            found |= spectrum.lost_under_hum(self._usual[0], self._usual[1], _FADED)
        # What was usual may have been a restless start, so a lasting change is learned slowly.
        self._n_faded += bool(remember and found.any())
        if remember and not (found.any() and self._n_faded % _LEARNS_EVERY):
            self._history.append(np.array([spectrum.level, spectrum.hum]))
            self._usual = np.median(self._history, axis=0)
        return found

    def _is_amplifier_noise(self, spectrum: _Spectrum, size: float) -> bool:
        """Whether the whole cap has a flat spectrum, and another sign beside it."""
        humming, lately = spectrum.hum > _LOUD_HUM, abs(np.mean([*self._slopes, spectrum.slope]))
        # Drift tilts the noise too, but no EEG is as faint.
        volts = spectrum.amplitude * unit_factor(spectrum.amplitude, _USUAL_VOLTS)
        if humming.all() and volts < _FAINTEST_VOLTS and lately < _TILTED:
            return True
        # One window's slope is rough. It is enough only if the signal has faded too.
        faded = self._usual is not None and np.mean(_FADED * spectrum.level < self._usual[0]) > 0.5
        odd = humming.mean() > 0.5 or not 1 / _ODD_SIZE < size < _ODD_SIZE
        return bool(abs(spectrum.slope) < _ROUGHLY_FLAT and (faded or (odd and lately < _FLAT)))
