"""The flags that several commands share."""

import argparse
from typing import Any


def number_or_none(text: str) -> float | None:
    try:
        return None if text.lower() == "none" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a number nor 'none'") from None


def flag(metavar: str, meaning: str, convert: Any = str, many: bool = False) -> dict[str, Any]:
    options = {"metavar": metavar, "help": meaning, "type": convert}
    return {**options, "nargs": "+", "action": "extend"} if many else options


# Each flag passes its value to the argument of the same name.
LOAD_FLAGS = {
    "--preset": flag("NAME", "motor-imagery, erp, ssvep, c-vep, resting-state, or a paper's"),
    "--events": flag("MARKER[=LABEL]", "the classes, such as T1=left T2=right", many=True),
    "--window": flag("SECONDS", "start and stop after each marker", number_or_none, True),
    "--every": flag("SECONDS", "repeat the window, within markers or a {label} file", float),
    "--band": flag("HZ", "low and high edge; more pairs stack bands", number_or_none, True),
    "--notch": flag("HZ", "frequencies to remove", float, True),
    "--channels": flag("NAME", "the channels to keep", many=True),
    "--reference": flag("NAME", "'average', or channels", many=True),
    "--resample": flag("HZ", "the new sampling rate", number_or_none),
    "--reject": flag("MICROVOLTS", "drop trials that swing by more, peak to peak", float),
    "--pattern": flag("PATTERN", "files and their ids, such as '{subject}/{session}_*.edf'"),
    "--subjects": flag("ID", "the subjects to keep", many=True),
    "--sessions": flag("ID", "the sessions to keep", many=True),
    "--tasks": flag("NAME", "the BIDS tasks to keep", many=True),
    "--sfreq": flag("HZ", "the sampling rate of arrays, CSV and XDF files", float),
    "--marker": flag("COLUMN", "the column of CSV or BIDS events, or channel of XDF"),
    "--marker-offset": flag("SECONDS", "from a marker to its stimulus: a display's lag", float),
    "--variables": flag("ROLE=NAME", "of .mat and .npz files, such as X=run.P y=Label", many=True),
    "--ch-names": flag("NAME", "a name for each channel, in place of the file's own", many=True),
    "--streams": flag("NAME", "the EEG and marker streams of XDF files", many=True),
}
_SINGULARS = {"--subjects": ["--subject"], "--sessions": ["--session"], "--tasks": ["--task"]}


def add_flags(parser: argparse.ArgumentParser, title: str, flags: dict[str, Any]) -> None:
    """Add a titled group of flags. One that is not given sets nothing."""
    group = parser.add_argument_group(title)
    for name, options in flags.items():
        group.add_argument(name, *_SINGULARS.get(name, []), default=argparse.SUPPRESS, **options)


def given(arguments: argparse.Namespace, flags: dict[str, Any]) -> dict[str, Any]:
    return {
        name: v for name, v in vars(arguments).items() if f"--{name.replace('_', '-')}" in flags
    }


def load_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The arguments of `load` that were given. "none" switches a preset's value off."""
    options = given(arguments, LOAD_FLAGS)
    for name in ("window", "band", "reference", "resample"):
        if options.get(name, ()) in (None, [None], ["none"]):
            options[name] = False
    return options
