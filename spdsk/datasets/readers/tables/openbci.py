"""What the text files of the OpenBCI GUI leave unsaid."""

import re

import numpy as np

from spdsk.datasets.readers.tables.text import is_number, trim

_TITLE = re.compile(r'[\s"]*%\s*OpenBCI', re.IGNORECASE)
_COUNT = re.compile(r"Number of channels\W*(\d+)", re.IGNORECASE)
_EXG = re.compile(r"(EXG|EEG) Channel \d+", re.IGNORECASE)
COUNTER = "sample index"


def is_openbci(lines: list[str]) -> bool:
    """Whether a file's first lines are those of the GUI."""
    return any(_TITLE.match(line) for line in lines[:5])


def unnamed_columns(cells: list[str], above: str) -> list[str]:
    """The names of a row's cells before version 5, which wrote no header.

    A row has a counter, the channels, perhaps three auxiliary values, and perhaps times.
    """
    values = [trim(cell) for cell in cells[1:]]
    clock = next((i for i, cell in enumerate(values) if not is_number(cell)), len(values))
    stated = _COUNT.search(above)
    count = int(stated[1]) if stated else max((n for n in (4, 8, 16) if n <= clock), default=clock)
    names = [f"EXG Channel {i}" if i < count else f"Aux {i - count}" for i in range(len(values))]
    if clock < len(values) and values[clock]:
        names[clock] = "Timestamp"
    return [COUNTER, *names]


def eeg_columns(names: list[str]) -> list[int]:
    """The columns of the amplifier's channels, unless the user has renamed them."""
    return [i for i, name in enumerate(names) if _EXG.fullmatch(name)]


def lost_packets(counter: np.ndarray) -> np.ndarray:
    """The rows that follow a loss. Boards count by 1 or 2, or once for two rows, and wrap."""
    known = counter[np.isfinite(counter)]
    steps = np.diff(counter)
    if not (steps > 0).any():
        return np.empty(0, dtype=int)
    usual = np.median(steps[steps > 0])
    wrapped = (
        (steps < 0) & (counter[:-1] + usual > known.max()) & (counter[1:] <= known.min() + usual)
    )
    lost = (steps > usual) | ((steps < 0) & ~wrapped)
    return np.flatnonzero(lost) + 1 if lost.mean() < 0.2 else np.empty(0, dtype=int)


def mend(signals: np.ndarray, eeg: list[int]) -> list[int]:
    """Replace the row of zeros that starts a file. Returns those of ``eeg`` that are stuck."""
    if not signals[eeg, 0].any():  # a step of up to 187 mV, on which the filter would ring
        signals[eeg, 0] = signals[eeg, 1]
    stuck = [i for i in eeg if (signals[i, 1:] == signals[i, 1]).all()]
    return stuck if len(stuck) < len(eeg) else []
