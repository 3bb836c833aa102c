"""Butterworth filters: zero-phase, causal, and straight to the covariances of bands."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Literal

import numpy as np
from scipy.signal import butter, sosfilt, sosfilt_zi, sosfiltfilt

ORDER = 4


def butterworth(sfreq: float, low: float | None, high: float | None) -> np.ndarray:
    """The second-order sections of MNE's fourth-order Butterworth filter.

    None, or 0 for ``low``, leaves an edge open. With ``low`` above ``high`` the band between
    them is stopped, as in MNE.
    """
    edges = [edge for edge in (low or None, high) if edge is not None]
    if len(set(edges)) < len(edges) or not all(0 < edge < sfreq / 2 for edge in edges):
        raise ValueError(
            f"The edges of the band ({low}, {high}) must differ, and lie between 0 and "
            f"{sfreq / 2:g} Hz, half the sampling rate."
        )
    if not edges:
        return np.array([[1.0, 0, 0, 1, 0, 0]])
    cutoffs = np.sort(edges) / (sfreq / 2)
    if len(edges) == 1:
        return butter(ORDER, cutoffs[0], "highpass" if high is None else "lowpass", output="sos")
    return butter(ORDER, cutoffs, "bandpass" if edges[0] < edges[1] else "bandstop", output="sos")


@lru_cache(maxsize=64)
def _ringing(coefficients: bytes) -> int:
    from mne.filter import estimate_ringing_samples

    return int(estimate_ringing_samples(np.frombuffer(coefficients).reshape(-1, 6).copy()))


def zero_phase(
    sos: np.ndarray, signals: np.ndarray, padding: Literal["odd", "even"] = "odd"
) -> np.ndarray:
    """Filter the last axis forward and backward, into a new float64 array.

    ``"odd"`` padding suits recordings: it lasts as long as the filter rings, as in MNE's
    ``filter_data``. ``"even"`` suits trials: it mirrors the whole signal, and so adds no step
    for a narrow band to ring on.
    """
    sos, signals = np.array(sos, dtype=np.float64), np.asarray(signals, dtype=np.float64)
    length = signals.shape[-1] - 1
    if padding == "odd":
        length = min(length, _ringing(sos.tobytes()))
    return np.ascontiguousarray(sosfiltfilt(sos, signals, padtype=padding, padlen=length))


def causal(
    sos: np.ndarray, signals: np.ndarray, state: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray | None]:
    """Filter the last axis forward. Returns float64 samples, and the state for the next chunk.

    With no state, the filter starts as if the first sample had always been there, so an
    offset makes no step. The output does not depend on how a signal is cut into chunks.
    """
    sos, signals = np.array(sos, dtype=np.float64), np.asarray(signals, dtype=np.float64)
    if signals.shape[-1] == 0:
        return signals.copy(), state
    if state is None:
        state = np.moveaxis(signals[..., :1, None] * sosfilt_zi(sos), -2, 0)
    return sosfilt(sos, signals, zi=state)


def band_scatters(
    sections: Sequence[np.ndarray], signals: np.ndarray, windows: Sequence[tuple[int, int]]
) -> np.ndarray:
    """The (trials, bands, windows, d, d) sample covariances of (trials, d, times) signals.

    Each trial is filtered whole by each of ``sections``, with even padding. Each window is a
    (start, stop) in samples; it is centred by its own mean, and divided by its length.
    """
    n_trials, d, _ = signals.shape
    scatters = np.empty((n_trials, len(sections), len(windows), d, d))
    for first in range(0, n_trials, 32):
        rows = slice(first, first + 32)
        for band, sos in enumerate(sections):
            filtered = zero_phase(sos, signals[rows], "even")
            for index, (start, stop) in enumerate(windows):
                part = filtered[..., start:stop]
                part = part - part.mean(axis=-1, keepdims=True)
                scatters[rows, band, index] = part @ part.mT / part.shape[-1]
    return scatters
