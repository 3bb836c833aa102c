"""The plain recording that every reader's result becomes: chosen channels, markers, breaks."""

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np

from spdsk.preprocessing.channels import (
    NOT_CHOSEN,
    NOT_NAMED_EEG,
    brain_channels,
    find_channels,
    place,
    spell,
    volts_per_unit,
)
from spdsk.preprocessing.faults import parsing, some, warn
from spdsk.preprocessing.markers import Markers, find_markers
from spdsk.preprocessing.notes import notes_of
from spdsk.preprocessing.recipe import Recipe
from spdsk.trials.foreign import is_instance

# These formats call every channel EEG, so their types say nothing.
# Formats that state no channel types, as MNE's module and classes.
_UNTYPED = (
    ("mne.io.edf.edf", "RawEDF", "RawBDF", "RawGDF"),
    ("mne.io.eeglab.eeglab", "RawEEGLAB", "EpochsEEGLAB"),
)
_JOINTS = ("edge", "boundary", "new segment", "bad boundary", "bad_acq_skip", "bad_gap")


@dataclass
class Recording:
    """A continuous signal before filtering. Times are seconds from its first sample."""

    signals: np.ndarray  # (channels, samples) in volts; NaN where a sample is missing
    names: list[str]
    positions: np.ndarray | None
    sfreq: float
    markers: Markers
    bad: np.ndarray  # (spans, 2): where each bad span or break starts and ends
    joints: list[int]  # the samples at which a new run starts
    left_out: dict[str, str]  # the other channels, each with the reason
    types: list[str] | None = None  # MNE's type of each channel

    @property
    def onsets(self) -> np.ndarray:
        """The times of the wanted markers; inf in a dropout, -inf if otherwise unrecorded."""
        return self.markers.onsets

    @property
    def keys(self) -> np.ndarray:
        """The wanted markers, as ``events`` spells them."""
        return self.markers.keys


def prepare(raw: Any, recipe: Recipe, markers: Markers | None = None) -> Recording:
    """The `Recording` of MNE's Raw, which is used up."""
    if markers is None:
        with parsing("a recording"):
            markers = find_markers(raw, recipe.events)
    names, left_out = tidy(raw, recipe)
    signals, positions = raw.get_data(), _positions(raw)
    if recipe.reference:
        signals = rereference(signals, raw.ch_names, recipe, names)
    if recipe.volts:
        signals *= volts_per_unit(signals, most=0.1)
    bad, joints = _breaks(raw)
    positions = None if positions is None else positions[: len(names)]
    types = raw.get_channel_types()[: len(names)]
    return Recording(
        signals, names, positions, raw.info["sfreq"], markers, bad, joints, left_out, types
    )


def tidy(recording: Any, recipe: Recipe) -> tuple[list[str], dict[str, str]]:
    """Load the wanted channels of Raw or Epochs: projected, renamed, with bad ones mended.

    Returns their names, and why the others are left out. Reference channels stay, at the end.
    """
    wanted, spelt = _choose_channels(recording, recipe), spell(recording.ch_names)
    picks = wanted + [
        i for i in find_channels(recipe.reference, recording.ch_names) if i not in wanted
    ]
    renamed = {recording.ch_names[i]: spelt[i] for i in picks}
    reasons = _unused(recording, wanted, recipe)
    with parsing("a recording"), mne.use_log_level("error"):
        waiting = any(not projector["active"] for projector in recording.info["projs"])
        if waiting or isinstance(recording, mne.BaseEpochs):
            recording.load_data()
        if waiting:  # on all channels, since a projector was computed on all
            recording.apply_proj()
        recording.pick(picks).load_data()
        recording.rename_channels(renamed)
    if recording.info["bads"]:
        _mend(recording)
    names = [spelt[i] for i in wanted if spelt[i] in recording.ch_names]
    reasons |= {spelt[i]: "is marked bad" for i in wanted if spelt[i] not in names}
    return names, reasons


def _unused(recording: Any, wanted: list[int], recipe: Recipe) -> dict[str, str]:
    """Every channel or column that is neither wanted nor a trigger, with the reason."""
    spelt, kinds = spell(recording.ch_names), recording.get_channel_types()
    reasons = {
        spelt[i]: _why_unused(recording, name, kinds[i], recipe)
        for i, name in enumerate(recording.ch_names)
        if i not in wanted and kinds[i] != "stim"
    }
    return reasons | notes_of(recording).get("left_out", {})


def _why_unused(recording: Any, name: str, kind: str, recipe: Recipe) -> str:
    if recipe.channels or kind == "eeg":
        usual = NOT_CHOSEN if recipe.channels else NOT_NAMED_EEG
        return notes_of(recording).get("not_eeg", {}).get(name, usual)
    return f"is of the type {kind}"


def _choose_channels(recording: Any, recipe: Recipe) -> list[int]:
    """The indices of the channels that the trials will have."""
    if recipe.channels:
        return find_channels(recipe.channels, recording.ch_names)
    not_eeg = notes_of(recording).get("not_eeg", {})
    for kind in ("eeg", "meg", "ecog", "seeg", "csd"):
        picks = mne.pick_types(recording.info, **{kind: True}, ref_meg=False, exclude=[*not_eeg])
        if len(picks):
            names = [recording.ch_names[i] for i in picks]
            picks = picks[brain_channels(names, typed=_has_real_types(recording))]
            if set(not_eeg.values()) - {NOT_NAMED_EEG}:  # names alone leave no doubt
                found = _with_reasons(_unused(recording, picks.tolist(), recipe))
                warn(
                    f"Took {some(recording.ch_names[i] for i in picks)} as the EEG, and left out "
                    f"{found}. The channels option makes the choice yours."
                )
            return picks.tolist()
    but = f", only {found}" if (found := _with_reasons(not_eeg)) else ""
    raise ValueError(f"It has no EEG or MEG channel{but}. Name some with the channels option.")


def _with_reasons(reasons: dict[str, str]) -> str:
    """The channels, grouped by the reason."""
    return "; ".join(
        f"{some((name for name in reasons if reasons[name] == why), 30)} ({why})"
        for why in dict.fromkeys(reasons.values())
    )


def _has_real_types(recording: Any) -> bool:
    if (typed := notes_of(recording).get("typed")) is not None:
        return typed
    if is_instance(recording, "mne.io.brainvision.brainvision", "RawBrainVision"):
        return False  # MNE guesses some from names and units
    varied = not set(recording.get_channel_types()) <= {"eeg", "stim"}
    return varied or not any(is_instance(recording, *classes) for classes in _UNTYPED)


def _positions(recording: Any) -> np.ndarray | None:
    return place(recording.ch_names, np.array([ch["loc"][:3] for ch in recording.info["chs"]]))


def _mend(recording: Any) -> None:
    bads, positions = list(recording.info["bads"]), _positions(recording)
    only_eeg = set(recording.get_channel_types()) == {"eeg"}
    if positions is None or not only_eeg or len(recording.ch_names) < len(bads) + 4:
        if len(bads) == len(recording.ch_names):
            raise ValueError("Every wanted channel is marked bad. Choose other channels.")
        recording.drop_channels(bads)
        warn(f"The channels {some(bads)} are marked bad, and were left out.")
        return
    for channel, position in zip(recording.info["chs"], positions, strict=True):
        channel["loc"][:3] = position
    recording.interpolate_bads(origin=(0.0, 0.0, 0.04), verbose="error")
    warn(f"The channels {some(bads)} are marked bad, and were interpolated.")


def rereference(data: np.ndarray, names: list[str], recipe: Recipe, kept: list[str]) -> np.ndarray:
    """The ``kept`` channels of (..., channels, times), less the mean of the reference channels."""
    chosen = data[..., find_channels(kept, names), :]
    if recipe.reference:
        chosen -= data[..., find_channels(recipe.reference, names), :].mean(axis=-2, keepdims=True)
    return chosen


def _breaks(raw: Any) -> tuple[np.ndarray, list[int]]:
    """The bad spans in seconds, and the samples at which a run starts."""
    marks, sfreq = raw.annotations, raw.info["sfreq"]
    texts = [text.lower() for text in marks.description]
    # EEGLAB's boundary lasts as long as the data that was removed there.
    lasts = np.array([text != "boundary" for text in texts], dtype=bool)
    starts = marks.onset - raw.first_time
    spans = np.c_[starts, starts + np.nan_to_num(marks.duration) * lasts]
    is_joint = np.array([text.startswith(_JOINTS) for text in texts], dtype=bool)
    is_bad = np.array([text.startswith("bad") for text in texts], dtype=bool)
    # EEGLAB puts a joint half a sample before the new run, and MNE on its first sample.
    spans[is_joint] = np.floor(spans[is_joint] * sfreq + 0.75) / sfreq
    joints = np.unique(np.round(spans[is_joint] * sfreq)).astype(int)
    inner = ~is_joint | (spans[:, 1] > 0)
    return spans[(is_bad | is_joint) & inner], joints[
        (joints > 0) & (joints < raw.n_times)
    ].tolist()


def bridge_missing(recording: Recording) -> None:
    """Mark NaN as bad and interpolate it, or the filter would spread it over the recording."""
    known = np.isfinite(recording.signals).all(axis=0)
    if known.all():
        return
    if not known.any():
        empty = np.array(recording.names)[~np.isfinite(recording.signals).any(axis=1)]
        where = some(empty) if len(empty) else "some channel"
        raise ValueError(f"Every sample has a NaN in {where}. Leave that channel out.")
    for channel in recording.signals:
        channel[~known] = np.interp(np.flatnonzero(~known), np.flatnonzero(known), channel[known])
    edges = np.flatnonzero(np.diff(np.r_[True, known, True])).reshape(-1, 2)
    recording.bad = np.r_[recording.bad, edges / recording.sfreq]
