"""The frequency bands and time windows in which a trial is looked at."""

from numbers import Real
from typing import Any

import numpy as np

from spdsk.base.inputs.validation import check_number
from spdsk.preprocessing.filters import butterworth

_HIGHEST = 0.45  # of the sampling rate


def band_filter(sfreq: float, band: tuple[float, float]) -> np.ndarray:
    """A filter for the band, open at zero and where it reaches half the sampling rate."""
    return butterworth(sfreq, band[0] or None, band[1] if band[1] < _HIGHEST * sfreq else None)


def fits_under(sfreq: float, frequency: float) -> bool:
    """Whether a frequency is clear of the anti-aliasing filter's slope."""
    return frequency < _HIGHEST * sfreq


def overlapping_windows(n_times: int, length: int) -> list[tuple[int, int]]:
    """Windows that cover a trial evenly, each about half a window after the last."""
    count = max(2, round(2 * (n_times - length) / length) + 1)
    starts = np.linspace(0, n_times - length, count).round().astype(int).tolist()
    return [(start, start + length) for start in starts]


def refuse_other_length(estimator: Any, trials: Any) -> None:
    """A view that is locked to the start of the trial needs the length that it was fitted on."""
    if (fitted := estimator.trial_shape_[-1]) != trials.shape[-1]:
        raise ValueError(
            f"{type(estimator).__name__} was fitted on trials of {fitted} samples, got "
            f"{trials.shape[-1]}. It learns when in a trial things happen: cut the same window."
        )


def time_windows(n_times: int, sfreq: float, seconds: float | None) -> list[tuple[int, int]]:
    """The whole trial, then windows of ``seconds``: by default 1 s, or a quarter if longer."""
    length = round(max(sfreq, n_times / 4) if seconds is None else seconds * sfreq)
    parts = overlapping_windows(n_times, length) if 2 <= length <= n_times / 1.4 else []
    return [(0, n_times), *parts]


def check_bands(bands: Any, sfreq: float) -> list[tuple[float, float]]:
    """Pass bands that the sampling rate can carry."""
    edges = np.array(bands, dtype=object)
    paired = edges.shape[1:] == (2,) and len(edges) > 0
    if not paired or not all(isinstance(edge, Real) for edge in edges.flat):
        raise ValueError(f"bands must be a list of (low, high) in Hz, got {bands!r}.")
    for low, high in edges:
        check_number("The low edge of a band", low, above=True)
        check_number("The high edge of a band", high, low, above=True)
        if high >= sfreq / 2:
            raise ValueError(
                f"The band ({low}, {high}) must end under {sfreq / 2:g} Hz, half the sampling rate."
            )
    return [(float(low), float(high)) for low, high in edges]
