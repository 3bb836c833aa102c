"""Group flashes into selections, and decide each: the same way for a file and for a stream."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, partial
from statistics import median
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logit

from spdsk.base.inputs.validation import check_number
from spdsk.decoding.evidence import SUREST, Accumulator, check_probability
from spdsk.decoding.spelling.board import Board, codes_of, lit_by
from spdsk.decoding.spelling.doubts import Flash, doubts_about
from spdsk.trials.ids import id_text, is_missing

_SHORTEST_PAUSE = 1.0  # seconds
_PAUSE_IN_INTERVALS = 4  # so that a slow speller may lose a marker or two


@dataclass
class Letter:
    """A selection, as far as it has come. It keeps the empty symbol until a flash is usable."""

    file: Any
    onset: float
    symbol: str = ""
    probability: float = math.nan
    flashes: int = 0
    seconds: float = 0.0  # from its first flash to the last that it needed
    decided: bool = False


class Selections:
    """Takes a table's rows in any chunks. The options are as in `Speller.spell`."""

    def __init__(
        self,
        board: Board,
        target: Any,
        confidence: float | None = None,
        length: int | None = None,
        pause: float | None = None,
        prior: float | None = None,
    ) -> None:
        for name, value in {"confidence": confidence, "prior": prior}.items():
            if value is not None:
                check_probability(name, value)
        if length is not None:
            check_number("length", length, 1, integer=True)
        if pause is not None:
            check_number("pause", pause, above=True)
        if prior is None:  # as if every code flashed equally often
            prior = np.mean([len(codes) for codes in board.values()]) / len(codes_of(board))
        self._symbols, self._lit_by = list(board), cache(partial(lit_by, board))
        self._column, self._prior_log_odds = target, logit(prior)
        self._confidence, self._length, self._pause = confidence, length, pause
        self._intervals: deque[float] = deque(maxlen=25)  # the latest, between flashes
        self._gaps: list[float] = []  # between selections
        self._latest, self._n_flashes = math.nan, 0
        self._board, self._flashes = board, list[Flash]()
        self.letters: list[Letter] = []

    @property
    def pause(self) -> float:
        """The seconds without a flash that end a selection."""
        if self._pause is not None:
            return self._pause
        if self._length is not None or not self._intervals:
            return math.inf
        return max(_SHORTEST_PAUSE, _PAUSE_IN_INTERVALS * median(self._intervals))

    def push(self, table: pd.DataFrame) -> list[Letter]:
        """Take in rows, and give the letters that they decide. Other markers are passed over."""
        before = sum(letter.decided for letter in self.letters)
        for file, onset, marker, probability in self._rows(table):
            if not is_missing(marker) and (lit := self._lit_by(id_text(marker))).any():
                self._place(file, onset, id_text(marker), not math.isnan(probability))
                self._weigh(onset, lit, probability)
        return [letter for letter in self.letters[before:] if letter.decided]

    def finish(self) -> list[Letter]:
        """Decide the open selection, if there is one, on the flashes that it has had."""
        if not self.letters or self.letters[-1].decided:
            return []
        self.letters[-1].decided = True
        return self.letters[-1:]

    def doubts(self) -> list[str]:
        """Any signs that the letters are wrong, whatever their probabilities."""
        return doubts_about(self._flashes, self._board, self._length)

    def table(self) -> pd.DataFrame:
        """A row for each letter. Its seconds include the usual gap before the next."""
        columns = ["file", "onset", "symbol", "probability", "flashes", "seconds"]
        table = pd.DataFrame([vars(letter) for letter in self.letters], columns=columns)
        table["seconds"] += median(self._gaps or self._intervals or [math.nan])
        return table if table["file"].notna().any() else table.drop(columns="file")

    def _rows(self, table: pd.DataFrame) -> Iterator[tuple[Any, float, Any, float]]:
        def column(name: str, default: Any) -> list[Any]:
            return table[name].tolist() if name in table else [default] * len(table)

        probabilities = table[self._column].to_numpy(dtype=float, na_value=np.nan)
        probabilities = np.where(column("usable", True), probabilities, np.nan)
        files = [None if is_missing(file) else file for file in column("file", None)]
        onsets = np.array(column("onset", np.nan), dtype=float)
        onsets[~np.isfinite(onsets)] = np.nan
        return zip(files, onsets.tolist(), table["marker"], probabilities.tolist(), strict=True)

    def _place(self, file: Any, onset: float, marker: str, usable: bool) -> None:
        """Count a flash, in a new selection if the last is over."""
        gap = onset - self._latest
        if gap < 0 and not usable:  # a stream reports a late marker out of turn
            gap, onset = math.nan, self._latest
        same_file = bool(self.letters) and file == self.letters[-1].file
        if not same_file or self._n_flashes == self._length or abs(gap) > self.pause:
            self.finish()
            self.letters.append(Letter(file, onset))
            self._evidence, self._n_flashes = Accumulator(np.ones(len(self._symbols))), 0
        if same_file and gap > 0:
            (self._intervals if self._n_flashes else self._gaps).append(gap)
        self._flashes.append(Flash(marker, self._n_flashes, gap if same_file else math.nan))
        self._latest, self._n_flashes = onset, self._n_flashes + 1

    def _weigh(self, onset: float, lit: np.ndarray, probability: float) -> None:
        if (letter := self.letters[-1]).decided:
            return
        if math.isnan(letter.onset):
            letter.onset = onset
        letter.flashes, letter.seconds = self._n_flashes, self._latest - letter.onset
        if not math.isnan(probability):
            # Less the prior's, a flash's log-odds are the log of its likelihood ratio.
            log_odds = logit(np.clip(probability, SUREST, 1 - SUREST))
            self._evidence = self._evidence.after(lit * (log_odds - self._prior_log_odds))
            best, letter.probability = self._evidence.best()
            letter.symbol = self._symbols[best]
        sure = self._confidence is not None and letter.probability >= self._confidence
        letter.decided = sure or self._n_flashes == self._length
