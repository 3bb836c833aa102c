"""The header of a CSV export: its line, delimiter, names and marker column."""

import csv
import re
from collections import Counter
from typing import NamedTuple

from spdsk.datasets.readers.hints import Hints
from spdsk.datasets.readers.samples import volts_in
from spdsk.datasets.readers.tables import brainflow, openbci
from spdsk.datasets.readers.tables.text import is_number, trim
from spdsk.preprocessing.faults import some

_MARKER = re.compile(
    r"(markers?|triggers?|stim(ulus)?|events?|labels?)[\W_]*(\d*|id|code|value|channel)"
)
_QUOTED = re.compile(r'"[^"]*"')
_COMMENT = ("#", "%", "//")
_SPREADSHEET_ERROR = re.compile(r'#([A-Z/0]+[!?]|N/A|##+)"?[\t;,|]')
HEADER_LINES = 200


class Header(NamedTuple):
    line: int
    delimiter: str
    names: list[str]
    marker: int | None
    board: bool = False  # the names are those of OpenBCI's layout


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = line.strip().replace("\t", " ")
    elif '"' not in line:
        return line.rstrip("\n").split(delimiter)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:  # an overlong cell, which is then reported as no number
        return [line]


def find_header(lines: list[str], hints: Hints, board: bool) -> Header:
    """The last line that names a marker column before the numbers start, or else just names."""
    found = plain = None
    rows = [_cells(number, line) for number, line in enumerate(lines, 1)]
    shapes = Counter((row.delimiter, len(row.names)) for row in rows if any(row.names))
    mark, width = max(shapes, key=lambda shape: (shapes[shape], shape[1]), default=("", 0))
    for this, line in zip(rows, lines, strict=True):
        cells, filled = this.names, [cell for cell in this.names if cell]
        if len(filled) < 2:
            continue
        if 2 * sum(map(is_number, filled)) >= len(filled) and not is_comment(line):
            if found and _heads(found, this):
                break
            if not found and this.delimiter == mark and len(cells) >= width - 1:
                if plain and _heads(plain, this) and len(plain.names) >= len(filled) - 1:
                    if board or not hints.labelled:
                        break
                elif board:
                    names = openbci.unnamed_columns(cells, "".join(lines[: this.line]))
                    plain = Header(this.line - 1, mark, names, None)
                    break
                elif known := brainflow.unnamed_columns([r.names for r in rows[this.line - 1 :]]):
                    plain = Header(this.line - 1, mark, known, None, known[0] == openbci.COUNTER)
                    found = plain if _marker_columns(known, hints.marker) else None
                    break
        if _marker_columns(cells, hints.marker):
            if found is None or not is_comment(line) or is_comment(lines[found.line - 1]):
                found = this
        elif not any(map(is_number, filled)) and not _follows_as_units(plain, this, line):
            plain = this
    if found is None and plain and hints.marker is None and (board or not hints.labelled):
        return plain
    if found is None and plain and _marker_columns(plain.names, hints.marker):
        found = plain  # an OpenBCI file's auxiliary column
    if found is None:
        wanted = "Marker, Trigger, Stim, Event or Label" if hints.marker is None else hints.marker
        raise ValueError(
            f"Its first {HEADER_LINES} lines have no header with a column named {wanted}"
            + (f"; the columns seem to be {some(plain.names, 30)}" if plain else "")
            + ". Name the column with the marker option, label the file with {label} in pattern, "
            "or leave it out."
        )
    columns = _marker_columns(found.names, hints.marker)
    if len(columns) > 1:
        raise ValueError(
            f"Any of {some(found.names[i] for i in columns)} may hold the markers. "
            "Name one with the marker option."
        )
    return found._replace(marker=columns[0])


def _cells(number: int, line: str) -> Header:
    # A semicolon or tab wins over commas, which may then be decimal.
    delimiter = next((mark for mark in "\t;,|" if mark in _QUOTED.sub("", line)), " ")
    cells = [trim(cell) for cell in split(line.lstrip("#%/"), delimiter)]
    return Header(number, delimiter, cells, None)


def _heads(header: Header, row: Header) -> bool:
    return row.delimiter == header.delimiter and len(row.names) >= len(header.names) - 1


def _follows_as_units(header: Header | None, row: Header, line: str) -> bool:
    """Whether a line of words is a row of units or a comment under the header."""
    if header is None or len(header.names) < 2:
        return False
    repeats = len(set(row.names)) < len(row.names) == len(set(header.names))
    units = repeats or any(volts_in(cell.strip("([])")) for cell in row.names)
    remark = is_comment(line) and len(row.names) < len(header.names) and header.delimiter != " "
    return remark or (units and row.line == header.line + 1)


def is_comment(line: str) -> bool:
    line = line.lstrip(' \t"')
    return line.startswith(_COMMENT) and not _SPREADSHEET_ERROR.match(line)


def _marker_columns(cells: list[str], marker: str | None) -> list[int]:
    wanted = _MARKER if marker is None else re.compile(re.escape(marker.casefold()))
    return [i for i, cell in enumerate(cells) if wanted.fullmatch(cell.casefold())]
