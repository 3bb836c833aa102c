"""Simulated trials whose class only one learned part of a network can find."""

import numpy as np
from scipy.linalg import expm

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

    Only a spectrum can tell its two frequencies apart.
    """
    rng = np.random.default_rng(0)
    sources, sides = _noise_with_sides(rng, n_trials, 2)
    sources[:, 0, 2] *= 4
    cues = rng.integers(2, size=n_trials)
    cycles = np.where(cues, 24, 29)[:, None, None] * np.arange(SFREQ) / SFREQ
    sources[:, :, 3] += 3 * np.sin(2 * np.pi * cycles)
    return _segments(sources), sides[np.arange(n_trials), cues]


def hidden_axes(n_trials=120, size=4, nuisance=0.0):
    """Matrices whose classes differ only in the entry (2, 3) of their logarithms.

    Their first two channels are noise, ``nuisance`` more than the rest. There are two domains.
    """
    rng = np.random.default_rng(0)
    y, logs = np.arange(n_trials) % 2, 0.1 * rng.standard_normal((n_trials, size, size))
    logs[:, :2, :2] += nuisance * rng.standard_normal((n_trials, 2, 2))
    logs[:, 2, 3] += 0.6 * (y - 0.5)
    return Trials(expm(logs + logs.mT), np.arange(n_trials) // (n_trials // 2)), y


def related_bands(n_trials, size=8):
    """Three matrices a trial, of which the first equals the second or the third.

    Each trial has its own random axes, so that only the distances tell its class.
    """
    rng = np.random.default_rng(0)
    y, axes = (
        np.arange(n_trials) % 2,
        np.linalg.qr(rng.standard_normal((n_trials, 3, size, size)))[0],
    )
    X = axes * np.geomspace(0.01, 10, size) @ axes.mT
    X[:, 0] = X[np.arange(n_trials), 1 + y]
    return X, y


def evoked_targets(n_trials, n_channels=8, size=1.0, seed=0):
    """One trial in four has a bump at 0.3 s on all channels, in 0.8 s of noise at 64 Hz."""
    rng, target = np.random.default_rng(seed), np.arange(n_trials) % 4 == 0
    X = rng.standard_normal((n_trials, n_channels, 52))
    bump = np.exp(-(((np.arange(52) / 64 - 0.3) / 0.08) ** 2))
    X[target] += size * np.outer(np.linspace(0.2, 1, n_channels), bump)
    return Trials(X, subjects=1, sfreq=64), np.where(target, "Target", "NonTarget")
