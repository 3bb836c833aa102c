"""A recording in a BIDS tree, with the markers of its events.tsv."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spdsk.datasets.readers.tables.text import open_text, trim
from spdsk.preprocessing.faults import parsing, some
from spdsk.preprocessing.markers import replace_markers


def in_bids_tree(path: Path) -> bool:
    """Whether a file is a subject's, under a dataset_description.json."""
    folders = path.absolute().parents
    return path.name.startswith("sub-") and any(
        (folder / "dataset_description.json").is_file() for folder in folders[2:4]
    )


def task_of(path: Path | None) -> str | None:
    """The task that a file's name states, as in sub-01_task-imagery_eeg.edf."""
    found = re.search(r"(?:^|_)task-([a-z0-9+]+)", path.name if path else "", re.IGNORECASE)
    return found[1] if found else None


def read_bids(path: Path, marker: str | None) -> Any:
    """MNE's Raw. ``marker`` is the column of events.tsv that holds the classes."""
    import mne_bids

    with parsing(f"a {path.suffix.lower()} file"):
        place = mne_bids.get_bids_path_from_fname(path.absolute(), check=False)
        raw = mne_bids.read_raw_bids(place, verbose="error")
        table = place.find_matching_sidecar("events", ".tsv", on_error="ignore")
    if table is not None and marker is not None:
        replace_markers(raw, *_column(Path(table), marker))
        kinds = zip(raw.ch_names, raw.get_channel_types(), strict=True)
        triggers = {name: "misc" for name, kind in kinds if kind == "stim"}  # they would compete
        raw.set_channel_types(triggers, on_unit_change="ignore")
    elif table is not None:
        # MNE drops the events outside the recording without a word, and they must be counted.
        with parsing("a recording with events.tsv"):
            events = mne_bids.events_file_to_annotation_kwargs(table, verbose="error")
        onsets, durations = events["onset"], events["duration"]
        outside = (onsets > raw.duration) | (onsets + durations < 0)
        raw.annotations.append(
            onsets[outside] + raw.first_time, durations[outside], events["description"][outside]
        )
    elif marker is not None and len(raw.annotations):
        raise ValueError(
            f"It has no events.tsv, so no column {marker!r} for the marker option. Add that file, "
            "or choose other files with the tasks or pattern option."
        )
    return raw


def _column(path: Path, marker: str) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """The onsets, durations and texts of the rows that have a value in it."""
    with parsing("a recording with events.tsv"), open_text(path) as file:
        table = pd.read_csv(file, sep="\t", dtype=str, keep_default_na=False).map(trim)
        table.columns = [trim(name).casefold() for name in table.columns]
        onsets, durations = (
            pd.to_numeric(table[name], errors="coerce").to_numpy() for name in ("onset", "duration")
        )
    if marker.casefold() not in table:
        raise ValueError(
            f"{path.name} has no column {marker!r}; it has {some(table.columns, 30)}. Correct the "
            "marker option, or choose other files with the tasks option."
        )
    cells = table[marker.casefold()].tolist()
    rows = np.isfinite(onsets) & ~np.isin(np.char.lower(np.array(cells, str)), ["", "n/a", "nan"])
    texts = [re.sub(r"^(-?\d+)\.0*$", r"\1", cell) for cell in cells]  # pandas writes 1 as 1.0
    return onsets[rows], np.nan_to_num(durations[rows]), np.array(texts, dtype=str)[rows].tolist()
