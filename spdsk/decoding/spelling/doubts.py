"""Signs that flashes do not belong to the board, which would spell nonsense with confidence."""

from typing import NamedTuple

import numpy as np

from spdsk.decoding.spelling.board import Board, codes_in, codes_of
from spdsk.preprocessing.faults import some

_MOST_REPETITIONS = 30  # of a code for one letter; spellers use up to about 15
_ENOUGH_REPETITIONS = 3  # after these, every code has surely flashed
_MOST_MISSING = 0.05
_JITTER = 0.2  # of the usual interval


class Flash(NamedTuple):
    """One that the board knows."""

    marker: str
    place: int  # in its selection, from 0
    gap: float  # seconds since the one before it in its file; NaN if unknown


def doubts_about(flashes: list[Flash], board: Board, length: int | None) -> list[str]:
    """What to tell the user."""
    codes, doubts = codes_of(board), []
    if len(flashes) < _ENOUGH_REPETITIONS * len(codes):
        return []
    places, gaps = np.array([flash[1:] for flash in flashes]).T
    seen = {code for marker in {f.marker for f in flashes} for code in codes_in(marker, codes)}
    if unseen := [code for code in codes if code not in seen]:
        doubts.append(
            f"The board's codes {some(unseen)} never flashed, so the letters may be wrong. A grid "
            "counts its columns from 1, and then its rows. Check its size, or give each symbol "
            "the codes of the recording."
        )
    elif (missing := _share_missing(gaps[places % len(codes) > 0])) > _MOST_MISSING:
        doubts.append(
            f"By their times, {missing:.0%} of the flashes are missing. Markers were lost, or the "
            "recording has more codes than the board, and then the letters are wrong."
        )
    if (gaps < 0).sum() >= len(codes) - 1:  # fewer may be recordings that were joined
        doubts.append("Time runs backwards between some flashes. Sort each file's rows by onset.")
    if length is not None and length % len(codes):
        doubts.append(
            f"length counts flashes, and {length} is no whole number of rounds of the board's "
            f"{len(codes)} codes. For {length} repetitions, give {length * len(codes)}."
        )
    if length is None and places.max() >= _MOST_REPETITIONS * len(codes):
        doubts.append(
            f"{places.max() + 1:.0f} flashes came with no pause, and were taken as one letter. "
            "If they are several, give length, or a shorter pause."
        )
    return doubts


def _share_missing(gaps: np.ndarray) -> float:
    """In a steady series, a gap of just two intervals is a flash that is not there."""
    if not len(gaps := gaps[gaps > 0]):
        return 0.0
    intervals = gaps / np.median(gaps)
    single, double = (np.mean(abs(intervals - count) < _JITTER) for count in (1, 2))
    between = np.mean(abs(intervals - 1.5) < _JITTER)  # so the display's timing is not steady
    return float(double / (single + 2 * double)) if between < double / 2 else 0.0
