"""``spdsk compare``."""

import argparse
import sys
import warnings
from pathlib import Path
from typing import Any

import spdsk
from spdsk.cli.flags import LOAD_FLAGS, add_flags, flag, given
from spdsk.cli.printing import say

SUMMARY = "score several methods on the same splits"
COMPARE_FLAGS = {
    "--methods": flag("NAME", "such as ra+mdm; `spdsk methods` lists them", many=True),
    "--protocol": flag(
        "NAME", "cross-subject (default), cross-session, within-session, subject-holdout or online"
    ),
    "--metric": flag(
        "NAME",
        "accuracy (default), balanced_accuracy, f1_macro, kappa, mcc, roc_auc (default for ERP) "
        "or calibration_error",
    ),
    "--baseline": flag("NAME", "the method to test the others against"),
    "--n-splits": flag("N", "folds, or draws of subject-holdout", int),
    "--repeats": flag("N", "runs with successive seeds", int),
    "--random-state": flag("SEED", "the first seed (default 0)", int),
    "--warmup": flag("N", "leave the first N trials of each recording unscored", int),
    "--forgetting": flag("RATE", "of the reference in the online protocol", float),
    "--n-jobs": flag("N", "folds to run at once; -1 for all cores", int),
    "--scheduler": flag("ADDRESS", "run the folds on this Dask scheduler"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "source",
        nargs="?",
        help="a file, a folder of recordings or a MOABB dataset's name; by default, simulated data",
    )
    parser.add_argument(
        "--out", metavar="DIR", help="write scores and a report here, and resume from its folds"
    )
    parser.add_argument("--quiet", action="store_true", help="show no progress bar")
    add_flags(parser, "comparing", COMPARE_FLAGS)
    add_flags(parser, "reading the source", LOAD_FLAGS)


def after_interruption(arguments: argparse.Namespace) -> str:
    saved = arguments.out is not None
    return "The same command resumes." if saved else "With --out DIR, a run can resume."


def _load(source: str | None, options: dict[str, Any]) -> tuple[Any, Any, str]:
    """Trials, labels and paradigm."""
    if source is None:
        if options:
            raise ValueError(f"--{next(iter(options))} needs a file, folder or dataset before it.")
        return *spdsk.datasets.simulate(), "motor-imagery"
    from spdsk.datasets.moabb.catalogue import paradigm_of
    from spdsk.methods import flicker_bands

    paradigm = paradigm_of(source, options.get("preset"))
    labels = [event.rpartition("=")[2] for event in options.get("events", [])]
    if paradigm == "ssvep" and (bands := flicker_bands(labels)):
        options.setdefault("band", bands)  # narrow filters work best on the uncut recording
    for name in ("window", "band", "reference", "resample"):
        if options.get(name, ()) in (None, [None], ["none"]):
            options[name] = False  # switches the preset's value off
    return *spdsk.datasets.load(source, **options), paradigm


def run(arguments: argparse.Namespace) -> int:
    from spdsk.evaluation import ComparisonWarning

    warnings.simplefilter("ignore", ComparisonWarning)  # the table's notes repeat them
    X, y, paradigm = _load(arguments.source, given(arguments, LOAD_FLAGS))
    result = spdsk.compare(
        X,
        y,
        paradigm=paradigm,
        checkpoint=None if arguments.out is None else Path(arguments.out, "folds"),
        progress=not arguments.quiet and sys.stderr.isatty(),
        **given(arguments, COMPARE_FLAGS),
    )
    try:
        if arguments.source is None:
            say("Simulated motor imagery. Name a file, folder or MOABB dataset for real EEG.\n")
        say(result)
    finally:  # a closed pipe must not cost the files
        if arguments.out is not None:
            source = arguments.source or "simulated"
            result.settings["command"] = {"source": source, **given(arguments, LOAD_FLAGS)}
            say(f"\nReport: {result.save(arguments.out)}")
    return 1 if result.failures else 0
