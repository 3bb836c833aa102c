"""A recording's wanted channels: named, mended, referenced and filtered."""

from typing import Any

import mne
import numpy as np

from spdsk.preprocessing.channels import brain_channels, find_channels, place, spell
from spdsk.preprocessing.faults import check_size, parsing, some, warn
from spdsk.preprocessing.recipe import Band, Recipe


def _choose_channels(recording: Any, recipe: Recipe) -> list[int]:
    """The indices of the channels that the trials will have."""
    if recipe.channels:
        return find_channels(recipe.channels, recording.ch_names)
    for kind in ("eeg", "meg", "ecog", "seeg", "csd"):
        picks = mne.pick_types(recording.info, **{kind: True}, ref_meg=False, exclude=())
        if len(picks):
            return picks[brain_channels([recording.ch_names[i] for i in picks])].tolist()
    raise ValueError("It has no EEG or MEG channel. Name some with the channels option.")


def tidy(recording: Any, recipe: Recipe) -> Any:
    """Load the wanted channels under standard names, with bad ones mended or dropped."""
    picks = _choose_channels(recording, recipe)
    picks += [i for i in find_channels(recipe.reference, recording.ch_names) if i not in picks]
    names = np.take(spell(recording.ch_names), picks).tolist()
    with parsing("a recording"), mne.use_log_level("error"):
        if isinstance(recording, mne.BaseEpochs):
            recording.load_data()
        recording.pick(picks).load_data()
        recording.rename_channels(dict(zip(recording.ch_names, names, strict=True)))
    if recording.info["bads"]:
        _mend(recording)
    return recording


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


def clean(data: np.ndarray, sfreq: float, recipe: Recipe, band: Band = (None, None)) -> np.ndarray:
    """Notch, pass one band (as MOABB does: fourth-order Butterworth, zero phase) and resample."""
    rate = min(sfreq, recipe.resample or sfreq)
    for edges, limit, option in ((band, rate, "band"), (recipe.notch, sfreq, "notch")):
        if too_high := [edge for edge in edges if edge is not None and edge >= limit / 2]:
            raise ValueError(
                f"{too_high[0]:g} Hz is not below half the sampling rate of {limit:g} Hz. "
                f"Lower the {option} option."
            )
    quiet = {"method": "iir", "verbose": "error"}
    for frequency in recipe.notch:
        data = mne.filter.notch_filter(data, sfreq, frequency, **quiet)
    if band != (None, None):
        data = mne.filter.filter_data(data, sfreq, *band, **quiet)
    if recipe.resample not in (None, sfreq):
        check_size(data.size * recipe.resample / sfreq)
        data = mne.filter.resample(data, recipe.resample, sfreq, npad="auto", verbose="error")
    return data


def continuous(raw: Any, recipe: Recipe) -> tuple[np.ndarray, list[str], np.ndarray | None]:
    """The samples, names and positions of a recording's wanted channels."""
    wanted = np.take(spell(raw.ch_names), _choose_channels(raw, recipe)).tolist()
    raw = tidy(raw, recipe)
    names = [name for name in wanted if name in raw.ch_names]
    data, positions = rereference(raw.get_data(), raw.ch_names, recipe, names), _positions(raw)
    _bridge_missing(data, raw)
    return data, names, None if positions is None else positions[: len(names)]


def _bridge_missing(data: np.ndarray, raw: Any) -> None:
    """Mark NaN as bad and interpolate it, or the filter would spread it over the recording."""
    known = np.isfinite(data).all(axis=0)
    if known.all():
        return
    if not known.any():
        raise ValueError("Every sample has a NaN in some channel. Leave that channel out.")
    for channel in data:
        channel[~known] = np.interp(np.flatnonzero(~known), np.flatnonzero(known), channel[known])
    edges = np.flatnonzero(np.diff(np.r_[True, known, True])).reshape(-1, 2)
    starts, ends = edges.T / raw.info["sfreq"]
    raw.annotations.append(starts + raw.first_time, ends - starts, "BAD_missing")


def bad_spans(raw: Any) -> tuple[np.ndarray, np.ndarray]:
    """The seconds at which each bad span or break in the recording starts and ends."""
    marks = raw.annotations
    bad = [text.lower().startswith(("bad", "boundary")) for text in marks.description]
    # EEGLAB's boundary lasts as long as the data that was removed there.
    lasts = [text.lower() != "boundary" for text in marks.description]
    starts = marks.onset - raw.first_time
    return starts[bad], (starts + np.nan_to_num(marks.duration) * lasts)[bad]
