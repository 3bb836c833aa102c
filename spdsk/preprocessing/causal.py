"""Resampling and filtering that a stream can do: forward only, with kept state."""

import math

import numpy as np
from scipy.sparse import csr_array
from scipy.special import i0

from spdsk.preprocessing.filters import butterworth, causal
from spdsk.preprocessing.recipe import Band, Recipe

# A Kaiser-windowed sinc of 8 samples a side, at the slower rate, is flat to 0.37 of that rate.
_HALF_WIDTH, _BETA = 8, 6.5
_OUTPUTS_AT_ONCE = 4096


class Resampler:
    """Change the rate of (..., times) chunks.

    Output sample k is the signal at k / ``new`` seconds, so no rate shifts an evoked response.
    It is given out as soon as the ``reach`` input samples after that time have come.
    """

    def __init__(self, old: float, new: float) -> None:
        self.stride = old / new
        self.stretch = max(1.0, self.stride)
        self.reach = 0 if old == new else math.ceil(_HALF_WIDTH * self.stretch)
        self._kept: np.ndarray | None = None
        self._first, self._n_given = -self.reach, 0

    def needs(self, n_outputs: int) -> int:
        """How many input samples give that many outputs."""
        return math.floor((n_outputs - 1) * self.stride) + self.reach + 1

    def push(self, samples: np.ndarray) -> np.ndarray:
        if not self.reach or samples.shape[-1] == 0:
            return samples
        if self._kept is None:
            self._kept = np.repeat(samples[..., :1], self.reach, axis=-1)
        kept = np.concatenate([self._kept, samples], axis=-1)
        end = self._first + kept.shape[-1]
        places = np.arange(self._n_given, math.ceil(end / self.stride) + 1) * self.stride
        places = places[np.floor(places) + self.reach < end]
        columns = np.ascontiguousarray(kept.reshape(-1, kept.shape[-1]).T)
        result = np.empty((columns.shape[1], len(places)))
        for start in range(0, len(places), _OUTPUTS_AT_ONCE):
            part = slice(start, start + _OUTPUTS_AT_ONCE)
            result[:, part] = (self._weights(places[part], len(columns)) @ columns).T
        self._n_given += len(places)
        first = math.floor(self._n_given * self.stride) - self.reach + 1
        self._kept, self._first = kept[..., first - self._first :].copy(), first
        return result.reshape(*samples.shape[:-1], len(places))

    def _weights(self, places: np.ndarray, n_kept: int) -> csr_array:
        taps = np.floor(places).astype(int)[:, None] + np.arange(1 - self.reach, self.reach + 1)
        lags = taps - places[:, None]
        weights = np.sinc(lags / self.stretch) * i0(_BETA * np.sqrt(1 - (lags / self.reach) ** 2))
        weights /= weights.sum(axis=1, keepdims=True)  # or an amplifier's offset would ripple
        rows = np.arange(len(places) + 1) * taps.shape[1]
        return csr_array((weights.ravel(), taps.ravel() - self._first, rows), (len(places), n_kept))


def resample(signals: np.ndarray, old: float, new: float) -> np.ndarray:
    """Whole (..., times) signals at another rate, as `Resampler` gives them."""
    if old == new:
        return signals
    resampler = Resampler(old, new)
    ending = np.repeat(signals[..., -1:], resampler.reach + 1, axis=-1)
    length = round(signals.shape[-1] * new / old)
    return resampler.push(np.concatenate([signals, ending], axis=-1))[..., :length]


def _sections(sfreq: float, recipe: Recipe, band: Band) -> np.ndarray:
    # As wide as MNE's notch. One above half the new rate has been removed by resampling.
    edges = [(f + f / 400 + 0.5, f - f / 400 - 0.5) for f in recipe.notch]
    notches = [butterworth(sfreq, *pair) for pair in edges if pair[0] < sfreq / 2]
    return np.concatenate([*notches, butterworth(sfreq, *band)])


class CausalFilter:
    """Resample, notch and band-pass chunks. How they are cut makes no difference.

    Resampling comes first, so that every source meets the very filters that training did.
    """

    def __init__(self, sfreq: float, recipe: Recipe) -> None:
        rate = recipe.resample or sfreq
        self.resampler = Resampler(sfreq, rate)
        self._sections = [_sections(rate, recipe, band) for band in recipe.bands or [(None, None)]]
        self._states: list[np.ndarray | None] = [None] * len(self._sections)

    def push(self, samples: np.ndarray) -> np.ndarray:
        """From (channels, times) to (bands, channels, times at the new rate)."""
        samples, bands = self.resampler.push(samples), []
        for band, sections in enumerate(self._sections):
            filtered, self._states[band] = causal(sections, samples, self._states[band])
            bands.append(filtered)
        return np.stack(bands)


def clean_causally(data: np.ndarray, sfreq: float, recipe: Recipe, band: Band) -> np.ndarray:
    """One band of what `CausalFilter` gives, for a whole recording or for cut trials."""
    rate = recipe.resample or sfreq
    data = resample(data, sfreq, rate)
    # A cut trial has lost its past. Its mirror image settles the filter in its place.
    past = data.shape[-1] - 1 if data.ndim > 2 else 0
    if past:
        data = np.concatenate([data[..., :0:-1], data], axis=-1)
    return np.ascontiguousarray(causal(_sections(rate, recipe, band), data)[0][..., past:])
