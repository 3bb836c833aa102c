"""Many bands of the same trials, from one cosine transform.

A zero-phase filter of a trial that is padded with its mirror image only scales the trial's cosine
coefficients. A narrow band keeps few of them, and needs few samples, so whatever mixes its channels
costs a small part of what it would on the filtered signal.
"""

import numpy as np
from scipy.fft import dct, idct, next_fast_len
from scipy.signal import sosfreqz

_LEAST_GAIN = 0.05  # a coefficient that keeps under 0.25% of its power is left out


def band_gains(sos: np.ndarray, n_times: int) -> np.ndarray:
    """What filtering forward and backward multiplies each coefficient by, less the mean's."""
    gains = abs(sosfreqz(sos, np.pi * np.arange(n_times) / n_times)[1]) ** 2
    gains[0] = 0
    return np.where(gains >= _LEAST_GAIN * gains.max(), gains, 0)


def passed(gains: np.ndarray) -> slice:
    """The coefficients from the first that has any gain to the last."""
    first, last = np.flatnonzero(gains)[[0, -1]]
    return slice(int(first), int(last) + 1)


def cosine_coefficients(signals: np.ndarray, count: int) -> np.ndarray:
    """The first coefficients along the last axis. The squares of all add up to the mean square."""
    coefficients = dct(np.asarray(signals, np.float64), norm="ortho")
    return coefficients[..., :count] / np.sqrt(signals.shape[-1])


def fewest_samples(coefficients: np.ndarray, band: slice) -> np.ndarray:
    """The signal that has these coefficients in ``band``, at about the lowest rate that holds it.

    The samples lie at the middles of equal parts of the trial.
    """
    count = next_fast_len(band.stop, real=True)
    padded = np.zeros((*coefficients.shape[:-1], count), coefficients.dtype)
    np.multiply(coefficients, count**0.5, out=padded[..., band])
    return idct(padded, norm="ortho", overwrite_x=True)
