"""What MNE Epochs know about their trials."""

import warnings
from collections.abc import Sequence
from typing import Any

import mne
import numpy as np

from spdsk.exceptions import ChannelWarning, DomainWarning
from spdsk.trials.metadata import join_metadata

# Nobody means to decode from these, so leaving them out needs no word.
_AUXILIARY = ("stim", "eog", "ecg", "ref_meg", "chpi", "exci", "ias", "syst")


def describe_epochs(parts: Sequence[Any]) -> dict[str, Any]:
    """The arguments of `Trials` for the data channels that are good in all of several Epochs."""
    info = parts[0].info
    if any(p.ch_names != info["ch_names"] or p.info["sfreq"] != info["sfreq"] for p in parts):
        raise ValueError(
            "The Epochs differ in channels or sampling rate. Use mne.equalize_channels "
            "and resample them first."
        )
    bads = {name for part in parts for name in part.info["bads"]}
    # Stimulus channels would hand the labels to the classifier.
    picks = mne.pick_types(
        info, meg=True, eeg=True, csd=True, seeg=True, ecog=True, dbs=True, fnirs=True,
        ref_meg=False, exclude=sorted(bads),
    )  # fmt: skip
    if len(picks) == 0:
        raise ValueError(
            "The Epochs have no good EEG or MEG channel. Use epochs.set_channel_types, "
            "or pass epochs.get_data()."
        )
    names, types = info["ch_names"], info.get_channel_types()
    _name_left_out(names, types, set(picks), bads)
    data = [part.get_data(picks=picks, verbose="error") for part in parts]
    if len({block.shape[-1] for block in data}) > 1:
        data = [[trial for block in data for trial in block]]
    described = {
        "data": data[0] if len(data) == 1 else np.concatenate(data),
        "sfreq": info["sfreq"],
        "ch_names": [names[pick] for pick in picks],
        "ch_types": [types[pick] for pick in picks],
        "_bads": sorted(bads),
        "_metadata": join_metadata([part.metadata for part in parts], list(map(len, parts))),
    }
    positions = np.array([info["chs"][pick]["loc"][:3] for pick in picks])
    if np.isfinite(positions).all() and positions.any(axis=1).all():
        described["positions"] = positions
    for column in ("subject", "session"):
        present = [part.metadata is not None and column in part.metadata for part in parts]
        if all(present):
            described[f"{column}s"] = np.concatenate([part.metadata[column] for part in parts])
        elif any(present):
            warnings.warn(
                f"Only some of the Epochs have {column!r} in their metadata, so those ids are "
                "not used. Give the column to all of them.",
                DomainWarning,
                stacklevel=4,
            )
    return described


def _name_left_out(names: list[str], types: list[str], picks: set[int], bads: set[str]) -> None:
    left_out = [
        f"{name} ({'marked bad' if name in bads else kind})"
        for index, (name, kind) in enumerate(zip(names, types, strict=True))
        if index not in picks and kind not in _AUXILIARY
    ]
    if left_out:
        warnings.warn(
            f"These channels of the Epochs are left out: {', '.join(left_out)}. To use them, call "
            "interpolate_bads or set_channel_types; to be rid of this warning, drop_channels.",
            ChannelWarning,
            stacklevel=5,
        )
