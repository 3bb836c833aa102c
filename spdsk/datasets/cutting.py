"""Filter one recording and cut it into trials."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import mne
import numpy as np

from spdsk.datasets.arrays import Stored
from spdsk.datasets.channels import brain_channels, find_channels, place, spell, volts_per_unit
from spdsk.datasets.faults import check_size, parsing, some, warn
from spdsk.datasets.markers import find_markers, match_markers, to_labels
from spdsk.datasets.recipe import Band, Recipe
from spdsk.trials import Trials
from spdsk.trials.domains import id_text
from spdsk.trials.validation import holds_matrices

_SIGNAL_OPTIONS = ("window", "band", "notch", "reference", "resample", "reject")


@dataclass
class Cut:
    """One file's trials, as (trials, bands, channels, times) or as its matrices."""

    seen: set[str]
    keys: np.ndarray  # each trial's marker, as `events` spells it
    data: np.ndarray = field(default_factory=lambda: np.empty(0))
    names: list[str] | None = None
    positions: np.ndarray | None = None
    sfreq: float | None = None
    subjects: np.ndarray | None = None
    sessions: np.ndarray | None = None
    matrices: bool = False
    volts: float = 1.0  # per unit of the data
    dropped: Counter[str] = field(default_factory=Counter)


def cut(content: Any, recipe: Recipe) -> Cut:
    """The trials of MNE's Raw or Epochs, or of `Stored` arrays."""
    if isinstance(content, mne.io.BaseRaw):
        return _cut_raw(content, recipe)
    if isinstance(content, Stored):
        return _cut_stored(content, recipe, None)
    epochs = tidy(content, recipe)
    markers = {code: name for name, code in epochs.event_id.items()}
    labels = np.array([markers[code] for code in epochs.events[:, 2]])
    return _cut_stored(Stored(Trials(epochs), labels, epochs.tmin), recipe, 1.0)


def choose_channels(recording: Any, recipe: Recipe) -> list[int]:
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
    picks = choose_channels(recording, recipe)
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
    wanted = np.take(spell(raw.ch_names), choose_channels(raw, recipe)).tolist()
    raw = tidy(raw, recipe)
    names = [name for name in wanted if name in raw.ch_names]
    data, positions = rereference(raw.get_data(), raw.ch_names, recipe, names), _positions(raw)
    # Marked bad and bridged, or the filter would spread one NaN over the whole recording.
    missing = ~np.isfinite(data).all(axis=0)
    first, last = np.flatnonzero(np.diff(np.r_[False, missing, False])).reshape(-1, 2).T
    if missing.all():
        raise ValueError("Every sample has a NaN in some channel. Leave that channel out.")
    for channel in data if missing.any() else ():
        channel[missing] = np.interp(*map(np.flatnonzero, (missing, ~missing)), channel[~missing])
    sfreq = raw.info["sfreq"]
    raw.annotations.append(first / sfreq + raw.first_time, (last - first) / sfreq, "BAD_missing")
    return data, names, None if positions is None else positions[: len(names)]


def bad_spans(raw: Any) -> tuple[np.ndarray, np.ndarray]:
    """The seconds at which each bad span or break in the recording starts and ends."""
    marks = raw.annotations
    bad = [text.lower().startswith(("bad", "boundary")) for text in marks.description]
    # EEGLAB's boundary lasts as long as the data that was removed there.
    lasts = [text.lower() != "boundary" for text in marks.description]
    starts = marks.onset - raw.first_time
    return starts[bad], (starts + np.nan_to_num(marks.duration) * lasts)[bad]


def span(window: tuple[float, float], sfreq: float) -> tuple[int, int]:
    """A window's first sample after the marker, and its number of samples."""
    first, length = round(window[0] * sfreq), round((window[1] - window[0]) * sfreq)
    if length < 2:
        raise ValueError(f"The window {window} holds under 2 samples at {sfreq:g} Hz. Widen it.")
    return first, length


def _cut_raw(raw: Any, recipe: Recipe) -> Cut:
    if recipe.window is None:
        raise ValueError(
            "It is a continuous recording, so say which part makes a trial: give a preset "
            "('motor-imagery', 'erp' or 'ssvep'), or a window in seconds after each marker."
        )
    with parsing("a recording"):
        onsets, keys, seen = find_markers(raw, recipe.events)
    if len(keys) == 0:
        return Cut(seen, keys)
    data, names, positions = continuous(raw, recipe)
    sfreq = recipe.resample or raw.info["sfreq"]
    offset, length = span(recipe.window, sfreq)
    starts = np.round(onsets * sfreq).astype(int) + offset
    single = _once_each(starts, to_labels(keys, recipe.events), onsets)
    starts, keys = starts[single], keys[single]
    bands = [
        clean(data, raw.info["sfreq"], recipe, band) for band in recipe.bands or [(None, None)]
    ]
    inside = (starts >= 0) & (starts + length <= bands[0].shape[-1])
    bad = np.zeros(len(starts), dtype=bool)
    for begins, ends in zip(*bad_spans(raw), strict=True):
        bad |= inside & (begins < (starts + length) / sfreq) & (ends > starts / sfreq)
    dropped = Counter(
        {"ran outside the recording": (~inside).sum(), "overlapped a bad span or a gap": bad.sum()}
    )
    starts, keys = starts[inside & ~bad], keys[inside & ~bad]
    if len(keys) == 0:
        return Cut(seen, keys, dropped=dropped)
    check_size(len(starts) * len(bands) * len(names) * length)
    trials = np.array([[band[:, start : start + length] for band in bands] for start in starts])
    return Cut(seen, keys, trials, names, positions, sfreq, dropped=dropped)


def _once_each(starts: np.ndarray, labels: np.ndarray, onsets: np.ndarray) -> np.ndarray:
    """One row per sample: a repeated marker would put one trial in both training and test."""
    _, first, twin = np.unique(starts, return_index=True, return_inverse=True)
    if (clash := labels != labels[first][twin]).any():
        i = np.argmax(clash)
        raise ValueError(
            f"{some([labels[first][twin][i], labels[i]])} both mark the trial at {onsets[i]:.3f} s. "
            "Choose the markers with the events option."
        )
    return first


def _cut_stored(stored: Stored, recipe: Recipe, volts: float | None) -> Cut:
    trials, keys, tmin = stored
    texts = [id_text(label) for label in keys.tolist()]
    if recipe.events is not None:
        matched = match_markers(texts, recipe.events)
        trials = trials[np.isin(texts, list(matched))]
        keys = np.array([matched[text] for text in texts if text in matched], dtype=str)
    result = Cut(set(texts), keys, subjects=trials.subjects, sessions=trials.sessions)
    if len(keys) == 0:
        return result
    data, names = trials.data, spell(trials.ch_names or [])
    if not names and (recipe.channels or recipe.reference):
        raise ValueError("It has no ch_names, so channels cannot be chosen by name. Add them.")
    picks = list(range(data.shape[-2]))
    if names:
        picks = find_channels(recipe.channels, names) or picks
        result.names = [names[i] for i in picks]
        result.positions = place(names, trials.positions)
        result.positions = None if result.positions is None else result.positions[picks]
    result.sfreq, result.matrices = trials.sfreq, data.ndim == 4 or holds_matrices(data)
    if result.matrices:
        if asked := [option for option in _SIGNAL_OPTIONS if option in recipe.explicit]:
            raise ValueError(f"It holds matrices, and the {asked[0]} option needs signals.")
        result.data = data[..., picks, :][..., picks] if recipe.channels else data
        return result
    if names:
        data = rereference(data, names, recipe, result.names or [])
    result.volts = volts or (volts_per_unit(data) if recipe.reject else 1.0)
    result.data, result.sfreq = _filter_trials(data, trials.sfreq, tmin, recipe)
    return result


def _filter_trials(
    data: np.ndarray, sfreq: float | None, tmin: float, recipe: Recipe
) -> tuple[np.ndarray, float | None]:
    if not (recipe.window or recipe.bands or recipe.notch or recipe.resample):
        return data[:, None], sfreq
    if sfreq is None:
        raise ValueError("It has no sampling rate. Give the sfreq option, or save it as sfreq.")
    data = np.asarray(data, dtype=float)
    data = np.stack([clean(data, sfreq, recipe, b) for b in recipe.bands or [(None, None)]], axis=1)
    sfreq = recipe.resample or sfreq
    if recipe.window is not None:
        first, length = span((recipe.window[0] - tmin, recipe.window[1] - tmin), sfreq)
        if first >= 0 and first + length <= data.shape[-1]:
            return data[..., first : first + length], sfreq
        if "window" in recipe.explicit:  # a preset's window yields to trials that are cut
            raise ValueError(
                f"The window {recipe.window} is outside its trials, which run from {tmin:g} to "
                f"{tmin + data.shape[-1] / sfreq:g} s. Narrow the window."
            )
    return data, sfreq
