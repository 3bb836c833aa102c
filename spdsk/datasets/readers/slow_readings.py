"""Readings that change on every sample, as EEG does, but hold none of its rhythms.

A band power, a pulse or a battery with jitter is told by its spectrum. So is an electrode that
drifts badly, and it must stay: a column is only doubted if it shares nothing with any other.
"""

import numpy as np
from scipy.signal import spectrogram

_SEGMENT = 512
_FEWEST_SEGMENTS, _MOST_SEGMENTS = 2, 32
# Bins of a segment, since the rate is not known yet. At 250 Hz: 0.5-4, 8-30 and 60-110 Hz.
_SLOW, _RHYTHMS, _FAST = slice(1, 9), slice(16, 62), slice(123, 225)
_FAR_SLOWER = 200  # the slow power over that of the rhythms, whatever the others have


def slow_readings(signals: np.ndarray, columns: list[int]) -> dict[int, str]:
    """Those of ``columns`` that lie before or after the EEG, and why they are none."""
    if len(columns) < 3:
        return {}
    values = signals[columns, : _MOST_SEGMENTS * _SEGMENT]
    values = values[:, (abs(values) < 1e100).all(axis=0)]
    if values.shape[1] < _FEWEST_SEGMENTS * _SEGMENT:
        return {}
    spectra = spectrogram(values, window="hann", nperseg=_SEGMENT, detrend="linear", mode="complex")
    # Medians pass over blinks in time, and over mains hum in frequency.
    power = np.maximum(np.median(abs(spectra[2]) ** 2, axis=-1), 1e-150)
    rhythms, fast = (np.median(power[:, band], axis=1) for band in (_RHYTHMS, _FAST))
    slowness = power[:, _SLOW].mean(axis=1) / rhythms
    alone = _alone(spectra[2][:, _RHYTHMS])
    slow = alone & (slowness > max(_FAR_SLOWER, 10 * np.median(slowness)))
    # Under its sway an electrode still has rhythms, about as large as those of the others.
    white, size = (rhythms < 1.5 * fast) & (fast < 1.5 * rhythms), rhythms / np.median(rhythms)
    slow &= white | (size < 1 / 30) | np.array([_is_power(row) for row in values])
    falling = alone & white & (size < 1 / 4) & np.array([_falls(row) for row in values])
    eeg = np.flatnonzero(~slow & ~falling)
    return {
        column: "is far slower than the EEG, as a pulse or a band power is"
        if slow[row]
        else "only falls and jitters, as a battery does"
        for row, column in enumerate(columns)
        if len(eeg) and not eeg[0] <= row <= eeg[-1]
    }


def _alone(spectra: np.ndarray) -> np.ndarray:
    """Which columns are in phase with no other. Electrodes share their sources and reference."""
    phases = np.exp(1j * np.angle(spectra)).reshape(len(spectra), -1)
    agreement = abs((phases @ phases.conj().T).real) / phases.shape[1]
    np.fill_diagonal(agreement, 0)
    return agreement.max(axis=1) < max(0.08, 3 / np.sqrt(phases.shape[1]))


def _is_power(values: np.ndarray) -> bool:
    """Whether it is positive with no offset, and has the many small steps of squared values."""
    steps = abs(np.diff(values))
    near_zero = 0 <= values.min() < 3 * np.ptp(values)
    return bool(near_zero and np.quantile(steps, 0.95) > 3.7 * np.median(steps))  # 2.9 if Gaussian


def _falls(values: np.ndarray) -> bool:
    """Whether each quarter lies below the last, and all by more than the jitter."""
    levels = np.array([part.mean() for part in np.array_split(values, 4)])
    return bool((np.diff(levels) < 0).all() and np.ptp(levels) > np.diff(values).std() / 2)
