"""Which of a file's channels are used, and under what names."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from spdsk.preprocessing.faults import some, warn
from spdsk.trials.electrodes import is_electrode, positions_of, standard_name

# Many formats give every channel the type EEG. A trigger would hand over the labels.
_NOT_BRAIN = re.compile(
    r"eog|ecg|ekg|emg|aux|acc|gyro|magn|ppg|gsr|resp|temp(?!oral)|batt|trig|stim|status|mark|event|label"
    r"|class|target|time|sample|index|count|packet|quality|analog|other|unnamed|^cq|^sti\b|^$",
    re.IGNORECASE,
)
_EXTERNAL = re.compile(r"(exg|erg)\d", re.IGNORECASE)  # BioSemi's loose electrodes
_BETWEEN = re.compile(r"[AFCPOTI]{2,3}p?(\d\d?|z)h?")  # older names of 10-05 places, as CFC3
NOT_CHOSEN, NOT_NAMED_EEG = "was not chosen", "is not named as EEG"  # why a channel is left out
MOST_VOLTS = 0.01
"""EEG never varies by 0.01 V, nor by less than 0.01 µV."""


def spell(names: Sequence[str]) -> list[str]:
    """Standard names, except where two channels would get the same one."""
    standard = [standard_name(name) for name in names]
    return [
        new if standard.count(new) == 1 else old.strip()
        for old, new in zip(names, standard, strict=True)
    ]


def brain_channels(names: Sequence[str], typed: bool = False) -> list[int]:
    """The channels to use when the user names none. ``typed``: the file knows them to be EEG."""
    picks = [i for i, name in enumerate(names) if not _NOT_BRAIN.search(name.strip())]
    electrodes = [i for i in picks if is_electrode(names[i]) or _BETWEEN.fullmatch(names[i])]
    if 2 * len(electrodes) >= len(picks):
        picks = [i for i in picks if not _EXTERNAL.match(names[i])] if typed else electrodes
    if not picks:
        raise ValueError(
            f"None of {some(names)} looks like EEG. Name them with the channels option."
        )
    return picks


def find_channels(wanted: Sequence[str], names: Sequence[str]) -> list[int]:
    """The index of each wanted channel, whatever its spelling."""
    index = {standard_name(name).casefold(): i for i, name in enumerate(names)}
    exact = {name.strip(): i for i, name in enumerate(names)}
    found = [exact.get(name, index.get(standard_name(name).casefold(), -1)) for name in wanted]
    if missing := [name for name, i in zip(wanted, found, strict=True) if i < 0]:
        raise ValueError(
            f"It has no channel {some(missing)}; it has {some(spell(names), 70)}. "
            "Correct the name, or leave the channel or this file out."
        )
    if len(set(found)) < len(found):
        raise ValueError(f"{some(wanted, 70)} names a channel twice. Name each once.")
    return found


def shared_channels(names_by_file: Mapping[str, Sequence[str]]) -> list[str]:
    """The channels that every file has, in the first file's order."""
    folded = {file: {name.casefold() for name in names} for file, names in names_by_file.items()}
    every: dict[str, str] = {}
    for names in names_by_file.values():
        for name in names:
            every.setdefault(name.casefold(), name)
    shared = set.intersection(*folded.values())
    if lost := [key for key in every if key not in shared]:
        file = max(folded, key=lambda file: len(set(lost) - folded[file]))
        lacks = f"{file} lacks {some(every[key] for key in lost if key not in folded[file])}"
        if not shared:
            raise ValueError(f"The files share no channel: {lacks}. Rename them to match.")
        warn(
            f"Not every file has the channels {some(every[key] for key in lost)}, so they were "
            f"left out of all: {lacks}. The channels option makes the choice yours."
        )
    return [name for key, name in every.items() if key in shared]


def place(names: Sequence[str], recorded: np.ndarray | None) -> np.ndarray | None:
    """Recorded positions if they are complete, or else the template's if it has them all."""
    if recorded is not None and np.isfinite(recorded).all() and recorded.any(axis=1).all():
        return recorded
    return positions_of(names) if all(map(is_electrode, names)) else None


def spread(signals: np.ndarray) -> float:
    """How far the samples of (..., times) typically lie from their channel's level."""
    rows = signals[:: 1 + len(signals) // 64] if signals.ndim > 2 else signals
    rows = np.asarray(rows[..., :: 1 + signals.shape[-1] // 4096], dtype=float)
    rows = rows[np.isfinite(rows).any(axis=-1)]
    if rows.size == 0:
        return 0.0
    median = np.median if np.isfinite(rows).all() else np.nanmedian
    return float(median(abs(rows - median(rows, axis=-1, keepdims=True))))


def volts_per_unit(signals: np.ndarray, most: float = MOST_VOLTS) -> float:
    """For values with no stated unit: those that vary by over ``most`` are microvolts."""
    return 1e-6 if spread(signals) > most else 1.0
