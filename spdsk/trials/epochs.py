"""What MNE Epochs know about their trials."""

import warnings
from collections.abc import Sequence
from typing import Any

import mne
import numpy as np

from spdsk.exceptions import ChannelWarning, DomainWarning
from spdsk.trials.metadata import join_metadata
from spdsk.trials.moabb_caller import moabb_caller
from spdsk.trials.spans import spans_from_events, spans_from_samples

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
        **describe_channels(info, picks),
        "_events": _events(parts),
        "_bads": sorted(bads),
        "_metadata": join_metadata([part.metadata for part in parts], list(map(len, parts))),
    }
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
    if isinstance(described["data"], np.ndarray) and len(described["data"]) > 1:
        described["spans"] = _spans(parts, described)
    return described


def describe_channels(info: Any, picks: Sequence[int]) -> dict[str, Any]:
    """The rate, and the names, types and positions of some channels, as `Trials` takes them."""
    types = info.get_channel_types()
    described = {
        "sfreq": info["sfreq"],
        "ch_names": [info["ch_names"][pick] for pick in picks],
        "ch_types": [types[pick] for pick in picks],
    }
    positions = np.array([info["chs"][pick]["loc"][:3] for pick in picks])
    if np.isfinite(positions).all() and positions.any(axis=1).all():
        described["positions"] = positions
    return described


def _events(parts: Sequence[Any]) -> np.ndarray | None:
    """Each trial's event name and code. None if no name says more than its code."""
    caller, rows = moabb_caller(), []
    for part in parts:
        names = {code: name for name, code in part.event_id.items()}
        if caller:  # MOABB's Epochs name each event by its code; only its dataset knows better
            names |= caller.name_by_code
        rows += [(names.get(code, code), code) for code in part.events[:, 2].tolist()]
    events = np.array(rows, dtype=str).reshape(-1, 2)
    return events if caller or (events[:, 0] != events[:, 1]).any() else None


def _spans(parts: Sequence[Any], described: dict[str, Any]) -> np.ndarray | None:
    """Where the epochs lay in their recordings, if some of them overlap."""
    data, sfreq = described["data"], described["sfreq"]
    # Events count the samples of the recording, also after the Epochs were resampled.
    onsets = [part.events[:, 0] / getattr(part, "_raw_sfreq", sfreq) for part in parts]
    lengths = list(map(len, onsets))
    # scikit-learn's splitters give one part for each trial. Longer parts may be separate
    # recordings, or the conditions of one.
    part_numbers = np.repeat(np.arange(len(parts)), lengths) * (max(lengths) > 1)
    ids = [described[column] for column in ("subjects", "sessions") if column in described]
    found = []
    for parts_apart in (part_numbers, 0 * part_numbers)[: 1 + part_numbers.any()]:
        keys = np.array([parts_apart, *ids], dtype=str)
        recordings = np.unique(keys, axis=1, return_inverse=True)[1].ravel()
        found.append(spans_from_events(data, sfreq, np.concatenate(onsets), recordings))
    # Joining Epochs shifts their events, so the samples may show more than the events do.
    found.append(spans_from_samples(data, sfreq))
    return min((spans for spans in found if spans is not None), key=_covered, default=None)


def _covered(spans: np.ndarray) -> float:
    """How much of the recordings the trials cover, in whole trials."""
    recording, start, stop = spans[np.lexsort((spans[:, 1], spans[:, 0]))].T
    gaps = np.where(np.diff(recording) == 0, np.diff(start), np.inf)
    return round(np.minimum(gaps / (stop - start)[1:], 1).sum())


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
