"""Cut one recording into trials."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import mne
import numpy as np

from spdsk.base.inputs.validation import holds_matrices
from spdsk.preprocessing import labelling
from spdsk.preprocessing.channels import (
    NOT_CHOSEN,
    NOT_NAMED_EEG,
    brain_channels,
    find_channels,
    place,
    spell,
    spread,
)
from spdsk.preprocessing.faults import parsing
from spdsk.preprocessing.filtering import bands_of, clean, clean_runs
from spdsk.preprocessing.markers import Markers, find_markers, fold, marker_offset_of
from spdsk.preprocessing.recipe import Band, Recipe
from spdsk.preprocessing.recording import Recording, bridge_missing, prepare, rereference, tidy
from spdsk.preprocessing.size_checks import check_filtering_fits, check_trials_fit
from spdsk.preprocessing.triggers import report_possible_rest
from spdsk.trials import Trials
from spdsk.trials.ids import id_text
from spdsk.trials.overlap import with_spans
from spdsk.trials.spans import recording_number

_SIGNAL_OPTIONS = ("window", "band", "notch", "reference", "resample", "reject")


class Stored(NamedTuple):
    """Trials that are already cut. ``tmin`` is the time of their first sample."""

    trials: Trials
    labels: np.ndarray  # empty texts if there are none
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
    recorded_sfreq: float | None = None
    window: tuple[float, float] | None = None
    onsets: np.ndarray | None = None  # seconds into the recording
    spans: np.ndarray | None = None  # as in `Trials`
    subjects: np.ndarray | None = None
    sessions: np.ndarray | None = None
    matrices: bool = False
    broad: Band | None = None  # if it is not the recipe's
    in_volts: bool = True  # or in a unit that the file does not state
    spread: float = 0.0  # of the unfiltered samples
    types: dict[str, str] = field(default_factory=dict)  # MNE's, by channel
    left_out: dict[str, str] = field(default_factory=dict)  # each with the reason
    dropped: Counter[str] = field(default_factory=Counter)
    metadata: Any = None  # of trials that came with some
    texts: np.ndarray | None = None  # each trial's marker, as the file spells it


def cut(content: Any, recipe: Recipe, label: str | None = None, n_alike: float = 1) -> Cut:
    """The trials of MNE's Raw or Epochs, of a `Recording`, or of `Stored` arrays.

    A ``label`` is that of the whole file. ``n_alike`` files of this size must fit in memory.
    """
    if isinstance(content, mne.io.BaseRaw | Recording):
        return _cut_continuous(content, recipe, label, n_alike)
    if recipe.every is not None:
        raise ValueError("It holds trials that are already cut, and every needs a recording.")
    if isinstance(content, Stored):
        return _cut_stored(content, recipe, label, n_alike, None)
    names, left_out = tidy(content, recipe)
    markers = {code: name for name, code in content.event_id.items()}
    labels = np.array([markers[code] for code in content.events[:, 2]])
    stored = Stored(Trials(content), labels, content.tmin - marker_offset_of(content))
    result = _cut_stored(stored, recipe, label, n_alike, names)
    result.left_out, result.in_volts = left_out, not (recipe.volts and result.spread > 0.1)
    return result


def span(window: tuple[float, float], sfreq: float) -> tuple[int, int]:
    """A window's first sample after the marker, and its number of samples."""
    first, length = round(window[0] * sfreq), round((window[1] - window[0]) * sfreq)
    if length < 2:
        raise ValueError(f"The window {window} holds under 2 samples at {sfreq:g} Hz. Widen it.")
    return first, length


def slide(n_samples: int, length: int, every: float, sfreq: float) -> np.ndarray:
    """The first sample of each window that fits. Window k starts at k * ``every`` seconds."""
    if every * sfreq < 1 - 1e-9:
        raise ValueError(
            f"every={every:g} s is under one sample at {sfreq:g} Hz, so windows would repeat. "
            "Raise it; its unit is seconds."
        )
    count = max(0, int((n_samples - length + 1) / (every * sfreq)) + 1)
    starts = np.round(np.arange(count) * every * sfreq).astype(int)
    return starts[starts + length <= n_samples]


def _cut_continuous(content: Any, recipe: Recipe, label: str | None, n_alike: float) -> Cut:
    if recipe.window is None:
        raise ValueError(
            "It is a continuous recording, so say which part makes a trial: give a preset "
            "('motor-imagery', 'erp' or 'ssvep'), or a window in seconds after each marker. "
            "The 'c-vep' preset is for single bits, not for targets with codes: those need a "
            "window from 0, such as (0, 2.1) or --window 0 2.1."
        )
    markers = _markers(content, recipe, label)
    if recipe.events is None:
        report_possible_rest(markers.keys)
    if len(markers.keys) == 0 and (recipe.labelled or recipe.every is None):
        return Cut(markers.seen, markers.keys)
    recording = content if isinstance(content, Recording) else prepare(content, recipe, markers)
    bridge_missing(recording)
    sfreq = recipe.resample or recording.sfreq
    ratio, bands = sfreq / recording.sfreq, bands_of(recipe, recording.sfreq)
    working = check_filtering_fits(recording.signals.size, recording.sfreq, n_alike, recipe)
    offset, length = span(recipe.window, sfreq)
    n_samples = round(recording.signals.shape[-1] * ratio)
    n_in_dropout = np.isposinf(markers.onsets).sum()
    markers, n_lost = _recorded(markers, recipe, recording.signals.shape[-1] / recording.sfreq)
    if recipe.every is None:
        starts, texts, onsets = labelling.one_per_sample(markers, _class_of(recipe), sfreq)
        starts = starts + offset
    else:
        starts, texts = _sliding(markers, recipe, n_samples, max(offset, 0), length, sfreq)
        onsets = starts / sfreq
    inside = (starts >= 0) & (starts + length <= n_samples)
    bad = np.zeros(len(starts), dtype=bool)
    for begins, ends in recording.bad:
        bad |= inside & (begins < (starts + length) / sfreq) & (ends > starts / sfreq)
    dropped = Counter(
        {
            "ran outside the recording": n_lost - n_in_dropout + (~inside).sum(),
            "came during a dropout of the signal": n_in_dropout,
            "overlapped a bad span or a gap": bad.sum(),
        }
    )
    if recipe.every is not None and len(starts) == 0 and (len(markers.keys) or not n_lost):
        dropped["marked stretches were shorter than the window"] = max(1, len(markers.keys))
    starts, texts, onsets = (column[inside & ~bad] for column in (starts, texts, onsets))
    keys = markers.keys_of(texts.tolist())
    if len(keys) == 0:
        return Cut(markers.seen, keys, dropped=dropped)
    shape = (len(starts), len(bands), len(recording.names), length)
    check_trials_fit(shape, recording.signals.size, n_alike, working, recipe)
    trials = np.empty(shape)
    for index, band in enumerate(bands):
        filtered = clean_runs(recording.signals, recording.sfreq, recording.joints, recipe, band)
        for trial, start in zip(trials, starts, strict=True):
            trial[index] = filtered[:, start : start + length]
    spans = np.c_[np.full(len(keys), _number(recording)), starts / sfreq, (starts + length) / sfreq]
    return Cut(
        markers.seen, keys, trials, recording.names, recording.positions, sfreq, recording.sfreq,
        recipe.window, onsets, spans, spread=spread(recording.signals),
        left_out=recording.left_out, dropped=dropped, texts=texts,
        types=dict(zip(recording.names, recording.types or (), strict=False)),
    )  # fmt: skip


def _recorded(markers: Markers, recipe: Recipe, seconds: float) -> tuple[Markers, int]:
    """The markers that may give a trial, and the number of those from when nothing was recorded."""
    assert recipe.window is not None
    if recipe.every is None:
        starts = markers.onsets + recipe.window[0]
        lost = (starts >= seconds) | (markers.onsets + recipe.window[1] <= 0)
    else:
        lost = (markers.onsets >= seconds) | (markers.ends <= 0)
    onsets, texts, keys, ends = (column[~lost] for column in markers[:4])
    return Markers(onsets, texts, keys, ends, markers.seen), int(lost.sum())


def _number(recording: Recording) -> int:
    """From its samples, so that the recordings of two calls are told apart."""
    return recording_number(recording.signals[:, :: 1 + recording.signals.shape[1] // 1024])


def _markers(content: Any, recipe: Recipe, label: str | None) -> Markers:
    if label is not None:
        if recipe.every is None:
            raise ValueError(
                "{label} labels a whole recording, so say how often a window starts, in seconds, "
                "with the every option."
            )
        return labelling.whole_file(label, recipe.events)
    if isinstance(content, Recording):
        return content.markers
    with parsing("a recording"):
        return find_markers(content, recipe.events)


def _class_of(recipe: Recipe) -> labelling.ClassOf:
    return lambda key: fold(key if recipe.events is None else recipe.events[key])


def _sliding(
    markers: Markers, recipe: Recipe, n_samples: int, offset: int, length: int, sfreq: float
) -> tuple[np.ndarray, np.ndarray]:
    """The starts and markers of windows."""
    assert recipe.every is not None
    starts = slide(n_samples, length, recipe.every, sfreq)
    if recipe.labelled:  # counted from each marker, so that a short stretch gets its window too
        firsts, lasts = labelling.in_samples(markers, sfreq, n_samples)
        rooms = zip(firsts + offset, lasts, strict=True)
        parts = [first + starts[starts + length <= last - first] for first, last in rooms]
        starts = np.unique(np.concatenate([starts[:0], *parts]))
    return starts, labelling.markers_of_windows(markers, _class_of(recipe), starts, length, sfreq)


def _cut_stored(
    stored: Stored, recipe: Recipe, label: str | None, n_alike: float, wanted: list[str] | None
) -> Cut:
    trials, keys, tmin = stored
    trials = with_spans(trials)  # now, since filtering each trial hides what they share
    keys = keys if label is None else np.full(len(keys), label)
    texts = [id_text(key) for key in keys.tolist()]
    wanted_texts = np.array(texts, dtype=str)
    if recipe.events is not None and any(texts):
        chosen = labelling.keys_for(texts, recipe.events)
        kept = np.array([key is not None for key in chosen])
        trials, wanted_texts = trials[kept], wanted_texts[kept]
        keys = np.array([key for key in chosen if key is not None], dtype=str)
    result = Cut(
        set(texts), keys, spans=trials.spans, subjects=trials.subjects, sessions=trials.sessions
    )
    result.texts = wanted_texts
    result.metadata = trials.metadata if trials.has_metadata else None
    if len(keys) == 0:
        return result
    data, names = trials.data, spell(trials.ch_names or [])
    if not names and (recipe.channels or recipe.reference):
        raise ValueError("It has no ch_names, so channels cannot be chosen by name. Add them.")
    result.sfreq = result.recorded_sfreq = trials.sfreq
    result.matrices = data.ndim == 4 or holds_matrices(data)
    picks = find_channels(wanted or recipe.channels, names) or list(range(data.shape[-2]))
    if names:
        if not (wanted or recipe.channels or result.matrices):
            picks = brain_channels(names)
        result.names = [names[i] for i in picks]
        why = NOT_CHOSEN if recipe.channels else NOT_NAMED_EEG
        result.left_out = {name: why for name in names if name not in result.names}
        result.types = dict(zip(names, trials.ch_types or (), strict=False))
        recorded = None if trials.positions is None else trials.positions[picks]
        result.positions = place(result.names, recorded)
    if result.matrices:
        if asked := [option for option in _SIGNAL_OPTIONS if option in recipe.explicit]:
            raise ValueError(f"It holds matrices, and the {asked[0]} option needs signals.")
        result.data = data[..., picks, :][..., picks] if recipe.channels else data
        return result
    if names:
        data = rereference(data, names, recipe, result.names or [])
    result.in_volts, result.spread = False, spread(data)
    _filter_trials(result, data, tmin, recipe, n_alike)
    return result


def _filter_trials(
    result: Cut, data: np.ndarray, tmin: float, recipe: Recipe, n_alike: float
) -> None:
    sfreq = result.sfreq
    if sfreq is not None:
        result.window = (tmin, tmin + data.shape[-1] / sfreq)
    if not (recipe.window or recipe.bands or recipe.notch or recipe.resample or recipe.broad):
        result.data = data[:, None]
        return
    if sfreq is None:
        raise ValueError("It has no sampling rate. Give the sfreq option, or save it as sfreq.")
    bands, result.sfreq = bands_of(recipe, sfreq), recipe.resample or sfreq
    if recipe.broad is not None and not recipe.causal:
        # A high-pass this slow rings for longer than a trial, and would bend its waveform.
        result.broad = bands[-1] = (None, bands[-1][1])
    ratio = result.sfreq / sfreq
    working = check_filtering_fits(data.size, sfreq, n_alike, recipe)
    shape = (len(data), len(bands), data.shape[1], round(data.shape[2] * ratio))
    check_trials_fit(shape, data.size, n_alike, working, recipe)
    kept = slice(None)
    if recipe.window is not None:
        first, length = span((recipe.window[0] - tmin, recipe.window[1] - tmin), result.sfreq)
        if first >= 0 and first + length <= shape[-1]:
            kept, result.window = slice(first, first + length), recipe.window
        elif "window" in recipe.explicit:  # a preset's window yields to trials that are cut
            raise ValueError(
                f"The window {recipe.window} is outside its trials, which run from {tmin:g} to "
                f"{tmin + data.shape[-1] / sfreq:g} s (less any marker_offset). Narrow "
                "the window."
            )
    data = np.asarray(data, dtype=float)
    result.data = np.stack([clean(data, sfreq, recipe, band)[..., kept] for band in bands], axis=1)
