"""A speller's board: which codes light each symbol."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from spdsk.preprocessing.faults import some
from spdsk.preprocessing.markers import keys_within
from spdsk.preprocessing.recipe import as_list
from spdsk.trials.ids import id_text

Board = dict[str, list[str]]


def checked_board(symbols: Any) -> Board:
    """Symbols and codes as text. No two symbols may flash alike."""
    if not isinstance(symbols, Mapping) or len(symbols) < 2:
        raise ValueError(
            "A board needs at least two symbols, each with its codes, as in {'yes': [1], 'no': "
            "[2]}. For rows of symbols, use Speller.from_grid."
        )
    _refuse_repeats(map(id_text, symbols))
    board: Board = {}
    owners: dict[frozenset[str], str] = {}
    for symbol, given in zip(map(id_text, symbols), symbols.values(), strict=True):
        board[symbol] = codes = list(dict.fromkeys(id_text(code) for code in as_list(given)))
        if not (symbol and codes and all(code.strip() for code in codes)):
            raise ValueError(f"The symbol {symbol!r} is empty or has no code. Give it both.")
        if (other := owners.setdefault(frozenset(codes), symbol)) != symbol:
            raise ValueError(
                f"The symbols {other!r} and {symbol!r} have the same codes, so nothing tells them "
                "apart. Give each its own set."
            )
    return board


def grid_board(rows: Iterable[Iterable[Any]]) -> Board:
    """Codes count the columns from 1, and go on with the rows."""
    listed = [] if isinstance(rows, str | Mapping) else as_list(rows)
    if not listed or not all(isinstance(row, Iterable) for row in listed):
        raise ValueError("A grid is a list of rows, as in ['ABC', 'DEF'].")
    if all(isinstance(row, str) and " " in row.strip() for row in listed):
        listed = [row.split() for row in listed]
    grid = [[id_text(symbol) for symbol in row] for row in listed]
    for number, row in enumerate(grid, 1):
        if len(row) != len(grid[0]):
            raise ValueError(
                f"Row {number} of the board has {len(row)} symbols, {some(row)}, and row 1 has "
                f"{len(grid[0])}, {some(grid[0])}. Give rows of one length, and nothing else."
            )
    _refuse_repeats(symbol for row in grid for symbol in row)
    return {
        symbol: [str(column), str(len(row) + number)]
        for number, row in enumerate(grid, 1)
        for column, symbol in enumerate(row, 1)
    }


def _refuse_repeats(symbols: Iterable[str]) -> None:
    if repeated := [symbol for symbol, count in Counter(symbols).items() if count > 1]:
        raise ValueError(f"The board repeats {some(repeated)}. Give each place its own symbol.")


def codes_of(board: Board) -> list[str]:
    """Every code once, with 2 before 10."""
    codes = {code for own in board.values() for code in own}
    return sorted(codes, key=lambda code: (len(code), code))


def codes_in(marker: str, codes: list[str]) -> set[str]:
    """A marker is a code, or has one or more among its tags."""
    return {marker} if marker in codes else set(keys_within(marker, codes))


def lit_by(board: Board, marker: str) -> np.ndarray:
    """Whether each symbol lights up."""
    flashed = codes_in(marker, codes_of(board))
    return np.array([not flashed.isdisjoint(own) for own in board.values()])
