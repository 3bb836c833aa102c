"""CSV exports: one row per sample, with a marker column."""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from spdsk.datasets.readers.clock import read_clock
from spdsk.datasets.readers.samples import make_raw
from spdsk.datasets.readers.text import MISSING, decimal_mark, is_number, open_text, to_number, trim
from spdsk.preprocessing.channels import brain_channels, find_channels
from spdsk.preprocessing.faults import check_size, some, warn
from spdsk.trials.domains import id_text

_MARKER = re.compile(
    r"(markers?|triggers?|stim(ulus)?|events?|labels?)[\W_]*(\d*|id|code|value|channel)"
)
_TIME = re.compile(r"(\w+[\W_])?(time[\W_]?(stamps?)?|t)([\W_].*)?|seconds")
_UNIT = re.compile(r"\s*[(\[]\s*([uµμm]?)v\s*[)\]]$", re.IGNORECASE)
_RATE = re.compile(r"(?:sampl\w+[\W_]*(?:rate|frequency)|sfreq)\W*(\d+(?:\.\d+)?)", re.IGNORECASE)
_QUOTED = re.compile(r'"[^"]*"')
_COMMENT = ("#", "%", "//")
_HEADER_LINES, _BATCH_ROWS = 200, 4096

Row = tuple[int, list[str]]  # a line's number and its cells


class _Header(NamedTuple):
    line: int
    delimiter: str
    names: list[str]
    marker: int


def read_table(path: Path, sfreq: float | None, marker: str | None, channels: Sequence[str]) -> Any:
    """MNE's Raw of the named ``channels``, or of all columns that look like EEG."""
    check_size(path.stat().st_size / 8)
    with open_text(path) as file:
        top = list(islice(file, _HEADER_LINES))
        header = _find_header(top, marker)
        names = [_UNIT.sub("", name) for name in header.names]
        time = next((i for i, name in enumerate(names) if _TIME.fullmatch(name.lower())), None)
        usable = ["" if i in (time, header.marker) else name for i, name in enumerate(names)]
        columns = _choose_columns(usable, channels)
        rows = _rows(chain(top[header.line :], file), header)
        signals, times, markers = _parse(rows, header, columns, time)
    kept = [names[i] for i in columns]
    foreign = sorted(text for text in {*kept, *markers} if not text.isascii())
    if foreign and file.encoding == "cp1252":
        warn(
            f"It is not UTF-8, and as Windows-1252 it has {some(foreign, 3)}. If that is garbled, "
            "save it as UTF-8."
        )
    gaps: Any = ()
    if sfreq is None and (stated := _RATE.search("".join(top[: header.line - 1]))):
        sfreq = float(stated[1]) or None
    if time is not None:
        sfreq, gaps = read_clock(times, sfreq)
    if sfreq is None:
        raise ValueError("It has no time column, so the rate is unknown. Give the sfreq option.")
    units = [_UNIT.search(header.names[i]) for i in columns]
    scales = [{"": 1.0, "m": 1e-3}.get(unit[1].lower(), 1e-6) for unit in units if unit]
    if stated_units := len(scales) == len(columns):
        signals *= np.array(scales)[:, None]
    return make_raw(signals, kept, sfreq, markers, gaps, 1.0 if stated_units else None)


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = line.strip().replace("\t", " ")
    elif '"' not in line:
        return line.rstrip("\n").split(delimiter)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:  # an overlong cell, which is then reported as no number
        return [line]


def _find_header(lines: list[str], marker: str | None) -> _Header:
    """The last line that names a marker column before the numbers start."""
    found, widest = None, list[str]()
    for number, line in enumerate(lines, 1):
        # A semicolon or tab wins over commas, which may then be decimal.
        delimiter = next((mark for mark in "\t;,|" if mark in _QUOTED.sub("", line)), " ")
        cells = [trim(cell) for cell in _split(line.lstrip("#%/"), delimiter)]
        filled = [cell for cell in cells if cell]
        if len(filled) < 2:
            continue
        numeric = 2 * sum(map(is_number, filled)) >= len(filled) and not _is_comment(line)
        if found and numeric and delimiter == found[1] and len(cells) >= len(found[2]) - 1:
            break
        if _marker_columns(cells, marker):
            if found is None or not _is_comment(line) or _is_comment(lines[found[0] - 1]):
                found = number, delimiter, cells
        elif not any(map(is_number, filled)):
            widest = max(widest, filled, key=len)
    if found is None:
        wanted = "Marker, Trigger, Stim, Event or Label" if marker is None else repr(marker)
        raise ValueError(
            f"Its first {_HEADER_LINES} lines have no header with a column named {wanted}"
            + (f"; the columns seem to be {some(widest)}" if widest else "")
            + ". Name the column with the marker option, or leave the file out with pattern."
        )
    columns = _marker_columns(found[2], marker)
    if len(columns) > 1:
        raise ValueError(
            f"Any of {some(found[2][i] for i in columns)} may hold the markers. "
            "Name one with the marker option."
        )
    return _Header(*found, columns[0])


def _is_comment(line: str) -> bool:
    return line.lstrip(' \t"').startswith(_COMMENT)


def _marker_columns(cells: list[str], marker: str | None) -> list[int]:
    wanted = _MARKER if marker is None else re.compile(re.escape(marker.casefold()))
    return [i for i, cell in enumerate(cells) if wanted.fullmatch(cell.casefold())]


def _choose_columns(names: list[str], channels: Sequence[str]) -> list[int]:
    columns = list(dict.fromkeys(i for name in channels for i in find_channels([name], names)))
    columns = columns or brain_channels(names)
    if twice := [names[i] for i in columns if names.count(names[i]) > 1]:
        raise ValueError(f"Two columns are named {twice[0]!r}. Give each its own name.")
    return columns


def _rows(lines: Iterator[str], header: _Header) -> Iterator[Row]:
    """The rows of samples, each as wide as the header."""
    width = max(i for i, name in enumerate(header.names) if name) + 1
    short, above = None, ""
    for number, line in enumerate(lines, header.line + 1):
        cells = _split(line, header.delimiter)
        # The quick test passes nearly every row of samples.
        if not (len(cells) == width and line[0] in "-0123456789"):
            filled = [cell for cell in map(trim, cells) if cell]
            if not filled or _is_comment(line) or _is_caption(filled, header, number):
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


def _is_caption(filled: list[str], header: _Header, number: int) -> bool:
    """A row of units under the header, or the header again where files were joined."""
    units = number == header.line + 1 and not any(map(is_number, filled))
    return units or filled == [name for name in header.names if name]


def _is_row_label(cell: str, above: str) -> bool:
    """A word such as "Total" in a column of times or counts, which no later step would refuse."""
    return above[:1].isdigit() and cell[:1].isalpha() and cell.lower() not in {*MISSING, "inf"}


def _parse(
    rows: Iterator[Row], header: _Header, columns: list[int], time: int | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    signals, times, markers, decimal = [], [], [], None
    while batch := list(islice(rows, _BATCH_ROWS)):
        if decimal is None:
            decimal = _decimal_mark(batch, columns)
            # Its own, or a point in the times would make the values' commas thousands.
            time_decimal = _decimal_mark(batch, [] if time is None else [time])
        signals.append([_numbers(batch, i, header, decimal) for i in columns])
        times.append(np.zeros(len(batch)) if time is None else _times(batch, time, time_decimal))
        markers += [cells[header.marker] for _, cells in batch]
    if len(markers) < 2 or decimal is None:
        raise ValueError(f"It has no rows of samples under the header on line {header.line}.")
    meanings = {cell: _marker(trim(cell), decimal) for cell in set(markers)}
    texts = np.array([meanings[cell] for cell in markers], dtype=object)
    data = np.concatenate(signals, axis=1)
    # Some programs write a marker on a row of its own. It belongs to the next sample.
    alone = np.isnan(data).all(axis=0) & (texts != "")
    for row in np.flatnonzero(alone[:-1]):
        texts[row + 1] = texts[row + 1] or texts[row]
    if alone.all():
        raise ValueError(f"The columns {some(header.names[i] for i in columns)} are empty.")
    return data[:, ~alone], np.concatenate(times)[~alone], texts[~alone]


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


def _numbers(batch: list[Row], column: int, header: _Header, decimal: str) -> np.ndarray:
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
