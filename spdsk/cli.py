"""The ``spdsk`` command: argument parsing and printing only."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import spdsk

_INTERRUPTED = 130


def _number_or_none(text: str) -> float | None:
    try:
        return None if text.lower() == "none" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a number nor 'none'") from None


def _flag(metavar: str, meaning: str, convert: Any = str, many: bool = False) -> dict[str, Any]:
    options = {"metavar": metavar, "help": meaning, "type": convert}
    return {**options, "nargs": "+", "action": "extend"} if many else options


# Each flag passes its value to the argument of the same name.
_LOAD_FLAGS = {
    "--preset": _flag("NAME", "motor-imagery, erp, ssvep, or a paper's preprocessing"),
    "--events": _flag("MARKER[=LABEL]", "the classes, such as T1=left T2=right", many=True),
    "--window": _flag("SECONDS", "start and stop after each marker", _number_or_none, True),
    "--band": _flag("HZ", "low and high edge; more pairs stack bands", _number_or_none, True),
    "--notch": _flag("HZ", "frequencies to remove", float, True),
    "--channels": _flag("NAME", "the channels to keep", many=True),
    "--reference": _flag("NAME", "'average', or channels", many=True),
    "--resample": _flag("HZ", "the new sampling rate", _number_or_none),
    "--reject": _flag("MICROVOLTS", "drop trials that swing by more, peak to peak", float),
    "--pattern": _flag("PATTERN", "files and their ids, such as '{subject}/{session}_*.edf'"),
    "--subjects": _flag("ID", "the subjects to keep", many=True),
    "--sessions": _flag("ID", "the sessions to keep", many=True),
    "--sfreq": _flag("HZ", "the sampling rate of arrays and CSV files", float),
    "--marker": _flag("COLUMN", "the marker column of CSV files"),
}
_COMPARE_FLAGS = {
    "--methods": _flag("NAME", "such as ra+mdm; `spdsk methods` lists them", many=True),
    "--protocol": _flag(
        "NAME", "cross-subject (default), cross-session, within-session, subject-holdout or online"
    ),
    "--metric": _flag(
        "NAME",
        "accuracy (default), balanced_accuracy, f1_macro, kappa, mcc, roc_auc (default for ERP) "
        "or calibration_error",
    ),
    "--baseline": _flag("NAME", "the method to test the others against"),
    "--n-splits": _flag("N", "folds, or draws of subject-holdout", int),
    "--repeats": _flag("N", "runs with successive seeds", int),
    "--random-state": _flag("SEED", "the first seed (default 0)", int),
    "--warmup": _flag("N", "leave the first N trials of each recording unscored", int),
    "--forgetting": _flag("RATE", "of the reference in the online protocol", float),
    "--n-jobs": _flag("N", "folds to run at once; -1 for all cores", int),
    "--scheduler": _flag("ADDRESS", "run the folds on this Dask scheduler"),
}
_SINGULARS = {"--subjects": ["--subject"], "--sessions": ["--session"]}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="spdsk", description=spdsk.__doc__, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"spdsk {spdsk.__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    summary = "score several methods on the same splits"
    compare = commands.add_parser("compare", help=summary, description=summary, allow_abbrev=False)
    compare.add_argument(
        "source",
        nargs="?",
        help="a file, a folder of recordings or a MOABB dataset's name; by default, simulated data",
    )
    compare.add_argument(
        "--out", metavar="DIR", help="write scores and a report here, and resume from its folds"
    )
    compare.add_argument("--quiet", action="store_true", help="show no progress bar")
    for title, flags in (("comparing", _COMPARE_FLAGS), ("reading the source", _LOAD_FLAGS)):
        group = compare.add_argument_group(title)
        for flag, options in flags.items():
            group.add_argument(
                flag, *_SINGULARS.get(flag, []), default=argparse.SUPPRESS, **options
            )
    commands.add_parser("methods", help="list the methods that compare knows by name")
    return parser


def _given(arguments: argparse.Namespace, flags: dict[str, Any]) -> dict[str, Any]:
    return {
        name: v for name, v in vars(arguments).items() if f"--{name.replace('_', '-')}" in flags
    }


def _load(source: str | None, options: dict[str, Any]) -> tuple[Any, Any, str]:
    """Trials, labels and paradigm."""
    if source is None:
        if options:
            raise ValueError(f"--{next(iter(options))} needs a file, folder or dataset before it.")
        return *spdsk.datasets.simulate(), "motor-imagery"
    from spdsk.datasets.catalogue import paradigm_of
    from spdsk.evaluation.methods import flicker_bands

    paradigm = paradigm_of(source, options.get("preset"))
    labels = [event.rpartition("=")[2] for event in options.get("events", [])]
    if paradigm == "ssvep" and (bands := flicker_bands(labels)):
        options.setdefault("band", bands)  # narrow filters work best on the uncut recording
    for name in ("window", "band", "reference", "resample"):
        if options.get(name, ()) in (None, [None], ["none"]):
            options[name] = False  # switches the preset's value off
    return *spdsk.datasets.load(source, **options), paradigm


def _say(value: Any) -> None:
    """Print, whatever the script of the names and the encoding of the terminal."""
    encoding = sys.stdout.encoding or "utf-8"
    print(str(value).encode(encoding, "backslashreplace").decode(encoding), flush=True)


def _compare(arguments: argparse.Namespace) -> int:
    from spdsk.evaluation import ComparisonWarning

    warnings.simplefilter("ignore", ComparisonWarning)  # the table's notes repeat them
    X, y, paradigm = _load(arguments.source, _given(arguments, _LOAD_FLAGS))
    result = spdsk.compare(
        X,
        y,
        paradigm=paradigm,
        checkpoint=None if arguments.out is None else Path(arguments.out, "folds"),
        progress=not arguments.quiet and sys.stderr.isatty(),
        **_given(arguments, _COMPARE_FLAGS),
    )
    try:
        if arguments.source is None:
            _say("Simulated motor imagery. Name a file, folder or MOABB dataset for real EEG.\n")
        _say(result)
    finally:  # a closed pipe must not cost the files
        if arguments.out is not None:
            source = arguments.source or "simulated"
            result.settings["command"] = {"source": source, **_given(arguments, _LOAD_FLAGS)}
            _say(f"\nReport: {result.save(arguments.out)}")
    return 1 if result.failures else 0


def _list_methods() -> int:
    from spdsk.evaluation.methods import DEFAULT_METHODS, STEPS

    print("A method is [features+][aligner+...]classifier, or [ra+]signal classifier:")
    print("  ra+mdm   ra+dldct+tslr   filterbank+ra+token-transformer   ra+repspd")
    print("Parameters go in brackets, and braces search them by nested cross-validation:")
    print("  'ra+dct(n_components=6)+tslr(C={0.01,0.1,1})'")
    for role in dict.fromkeys(step.role for step in STEPS.values()):
        print(f"\n{role}:")
        for name, step in STEPS.items():
            if step.role == role:
                print(f"  {name:<19}{step.estimator:<28}{step.summary}")
    print(f"\nThe default comparison: {' '.join(DEFAULT_METHODS)}")
    return 0


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"spdsk: warning: {message}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. It returns 0, or 1 if a method failed, 2 for bad input, 130 on Ctrl-C."""
    arguments = _parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            return _compare(arguments) if arguments.command == "compare" else _list_methods()
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (ValueError, OSError, MemoryError) as error:
        print(f"spdsk: error: {str(error) or type(error).__name__}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        saved = getattr(arguments, "out", None) is not None
        advice = "The same command resumes." if saved else "With --out DIR, a run can resume."
        print(f"\nspdsk: interrupted. {advice}", file=sys.stderr)
        return _INTERRUPTED
