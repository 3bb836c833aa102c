"""Simulated signals and senders, for tests of streams."""

import mne
import numpy as np
from scipy.signal import lfilter

OCCIPITAL = ["POz", "O1", "Oz", "O2"]


def background(seconds, seed, sfreq=128):
    """Four channels of noise that falls with frequency, as EEG does, in volts."""
    rng = np.random.default_rng(seed)
    slow = lfilter([0.45], [1, -0.8], rng.standard_normal((4, round(seconds * sfreq))))
    return 1e-5 * (slow + 0.2 * rng.standard_normal(slow.shape))


def flicker(seed, labels, size=0.5, sfreq=128):
    """A trial of 4 s every 5 s. A label is a frequency, or "rest"."""
    onsets, time = 1 + 5 * np.arange(len(labels)), np.arange(4 * sfreq) / sfreq
    data = background(onsets[-1] + 6, seed, sfreq)
    for onset, label in zip(onsets, labels, strict=True):
        angle = 2 * np.pi * (0 if label == "rest" else float(label)) * time
        wave = 1e-5 * size * (np.sin(angle) + 0.4 * np.sin(2 * angle))
        data[:, onset * sfreq :][:, : len(time)] += np.outer([0.6, 0.9, 1, 0.9], wave)
    raw = mne.io.RawArray(data, mne.create_info(OCCIPITAL, sfreq, "eeg"), verbose="error")
    return raw.set_annotations(mne.Annotations(onsets, 4, labels))


def marks_of(raw, start=0.0):
    return list(zip(start + raw.annotations.onset, raw.annotations.description, strict=True))


def stamps(sender, count, sfreq, seed=0):
    """The stamps that a sender gives to samples that are taken evenly from 1000 s on."""
    rng, rows = np.random.default_rng(seed), np.arange(count)
    if sender == "even":
        return 1000 + rows / sfreq
    size = {"bursts": 12, "dongle": 60, "chunks": 16, "stalls": 5}[sender]
    chunk = rows // size
    sent = (size * np.arange(chunk[-1] + 1) + size - 1) / sfreq
    sent += rng.exponential(0.004, len(sent))
    if sender == "stalls":
        sent[40:-100:130] += rng.uniform(0.15, 1.5, len(sent[40:-100:130]))
    within = {"bursts": 0, "dongle": 2e-5}.get(sender, 1 / sfreq)
    return 1000 + np.maximum.accumulate(sent)[chunk] - within * (size - 1 - rows % size)
