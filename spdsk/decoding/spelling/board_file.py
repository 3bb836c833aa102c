"""Read a speller's board from a text file."""

import csv
import re
import unicodedata
from pathlib import Path

from spdsk.datasets.readers.tables.text import open_text
from spdsk.decoding.spelling.board import Board, checked_board, grid_board
from spdsk.preprocessing.faults import naming

_LARGEST_BYTES = 2**16
_SYMBOL_AND_CODES = re.compile(r"(\S+?)\s*=\s*(\S.*)")
_INVISIBLE = str.maketrans("", "", "\ufeff\u200b\x1a")


def read_board(path: Path) -> Board:
    """A row of the grid on each line, or a symbol and its codes, as in ``A = 1 7``."""
    if not path.is_file():
        raise ValueError(f"The board {path} is not a file.")
    with naming(str(path)):
        with open_text(path) as file:
            text = unicodedata.normalize("NFC", file.read(_LARGEST_BYTES)).translate(_INVISIBLE)
        if "\0" in text or path.stat().st_size > _LARGEST_BYTES:
            raise ValueError("It is not a short text. Save the board as a .txt or .csv file.")
        lines = [line for line in text.splitlines() if not re.fullmatch(r"[\s,;]*|sep=.", line)]
        if not lines:
            raise ValueError("It is empty. Write a row of symbols on each line, as in 'A B C'.")
        pairs = [pair for line in lines if (pair := _SYMBOL_AND_CODES.fullmatch(line.strip()))]
        # A grid has the symbol = at most once.
        return checked_board(_listed(pairs, lines) if len(pairs) > 1 else grid_board(_rows(lines)))


def _listed(pairs: list[re.Match[str]], lines: list[str]) -> Board:
    board = {pair[1]: re.findall(r"[^\s,;]+", pair[2]) for pair in pairs}
    if len(board) < len(lines):
        raise ValueError("Every line must hold a new symbol and its codes, as in 'A = 1 7'.")
    return board


def _rows(lines: list[str]) -> list[list[str]]:
    """No symbol is in two rows, so a sign that is in all of them parts the symbols."""
    signs = [sign for sign in "\t;,|" if all(sign in line for line in lines)]
    if not signs:
        spaced = any(len(line.split()) > 1 for line in lines)
        return [line.split() if spaced else list(line.strip()) for line in lines]
    sign = max(signs, key="".join(lines).count)
    cells = csv.reader(lines, delimiter=sign, skipinitialspace=True)
    rows = [[cell.strip() for cell in row] for row in cells]
    # A spreadsheet may pad its rows with empty columns, but a hole would shift the codes.
    used = [column for row in rows for column, cell in enumerate(row) if cell]
    rows = [row[min(used, default=0) : max(used, default=0) + 1] for row in rows]
    for number, row in enumerate(rows, 1):
        if "" in row:
            raise ValueError(
                f"Row {number} has an empty cell. Write only the board, with a symbol such as _ "
                "for a space."
            )
    return rows
