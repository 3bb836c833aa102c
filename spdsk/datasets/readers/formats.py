"""Which reader opens which file."""

from pathlib import Path
from typing import Any

from spdsk.datasets.paths import kind_of
from spdsk.datasets.readers.arrays import read_arrays
from spdsk.datasets.readers.hints import Hints
from spdsk.datasets.readers.recordings import read_recording
from spdsk.datasets.readers.tables import read_table
from spdsk.datasets.readers.xdf import read_xdf


def read_file(path: Path, hints: Hints) -> Any:
    """MNE's Raw, or for trials that are already cut, Epochs or `Stored`."""
    if path.stat().st_size == 0:
        raise ValueError("It is empty. Export it again, or leave it out.")
    if kind_of(path) == "table":
        return read_table(path, hints)
    if kind_of(path) == "array":
        return read_arrays(path, hints)
    if path.suffix.lower() == ".xdf":
        return hints.describe(read_xdf(path, hints))
    recording = read_recording(path)
    hints.check_rate(recording.info["sfreq"])
    return hints.describe(recording)
