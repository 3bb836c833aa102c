"""Cut one recording into trials."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import mne
import numpy as np

from spdsk.preprocessing.channels import brain_channels, find_channels, place, spell, volts_per_unit
from spdsk.preprocessing.faults import check_size, parsing, some
from spdsk.preprocessing.markers import find_markers, match_markers, to_labels
from spdsk.preprocessing.preparing import bad_spans, clean, continuous, rereference, tidy
from spdsk.preprocessing.recipe import Recipe
from spdsk.trials import Trials
from spdsk.trials.domains import id_text
from spdsk.trials.validation import holds_matrices

_SIGNAL_OPTIONS = ("window", "band", "notch", "reference", "resample", "reject")


class Stored(NamedTuple):
    """Trials that are already cut. ``tmin`` is the time of their first sample."""

    trials: Trials
    labels: np.ndarray
    tmin: float = 0.0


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
            f"{some([labels[first][twin][i], labels[i]])} both mark the trial at "
            f"{onsets[i]:.3f} s. Choose the markers with the events option."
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
    result.sfreq, result.matrices = trials.sfreq, data.ndim == 4 or holds_matrices(data)
    picks = find_channels(recipe.channels, names) or list(range(data.shape[-2]))
    if names:
        if not (recipe.channels or result.matrices):
            picks = brain_channels(names)
        result.names = [names[i] for i in picks]
        recorded = None if trials.positions is None else trials.positions[picks]
        result.positions = place(result.names, recorded)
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
