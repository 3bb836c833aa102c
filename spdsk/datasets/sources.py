"""Whatever `load` is given, as a list of things to open."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from spdsk.datasets.paths import find_files, is_among, kind_of
from spdsk.datasets.readers.arrays import read_arrays
from spdsk.datasets.readers.recordings import read_recording
from spdsk.datasets.readers.tables import read_table
from spdsk.preprocessing.cutting import Stored
from spdsk.preprocessing.recipe import Recipe
from spdsk.trials import Trials
from spdsk.trials.validation import check_number


class Part(NamedTuple):
    """One file or run. ``open()`` gives MNE's Raw or Epochs, or `Stored` trials."""

    name: str
    subject: Any
    session: Any
    open: Callable[[], Any]
    path: Path | None = None


def list_parts(
    source: Any,
    recipe: Recipe,
    pattern: str | None,
    subjects: Any,
    sessions: Any,
    sfreq: float | None,
    marker: str | None,
) -> list[Part]:
    """The parts of a path or of (X, y). Unwanted files are dropped if their paths can tell."""
    if sfreq is not None:
        check_number("sfreq", sfreq, above=True)
    if isinstance(source, tuple):
        X, y = source
        return [_in_memory(X, y, sfreq)]
    columns = recipe.channels + recipe.reference if recipe.channels else ()
    read = partial(_read, sfreq=sfreq, marker=marker, columns=columns)
    parts = [
        Part(str(path), subject, session, partial(read, path.absolute()), path.absolute())
        for path, subject, session in find_files(Path(source).expanduser(), pattern)
    ]
    if any(kind_of(Path(part.name)) in ("array", "epochs") for part in parts):
        return parts  # these may carry ids of their own
    wanted = is_among([part.subject for part in parts], subjects, "subject")
    wanted &= is_among([part.session for part in parts], sessions, "session")
    if not wanted.any():
        raise ValueError("None of those subjects has any of those sessions.")
    return [parts[i] for i in np.flatnonzero(wanted)]


def _read(path: Path, sfreq: float | None, marker: str | None, columns: tuple) -> Any:
    """Read a file of any kind. ``columns`` are those that a table must supply."""
    if path.stat().st_size == 0:
        raise ValueError("It is empty. Export it again, or leave it out.")
    if kind_of(path) == "table":
        return read_table(path, sfreq, marker, columns)
    if kind_of(path) == "array":
        return read_arrays(path, sfreq)
    recording = read_recording(path)
    if sfreq is not None and abs(recording.info["sfreq"] - sfreq) > 1e-3 * sfreq:
        raise ValueError(
            f"It was recorded at {recording.info['sfreq']:g} Hz, not at sfreq={sfreq:g}. "
            "To change the rate, use the resample option."
        )
    return recording


def _in_memory(X: Any, y: Any, sfreq: float | None) -> Part:
    """Trials that are already in memory."""
    trials, labels = Trials(X, sfreq=sfreq), np.asarray(y)
    if labels.shape != (len(trials),):
        raise ValueError(f"y has shape {labels.shape} for {len(trials)} trials. Give one each.")
    return Part("X", 1, None, partial(Stored, trials, labels))
