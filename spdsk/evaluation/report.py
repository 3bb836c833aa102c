"""A comparison as a folder: tables, figures, the settings, and one self-contained page."""

import json
import os
import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from spdsk.base.catching import caught_warnings
from spdsk.evaluation.metrics import METRICS, metrics_for
from spdsk.evaluation.plots import model_plots, patterns
from spdsk.evaluation.running.checkpoints import prepare_folder
from spdsk.evaluation.scores.details import Details
from spdsk.evaluation.scores.scoring import Scored
from spdsk.reporting import scalp, score_drawing
from spdsk.reporting.page import Picture, Section, draw_files, render_page
from spdsk.reporting.tables import as_latex
from spdsk.reporting.text import csv_table
from spdsk.storage.atomic import write_atomically

FORMAT = "spdsk-comparison"
VERSION = 1
_OPTIONAL_FILE = re.compile(r"people\.csv|figures/[a-z0-9-]+\.(svg|pdf)")


def save(result: Scored, folder: str | os.PathLike) -> Path:
    """Write the numbers first: they must not be lost to a picture that cannot be drawn."""
    path, details = prepare_folder(folder), Details(result)
    sheets = {
        "scores": result.scores.reset_index(allow_duplicates=True),
        "summary": result.summary.reset_index(),
        "tests": result.tests.reset_index(),
        "folds": result.folds,
        "predictions": result.predictions,
    }
    files: dict[str, str | bytes] = {f"{name}.csv": csv_table(t) for name, t in sheets.items()}
    if result.people is not None and len(result.people):
        files["people.csv"] = csv_table(result.people)
    files["summary.tex"] = as_latex(details.findings)
    earlier = _files_of_earlier_save(path)
    _write(path, files, result, sorted({*earlier, *files}))

    sections = _sections(details)
    drawn = draw_files(sections)
    every_metric = pd.DataFrame(
        {
            METRICS[name].scale.label: details.means(name).apply(METRICS[name].scale.number)
            for name in metrics_for(details.run.continuous)
        }
    ).rename_axis(index=None)
    page = render_page(
        details.findings, details.verdict, details.readings, every_metric, sections, drawn,
        result.settings,
    )  # fmt: skip
    prepare_folder(path / "figures")
    pictures = {f"figures/{name}": content for name, content in drawn.items()}
    written = [*files, *pictures, "report.html"]
    _write(path, {**pictures, "report.html": page}, result, written)
    for name in set(earlier) - set(written):  # they would pass for pictures of this result
        (path / name).unlink(missing_ok=True)
    return path / "report.html"


def _write(path: Path, files: dict[str, str | bytes], result: Scored, listed: list[str]) -> None:
    for name, content in files.items():
        write_atomically(path / name, content)
    judged = {name: getattr(result, name) for name in ("metric", "baseline", "warmup")}
    settings = {"format": FORMAT, "version": VERSION, **judged, **result.settings}
    settings |= {"notes": result.notes, "failures": result.failures, "files": listed}
    write_atomically(path / "settings.json", json.dumps(settings, indent=2) + "\n")


def _files_of_earlier_save(path: Path) -> list[str]:
    """Those that not every save writes, and no name that a save could not have written."""
    try:
        names = json.loads((path / "settings.json").read_bytes())["files"]
        return [name for name in names if _OPTIONAL_FILE.fullmatch(name)]
    except (OSError, ValueError, LookupError, TypeError, RecursionError):
        return []


def _sections(details: Details) -> list[Section]:
    result = details.result
    found, methods, run = details.findings, list(result.scores), details.run

    def picture(name: str, size: tuple[float, float], draw: Callable, *given: Any) -> Picture:
        return Picture(name, size, lambda figure: draw(*given, figure.subplots()))

    def each(name: str, size: tuple[float, float], draw: Callable) -> list[Picture]:
        # Numbered, since two titles may differ only in what a file's name cannot hold.
        stems = (re.sub(r"[^a-z0-9]+", "-", method.lower())[:40].strip("-") for method in methods)
        return [
            picture(f"{name}-{number}-{stem}".rstrip("-"), size, draw, method)
            for number, (stem, method) in enumerate(zip(stems, methods, strict=True), 1)
        ]

    def paired(method: str, ax: Any) -> None:
        if method == found.baseline or (run.per_person and not run.continuous):
            raise ValueError("There is nothing to draw.")
        score_drawing.draw_paired(found, method, ax)

    def confusion(method: str, ax: Any) -> None:
        score_drawing.draw_confusion(details.confusion(method), run.classes, method, ax)

    def values(method: str, ax: Any) -> None:
        truth, guess = details.judged(method)
        score_drawing.draw_values(truth, guess.scores[:, 0], method, ax)

    def training(method: str, ax: Any) -> None:
        score_drawing.draw_training(details.losses(method), ax)

    unit, units = ("person", "people") if run.per_person else ("test trial", "test trials")
    square = (3.1, 3.2)
    return [
        Section(
            "Scores",
            "A diamond is the score over all people, on its 95% confidence interval."
            if run.per_person
            else "A dot is a subject. A diamond is the mean, on its 95% confidence interval.",
            [picture("scores", (9.6, 1.2 + 0.42 * len(methods)), score_drawing.draw_scores, found)],
        ),
        Section(
            "Each subject",
            "The same scores, with the methods side by side.",
            [picture("subjects", (9.6, 3.8), score_drawing.draw_subjects, found)],
        ),
        Section(
            f"Differences from {result.baseline}",
            "A point is a subject; on the diagonal, both methods score the same. p is corrected.",
            each("paired", square, paired),
        ),
        Section("Predictions", f"A point is a {unit}.", each("predicted", square, values))
        if run.continuous
        else Section(
            "Confusion",
            f"The percentage of each true class's {units} that got each label.",
            each("confusion", square, confusion),
        ),
        Section(
            "Reliability",
            "Below the diagonal a method is overconfident. The errors here pool all subjects.",
            [
                picture(
                    "reliability", (7.5, 4.2), score_drawing.draw_reliability, details.reliability()
                )
            ],
        ),
        Section("Training", "A curve per fold.", each("training", (9.6, 2.6), training)),
        *([] if run.continuous else _data_sections(details)),
    ]


def _data_sections(details: Details) -> list[Section]:
    trials, classes, truth = details.run[:3]
    sections = []
    if len(trials.domain_rows()) > 1:
        planes = partial(model_plots.plot_alignment, trials, classes[truth])
        sections.append(
            Section(
                "Tangent space",
                "The trials' covariance matrices before and after Riemannian alignment.",
                [Picture("alignment", (9.6, 6.8), lambda figure: planes(figure=figure))],
            )
        )
    # The other paradigms are not told by band power, and the maps show changes within a person.
    if details.result.settings["paradigm"] == "motor-imagery" and not details.run.per_person:
        # As in `draw_files`: the notes have the warnings, and a map needs electrode positions.
        with caught_warnings(), suppress(ValueError):
            sections.append(_pattern_section(details))
    return sections


def _pattern_section(details: Details) -> Section:
    trials, classes = details.run[:2]
    best = details.means("balanced_accuracy").fillna(0).idxmax()
    positions, (rows, guess) = patterns.map_positions(trials), details.pooled(best)
    table = patterns.find_patterns(trials[rows], guess.scores, classes)
    draw = partial(scalp.draw_patterns, table, positions)
    return Section(
        "Scalp patterns",
        f"The sources whose power changes most as {best} favours each class. Red is where a "
        "source shows most, and r is the correlation of its power with the score.",
        [Picture("patterns", scalp.patterns_size(table), draw)],
        _doubt_about(scalp.shown_patterns(table), best),
    )


def _doubt_about(table: pd.DataFrame, method: str) -> str:
    suspects = table.loc[table["suspect"].isin(["eyes", "rim"]), ["suspect", "peak"]]
    if suspects.empty:
        return ""
    places = dict.fromkeys(f"the {site} ({peak})" for site, peak in suspects.to_numpy())
    return (
        f"{method} follows a scalp pattern that peaks at {' and at '.join(places)}. It may be "
        "reading the eyes or the muscles, and not the brain. To find out, compare again without "
        "the electrodes there."
    )
