"""``spdsk train``."""

import argparse
import sys
from pathlib import Path
from typing import Any

from spdsk.cli.flags import LOAD_FLAGS, add_flags, load_options
from spdsk.cli.models import check_output
from spdsk.cli.printing import say

SUMMARY = "train a decoder on a study, and write it to a file"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "source", nargs="+", help="files, folders of recordings or MOABB datasets' names"
    )
    parser.add_argument("--out", metavar="FILE", required=True, help="such as hands.spdsk")
    parser.add_argument(
        "--method", metavar="NAME", default="auto", help="auto (default); see `spdsk methods`"
    )
    parser.add_argument(
        "--no-estimate", action="store_true", help="skip the cross-subject estimate"
    )
    parser.add_argument(
        "--no-trials",
        action="store_true",
        help="keep the training EEG out of the file; it then serves only similar caps",
    )
    add_flags(parser, "reading the source", LOAD_FLAGS)


def run(arguments: argparse.Namespace) -> int:
    from spdsk.decoding.decoder import Decoder

    out = check_output(arguments.out, arguments.source)
    options = load_options(arguments)
    decoder = Decoder(arguments.method, keep_trials=not arguments.no_trials, **options)
    study = decoder._read(arguments.source)
    try:
        say(_describe(study))
    finally:  # a closed pipe must not cost the model
        decoder._fit(study).save(out)
    arguments.written = True
    say(_describe_file(out, decoder))
    if not arguments.no_estimate:
        say(f"\n{_estimate(decoder, study)}")
    return 0


def after_interruption(arguments: argparse.Namespace) -> str:
    written = getattr(arguments, "written", False)
    return f"{arguments.out} is complete." if written else "No decoder was written."


def _describe(study: Any) -> str:
    import pandas as pd

    from spdsk.reporting.data_summary import Reading, as_text

    titles = [f"Source {number}" for number in range(1, len(study.sets) + 1)]
    parts = zip(
        titles if len(titles) > 1 else ["Data"],
        study.sets,
        study.labels,
        study.records,
        strict=True,
    )
    readings = [Reading(title, record, pd.crosstab(X.subjects, y)) for title, X, y, record in parts]
    return "".join(f"{as_text(reading)}\n\n" for reading in readings) + "Training..."


def _describe_file(path: Path, decoder: Any) -> str:
    holds = " It holds the training EEG: mind that if you share it, or use --no-trials."
    return f"Wrote {path} ({path.stat().st_size / 1e6:.1f} MB).{holds * decoder.keep_trials}"


def _estimate(decoder: Any, study: Any) -> str:
    import numpy as np
    from scipy import stats
    from tqdm import tqdm

    from spdsk.decoding.estimate import MOST_FOLDS, hold_out, subjects_of, summarise

    n_subjects = len(set(np.concatenate(subjects_of(study)).tolist()))
    if n_subjects < 2:
        return (
            "No estimate for a new person: the study has one subject. To score it on its own, "
            "use spdsk compare --protocol cross-session or within-session."
        )
    n_folds, quiet = min(MOST_FOLDS, n_subjects), not sys.stderr.isatty()
    folds = tqdm(hold_out(decoder.model_, study), "Estimating", n_folds, False, disable=quiet)
    try:
        results = [result for fold in folds for result in fold]
    except ValueError as error:
        return f"No estimate for a new person: {error}"
    lines = [f"Cross-subject estimate, on {n_subjects} subjects held out in {n_folds} folds:"]
    for name, (values, chance) in summarise(results).items():
        interval, doubt = "", ""
        if len(values) > 1:
            margin = stats.t.ppf(0.975, len(values) - 1) * stats.sem(values)
            low, high = np.clip([values.mean() - margin, values.mean() + margin], 0, 1)
            interval = f"95% interval {low:.1%} to {high:.1%}; "
            doubt = " Not clearly above chance." * bool(low <= chance)
        if len(values):
            lines.append(
                f"  {name} {values.mean():.1%} ({interval}subjects {values.min():.1%} to "
                f"{values.max():.1%}; chance {chance:.1%}).{doubt}"
            )
    return "\n".join(lines)
