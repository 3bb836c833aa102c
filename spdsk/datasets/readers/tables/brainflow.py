"""BrainFlow's files, which have no header. A row ends with the Unix time and the marker.

Cyton, Daisy, Ganglion and Muse boards are known by their number of columns and their counter, and
their channels become ``EXG Channel 0`` and so on. On other boards the columns are numbered as in
the file, and told by what they hold (see `columns`). ``Column 1`` is then the sample counter, so
the EEG usually starts at ``Column 2``.
"""

import numpy as np

from spdsk.datasets.readers.tables.openbci import COUNTER
from spdsk.datasets.readers.tables.text import to_number

# By the number of columns: Muse, Ganglion, Cyton, and Cyton with Daisy. A counter comes first.
_EEG_CHANNELS = {8: 4, 15: 4, 24: 8, 32: 16}
_UNIX_TIMES = (1e9, 1e10)


def unnamed_columns(rows: list[list[str]]) -> list[str] | None:
    """The names of the columns, if a file's first rows of trimmed cells are BrainFlow's."""
    width = max(i for i, cell in enumerate(rows[0]) if cell) + 1
    if width < 4 or not _UNIX_TIMES[0] < _number(rows[0][width - 2]) < _UNIX_TIMES[1]:
        return None
    names = [f"Column {i}" for i in range(1, width - 1)]
    steps = np.diff([_number(row[0]) for row in rows if any(row)])
    if (count := _EEG_CHANNELS.get(width)) and np.isin(steps, [0, 1, 2]).sum() > 0.9 * len(steps):
        names[: count + 1] = [COUNTER, *(f"EXG Channel {i}" for i in range(count))]
    return [*names, "Timestamp", "Marker"]


def _number(cell: str) -> float:
    return to_number(cell, ".") or to_number(cell, ",") or 0.0
