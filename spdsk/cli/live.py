"""``spdsk live``."""

import argparse
import shutil
import signal
import sys
import threading
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import TYPE_CHECKING, Any

from spdsk.cli.flags import add_flags, given
from spdsk.cli.models import (
    DECODING_FLAGS,
    READING_FLAGS,
    check_output,
    describe_rows,
    describe_scores,
    labelled_rows,
    open_decoder,
)
from spdsk.cli.printing import say
from spdsk.cli.spelling import SPELLING_FLAGS, describe_letter, describe_text, open_speller, text_of
from spdsk.exceptions import MontageWarning

if TYPE_CHECKING:
    from spdsk.decoding.live.feeds import Feed

SUMMARY = "decode a Lab Streaming Layer stream, or replay a recording"
_EVERY = 0.25
_BAR = 10
_LASTING = 20  # rows with one problem, after which advice is given
_LATE_MARKER = 0.5  # seconds beyond a pause for which a letter waits


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", help="a file that spdsk train wrote")
    origin = parser.add_mutually_exclusive_group(required=True)
    origin.add_argument("--stream", metavar="NAME", help="the LSL stream of the EEG")
    origin.add_argument("--replay", metavar="FILE", help="a recording, in place of a stream")
    add(
        "--markers",
        metavar="NAME",
        nargs="?",
        const="",
        help="decide at the markers of this stream or channel, or of the replayed file, and not "
        f"every {_EVERY} s",
    )
    add("--log", "--out", metavar="FILE", help="write each row to this new CSV file as it comes")
    add("--publish", metavar="NAME", help="the LSL stream of probabilities (default: spdsk)")
    add("--bads", metavar="NAME", nargs="+", default=[], help="electrodes to do without")
    add("--wait", metavar="SECONDS", type=float, default=30, help="for a stream to appear (30)")
    add("--duration", metavar="SECONDS", type=float, help="stop after so much signal")
    add(
        "--speed",
        metavar="FACTOR",
        type=float,
        help="of a replay; 0 is as fast as can be (default: 1 on a terminal, else 0)",
    )
    add_flags(parser, "decoding", DECODING_FLAGS)
    add_flags(parser, "spelling", SPELLING_FLAGS)
    add_flags(parser, "reading a file; --ch-names also serves a stream", READING_FLAGS)


def after_interruption(arguments: argparse.Namespace) -> str:
    return f"Every row is in {arguments.log}." if getattr(arguments, "logging", False) else ""


def run(arguments: argparse.Namespace) -> int:
    _check(arguments)
    warnings.simplefilter("ignore", MontageWarning)  # the match is shown below
    decoder, options = open_decoder(arguments)
    speller, spelling = open_speller(arguments, decoder, options)
    options["every"] = _step(arguments, decoder, options.get("every"))
    classes = decoder.classes_
    screen = _Screen(classes) if speller is None else _SpellingScreen(classes, speller, spelling)
    with ExitStack() as stack:
        feed = stack.enter_context(closing(_feed(arguments, decoder, options, screen)))
        stream = decoder.stream(
            feed.names, feed.sfreq, bads=arguments.bads, positions=feed.positions, **options
        )
        screen.tell(f"{len(feed.names)} channels at {feed.sfreq:g} Hz: {stream.match}")
        takers = [screen.show]
        if arguments.stream is not None or arguments.publish is not None:
            from spdsk.decoding.live.lsl import Outlet

            takers.insert(0, Outlet(arguments.publish or "spdsk", decoder.classes_).publish)
        if arguments.log is not None:
            takers.insert(0, stack.enter_context(_log(arguments, stream)))
        stopped = stack.enter_context(_deferred_interruption())
        for table, seconds in _tables(feed, stream, arguments.duration, stopped):
            for take in takers if len(table) else ():
                take(table)
            if not len(table):
                screen.wait(seconds)
    screen.finish()
    if stopped.is_set():
        raise KeyboardInterrupt
    return 0 if screen.predicted else 1


def _check(arguments: argparse.Namespace) -> None:
    from spdsk.base.inputs.validation import check_number

    for name in ("wait", "duration", "speed"):
        if getattr(arguments, name) is not None:
            check_number(f"--{name}", getattr(arguments, name))
    if arguments.markers is not None and hasattr(arguments, "every"):
        raise ValueError("Give --markers or --every, not both.")
    if arguments.stream is not None and arguments.markers == "":
        raise ValueError("--markers needs the name of a stream, or of a trigger channel.")
    if arguments.stream is not None and arguments.speed is not None:
        raise ValueError("--speed is for --replay.")
    if arguments.log is not None and check_output(arguments.log, []).exists():
        raise ValueError(
            f"{arguments.log} exists, and a log is never overwritten. Name a new file."
        )


def _step(arguments: argparse.Namespace, decoder: Any, every: float | None) -> float | bool:
    """Seconds between windows, or False to decide at markers."""
    if every is not None:
        return every
    evoked = decoder.paradigm_ in ("erp", "c-vep") or hasattr(arguments, "board")
    if arguments.markers is None and not evoked:
        return _EVERY
    if arguments.markers is None and arguments.stream is not None:
        raise ValueError("An evoked response follows a stimulus. Name its stream with --markers.")
    return False


def _feed(arguments: argparse.Namespace, decoder: Any, options: dict, screen: "_Screen") -> "Feed":
    from spdsk.decoding.live.feeds import Replay
    from spdsk.decoding.pieces import why_nothing

    fitted = decoder._fitted(options["every"], options.get("events"))
    if arguments.replay is None:
        from spdsk.decoding.live.lsl import LslFeed

        screen.tell(f"Looking for the stream {arguments.stream!r}. Ctrl-C stops.")
        names = arguments.markers, getattr(arguments, "ch_names", None)
        return LslFeed(arguments.stream, *names, arguments.wait, screen.tell)
    speed = float(sys.stdout.isatty()) if arguments.speed is None else arguments.speed
    replay = Replay(fitted, arguments.replay, speed, given(arguments, READING_FLAGS))
    if not (options["every"] or replay.markers):
        raise ValueError(why_nothing(fitted, [arguments.replay], replay.seen))
    return replay


def _tables(
    feed: "Feed", stream: Any, duration: float | None, stopped: threading.Event
) -> Iterator[tuple[Any, float]]:
    """The rows that each chunk gives, and its seconds of signal."""
    left = float("inf") if duration is None else round(duration * feed.sfreq)
    while left > 0 and not stopped.is_set() and (chunk := feed.pull()) is not None:
        size = int(min(left, len(chunk.times)))
        if size or chunk.markers:
            table = stream.push(chunk.samples[:, :size], chunk.markers, times=chunk.times[:size])
            yield table, size / feed.sfreq
        left -= size
    yield stream.finish(), 0.0


@contextmanager
def _deferred_interruption() -> Iterator[threading.Event]:
    """Let a first Ctrl-C end the loop between two rows. A second one stops at once."""
    stopped = threading.Event()

    def note(*_: Any) -> None:
        if stopped.is_set():
            raise KeyboardInterrupt
        stopped.set()

    ours = threading.current_thread() is threading.main_thread()
    before = {own: signal.signal(own, note) for own in (signal.SIGINT, signal.SIGTERM) if ours}
    try:
        yield stopped
    finally:
        for own, handler in before.items():
            signal.signal(own, handler)


@contextmanager
def _log(arguments: argparse.Namespace, stream: Any) -> Iterator[Any]:
    """A function that writes rows, unbuffered, so that even a killed process keeps them."""
    from spdsk.decoding.table import tabulate
    from spdsk.reporting.text import csv_table

    with check_output(arguments.log, []).open("xb", buffering=0) as file:
        arguments.logging = True
        file.write(csv_table(tabulate([], stream.classes_)).encode(errors="replace"))
        yield lambda rows: file.write(csv_table(rows).partition("\n")[2].encode(errors="replace"))


class _Screen:
    """On a terminal, one line that is redrawn. Elsewhere, a line for each row."""

    def __init__(self, classes: Any) -> None:
        from spdsk.decoding.table import class_columns

        self._classes, self._columns = classes, class_columns(classes)
        self._redraws, self._drawn = sys.stdout.isatty(), False
        self.predicted: Counter[Any] = Counter()
        self._problems: Counter[str] = Counter()
        self._labelled: list[tuple[int, list[float]]] = []
        self._lasting = "", 0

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
            if not self._redraws:
                self.tell(self._line(row))
        if self._redraws:
            width, encoding = shutil.get_terminal_size().columns - 1, sys.stdout.encoding or "utf-8"
            line = self._line(row).encode(encoding, "backslashreplace").decode(encoding)
            print(f"\r{line[:width]:{width}}", end="", flush=True)
            self._drawn = True

    def wait(self, seconds: float) -> None:
        """So much signal came, and gave no row."""

    def _count(self, row: dict[Any, Any]) -> None:
        problem = row["problem"]
        self._lasting = problem, 1 + self._lasting[1] * (problem == self._lasting[0])
        if row["usable"]:
            self.predicted[row["predicted"]] += 1
            return
        self._problems[problem] += 1
        if ": " in problem and self._lasting[1] == _LASTING:
            self.tell(f"It lasts: {problem}. Mend the electrode, or start again with --bads.")

    def _line(self, row: dict[Any, Any]) -> str:
        from spdsk.reporting.text import printable

        if not row["usable"]:
            return printable(f"{row['onset']:8.2f} s  unusable ({row['problem']})")
        bars = self._redraws and len(self._classes) <= 3
        cells = [
            f"{name} {row[column]:.2f}" + f" {'#' * round(_BAR * row[column]):.<{_BAR}}" * bars
            for name, column in zip(self._classes, self._columns, strict=True)
        ]
        return printable(f"{row['onset']:8.2f} s  {'  '.join(cells)}  > {row['predicted']}")

    def finish(self) -> None:
        total = self.predicted.total() + self._problems.total()
        self.tell(describe_rows(total, self._problems, self.predicted))
        if self._labelled:
            self.tell(describe_scores(self._labelled))


class _SpellingScreen(_Screen):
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
