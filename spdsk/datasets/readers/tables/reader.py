"""CSV exports: one row per sample, perhaps with a marker column.

The rate comes from the time column (see `clock`), or from a line such as ``Sample Rate = 250``
above the header. Totals (`rows`), copies (`repeats`) and last rows with no time are left out, with
a warning. A word such as "Total" under numbers is an error, as is a cell of the EEG that is no
number. `samples` has the rules on units and markers.
"""

import re
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from spdsk.datasets.readers.clock import read_clock
from spdsk.datasets.readers.columns import sort_columns
from spdsk.datasets.readers.hints import Hints
from spdsk.datasets.readers.repeats import repeated_rows
from spdsk.datasets.readers.samples import make_raw, volts_in
from spdsk.datasets.readers.tables import openbci
from spdsk.datasets.readers.tables.events import Events, annotate
from spdsk.datasets.readers.tables.header import (
    HEADER_LINES,
    Header,
    find_header,
    is_comment,
    split,
)
from spdsk.datasets.readers.tables.rows import summary_rows
from spdsk.datasets.readers.tables.text import (
    MISSING,
    decimal_mark,
    is_number,
    open_text,
    to_number,
    trim,
)
from spdsk.preprocessing.channels import NOT_CHOSEN, NOT_NAMED_EEG, brain_channels, find_channels
from spdsk.preprocessing.faults import check_size, some, warn
from spdsk.preprocessing.notes import note
from spdsk.preprocessing.triggers import without_idle_zeros
from spdsk.trials.electrodes import is_electrode
from spdsk.trials.ids import id_text

_TIME = re.compile(r"(\w+[\W_])?(time[\W_]?(stamps?)?|t)([\W_].*)?|seconds")
_UNIT = re.compile(r"\s*[(\[]\s*([uµμm]?v)\s*[)\]]$", re.IGNORECASE)
_RATE = re.compile(r"(?:sampl\w+[\W_]*(?:rate|frequency)|sfreq)\W*(\d+(?:\.\d+)?)", re.IGNORECASE)
_BATCH_ROWS = 4096

Row = tuple[int, list[str]]  # a line's number and its cells


class _Table(NamedTuple):
    signals: np.ndarray
    clocks: np.ndarray  # a row for each column of times or counts
    markers: np.ndarray
    lines: np.ndarray

    def without(self, rows: np.ndarray) -> "_Table":
        return _Table(*(column[..., ~rows] for column in self)) if rows.any() else self


def read_table(path: Path, hints: Hints) -> Any:
    """MNE's Raw of the columns of numbers. Those that are no EEG are noted as such."""
    check_size(path.stat().st_size / 8)
    with open_text(path) as file:
        top = list(islice(file, HEADER_LINES))
        has_openbci_title = openbci.is_openbci(top)
        header = find_header(top, hints, has_openbci_title)
        board = header.board or has_openbci_title
        names = [_UNIT.sub("", name) for name in header.names]
        time = next((i for i, name in enumerate(names) if _TIME.fullmatch(name.lower())), None)
        counted = board and names[0].lower() == openbci.COUNTER
        clocks = ([] if time is None else [time]) + [0] * counted
        usable = ["" if i in (*clocks, header.marker) else name for i, name in enumerate(names)]
        likely = _likely_columns(usable, hints, board)
        read = [i for i, n in enumerate(usable) if i in likely or (n and usable.count(n) == 1)]
        rows = _rows(chain(top[header.line :], file), header)
        table, events = _parse(rows, header, read, likely, clocks)
    unread = {name: NOT_NAMED_EEG for i, name in enumerate(usable) if name and i not in read}
    candidates = [read.index(i) for i in likely]
    names, not_eeg = _sort_columns([names[i] for i in read], table, candidates, hints, board)
    _check_encoding(file.encoding, {*(set(names) - set(not_eeg)), *table.markers, *events.texts})
    eeg = [i for i, name in enumerate(names) if name not in not_eeg] or candidates
    if board:
        stuck = openbci.mend(table.signals, eeg)
        not_eeg |= {names[i]: "is railed or off" for i in stuck}
        eeg = [i for i in eeg if i not in stuck]
    table, events = _samples_only(table, events, eeg, time is not None)
    sfreq, gaps = _timing(table, "".join(top[: header.line]), hints, time is not None)
    if counted:
        gaps = np.union1d(gaps, openbci.lost_packets(table.clocks[-1]))
    units = [volts_in(unit[1]) if (unit := _UNIT.search(header.names[i])) else None for i in read]
    raw = make_raw(table.signals, names, sfreq, table.markers, gaps, units, not_eeg=not_eeg)
    times = np.full(len(table.lines), np.nan) if time is None else table.clocks[0]
    annotate(raw, events, table.lines, times, gaps)
    return note(raw, left_out=unread)


def _likely_columns(names: list[str], hints: Hints, board: bool) -> list[int]:
    """The columns that the user asks for, or else those that may be EEG by their names."""
    asked = [] if hints.ch_names else list(hints.columns)
    chosen = list(dict.fromkeys(i for name in asked for i in find_channels([name], names)))
    likely = chosen or (board and openbci.eeg_columns(names)) or brain_channels(names)
    if twice := [names[i] for i in likely if names.count(names[i]) > 1]:
        raise ValueError(f"Two columns are named {twice[0]!r}. Give each its own name.")
    return likely


def _sort_columns(
    names: list[str], table: _Table, likely: list[int], hints: Hints, board: bool
) -> tuple[list[str], dict[str, str]]:
    """The names of the columns, and why some are no EEG."""
    others = {name: NOT_NAMED_EEG for i, name in enumerate(names) if i not in likely}
    if hints.columns and not hints.ch_names:
        return names, dict.fromkeys(others, NOT_CHOSEN)
    if board and openbci.eeg_columns(names):  # the layout says which they are
        renamed = hints.renamed([names[i] for i in likely])
        return [renamed.get(name, name) for name in names], others
    names, found = sort_columns(names, table.signals, likely, hints)
    return names, others | found


def _check_encoding(encoding: str, texts: set[str]) -> None:
    foreign = sorted(text for text in texts if not text.isascii())
    if foreign and encoding == "cp1252":
        warn(
            f"It is not UTF-8, and as Windows-1252 it has {some(foreign, 3)}. If that is garbled, "
            "save it as UTF-8."
        )


def _timing(table: _Table, above: str, hints: Hints, timed: bool) -> tuple[float, np.ndarray]:
    """The rate, and the rows that follow a pause. ``above`` is the text above the samples."""
    stated = _RATE.search(above)
    sfreq = hints.sfreq or (float(stated[1]) if stated else None) or None
    if timed:
        return read_clock(table.clocks[0], sfreq, stated=hints.sfreq is None)
    if sfreq is None:
        raise ValueError("It has no time column, so the rate is unknown. Give the sfreq option.")
    return sfreq, np.empty(0, dtype=int)


def _samples_only(
    table: _Table, events: Events, eeg: list[int], timed: bool
) -> tuple[_Table, Events]:
    table = table.without(summary_rows(table.signals[eeg], table.lines))
    if timed and np.isfinite(table.clocks[0]).mean() > 0.9:
        # A formula is seldom put under the times, whatever it computes.
        known = np.flatnonzero(np.isfinite(table.clocks[0]))
        if (trailing := np.arange(len(table.lines)) > known[-1]).any() and np.ptp(known) < len(
            known
        ):
            warn(
                f"The last lines, {some(table.lines[trailing], 5)}, have no time and were left out."
            )
            table = table.without(trailing)
    copies, originals = repeated_rows(table.signals[eeg], table.clocks[0] if timed else None)
    marked = (table.markers[copies] != "") & (table.markers[originals] == "")
    table.markers[originals[marked]] = table.markers[copies[marked]]
    # Some loggers repeat a sample for each event that comes with it.
    more = (table.markers[copies] != "") & (table.markers[copies] != table.markers[originals])
    added = table.lines[originals[more]], np.full(more.sum(), np.nan), table.markers[copies[more]]
    events = Events(*map(np.concatenate, zip(events, added, strict=True)))
    return table.without(np.isin(np.arange(len(table.lines)), copies)), events


def _rows(lines: Iterator[str], header: Header) -> Iterator[Row]:
    """The rows of samples, each as wide as the header."""
    width = max(i for i, name in enumerate(header.names) if name) + 1
    short, above = None, ""
    for number, line in enumerate(lines, header.line + 1):
        cells = split(line, header.delimiter)
        # The quick test passes nearly every row of samples.
        if not (above and len(cells) == width and line[0] in "-0123456789"):
            filled = [cell for cell in map(trim, cells) if cell]
            if not filled or is_comment(line) or _is_caption(filled, header, number):
                continue
            if any(map(trim, cells[width:])):
                raise ValueError(
                    f"Line {number} has {len(cells)} cells, but the header has {width}. With "
                    "decimal commas, separate the cells by semicolons."
                )
            if header.marker != 0 and _is_row_label(trim(cells[0]), trim(above)):
                raise ValueError(
                    f"Line {number} has {cells[0][:40]!r} in the column {header.names[0]!r}, under "
                    "numbers. If it is a row of totals or a note, delete it; otherwise mend it."
                )
        above = cells[0]
        if short is not None:
            raise ValueError(
                f"Line {short} has fewer cells than the header: it is cut short, or a cell has a "
                "line break in it. Mend or delete it."
            )
        if len(cells) < width - (header.marker == width - 1):  # an empty last marker may be absent
            short = number
        else:
            yield number, cells if len(cells) == width else [*cells, ""][:width]
    if short is not None:
        warn(f"Its last line, {short}, is incomplete (the file may be truncated) and was left out.")


def _is_caption(filled: list[str], header: Header, number: int) -> bool:
    """A row of units under the header, or the header again where files were joined."""
    units = number == header.line + 1 and not any(map(is_number, filled))
    return units or filled == [name for name in header.names if name]


def _is_row_label(cell: str, above: str) -> bool:
    """A word such as "Total" in a column of times or counts, which no later step would refuse."""
    return above[:1].isdigit() and cell[:1].isalpha() and cell.lower() not in {*MISSING, "inf"}


def _parse(
    rows: Iterator[Row], header: Header, columns: list[int], likely: list[int], clocks: list[int]
) -> tuple[_Table, Events]:
    """The samples of ``columns``. Only in the ``likely`` ones is a stray word an error."""
    signals, times, markers, lines, decimal = [], [], [], [], None
    while batch := list(islice(rows, _BATCH_ROWS)):
        if decimal is None:
            decimal = _decimal_mark(batch, likely)
            # Its own, or a point in the times would make the values' commas thousands.
            time_decimal = _decimal_mark(batch, clocks[:1])
        signals.append([_numbers(batch, i, header, decimal, i in likely) for i in columns])
        times.append(np.reshape([_times(batch, i, time_decimal) for i in clocks], (-1, len(batch))))
        markers += ["" if header.marker is None else cells[header.marker] for _, cells in batch]
        lines += [line for line, _ in batch]
    if len(markers) < 2 or decimal is None:
        raise ValueError(f"It has no rows of samples under the header on line {header.line}.")
    meanings = {cell: _marker(trim(cell), decimal) for cell in set(markers)}
    texts = without_idle_zeros(np.array([meanings[cell] for cell in markers], dtype=object))
    data = np.concatenate(signals, axis=1)
    table = _Table(data, np.concatenate(times, axis=1), texts, np.array(lines))
    # Some programs write a marker on a row of its own.
    empty = np.isnan(data)[np.isin(columns, likely)].all(axis=0)
    alone = empty & (texts != "")
    if (~empty).sum() < 2:
        raise ValueError(f"The columns {some(header.names[i] for i in likely)} hold no numbers.")
    stamps = table.clocks[0] if clocks else np.full(len(texts), np.nan)
    # A label that is held while samples are missing is no new event.
    held = np.r_[False, texts[1:] == texts[:-1]]
    new = alone & ~held
    return table.without(alone), Events(table.lines[new], stamps[new], texts[new])


def _decimal_mark(batch: list[Row], columns: list[int]) -> str:
    sample = batch[:: 1 + len(batch) // 256]
    return decimal_mark(trim(cells[i]) for _, cells in sample for i in columns)


def _quick_numbers(cells: list[str], decimal: str) -> np.ndarray | None:
    joined = "\n".join(cells)
    if "_" in joined or (decimal == "," and "." in joined):
        return None
    try:
        return np.array(joined.replace(decimal, ".").split("\n"), dtype=float)
    except ValueError:
        return None


def _numbers(
    batch: list[Row], column: int, header: Header, decimal: str, strict: bool
) -> np.ndarray:
    cells = [row[column] or "nan" for _, row in batch]
    if (quick := _quick_numbers(cells, decimal)) is not None:
        return quick
    meanings = {cell: to_number(trim(cell), decimal) for cell in set(cells)}
    values = [meanings[cell] for cell in cells]
    # A column of nothing but words is a note, unless it is named as an electrode.
    numeric = (is_number(trim(cell)) for cell in meanings)
    if strict and None in values and (is_electrode(header.names[column]) or any(numeric)):
        row = values.index(None)
        raise ValueError(
            f"Line {batch[row][0]} has {cells[row][:40]!r} in the column {header.names[column]!r}, "
            f"which is not a number with the decimal mark {decimal!r}. Mend it, or choose other "
            "columns with the channels option."
        )
    return np.array(values, dtype=float)


def _times(batch: list[Row], column: int, decimal: str) -> np.ndarray:
    cells = [row[column] for _, row in batch]
    if (quick := _quick_numbers(cells, decimal)) is not None:
        return quick
    return np.array([_seconds(trim(cell), decimal) for cell in cells])


def _seconds(cell: str, decimal: str) -> float:
    """A number, or the time of day in a date of any style. Midnight then counts as a pause."""
    if clock := re.search(r"(\d\d?):(\d\d):(\d\d(?:[.,]\d+)?)", cell):
        return int(clock[1]) * 3600 + int(clock[2]) * 60 + float(clock[3].replace(",", "."))
    number = to_number(cell, decimal)
    return np.nan if number is None else number


def _marker(cell: str, decimal: str) -> str:
    if cell.lower() in MISSING:
        return ""
    number = to_number(cell, decimal)
    return cell if number is None else id_text(number) if number else "0"
