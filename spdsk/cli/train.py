"""``spdsk train``."""

import argparse
from pathlib import Path
from typing import Any

from spdsk.cli.codes import CODE_FLAGS, with_codes
from spdsk.cli.flags import LOAD_FLAGS, add_flags, load_options
from spdsk.cli.models import check_output
from spdsk.cli.printing import say
from spdsk.progress import activity

SUMMARY = "train a decoder on a study, and write it to a file"
_SIGNIFICANCE = 0.05
_ASSUMED_PARADIGM = (
    "With no --preset, the classes are taken to differ in their rhythms, as in motor imagery. If "
    "they do not, give --preset erp, --preset ssvep, or --codes for c-VEP."
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "source", nargs="+", help="files, folders of recordings or MOABB datasets' names"
    )
    parser.add_argument("--out", metavar="FILE", required=True, help="such as hands.spdsk")
    parser.add_argument(
        "--method", metavar="NAME", default="auto", help="auto (default); see `spdsk methods`"
    )
    parser.add_argument("--no-estimate", action="store_true", help="skip the estimate of accuracy")
    parser.add_argument(
        "--no-trials",
        action="store_true",
        help="keep the training EEG out of the file; it then serves only similar caps",
    )
    add_flags(parser, "reading the source", LOAD_FLAGS)
    add_flags(parser, "c-VEP targets", CODE_FLAGS)


def run(arguments: argparse.Namespace) -> int:
    from spdsk.decoding.decoder import Decoder

    out = check_output(arguments.out, arguments.source)
    options = load_options(arguments)
    (method,) = with_codes([arguments.method], arguments).values()
    decoder = Decoder(method, keep_trials=not arguments.no_trials, **options)
    study = decoder._read(arguments.source)
    try:
        say(_describe(study, assumed=options.get("preset") is None))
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


def _describe(study: Any, assumed: bool) -> str:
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
    paragraphs = [as_text(reading) for reading in readings]
    if assumed and study.paradigm == "motor-imagery":
        paragraphs.append(_ASSUMED_PARADIGM)
    return "\n\n".join([*paragraphs, "Training..."])


def _describe_file(path: Path, decoder: Any) -> str:
    holds = " It holds the training EEG: mind that if you share it, or use --no-trials."
    return f"Wrote {path} ({path.stat().st_size / 1e6:.1f} MB).{holds * decoder.keep_trials}"


def _estimate(decoder: Any, study: Any) -> str:
    from spdsk.decoding.training.estimate import hold_out, plan_folds

    try:
        plan, results = plan_folds(study), []
        with activity("estimating", len(plan.folds)) as estimating:
            for fold in hold_out(decoder.model_, study, plan):
                results += fold
                estimating.advance()
    except ValueError as error:
        return f"No estimate: {error}"
    describe = _across_subjects if plan.unit == "subjects" else _within_subject
    return "\n".join(describe(plan, results))


def _across_subjects(plan: Any, results: list) -> list[str]:
    import numpy as np
    from scipy import stats

    from spdsk.decoding.training.chance import chance_p_value, people_as_trials
    from spdsk.decoding.training.estimate import summarise

    title = (
        f"Cross-subject estimate, on {plan.n_units} subjects held out in {len(plan.folds)} folds:"
    )
    lines, doubts, clear = [], [], False
    for name, (values, chance) in summarise(results).items():
        interval, doubt = "", ""
        if len(values) > 1:
            margin = stats.t.ppf(0.975, len(values) - 1) * stats.sem(values)
            low, high = np.clip([values.mean() - margin, values.mean() + margin], 0, 1)
            interval = f"95% interval {low:.1%} to {high:.1%}; " * bool(margin > 0)
            doubt = " Not clearly above chance." * bool(low <= chance)
            clear = clear or (margin > 0 and not doubt)  # equal scores give no interval
        if len(values):
            lines.append(
                f"  {name} {values.mean():.1%} ({interval}subjects {values.min():.1%} to "
                f"{values.max():.1%}; chance {chance:.1%})."
            )
            doubts.append(doubt)
    if (people := people_as_trials(results)) is not None:
        counted = f"{len(results)} people with one label each"
        return [title, *lines, _verdict(chance_p_value([people]), counted, "record more people")]
    # A few subjects give a wide interval even if each of them is decoded well.
    if not clear and (p := chance_p_value(results)) >= _SIGNIFICANCE:
        return [title, *lines, _verdict_on_trials(plan, p)]
    return [title, *(line + doubt for line, doubt in zip(lines, doubts, strict=True))]


def _within_subject(plan: Any, results: list) -> list[str]:
    from spdsk.decoding.training.chance import chance_p_value
    from spdsk.decoding.training.estimate import pooled_scores

    how = {
        "runs": f"{plan.n_units} runs held out in {len(plan.folds)} folds",
        "blocks": f"{plan.n_units} contiguous blocks held out in turn",
    }
    scores = pooled_scores(results).items()
    return [
        f"Estimate for this one subject, on {how[plan.unit]}:",
        *(f"  {name} {value:.1%} (chance {chance:.1%})." for name, (value, chance) in scores),
        _verdict_on_trials(plan, chance_p_value(results)),
    ]


def _verdict_on_trials(plan: Any, p: float) -> str:
    n_trials = plan.cues.max() + 1
    trials = f"{n_trials} trials"
    if n_trials < len(plan.cues) and plan.sliding:
        trials += ", counting the windows of a trial once"
    elif n_trials < len(plan.cues):
        trials = f"{len(plan.cues)} trials, which overlap and so count as {n_trials}"
    fix = "check the markers and electrodes, and record more trials"
    if plan.lone_class:
        fix = (
            "a class that is recorded in one stretch cannot be told from drift. Record several "
            "runs of each class, in turns"
        )
    return _verdict(p, trials, fix)


def _verdict(p: float, count: str, fix: str) -> str:
    if p < _SIGNIFICANCE:
        return f"That is above chance ({'p < 0.001' if p < 0.001 else f'p = {p:.3f}'} on {count})."
    return (
        f"That is no better than chance, as far as these data can show (p = {p:.2f} on {count}). "
        f"Do not rely on this decoder: {fix}."
    )
