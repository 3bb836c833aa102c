"""Simulated trials whose class only one learned part of a network can find."""

import numpy as np

from spdsk import Trials

SFREQ = 64


def _segments(sources):
    """(trials, segments, channels, times) as trials."""
    return Trials(np.concatenate(sources.swapaxes(0, 1), axis=-1), sfreq=SFREQ)


def _noise_with_sides(rng, n_trials, n_segments):
    """Each segment is loud in channel 0 or in channel 1, at random."""
    sides = rng.integers(2, size=(n_trials, n_segments))
    sources = rng.standard_normal((n_trials, n_segments, 4, SFREQ))
    sources[:, :, :2] *= 1 + 3 * (sides[..., None, None] == np.arange(2)[:, None])
    return sources, sides


def one_marked_segment(n_trials, n_segments=6):
    """The class is the loud side of the one segment in which channel 2 is loud too."""
    rng = np.random.default_rng(0)
    sources, sides = _noise_with_sides(rng, n_trials, n_segments)
    marked = np.arange(n_trials), rng.integers(n_segments, size=n_trials)
    sources[(*marked, 2)] *= 4
    return _segments(sources), sides[marked]


def cued_segment(n_trials):
    """The class is the loud side of the first or the second segment, and a tone says which.

    Its two frequencies have the same power, and lie above the band of the temporal filters.
    """
    rng = np.random.default_rng(0)
    sources, sides = _noise_with_sides(rng, n_trials, 2)
    sources[:, 0, 2] *= 4
    cues = rng.integers(2, size=n_trials)
    cycles = np.where(cues, 24, 29)[:, None, None] * np.arange(SFREQ) / SFREQ
    sources[:, :, 3] += 3 * np.sin(2 * np.pi * cycles)
    return _segments(sources), sides[np.arange(n_trials), cues]
