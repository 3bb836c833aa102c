"""The flags that give the method ``auto`` the codes of a c-VEP display."""

import argparse
import re
from pathlib import Path
from typing import Any

from spdsk.cli.flags import flag, given

CODE_FLAGS = {
    "--codes": flag("FILE", "a line for each target: its label, then its bits, as in 'A 100110'"),
    "--frame-rate": flag("HZ", "the bits of a code in one second", float),
}
_SEPARATORS = re.compile(r"[\s,;]+")
_EMPTY_CELL = re.compile(r"\w *[,;\t] *[,;\t][\s,;]*\w")  # it would shift the later bits
_BIT_AS_FLOAT = re.compile(r"([01])(?:\.0*)?(?:[eE][+-]?0+)?")


def with_codes(names: list[str], arguments: argparse.Namespace) -> dict[str, Any]:
    """The methods by name, where ``auto`` has the codes if the flags give them."""
    methods: dict[str, Any] = {name: name for name in names}
    if not (flags := given(arguments, CODE_FLAGS)):
        return methods
    if len(flags) < len(CODE_FLAGS) or "auto" not in names:
        raise ValueError("--codes and --frame-rate go together, and with the method auto.")
    from spdsk.auto.classifier import AutoClassifier

    codes = read_codes(Path(flags["codes"]))
    return methods | {"auto": AutoClassifier("c-vep", codes=codes, frame_rate=flags["frame_rate"])}


def read_codes(path: Path) -> dict[str, str]:
    """Each label's bits, which the file may run together or part by spaces or commas."""
    from spdsk.datasets.readers.tables.text import open_text, trim

    if not path.is_file():
        raise ValueError(f"--codes names {path}, which is not a file.")
    with open_text(path) as file:
        lines = list(file)
    codes: dict[str, str] = {}
    for number, line in enumerate(lines, 1):
        if not (cells := list(filter(None, map(trim, _SEPARATORS.split(line))))):
            continue
        label, bits = cells[0], "".join(map(_bits_in, cells[1:]))
        if not re.fullmatch("[01]{2,}", bits) or label in codes or _EMPTY_CELL.search(line):
            raise ValueError(
                f"Line {number} of {path} must hold a new label and then its bits, as in "
                "'A 100110'. Write no header, no empty cell, and no space within a label."
            )
        codes[label] = bits
    if not codes:
        raise ValueError(f"{path} holds no codes. Write a line for each target, as in 'A 100110'.")
    return codes


def _bits_in(cell: str) -> str:
    number = _BIT_AS_FLOAT.fullmatch(cell)
    return number[1] if number else cell
