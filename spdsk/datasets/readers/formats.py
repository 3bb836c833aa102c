"""Which reader opens which file."""

from pathlib import Path
from typing import Any

from spdsk.datasets.paths import kind_of
from spdsk.datasets.readers.arrays.reader import read_arrays
from spdsk.datasets.readers.bids import in_bids_tree
from spdsk.datasets.readers.hints import Hints
from spdsk.datasets.readers.recordings import read_recording
from spdsk.datasets.readers.tables.reader import read_table
from spdsk.datasets.readers.xdf.reader import read_xdf


def options_of(path: Path | None) -> set[str]:
    """Which of the options that only some formats have its reader obeys."""
    if path is None:
        return set()
    if path.suffix.lower() == ".xdf":
        return {"pattern", "marker", "streams"}
    if kind_of(path) == "array":
        return {"pattern", "variables"}
    has_columns = kind_of(path) == "table" or (kind_of(path) == "recording" and in_bids_tree(path))
    return {"pattern", "marker"} if has_columns else {"pattern"}


def read_file(path: Path, hints: Hints) -> Any:
    """MNE's Raw, or for trials that are already cut, Epochs or `Stored`."""
    if path.stat().st_size == 0:
        raise ValueError("It is empty. Export it again, or leave it out.")
    if kind_of(path) == "table":
        return read_table(path, hints)
    if kind_of(path) == "array":
        return read_arrays(path, hints)
    if path.suffix.lower() == ".xdf":
        return read_xdf(path, hints)
    recording = read_recording(path, hints.marker)
    hints.check_rate(recording.info["sfreq"])
    return hints.describe(recording)
