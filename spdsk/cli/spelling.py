"""The flags with which ``predict`` and ``live`` spell, and what they then print."""

import argparse
from pathlib import Path
from typing import Any

from spdsk.cli.flags import flag, given

SPELLING_FLAGS = {
    "--board": flag("FILE", "a speller's symbols, a row on each line: print the text"),
    "--length": flag("FLASHES", "the flashes of one letter, if no pause ends it", int),
    "--pause": flag("SECONDS", "a longer gap between flashes ends a letter (default 1)", float),
    "--target": flag("CLASS", "the class of flashes that lit the symbol (default: target)"),
    "--prior": flag("P", "0.5 if the method balances its classes (default: by the board)", float),
}


def open_speller(
    arguments: argparse.Namespace, decoder: Any, decoding: dict[str, Any]
) -> tuple[Any, dict[str, Any]]:
    """The speller, or None, and the arguments of its ``spell``.

    Unless ``decoding`` names the events, it gets the board's codes. It gives up its
    confidence to the speller.
    """
    from spdsk.decoding.spelling.board_file import read_board
    from spdsk.decoding.spelling.speller import Speller, target_among
    from spdsk.decoding.table import class_columns

    options = given(arguments, SPELLING_FLAGS)
    if "board" not in options:
        if options:
            raise ValueError(f"--{next(iter(options))} is for a speller. Give --board too.")
        return None, {}
    if "every" in decoding:
        raise ValueError("A speller decides at its flashes. Give --board or --every, not both.")
    if "rest" in decoding:
        raise ValueError("--rest is for commands, and --board for letters. Give one of them.")
    if "confidence" in decoding:
        options["confidence"] = decoding.pop("confidence")
    speller = Speller(read_board(Path(options.pop("board")).expanduser()))
    classes = decoder.classes_.tolist()
    target = target_among(classes, options.get("target", "target"))
    decoding.setdefault("events", speller.codes)
    return speller, options | {"target": class_columns(decoder.classes_)[classes.index(target)]}


def describe_letter(letter: Any) -> str:
    from spdsk.reporting.text import count, printable

    if not letter.symbol:
        return f"{letter.onset:8.2f} s  no usable flash among {letter.flashes}"
    cost = f"{letter.probability:.3f} after {count(letter.flashes, 'flash')}"
    return f"{letter.onset:8.2f} s  {printable(letter.symbol)}  {cost}"


def text_of(speller: Any, symbols: Any) -> str:
    """Words are parted by spaces, and a selection with no usable flash shows as [?]."""
    from spdsk.reporting.text import printable

    space = " " * any(len(symbol) > 1 for symbol in speller.symbols)
    return f"Text: {printable(space.join(symbol or '[?]' for symbol in symbols))}"


def describe_text(speller: Any, letters: Any) -> str:
    from spdsk.reporting.text import count

    pace = f"{count(len(letters), 'letter')}, of {letters['flashes'].mean():.0f} flashes on average"
    if (rate := speller.bits_per_minute(letters)) > 0:
        pace += f": {rate:.1f} bits a minute if none is wrong"
    return f"{pace}.\n{text_of(speller, letters['symbol'])}"
