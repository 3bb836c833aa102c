"""From a file's markers to labels."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import mne
import numpy as np

from spdsk.preprocessing.faults import some

_HOUSEKEEPING = re.compile(r"bad|edge|boundary|new segment|comment/|syncstatus/", re.IGNORECASE)


def _spellings(marker: str) -> set[str]:
    """BrainVision's "Stimulus/S  1" also answers to "S1" and "1"."""
    folded = "".join(marker.casefold().split())
    code = re.fullmatch(r"stimulus/s(\d+)", folded)
    return {folded, folded.rpartition("/")[2], *(code.groups() if code else ())}


def match_markers(markers: Iterable[str], events: Mapping[str, str] | None) -> dict[str, str]:
    """Each wanted marker, with the key of ``events`` that asks for it (itself, if no events)."""
    present = set(markers)
    if events is None:
        return {marker: marker for marker in present}
    loose = {"".join(key.casefold().split()): key for key in events if key not in present}
    matched = {m: loose[s] for m in present for s in sorted(_spellings(m)) if s in loose}
    return matched | {key: key for key in events if key in present}


def find_markers(
    raw: Any, events: Mapping[str, str] | None
) -> tuple[np.ndarray, np.ndarray, set[str]]:
    """The seconds and keys of the wanted markers, and every marker seen.

    The stimulus channel is read only if no annotation is wanted: both often mark the same cue.
    """
    texts = np.array([text.strip() for text in raw.annotations.description], dtype=str)
    real = [text in (events or ()) or not _HOUSEKEEPING.match(text) for text in texts]
    onsets, texts = raw.annotations.onset[real] - raw.first_time, texts[real]
    seen = set(texts.tolist())
    if not match_markers(seen, events) and "stim" in raw.get_channel_types():
        onsets, texts = _triggers(raw)
        seen |= set(texts.tolist())
    matched = match_markers(texts.tolist(), events)
    wanted = np.isin(texts, list(matched))
    return onsets[wanted], np.array([matched[text] for text in texts[wanted]], dtype=str), seen


def _triggers(raw: Any) -> tuple[np.ndarray, np.ndarray]:
    # BioSemi keeps amplifier status above the 16 trigger bits.
    mask = 2**16 - 1 if "Status" in raw.ch_names else None
    found = mne.find_events(raw, shortest_event=1, consecutive=True, mask=mask, verbose="error")
    return (found[:, 0] - raw.first_samp) / raw.info["sfreq"], found[:, 2].astype(str)


def to_labels(keys: np.ndarray, events: Mapping[str, str] | None) -> np.ndarray:
    """The label that ``events`` gives each key."""
    return keys if events is None else np.array([events[key] for key in keys], dtype=str)


def check_found(events: Mapping[str, str] | None, seen: set[str]) -> None:
    """Refuse a marker that no file has: a typo would otherwise cost a class in silence."""
    if not seen:
        raise ValueError(
            "No markers were found: no annotations, stimulus channel, event file or marker values."
        )
    if missing := [key for key in events or () if not match_markers(seen, {key: key})]:
        raise ValueError(
            f"No file has the markers {some(missing)}. They have {some(sorted(seen), 30)}. "
            "The events option lists markers, or maps each marker to its label."
        )
