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

# Each flag passes its value to the argument of the same name.
_LOAD_FLAGS: dict[str, dict[str, Any]] = {
    "--preset": {
        "metavar": "NAME",
        "help": "motor-imagery, erp, ssvep, or a paper's preprocessing",
    },
    "--events": {"nargs": "+", "metavar": "MARKER[=LABEL]", "help": "such as T1=left T2=right"},
    "--window": {"nargs": 2, "type": float, "metavar": ("START", "END"), "help": "in seconds"},
    "--band": {"nargs": 2, "type": float, "metavar": ("LOW", "HIGH"), "help": "pass band in Hz"},
    "--notch": {"type": float, "metavar": "HZ", "help": "mains frequency to remove"},
    "--channels": {"nargs": "+", "metavar": "NAME", "help": "channels to keep"},
    "--reference": {"nargs": "+", "metavar": "NAME", "help": "'average', or channels"},
    "--resample": {"type": float, "metavar": "HZ", "help": "new sampling rate"},
    "--reject": {"type": float, "metavar": "LIMIT", "help": "drop trials above this amplitude"},
    "--pattern": {"help": "where subject and session stand in a file's path"},
    "--subjects": {"nargs": "+", "metavar": "ID", "help": "subjects to keep"},
    "--sessions": {"nargs": "+", "metavar": "ID", "help": "sessions to keep"},
    "--sfreq": {"type": float, "metavar": "HZ", "help": "sampling rate, for files that lack it"},
}
_COMPARE_FLAGS: dict[str, dict[str, Any]] = {
    "--methods": {"nargs": "+", "metavar": "NAME", "help": "such as ra+mdm; see `spdsk methods`"},
    "--protocol": {
        "metavar": "NAME",
        "help": "cross-subject (default), cross-session, within-session, subject-holdout, online",
    },
    "--metric": {
        "metavar": "NAME",
        "help": "accuracy (default), balanced_accuracy, f1_macro, kappa, mcc, roc_auc (default "
        "for ERP), calibration_error",
    },
    "--baseline": {"metavar": "NAME", "help": "the method to test the others against"},
    "--n-splits": {"type": int, "metavar": "N", "help": "folds, or draws of subject-holdout"},
    "--repeats": {"type": int, "metavar": "N", "help": "runs with successive seeds"},
    "--random-state": {"type": int, "metavar": "SEED", "help": "the first seed (default 0)"},
    "--warmup": {"type": int, "metavar": "N", "help": "leave each recording's first N unscored"},
    "--forgetting": {"type": float, "metavar": "RATE", "help": "for the online protocol"},
    "--n-jobs": {"type": int, "metavar": "N", "help": "folds to run at once; -1 for all cores"},
    "--scheduler": {"metavar": "ADDRESS", "help": "run the folds on this Dask scheduler"},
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
            group.add_argument(flag, *_SINGULARS.get(flag, []), **options)
    commands.add_parser("methods", help="list the methods that compare knows by name")
    return parser


def _given(arguments: argparse.Namespace, flags: dict[str, Any]) -> dict[str, Any]:
    names = (flag[2:].replace("-", "_") for flag in flags)
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def _load(source: str | None, options: dict[str, Any]) -> tuple[Any, Any, str]:
    """Trials, labels and paradigm."""
    if source is None:
        if options:
            raise ValueError(f"--{next(iter(options))} needs a file, folder or dataset before it.")
        return *spdsk.datasets.simulate(), "motor-imagery"
    from spdsk.datasets.presets import PRESETS

    if "events" in options:
        pairs = (event.partition("=") for event in options["events"])
        options["events"] = {marker: label or marker for marker, _, label in pairs}
    X, y = spdsk.datasets.load(source, **options)
    return X, y, PRESETS[options.get("preset", "motor-imagery")].paradigm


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
    if arguments.source is None:
        print("Simulated motor imagery. Name a file, folder or MOABB dataset to use real EEG.\n")
    print(result, flush=True)
    if arguments.out is not None:
        print(f"\nReport: {result.save(arguments.out)}")
    return 1 if result.failures else 0


def _list_methods() -> int:
    from spdsk.evaluation.methods import DEFAULT_METHODS, STEPS

    print("A method is [features+][aligner+...]classifier, or a signal classifier alone:")
    print("  ra+mdm   ra+dldct+tslr   filterbank+ra+token-transformer   repspd")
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
        print(f"spdsk: error: {error or type(error).__name__}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        saved = getattr(arguments, "out", None) is not None
        advice = "The same command resumes." if saved else "With --out DIR, a run can resume."
        print(f"\nspdsk: interrupted. {advice}", file=sys.stderr)
        return _INTERRUPTED
