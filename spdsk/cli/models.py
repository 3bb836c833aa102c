"""What the commands that use a decoder share."""

import argparse
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from spdsk.cli.flags import LOAD_FLAGS, flag, given

READING_FLAGS = {
    name: LOAD_FLAGS[name]
    for name in ("--sfreq", "--marker", "--marker-offset", "--variables", "--streams", "--ch-names")
}
DECODING_FLAGS = {
    "--every": flag("SECONDS", "decode sliding windows this far apart", float),
    "--events": flag("MARKER[=LABEL]", "the markers, if not those of training", many=True),
    "--person": flag(
        "ID", "whose signal it is, if trained or calibrated on; by default, a stranger's"
    ),
    "--confidence": flag(
        "P", "give a command, or end a letter, once it is this probable, such as 0.9", float
    ),
    "--rest": flag("CLASS", "classes that are never a command, beside rest or idle", many=True),
    "--calibrate": flag("FILE", "recordings with a few labelled trials of this person", many=True),
    "--trust": flag("TYPE", "a type in the decoder's file that may be imported", many=True),
}


def check_output(path: str, inputs: Iterable[str]) -> Path:
    """Refuse, before the work is done, a path that cannot be written or would destroy an input."""
    out = Path(path).expanduser()
    if out.is_dir():
        raise ValueError(f"{out} is a folder. Name a file.")
    if not out.parent.is_dir():
        raise ValueError(f"Cannot write {out}: create the folder {out.parent} first.")
    if any(out.resolve() == Path(name).expanduser().resolve() for name in inputs):
        raise ValueError(f"{out} is also an input. Write to another file.")
    return out


def open_decoder(arguments: argparse.Namespace) -> tuple[Any, dict[str, Any]]:
    """The decoder, calibrated if asked, and the arguments of its ``predict`` or ``stream``."""
    from spdsk.decoding.decoder import Decoder

    options = given(arguments, DECODING_FLAGS)
    decoder = Decoder.load(Path(arguments.model).expanduser(), trusted=options.pop("trust", ()))
    if files := options.pop("calibrate", None):
        person = options.setdefault("person", "calibrated")
        reading = given(arguments, READING_FLAGS)
        decoder.calibrate(files, person, events=options.get("events"), **reading)
    return decoder, options


def describe_rows(n_rows: int, problems: dict[str, int], predicted: dict[Any, int]) -> str:
    """A line or two on what was decided, and on what could not be."""
    from spdsk.reporting.text import count, printable

    tally = ", ".join(f"{n} {printable(name)}" for name, n in predicted.items())
    lines = [f"{count(n_rows, 'row')}; predicted {tally or 'nothing'}."]
    if problems:
        commonest = sorted(problems.items(), key=lambda item: -item[1])[:4]
        causes = "; ".join(f"{n} {printable(problem)}" for problem, n in commonest)
        lines.append(f"{sum(problems.values())} unusable ({causes}).")
    return "\n".join(lines)


def describe_commands(commands: Mapping[Any, int]) -> str:
    from spdsk.reporting.text import count, printable

    tally = ", ".join(f"{printable(name)} ({count(n, 'time')})" for name, n in commands.items())
    return f"{count(sum(commands.values()), 'command')}{': ' * bool(tally)}{tally}."


def labelled_rows(table: Any, classes: Any) -> list[tuple[int, list[float]]]:
    """The true class index and the probabilities of each row that has both."""
    from spdsk.decoding.table import class_columns, has_commands

    known = table[table["usable"] & table["label"].notna()]
    codes = map(classes.tolist().index, known["label"])
    return list(
        zip(
            codes,
            known[class_columns(classes, has_commands(table))].to_numpy().tolist(),
            strict=True,
        )
    )


def describe_scores(labelled: list[tuple[int, list[float]]]) -> str:
    import numpy as np

    from spdsk.decoding.table import scores
    from spdsk.reporting.text import count

    results = scores(*map(np.array, zip(*labelled, strict=True))).items()
    parts = [f"{name} {value:.1%} (chance {chance:.1%})" for name, (value, chance) in results]
    return f"On {count(len(labelled), 'labelled row')}: {', '.join(parts)}."
