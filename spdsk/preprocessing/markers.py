"""From a file's markers to labels."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from spdsk.base.inputs.validation import check_number
from spdsk.preprocessing.faults import some, warn
from spdsk.preprocessing.notes import notes_of
from spdsk.preprocessing.triggers import (
    LONGEST_PULSE,
    report_resting,
    resting_code,
    runs,
    trigger_codes,
)

_HOUSEKEEPING = re.compile(r"bad|edge|boundary|new segment|comment/|syncstatus/", re.IGNORECASE)
_SAME_MOMENT = 0.05  # seconds
_LONGEST_OFFSET = 2  # seconds
LOST_MARKER = "BAD_lost_marker"  # at a gap in which a marker came


class Markers(NamedTuple):
    """The wanted markers of a recording, in seconds from its first sample."""

    onsets: np.ndarray
    texts: np.ndarray  # as the recording spells them
    keys: np.ndarray  # as `events` spells them
    ends: np.ndarray  # a marker with no length of its own lasts until the next
    seen: set[str]  # wanted or not

    def keys_of(self, texts: Iterable[str]) -> np.ndarray:
        """The key of each of these markers. The empty text, for no marker, has the empty key."""
        key_by_text = dict(zip(self.texts.tolist(), self.keys.tolist(), strict=True))
        return np.array([key_by_text.get(text, "") for text in texts], dtype=str)


class _Marks(NamedTuple):
    onsets: np.ndarray
    durations: np.ndarray
    texts: np.ndarray

    def pick(self, rows: np.ndarray) -> "_Marks":
        return _Marks(*(column[rows] for column in self))


def fold(marker: str) -> str:
    """A marker without its case and spacing, and with one encoding of each accent."""
    return "".join(unicodedata.normalize("NFKC", marker).casefold().split())


def _aliases(marker: str) -> list[str]:
    """BrainVision's "Stimulus/S  1" also answers to "S1" and "1"."""
    code = re.fullmatch(r"stimulus/s(\d+)", fold(marker))
    return [fold(marker).rpartition("/")[2], *(code.groups() if code else ())]


def _tags(marker: str) -> set[str]:
    return set(fold(marker).split("/")) - {""}


def keys_within(marker: str, keys: Iterable[str]) -> list[str]:
    """The keys that select a marker, as "target" and "7" select "target/7". Most tags first."""
    own = _tags(marker) | set(_aliases(marker))
    found = [key for key in keys if _tags(key) and _tags(key) <= own]
    return sorted(found, key=lambda key: (-len(_tags(key)), key))


def _tag_keys(present: set[str], events: Mapping[str, str]) -> list[str]:
    """The keys that may select by tag: those that are no whole marker.

    A decoder also listens for the names of its classes. If it learned the class "left" from
    "left/cue", that name must not select "left/button" too.
    """
    whole = {fold(marker) for marker in present}
    narrowed = {label for key, label in events.items() if _tags(label) < _tags(key)}
    return [
        key
        for key, label in events.items()
        if fold(key) not in whole and not (key == label and label in narrowed)
    ]


def match_markers(markers: Iterable[str], events: Mapping[str, str] | None) -> dict[str, str]:
    """Each wanted marker, with the key of ``events`` that asks for it (itself, if no events).

    A key that is the whole marker wins, then one that is its last tag, then any other tags.
    """
    present = set(markers)
    if events is None:
        return {marker: marker for marker in present}
    folded = {fold(key): key for key in events}
    absent = {text: key for text, key in folded.items() if key not in present}
    tagged = [marker for marker in present if "/" in marker]
    by_tag = _tag_keys(present, events) if tagged else []
    matched = {m: keys[0] for m in tagged if (keys := keys_within(m, by_tag))}
    matched |= {m: absent[alias] for m in present for alias in _aliases(m) if alias in absent}
    matched |= {m: folded[fold(m)] for m in present if fold(m) in folded}
    return matched | {key: key for key in events if key in present}


def replace_markers(raw: Any, onsets: np.ndarray, durations: Any, texts: list[str]) -> None:
    """Put these in place of a Raw's annotations, and keep its bad spans and joints.

    ``onsets`` are seconds from its first sample, and may lie outside it.
    """
    marks = raw.annotations
    marks.delete(np.flatnonzero([not _HOUSEKEEPING.match(text) for text in marks.description]))
    marks.append(onsets + raw.first_time, durations, texts)


def find_markers(raw: Any, events: Mapping[str, str] | None) -> Markers:
    """The markers of MNE's Raw: its annotations, or the triggers of its stimulus channel.

    Both often mark the same cue, so each class comes from one of the two only.
    """
    sources = [_annotations(raw, events), _triggers(raw, events)]
    seen = {text for marks in sources for text in marks.texts.tolist()}
    if events is None:
        sources = [_likelier(*sources)]
    found = [_wanted(marks, events, raw) for marks in sources]
    counts = [Counter(keys.tolist()) for _, _, keys, _ in found]
    best = {key: np.argmax([count[key] for count in counts]) for key in sum(counts, Counter[str]())}
    chosen = np.array([best[key] == i for i, part in enumerate(found) for key in part[2]], bool)
    onsets, texts, keys, ends = (np.concatenate(one)[chosen] for one in zip(*found, strict=True))
    order = np.argsort(onsets, kind="stable")
    offset = marker_offset_of(raw)
    return Markers(onsets[order] + offset, texts[order], keys[order], ends[order] + offset, seen)


def marker_offset_of(recording: Any) -> float:
    """The seconds from a marker of Raw or Epochs to its stimulus."""
    return float(notes_of(recording).get("marker_offset", 0.0))


def check_marker_offset(seconds: Any) -> None:
    """A display's delay is easily given in milliseconds."""
    check_number("marker_offset, in seconds,", seconds, -_LONGEST_OFFSET, _LONGEST_OFFSET)


def _annotations(raw: Any, events: Mapping[str, str] | None) -> _Marks:
    notes = raw.annotations
    texts = np.array([text.strip() for text in notes.description], dtype=str)
    asked = {fold(key) for key in events or ()}
    real = np.array([fold(text) in asked or not _HOUSEKEEPING.match(text) for text in texts], bool)
    marks = _Marks(notes.onset - raw.first_time, np.nan_to_num(notes.duration), texts).pick(real)
    return _without_resting(marks, notes_of(raw).get("resting"), events)


def _without_resting(marks: _Marks, code: str | None, events: Mapping[str, str] | None) -> _Marks:
    """Less the code that fills the time between events, unless ``events`` asks for it."""
    if code is None or (events is not None and match_markers([code], events)):
        return marks
    if events is None:
        report_resting(code)
    return marks.pick(marks.texts != code)


def _triggers(raw: Any, events: Mapping[str, str] | None) -> _Marks:
    kinds = raw.get_channel_types()
    names = [name for name, kind in zip(raw.ch_names, kinds, strict=True) if kind == "stim"]
    # Neuromag sums its trigger lines in one channel.
    names = [name for name in ("STI101", "STI 014") if name in names][:1] or names
    found = [_Marks(np.empty(0), np.empty(0), np.empty(0, dtype=str))]
    for name in names:
        codes = trigger_codes(name, raw.get_data([raw.ch_names.index(name)])[0])
        starts, lengths = runs(codes)
        real = codes[starts] != 0
        if len(codes) > 100 and real.sum() > len(codes) / 2:  # an analogue input
            continue
        real[0] &= np.mean(codes == codes[0]) < 0.8  # or it is the level at which the port rests
        texts = np.where(codes[starts] != 0, codes[starts].astype(str), "")
        marks = _Marks(starts / raw.info["sfreq"], lengths / raw.info["sfreq"], texts)
        resting = resting_code(texts, marks.durations)
        found.append(_without_resting(marks.pick(real), resting, events))
    return _Marks(*map(np.concatenate, zip(*found, strict=True)))


def _likelier(notes: _Marks, triggers: _Marks) -> _Marks:
    """The one that holds the classes. Comments seldom repeat, and a sync pulse has one code."""
    if not (len(notes.texts) and len(triggers.texts)):
        return notes if len(notes.texts) else triggers
    times = np.r_[-np.inf, np.sort(notes.onsets), np.inf]
    after = np.searchsorted(times, triggers.onsets)
    apart = np.minimum(times[after] - triggers.onsets, triggers.onsets - times[after - 1])
    if np.mean(apart < _SAME_MOMENT) > 0.5:
        return notes

    def evidence(marks: _Marks, weight: int) -> tuple[int, int, int]:
        repeated = [count for count in Counter(marks.texts.tolist()).values() if count > 1]
        return min(len(repeated), 2), weight * sum(repeated), len(marks.texts)

    # A trial often has several triggers, and one annotation.
    used, marks, unused, others = "annotations", notes, "triggers", triggers
    if evidence(triggers, 1) > evidence(notes, 5):
        used, marks, unused, others = unused, others, used, marks
    warn(
        f"Its {used} were taken as the markers, and its {unused} "
        f"{some(np.unique(others.texts), 5)} left out. The events option makes the choice yours."
    )
    return marks


def _wanted(marks: _Marks, events: Mapping[str, str] | None, raw: Any) -> list[np.ndarray]:
    """The onsets, texts, keys and ends of the markers that ``events`` asks for."""
    lost = raw.annotations.onset[raw.annotations.description == LOST_MARKER] - raw.first_time
    times = np.sort(np.r_[marks.onsets, lost, np.inf])
    following = times[np.searchsorted(times[:-1], marks.onsets + _SAME_MOMENT)]
    ends = np.where(marks.durations > LONGEST_PULSE, marks.onsets + marks.durations, following)
    matched = match_markers(marks.texts.tolist(), events)
    wanted = np.isin(marks.texts, list(matched))
    keys = np.array([matched[text] for text in marks.texts[wanted]], dtype=str)
    onsets = np.where(_clipped(marks, raw), -np.inf, marks.onsets)
    return [onsets[wanted], marks.texts[wanted], keys, ends[wanted]]


def _clipped(marks: _Marks, raw: Any) -> np.ndarray:
    """Markers that began before the first sample. MNE moves them there, and shortens them."""
    clipped = (abs(marks.onsets) < 0.5 / raw.info["sfreq"]) & (marks.durations > 0)
    whole = marks.onsets + marks.durations < raw.times[-1]
    for row in np.flatnonzero(clipped):
        others = marks.durations[(marks.texts == marks.texts[row]) & (marks.onsets > 0) & whole]
        regular = len(others) > 1 and np.ptp(others) < _SAME_MOMENT
        cropped = len(others) > 0 and raw.first_samp > 0
        clipped[row] = (regular or cropped) and marks.durations[row] < others.min() - _SAME_MOMENT
    return clipped


def to_labels(keys: np.ndarray, events: Mapping[str, str] | None) -> np.ndarray:
    """The label that ``events`` gives each key. The empty key is a trial with no label."""
    return keys if events is None else np.array([key and events[key] for key in keys], dtype=str)


def with_tags(keys: np.ndarray, texts: np.ndarray) -> np.ndarray:
    """The keys, but the whole marker where a key lacks its last tag, which is often a code."""
    if keys.dtype.kind != "U":
        return keys
    pairs = list(zip(keys.tolist(), texts.tolist(), strict=True))
    shown = {
        (key, text): text if "/" in text and fold(key) not in (fold(text), *_aliases(text)) else key
        for key, text in set(pairs)
    }
    return np.array([shown[pair] for pair in pairs], dtype=str)


def one_spelling(keys: np.ndarray, events: Mapping[str, str] | None, seen: set[str]) -> np.ndarray:
    """Markers that differ only in case or spacing, as their commonest spelling."""
    if keys.dtype.kind != "U":
        return keys
    counts = Counter(keys.tolist())
    spellings: dict[str, list[str]] = {}
    if events is None:
        for key, _ in counts.most_common():
            spellings.setdefault(fold(key), []).append(key)
        keys = np.array([spellings[fold(key)][0] for key in keys.tolist()], dtype=str)
    else:
        for marker, key in sorted(match_markers(seen, events).items()):
            if fold(marker) == fold(key):
                spellings.setdefault(key, []).append(marker)
    for group in spellings.values():
        if len(group) > 1:
            warn(
                f"The markers {some(group)} were taken as one. To keep them apart, name each in "
                "the events option."
            )
    return keys


def check_found(events: Mapping[str, str] | None, seen: set[str]) -> None:
    """Refuse a marker that no file has: a typo would otherwise cost a class in silence."""
    if not seen:
        raise ValueError(
            "No markers were found: no annotations, stimulus channel, event file or marker values. "
            "To cut such recordings into windows, give the every option, and name the classes "
            "with {label} in pattern."
        )
    if missing := [key for key in events or () if not match_markers(seen, {key: key})]:
        raise ValueError(
            f"No file has the markers {some(missing)}. They have {some(sorted(seen), 30)}. "
            "The events option lists markers, or maps each marker to its label."
        )
    if events is not None:
        _warn_of_rival_tags(events, seen)


def _warn_of_rival_tags(events: Mapping[str, str], seen: set[str]) -> None:
    by_tag = _tag_keys(seen, events)
    for marker, key in sorted(match_markers(seen, events).items()):
        rivals = [other for other in keys_within(marker, by_tag) if not _tags(other) < _tags(key)]
        if key in rivals and len({events[other] for other in rivals}) > 1:
            warn(
                f"Markers such as {marker!r} have the tags of several classes, {some(rivals)}, and "
                f"were taken as {events[key]!r}. In the events option, name tags that exclude each "
                "other, or whole markers."
            )
            return
