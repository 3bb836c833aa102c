"""Small recordings whose every sample is known."""

import mne
import numpy as np
import pytest

from spdsk.datasets import load

NAMES = ["C3", "Cz", "C4", "Pz", "Fz", "Oz"]
ONSETS, LABELS = [2.0, 5.0, 8.0, 11.0], ["left", "right", "right", "left"]


def make_raw(names=NAMES, sfreq=128, seed=0, seconds=14):
    data = np.random.default_rng(seed).normal(0, 1e-5, (len(names), seconds * sfreq))
    raw = mne.io.RawArray(data, mne.create_info(names, sfreq, "eeg"), verbose="error")
    return raw.set_annotations(mne.Annotations(ONSETS, 0, LABELS))


def save(raw, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".bdf" and not mne.utils.check_version("mne", "1.11"):
        pytest.skip("this MNE cannot write BDF")
    if path.suffix in (".fif", ".gz"):
        raw.save(path, fmt="double", verbose="error")
    else:
        raw.export(path, verbose="error")
    return path


def trials_of(raw, window=(0, 1)):
    """What MNE cuts."""
    events, _ = mne.events_from_annotations(raw, verbose="error")
    last = window[1] - 1 / raw.info["sfreq"]
    return mne.Epochs(raw, events, None, window[0], last, None, verbose="error").get_data(
        verbose="error"
    )


def second(source, **options):
    """The second after each marker."""
    return load(source, **{"window": (0, 1), **options})
