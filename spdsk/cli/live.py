"""``spdsk live``."""

import argparse
import math
import signal
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import TYPE_CHECKING, Any

from spdsk.cli.flags import add_flags, given
from spdsk.cli.live_screen import Screen, SpellingScreen
from spdsk.cli.models import (
    DECODING_FLAGS,
    READING_FLAGS,
    check_output,
    open_decoder,
)
from spdsk.cli.spelling import SPELLING_FLAGS, open_speller
from spdsk.exceptions import MontageWarning
from spdsk.progress import quiet

if TYPE_CHECKING:
    from spdsk.decoding.live.feeds import Feed

SUMMARY = "decode a Lab Streaming Layer stream, or replay a recording"
_EVERY = 0.25
_OVERTIME = 2.0  # seconds beyond --duration after which a slow or silent source is given up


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
    add(
        "--source",
        metavar="ID",
        nargs="+",
        default=[],
        help="among streams of one name: the source id, or the computer, of the one to use",
    )
    add("--freeze-after", metavar="SECONDS", type=float, help="stop adapting after so much signal")
    add("--log", "--out", metavar="FILE", help="write each row to this new CSV file as it comes")
    add("--publish", metavar="NAME", help="the LSL stream of probabilities (default: spdsk)")
    add("--bads", metavar="NAME", nargs="+", default=[], help="electrodes to do without")
    add("--wait", metavar="SECONDS", type=float, default=30, help="for a stream to appear (30)")
    add("--duration", metavar="SECONDS", type=float, help="stop after so much signal, or time")
    add(
        "--speed",
        metavar="FACTOR",
        type=float,
        help="of a replay; 0 is as fast as can be (default: 1 on a terminal, else 0)",
    )
    add_flags(parser, "decoding", DECODING_FLAGS)
    add_flags(parser, "spelling", SPELLING_FLAGS)
    add_flags(parser, "reading a file or a stream", READING_FLAGS)


def after_interruption(arguments: argparse.Namespace) -> str:
    return f"Every row is in {arguments.log}." if getattr(arguments, "logging", False) else ""


def run(arguments: argparse.Namespace) -> int:
    from spdsk.decoding.live.feeds import Replay

    _check(arguments)
    warnings.simplefilter("ignore", MontageWarning)  # the match is shown below
    decoder, options = open_decoder(arguments)
    speller, spelling = open_speller(arguments, decoder, options)
    options["every"] = _step(arguments, decoder, options.get("every"))
    classes, commands = decoder.classes_, "confidence" in options
    screen = (
        Screen(classes, commands) if speller is None else SpellingScreen(classes, speller, spelling)
    )
    with ExitStack() as stack:
        feed = stack.enter_context(closing(_feed(arguments, decoder, options, screen)))
        stream = decoder.stream(
            feed.names,
            feed.sfreq,
            bads=arguments.bads,
            positions=feed.positions,
            marker=feed.trigger,
            marker_offset=getattr(arguments, "marker_offset", None),
            fixed_sfreq=hasattr(arguments, "sfreq"),
            **options,
        )
        screen.tell(f"{len(feed.names)} channels at {feed.sfreq:g} Hz: {stream.match}")
        takers = [screen.show]
        if arguments.stream is not None or arguments.publish is not None:
            from spdsk.decoding.live.lsl.outlets import Outlets

            takers.insert(0, Outlets(arguments.publish or "spdsk", classes, commands).publish)
        if arguments.log is not None:
            takers.insert(0, stack.enter_context(_log(arguments, classes, commands)))
        stack.enter_context(quiet())  # the screen shows each decision from here on
        stopped = stack.enter_context(_deferred_interruption())
        for table, seconds in _tables(feed, stream, arguments, stopped, screen):
            table = feed.with_labels(table) if isinstance(feed, Replay) else table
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

    for name in ("wait", "duration", "speed", "freeze_after"):
        if getattr(arguments, name) is not None:
            check_number(f"--{name.replace('_', '-')}", getattr(arguments, name))
    if arguments.markers is not None and hasattr(arguments, "every"):
        raise ValueError("Give --markers or --every, not both.")
    if arguments.stream is not None and arguments.markers == "":
        raise ValueError("--markers needs the name of a stream, or of a trigger channel.")
    if arguments.stream is not None and arguments.speed is not None:
        raise ValueError("--speed is for --replay.")
    if arguments.replay is not None and arguments.source:
        raise ValueError("--source is for --stream. In an XDF file, choose with --streams.")
    if hasattr(arguments, "sfreq"):
        check_number("--sfreq", arguments.sfreq, above=True)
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


def _feed(arguments: argparse.Namespace, decoder: Any, options: dict, screen: Screen) -> "Feed":
    from spdsk.decoding.live.feeds import Replay
    from spdsk.decoding.pieces import why_nothing

    fitted = decoder._fitted(options["every"], options.get("events"))
    if arguments.replay is None:
        from spdsk.decoding.live.lsl.feed import LslFeed

        screen.tell(f"Looking for the stream {arguments.stream!r}. Ctrl-C stops.")
        return LslFeed(
            arguments.stream,
            screen.tell,
            wait=arguments.wait,
            markers=arguments.markers,
            sources=arguments.source,
            **{name: getattr(arguments, name, None) for name in ("marker", "ch_names", "sfreq")},
        )
    speed = float(sys.stdout.isatty()) if arguments.speed is None else arguments.speed
    replay = Replay(fitted, arguments.replay, speed, given(arguments, READING_FLAGS))
    if not (options["every"] or replay.markers):
        raise ValueError(why_nothing(fitted, [arguments.replay], replay.seen))
    return replay


def _tables(
    feed: "Feed",
    stream: Any,
    arguments: argparse.Namespace,
    stopped: threading.Event,
    screen: Screen,
) -> Iterator[tuple[Any, float]]:
    """The rows that each chunk gives, and its seconds of signal."""
    duration, freeze_after = (
        math.inf if seconds is None else seconds
        for seconds in (arguments.duration, arguments.freeze_after)
    )
    total, done = duration * feed.sfreq - 0.5, 0
    deadline = time.monotonic() + duration + _OVERTIME if arguments.stream else math.inf
    while done < total and not stopped.is_set() and (chunk := feed.pull()) is not None:
        if done >= freeze_after * feed.sfreq:
            freeze_after = math.inf
            stream.freeze()
            screen.tell("Adaptation is frozen from here on.")
        size = math.ceil(min(total - done, len(chunk.times)))
        if size or chunk.markers:
            table = stream.push(chunk.samples[:, :size], chunk.markers, times=chunk.times[:size])
            yield table, size / feed.sfreq
        done += size
        if done < total and time.monotonic() > deadline:
            screen.tell(f"The time is up. Only {done / feed.sfreq:.1f} s of signal came.")
            break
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
def _log(arguments: argparse.Namespace, classes: Any, commands: bool) -> Iterator[Any]:
    """A function that writes rows, unbuffered, so that even a killed process keeps them."""
    from spdsk.decoding.table import tabulate
    from spdsk.reporting.text import csv_table

    with check_output(arguments.log, []).open("xb", buffering=0) as file:
        arguments.logging = True
        file.write(csv_table(tabulate([], classes, commands=commands)).encode(errors="replace"))
        yield lambda rows: file.write(csv_table(rows).partition("\n")[2].encode(errors="replace"))
