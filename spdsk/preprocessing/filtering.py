"""Notch, band-pass and resample signals, as a recipe says."""

from collections.abc import Sequence
from itertools import pairwise

import mne
import numpy as np

from spdsk.preprocessing.causal import clean_causally
from spdsk.preprocessing.filters import butterworth, zero_phase
from spdsk.preprocessing.recipe import Band, Recipe

OPEN: Band = (None, None)


def fit_band(band: Band, sfreq: float) -> Band:
    """The band, with its high edge open if the rate leaves nothing above it."""
    low, high = band
    return low, (high if high is not None and high < sfreq / 2 else None)


def bands_of(recipe: Recipe, sfreq: float) -> list[Band]:
    """The bands to pass in a recording of this rate. The broad band, if any, comes last."""
    bands = list(recipe.bands or [OPEN])
    if recipe.broad is not None:
        bands.append(fit_band(recipe.broad, min(sfreq, recipe.resample or sfreq)))
    return bands


def clean(data: np.ndarray, sfreq: float, recipe: Recipe, band: Band = OPEN) -> np.ndarray:
    """Notch, pass one band (as MOABB does: fourth-order Butterworth, zero phase) and resample."""
    rate = min(sfreq, recipe.resample or sfreq)
    for edges, limit, option in ((band, rate, "band"), (recipe.notch, sfreq, "notch")):
        if too_high := [edge for edge in edges if edge is not None and edge >= limit / 2]:
            raise ValueError(
                f"{too_high[0]:g} Hz is not below half the sampling rate of {limit:g} Hz. "
                f"Lower the {option} option."
            )
    if recipe.causal:
        return clean_causally(data, sfreq, recipe, band)
    for frequency in recipe.notch:
        width = frequency / 400 + 0.5  # as MNE's notch
        data = zero_phase(butterworth(sfreq, frequency + width, frequency - width), data)
    if band != OPEN:
        data = zero_phase(butterworth(sfreq, *band), data)
    if recipe.resample not in (None, sfreq):
        data = mne.filter.resample(data, recipe.resample, sfreq, npad="auto", verbose="error")
    return data


def clean_runs(
    data: np.ndarray, sfreq: float, joints: Sequence[int], recipe: Recipe, band: Band = OPEN
) -> np.ndarray:
    """`clean` each run of (channels, samples) alone: a step between two would ring into both."""
    if len(joints) == 0:
        return clean(data, sfreq, recipe, band)
    ratio = (recipe.resample or sfreq) / sfreq
    result = np.empty((len(data), round(data.shape[-1] * ratio)))
    for start, stop in pairwise([0, *joints, data.shape[-1]]):
        place = result[:, round(start * ratio) : round(stop * ratio)]
        if place.shape[-1] < 2 or stop - start < 2:  # too short for any trial
            place[:] = 0
            continue
        run = clean(data[:, start:stop], sfreq, recipe, band)
        place[:, : run.shape[-1]] = run[:, : place.shape[-1]]
        place[:, run.shape[-1] :] = run[:, -1:]  # rounding can leave one sample over
    return result
