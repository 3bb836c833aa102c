"""CSV exports: one row per sample, perhaps with a marker column."""

import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from spdsk.datasets.readers import openbci
from spdsk.datasets.readers.clock import read_clock
from spdsk.datasets.readers.header import HEADER_LINES, Header, find_header, is_comment, split
from spdsk.datasets.readers.hints import Hints
from spdsk.datasets.readers.rows import repeated_rows, summary_rows
from spdsk.datasets.readers.samples import make_raw, volts_in
from spdsk.datasets.readers.text import MISSING, decimal_mark, is_number, open_text, to_number, trim
from spdsk.preprocessing.channels import brain_channels, find_channels
from spdsk.preprocessing.faults import check_size, some, warn
from spdsk.preprocessing.recording import note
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
    """MNE's Raw of the columns that ``hints`` names, or of all that look like EEG."""
    check_size(path.stat().st_size / 8)
    with open_text(path) as file:
        top = list(islice(file, HEADER_LINES))
        board = openbci.is_openbci(top)
        header = find_header(top, hints, board)
        names = [_UNIT.sub("", name) for name in header.names]
        time = next((i for i, name in enumerate(names) if _TIME.fullmatch(name.lower())), None)
        counted = board and names[0].lower() == openbci.COUNTER
        clocks = ([] if time is None else [time]) + [0] * counted
        usable = ["" if i in (*clocks, header.marker) else name for i, name in enumerate(names)]
        if hints.ch_names:
            eeg = _choose_columns(usable, (), board)
            for i, name in zip(eeg, hints.renamed([names[i] for i in eeg]).values(), strict=True):
                names[i] = usable[i] = name
        columns = _choose_columns(usable, hints.columns or hints.ch_names, board)
        table = _parse(_rows(chain(top[header.line :], file), header), header, columns, clocks)
    kept = [names[i] for i in columns]
    foreign = sorted(text for text in {*kept, *table.markers} if not text.isascii())
    if foreign and file.encoding == "cp1252":
        warn(
            f"It is not UTF-8, and as Windows-1252 it has {some(foreign, 3)}. If that is garbled, "
            "save it as UTF-8."
        )
    if board:
        live = openbci.mend(table.signals, kept, chosen=bool(hints.columns))
        table, columns = table._replace(signals=table.signals[live]), [columns[i] for i in live]
    table = _samples_only(table, time is not None)
    stated = _RATE.search("".join(top[: header.line]))
    sfreq = hints.sfreq or (float(stated[1]) if stated else None) or None
    gaps: Any = []
    if time is not None:
        sfreq, gaps = read_clock(table.clocks[0], sfreq, stated=hints.sfreq is None)
    if sfreq is None:
        raise ValueError("It has no time column, so the rate is unknown. Give the sfreq option.")
    if counted:
        gaps = np.union1d(gaps, openbci.lost_packets(table.clocks[-1]))
    units = [
        volts_in(unit[1]) if (unit := _UNIT.search(header.names[i])) else None for i in columns
    ]
    raw = make_raw(table.signals, [names[i] for i in columns], sfreq, table.markers, gaps, units)
    return note(raw, left_out=[name for i, name in enumerate(usable) if name and i not in columns])


def _samples_only(table: _Table, timed: bool) -> _Table:
    table = table.without(summary_rows(table.signals, table.lines))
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
    copies, originals = repeated_rows(table.signals, table.clocks[0] if timed else None)
    marked = (table.markers[copies] != "") & (table.markers[originals] == "")
    table.markers[originals[marked]] = table.markers[copies[marked]]
    return table.without(np.isin(np.arange(len(table.lines)), copies))


def _choose_columns(names: list[str], channels: Sequence[str], board: bool) -> list[int]:
    columns = list(dict.fromkeys(i for name in channels for i in find_channels([name], names)))
    columns = columns or (board and openbci.eeg_columns(names)) or brain_channels(names)
    if twice := [names[i] for i in columns if names.count(names[i]) > 1]:
        raise ValueError(f"Two columns are named {twice[0]!r}. Give each its own name.")
    return columns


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


def _parse(rows: Iterator[Row], header: Header, columns: list[int], clocks: list[int]) -> _Table:
    signals, times, markers, lines, decimal = [], [], [], [], None
    while batch := list(islice(rows, _BATCH_ROWS)):
        if decimal is None:
            decimal = _decimal_mark(batch, columns)
            # Its own, or a point in the times would make the values' commas thousands.
            time_decimal = _decimal_mark(batch, clocks[:1])
        signals.append([_numbers(batch, i, header, decimal) for i in columns])
        times.append(np.reshape([_times(batch, i, time_decimal) for i in clocks], (-1, len(batch))))
        markers += ["" if header.marker is None else cells[header.marker] for _, cells in batch]
        lines += [line for line, _ in batch]
    if len(markers) < 2 or decimal is None:
        raise ValueError(f"It has no rows of samples under the header on line {header.line}.")
    meanings = {cell: _marker(trim(cell), decimal) for cell in set(markers)}
    texts = np.array([meanings[cell] for cell in markers], dtype=object)
    data = np.concatenate(signals, axis=1)
    # Some programs write a marker on a row of its own. It belongs to the next sample.
    alone = np.isnan(data).all(axis=0) & (texts != "")
    for row in np.flatnonzero(alone[:-1]):
        texts[row + 1] = texts[row + 1] or texts[row]
    if (~alone).sum() < 2:
        raise ValueError(f"The columns {some(header.names[i] for i in columns)} are empty.")
    return _Table(data, np.concatenate(times, axis=1), texts, np.array(lines)).without(alone)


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


def _numbers(batch: list[Row], column: int, header: Header, decimal: str) -> np.ndarray:
    cells = [row[column] for _, row in batch]
    if (quick := _quick_numbers(cells, decimal)) is not None:
        return quick
    values = [to_number(trim(cell), decimal) for cell in cells]
    if None in values:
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
    return cell if number is None else id_text(number) if number else ""
