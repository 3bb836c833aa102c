"""A continuous recording from bare samples and a marker per sample.

Unless every channel states its unit, values that vary by more than 0.01 are taken for microvolts,
and smaller ones for volts.

A marker that is held over several samples is one event. `spdsk.preprocessing.triggers` applies two
more rules, to tables, arrays and streams alike:

- A resting code is no class. 0 usually means "no event". So does a code that fills most of the
  time between events of at most a second (0.25 s if the code is a word), and -1 or a port with all
  lines high, such as 255, that follows every event of two or more other codes. The former gets a
  warning, and ``events`` can name either to keep it. Any other number that comes between all the
  other markers stays a class, with a warning.
- 0 is an event in a column that rests at something else, such as -1 or an empty cell. A 0 that
  closely follows every code only ends that code. In a stimulus channel, 0 is never an event.
"""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import mne
import numpy as np

from spdsk.preprocessing.channels import volts_per_unit
from spdsk.preprocessing.markers import LOST_MARKER, fold
from spdsk.preprocessing.notes import note
from spdsk.preprocessing.triggers import resting_code, runs

_VOLTS = {"": 1.0, "m": 1e-3, "milli": 1e-3, "n": 1e-9, "nano": 1e-9}
_VOLTS |= dict.fromkeys(["u", "µ", "μ", "micro"], 1e-6)


def volts_in(unit: str) -> float | None:
    """How many volts a unit such as "uV" or "microvolts" is. None for any other text."""
    found = re.fullmatch(r"(.*?)\s*v(?:olts?)?", unit.lower())
    return _VOLTS.get(found[1]) if found else None


def make_raw(
    signals: np.ndarray,
    names: Sequence[str],
    sfreq: float,
    markers: np.ndarray | None = None,
    gaps: Any = (),
    units: Sequence[float | None] = (),
    eeg: np.ndarray | None = None,
    not_eeg: Mapping[str, str] | None = None,
) -> Any:
    """MNE's Raw of (channels, samples). A marker held over several samples is one event.

    ``gaps`` are the samples that follow a pause. ``units`` are each channel's volts per unit,
    which are guessed unless all are known. ``eeg`` says which channels have that type, and
    ``not_eeg`` why some of those are used only if asked for.
    """
    signals[abs(signals) > 1e100] = np.nan  # its square would overflow
    eeg = np.ones(len(names), dtype=bool) if eeg is None else eeg
    sure = eeg & ~np.isin(names, list(not_eeg or ()))
    sure = sure if sure.any() else eeg
    known = [unit for unit, wanted in zip(units, sure, strict=False) if wanted]
    if known and all(known):
        scales = [
            unit or (known[0] if kind else 1.0) for unit, kind in zip(units, eeg, strict=True)
        ]
        signals *= np.array(scales)[:, None]
    else:
        signals *= volts_per_unit(signals if sure.all() else signals[sure])
    info = mne.create_info(list(names), sfreq, np.where(eeg, "eeg", "misc").tolist())
    raw = mne.io.RawArray(signals, info, verbose="error")
    if markers is not None:
        texts, codes = np.unique(markers.astype(str), return_inverse=True)
        kinds = np.unique([fold(text) for text in texts], return_inverse=True)[1]
        starts, lengths = runs(kinds[codes])
        real = markers[starts] != ""
        raw.annotations.append(
            starts[real] / sfreq, lengths[real] / sfreq, markers[starts[real]].tolist()
        )
        note(raw, resting=resting_code(markers[starts].astype(str), lengths / sfreq))
    raw.annotations.append(np.asarray(gaps) / sfreq, 0.0, "BAD_gap")
    return note(raw, typed=False, not_eeg=dict(not_eeg or {}))


def add_events(raw: Any, samples: np.ndarray, texts: list[str], lost_in: np.ndarray) -> None:
    """Add markers of no length. One that is ``lost_in`` a gap still ends the marker before it."""
    raw.annotations.append(samples / raw.info["sfreq"], 0.0, texts)
    raw.annotations.append(lost_in / raw.info["sfreq"], 0.0, LOST_MARKER)
