"""``spdsk compare``."""

import argparse
import sys
import warnings
from pathlib import Path
from typing import Any

import spdsk
from spdsk.cli.codes import CODE_FLAGS, with_codes
from spdsk.cli.flags import LOAD_FLAGS, add_flags, flag, given, load_options
from spdsk.cli.printing import say

SUMMARY = "score several methods on the same splits"
_SIMULATED = "Simulated motor imagery. Name a file, folder or MOABB dataset for real EEG.\n\n"
COMPARE_FLAGS = {
    "--suite": flag(
        "NAME",
        "a published comparison: moabb, congruence-networks, token-transformer, stiefel-graph or "
        "repspd. Other flags win over it; in --methods, 'suite' stands for its methods",
    ),
    "--methods": flag("NAME", "such as ra+mdm; `spdsk methods` lists them", many=True),
    "--protocol": flag(
        "NAME",
        "cross-subject (default), cross-session, last-session, within-session, "
        "within-session-ordered, subject-holdout or online",
    ),
    "--metric": flag(
        "NAME",
        "accuracy (default), balanced_accuracy, f1_macro, kappa, mcc, roc_auc (default for ERP) "
        "or calibration_error; for a continuous target, r2 (default), correlation, mae or rmse",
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
# Both sources are preprocessed alike. These say where the test source's files differ.
_PREPROCESSING = (
    "--preset",
    "--every",
    "--band",
    "--notch",
    "--reference",
    "--resample",
    "--reject",
)
TEST_FLAGS = {
    f"--test{name[1:]}": {**options, "help": f"in place of {name}"}
    for name, options in LOAD_FLAGS.items()
    if name not in _PREPROCESSING
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "source",
        nargs="*",
        help="files, folders of recordings or MOABB datasets' names; by default, simulated data",
    )
    parser.add_argument(
        "--out",
        metavar="DIR",
        help="write scores, figures and a report here, and resume from its folds",
    )
    parser.add_argument(
        "--dry-run",
        action="store_true",
        help="show the trials, methods, folds and any missing library, and train nothing",
    )
    parser.add_argument("--quiet", action="store_true", help="show no progress")
    add_flags(parser, "comparing", COMPARE_FLAGS)
    add_flags(parser, "reading the source", LOAD_FLAGS)
    add_flags(parser, "c-VEP targets", CODE_FLAGS)
    parser.add_argument(
        "--test-on", nargs="+", metavar="SOURCE", help="train on the source, and test on this one"
    )
    add_flags(parser, "reading the source of --test-on ('none' drops a value)", TEST_FLAGS)


def after_interruption(arguments: argparse.Namespace) -> str:
    saved = arguments.out is not None
    return "The same command resumes." if saved else "With --out DIR, a run can resume."


def _test_on(arguments: argparse.Namespace) -> dict[str, Any] | None:
    own = {name.removeprefix("test_"): v for name, v in given(arguments, TEST_FLAGS).items()}
    if arguments.test_on is None:
        if own:
            raise ValueError(f"--test-{next(iter(own))} needs --test-on SOURCE.")
        return None
    options = load_options(argparse.Namespace(**own))
    for name, value in options.items():
        if value in ("none", ["none"]):  # the training source's value does not apply
            options[name] = None
    return {"source": _one_or_all(arguments.test_on), **options}


def _one_or_all(sources: list[str]) -> str | list[str]:
    return sources[0] if len(sources) == 1 else sources


def run(arguments: argparse.Namespace) -> int:
    from spdsk.evaluation import ComparisonWarning
    from spdsk.evaluation.scores.details import Details
    from spdsk.reporting import data_summary

    warnings.simplefilter("ignore", ComparisonWarning)  # the table's notes repeat them
    options, test_on = load_options(arguments), _test_on(arguments)
    if not arguments.source and (options or test_on):
        name = next(iter(options), "test-on")
        raise ValueError(f"--{name} needs a file, folder or dataset before it.")
    source = _one_or_all(arguments.source)
    X, y = (source, None) if source else spdsk.datasets.simulate()
    comparing = given(arguments, COMPARE_FLAGS)
    if given(arguments, CODE_FLAGS):
        comparing["methods"] = with_codes(comparing.get("methods", ["auto"]), arguments)
    if arguments.dry_run:
        from spdsk.evaluation.dry_run import dry_run

        planning = {name: v for name, v in comparing.items() if name not in ("n_jobs", "scheduler")}
        say(_SIMULATED * (not source) + dry_run(X, y, test_on=test_on, **planning, **options))
        return 0
    result = spdsk.compare(
        X,
        y,
        test_on=test_on,
        checkpoint=None if arguments.out is None else Path(arguments.out, "folds"),
        progress=not arguments.quiet and sys.stderr.isatty(),
        **comparing,
        **options,
    )
    try:
        say(_SIMULATED * (not source) + str(result))
        for one in Details(result).readings if source else ():
            say(f"\n{data_summary.as_text(one)}")
    finally:  # a closed pipe must not cost the files
        if arguments.out is not None:
            command = {"source": source or "simulated", **given(arguments, LOAD_FLAGS | CODE_FLAGS)}
            result.settings["command"] = command | ({"test_on": test_on} if test_on else {})
            say(f"\nReport: {result.save(arguments.out)}")
    return 1 if result.failures else 0
