"""What ``spdsk live`` shows of its rows."""

import shutil
import sys
from collections import Counter
from typing import Any

from spdsk.cli.models import describe_commands, describe_rows, describe_scores, labelled_rows
from spdsk.cli.printing import say
from spdsk.cli.spelling import describe_letter, describe_text, text_of

_BAR = 10
_LATE_MARKER = 0.5  # seconds beyond a pause for which a letter waits


class Screen:
    """On a terminal, one line that is redrawn. Elsewhere, a line for each row."""

    def __init__(self, classes: Any, commands: bool = False) -> None:
        from spdsk.decoding.table import class_columns

        self._classes, self._columns = classes, class_columns(classes, commands)
        self._commands: Counter[Any] | None = Counter() if commands else None
        self._redraws, self._drawn = sys.stdout.isatty(), False
        self.predicted: Counter[Any] = Counter()
        self._problems: Counter[str] = Counter()
        self._labelled: list[tuple[int, list[float]]] = []
        self._n_right = self._n_scored = 0

    def tell(self, text: str) -> None:
        from spdsk.reporting.text import printable

        if self._drawn:
            say("")
        self._drawn = False
        say("\n".join(map(printable, text.split("\n"))))

    def show(self, table: Any) -> None:
        if table["label"].notna().any():
            self._labelled += labelled_rows(table, self._classes)
        for row in table.to_dict("records"):
            self._count(row)
            if self._commands is not None and (command := row["command"]) is not None:
                self._commands[command] += 1
                self.tell(f"{self._line(row)}  COMMAND {command}")  # it stays on a terminal too
            elif not self._redraws:
                self.tell(self._line(row))
        if self._redraws:
            width, encoding = shutil.get_terminal_size().columns - 1, sys.stdout.encoding or "utf-8"
            lines = [self._line(row, detail) for detail in ("bars", "numbers", "highest")]
            line = next((line for line in lines if len(line) <= width), lines[-1])
            line = line.encode(encoding, "backslashreplace").decode(encoding)
            print(f"\r{line[:width]:{width}}", end="", flush=True)
            self._drawn = True

    def wait(self, seconds: float) -> None:
        """So much signal came, and gave no row."""

    def _count(self, row: dict[Any, Any]) -> None:
        if row["usable"]:
            self.predicted[row["predicted"]] += 1
            self._n_scored += row["label"] is not None
            self._n_right += row["label"] == row["predicted"]
        else:
            self._problems[row["problem"]] += 1

    def _line(self, row: dict[Any, Any], detail: str = "numbers") -> str:
        """``detail`` gives every probability as "bars" or "numbers", or only the "highest"."""
        from spdsk.reporting.text import printable

        if not row["usable"]:
            return printable(f"{row['onset']:8.2f} s  unusable ({row['problem']})")
        cells = [f"{row['onset']:8.2f} s"]
        # Padded, so that the cells after a name keep their place from row to row.
        width = max(len(str(name)) for name in self._classes)
        if detail == "highest":
            highest = max(row[column] for column in self._columns)
            cells.append(f"> {row['predicted']!s:{width}} {highest:.2f}")
        else:
            for name, column in zip(self._classes, self._columns, strict=True):
                bar = f" {'#' * round(_BAR * row[column]):.<{_BAR}}"
                cells.append(f"{name} {row[column]:.2f}" + bar * (detail == "bars"))
            cells.append(f"> {row['predicted']!s:{width}}")
        if self._n_scored:
            truth = "-" if row["label"] is None else row["label"]
            cells += [f"true {truth!s:{width}}", f"{self._n_right / self._n_scored:4.0%} correct"]
        return printable("  ".join(cells).rstrip())

    def finish(self) -> None:
        total = self.predicted.total() + self._problems.total()
        self.tell(describe_rows(total, self._problems, self.predicted))
        if self._commands is not None:
            self.tell(describe_commands(self._commands))
        if self._labelled:
            self.tell(describe_scores(self._labelled))


class SpellingScreen(Screen):
    """A line for each letter as soon as it is decided, with the text so far."""

    def __init__(self, classes: Any, speller: Any, options: dict[str, Any]) -> None:
        from spdsk.decoding.spelling.selections import Selections

        super().__init__(classes)
        self._speller, self._selections = speller, Selections(speller.symbols, **options)
        self._symbols: list[str] = []
        self._quiet = 0.0  # seconds of signal since the last row

    def show(self, table: Any) -> None:
        for row in table.to_dict("records"):
            self._count(row)
        self._quiet = 0.0
        self._write(self._selections.push(table))

    def wait(self, seconds: float) -> None:
        self._quiet += seconds
        if self._quiet > self._selections.pause + _LATE_MARKER:
            self._write(self._selections.finish())

    def _write(self, letters: list[Any]) -> None:
        for letter in letters:
            self._symbols.append(letter.symbol)
            self.tell(f"{describe_letter(letter)}  {text_of(self._speller, self._symbols)}")

    def finish(self) -> None:
        self._write(self._selections.finish())
        super().finish()
        for doubt in self._selections.doubts():
            self.tell(doubt)
        if self._symbols:
            self.tell(describe_text(self._speller, self._selections.table()))
        else:
            self.tell("No marker had a code of the board, so there is no text.")
