"""Simulated 12 s clips of 19 channels, a few of which hold a seizure-like discharge."""

import numpy as np
from scipy.signal import lfilter

from spdsk import Trials
from spdsk.trials.electrodes import positions_of

TEN_TWENTY = "FP1 FP2 F7 F3 FZ F4 F8 T3 C3 CZ C4 T4 T5 P3 PZ P4 T6 O1 O2"


def seizure_clips(n_clips, seed, sfreq=200, share=0.125, strength=1.0):
    """Red noise that is correlated over the scalp, at a gain that varies between clips.

    A seizure is a slowing 3-7 Hz spike-and-wave rhythm about a temporal electrode. It starts
    at any time and lasts 4 s or more. Every clip also has a posterior alpha rhythm.
    """
    rng = np.random.default_rng(seed)
    names = [f"EEG {name}-REF" for name in TEN_TWENTY.split()]
    places = positions_of(names)
    spread = np.exp(-np.sum((places[:, None] - places) ** 2, axis=-1) / 0.06**2)
    time = np.arange(12 * sfreq) / sfreq
    y = rng.permutation(n_clips) < share * n_clips
    clips = np.empty((n_clips, len(names), len(time)), dtype=np.float32)
    for clip, has_seizure in zip(clips, y, strict=True):
        clip[:] = spread @ lfilter([0.3], [1, -0.95], rng.standard_normal(clip.shape))
        alpha = rng.uniform(0, 1.5) * np.sin(2 * np.pi * rng.uniform(8, 12) * time)
        clip += np.outer(spread[-2:].sum(axis=0), alpha)
        if has_seizure:
            onset = rng.uniform(0, 8)
            active = (time > onset) & (time < onset + rng.uniform(4, 12))
            phase = 2 * np.pi * rng.uniform(3, 7) * time * (1 - time / 60)
            wave = np.sin(phase) + 0.5 * np.sin(2 * phase) + 0.3 * np.sin(3 * phase)
            focus = spread[rng.choice([2, 6, 7, 11])]
            clip += np.outer(focus, strength * rng.uniform(1, 3) * active * wave)
        clip *= 2e-5 * rng.lognormal(0, 0.3)
    return Trials(clips, sfreq=sfreq, ch_names=names), y.astype(int)
