"""What MNE Epochs know about their trials."""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np


def describe_epochs(parts: Sequence[Any]) -> dict[str, Any]:
    """The arguments of `Trials` for the good data channels of consecutive Epochs."""
    info = parts[0].info
    if any(p.ch_names != info["ch_names"] or p.info["sfreq"] != info["sfreq"] for p in parts):
        raise ValueError(
            "The Epochs differ in channels or sampling rate. Use mne.equalize_channels "
            "and resample them first."
        )
    # Stimulus channels would hand the labels to the classifier.
    picks = mne.pick_types(
        info, meg=True, eeg=True, csd=True, seeg=True, ecog=True, dbs=True, fnirs=True,
        ref_meg=False, exclude="bads",
    )  # fmt: skip
    if len(picks) == 0:
        raise ValueError(
            "The Epochs have no good EEG or MEG channel. Use epochs.set_channel_types, "
            "or pass epochs.get_data()."
        )
    data = [part.get_data(picks=picks, verbose="error") for part in parts]
    described = {
        "data": data[0] if len(data) == 1 else np.concatenate(data),
        "sfreq": info["sfreq"],
        "ch_names": [info["ch_names"][pick] for pick in picks],
    }
    positions = np.array([info["chs"][pick]["loc"][:3] for pick in picks])
    if np.isfinite(positions).all() and positions.any(axis=1).all():
        described["positions"] = positions
    for column in ("subject", "session"):
        if all(part.metadata is not None and column in part.metadata for part in parts):
            described[f"{column}s"] = np.concatenate([part.metadata[column] for part in parts])
    return described
