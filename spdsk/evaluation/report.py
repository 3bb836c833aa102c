"""A comparison as a folder: CSV files, the settings, and one self-contained page."""

import json
import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from spdsk.evaluation import model_plots
from spdsk.evaluation.checkpoints import prepare_folder
from spdsk.evaluation.metrics import METRICS
from spdsk.evaluation.scoring import Scored
from spdsk.reporting import score_plots
from spdsk.reporting.page import Picture, Section, render_page
from spdsk.reporting.text import csv_table
from spdsk.storage.atomic import write_atomically
from spdsk.trials.container import domain_rows

FORMAT = "spdsk-comparison"
VERSION = 1


def save(result: Scored, folder: str | os.PathLike) -> Path:
    """Write the numbers first: they must not be lost to a picture that cannot be drawn."""
    path = prepare_folder(folder)
    sheets = {
        "scores": result.scores.reset_index(allow_duplicates=True),
        "summary": result.summary.reset_index(),
        "tests": result.tests.reset_index(),
        "folds": result.folds,
        "predictions": result.predictions,
    }
    for name, table in sheets.items():
        write_atomically(path / f"{name}.csv", csv_table(table))
    judged = {name: getattr(result, name) for name in ("metric", "baseline", "warmup")}
    settings = {"format": FORMAT, "version": VERSION, **judged, **result.settings}
    settings |= {"notes": result.notes, "failures": result.failures}
    write_atomically(path / "settings.json", json.dumps(settings, indent=2) + "\n")
    every_metric = pd.DataFrame(
        {
            metric.scale.label: result.rescore(name).scores.mean().apply(metric.scale.number)
            for name, metric in METRICS.items()
        }
    ).rename_axis(index=None)
    page = render_page(result._findings, every_metric, _sections(result), result.settings)
    write_atomically(path / "report.html", page)
    return path / "report.html"


def _on_axes(size: tuple[float, float], draw: Callable, *arguments: Any) -> Picture:
    return Picture(size, lambda figure: draw(*arguments, figure.subplots()))


def _sections(result: Scored) -> list[Section]:
    found, methods = result._findings, list(result.scores)

    def confusion(method: str, ax: Any) -> None:
        score_plots.draw_confusion(result._confusion(method), result._run.classes, method, ax)

    return [
        Section(
            "Scores",
            "A dot is a subject. A diamond is the mean, on its 95% confidence interval.",
            [
                _on_axes((9.6, 1.2 + 0.42 * len(methods)), score_plots.draw_scores, found),
                _on_axes((9.6, 3.8), score_plots.draw_subjects, found),
            ],
        ),
        Section(
            f"Against {result.baseline}",
            "A point is a subject; on the diagonal, both methods score the same. p is corrected.",
            [_on_axes((3.1, 3.1), score_plots.draw_paired, found, m) for m in found.tests.index],
        ),
        Section(
            "Confusion",
            "The percentage of each true class's test trials that got each label.",
            [_on_axes((3.1, 3.1), confusion, method) for method in methods],
        ),
        Section(
            "Reliability",
            "Below the diagonal a method is overconfident. The errors here pool all subjects.",
            [_on_axes((7.5, 4.2), score_plots.draw_reliability, result._reliability())],
        ),
        Section(
            "Training",
            "A curve per fold.",
            [_on_axes((9.6, 2.6), score_plots.draw_training, result._losses(m)) for m in methods],
        ),
        *_data_sections(result),
    ]


def _data_sections(result: Scored) -> list[Section]:
    trials, classes, truth, _ = result._run
    sections = []
    if len(domain_rows(trials)) > 1:
        planes = partial(model_plots.plot_alignment, trials, classes[truth])
        sections.append(
            Section(
                "Tangent space",
                "The trials' covariance matrices before and after Riemannian alignment.",
                [Picture((9.6, 6.8), lambda figure: planes(figure=figure))],
            )
        )
    if result.settings["paradigm"] == "motor-imagery":  # the others are not told by band power
        best = result.rescore("balanced_accuracy").scores.mean().fillna(0).idxmax()

        def draw(figure: Any) -> None:
            rows, guess = result._pooled(best)
            model_plots.draw_patterns(trials[rows], guess.scores, classes, figure)

        sections.append(
            Section(
                "Scalp patterns",
                f"The sources whose power changes most as {best} favours each class.",
                [Picture((min(9.6, 2.4 * len(classes)), 2.6 * (1 + (len(classes) > 2))), draw)],
            )
        )
    return sections
