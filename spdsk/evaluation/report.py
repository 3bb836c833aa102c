"""A comparison as a folder: CSV files, the settings, and one self-contained page."""

import base64
import csv
import io
import json
import os
import warnings
from collections.abc import Callable, Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import matplotlib
import pandas as pd
from matplotlib.figure import Figure

from spdsk.evaluation import model_plots, score_plots, tables
from spdsk.evaluation.checkpoints import prepare_folder
from spdsk.evaluation.metrics import METRICS
from spdsk.evaluation.results import Comparison
from spdsk.storage.atomic import write_atomically
from spdsk.trials.container import domain_rows

FORMAT = "spdsk-comparison"
VERSION = 1
_FORMULA_STARTS = ("=", "+", "-", "@")


class Section(NamedTuple):
    title: str
    caption: str
    images: list[str]


def save(result: Comparison, folder: str | os.PathLike) -> Path:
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
        write_atomically(path / f"{name}.csv", _as_csv(table))
    judged = {name: getattr(result, name) for name in ("metric", "baseline", "warmup")}
    settings = {"format": FORMAT, "version": VERSION, **judged, **result.settings}
    settings |= {"notes": result.notes, "failures": result.failures}
    write_atomically(path / "settings.json", json.dumps(settings, indent=2) + "\n")
    write_atomically(path / "report.html", _page(result))
    return path / "report.html"


def _as_csv(table: pd.DataFrame) -> str:
    def inert(value: Any) -> Any:
        """A leading apostrophe keeps a spreadsheet from running a name as a formula."""
        if not isinstance(value, str):
            return value
        text = tables.printable(value)
        return "'" * text.lstrip().startswith(_FORMULA_STARTS) + text

    columns = [
        column if pd.api.types.is_numeric_dtype(column) else column.map(inert)
        for _, column in table.items()
    ]
    safe = pd.concat(columns, axis=1).rename(columns=inert)
    return safe.to_csv(index=False, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")


def _page(result: Comparison) -> str:
    template = files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    every_metric = pd.DataFrame(
        {
            tables.metric_label(metric): result.rescore(metric)
            .scores.mean()
            .apply(tables.number, metric=metric)
            for metric in METRICS
        }
    ).rename_axis(index=None)
    return jinja2.Template(template, autoescape=True, undefined=jinja2.StrictUndefined).render(
        headline=tables.headline(result),
        remarks=tables.remarks(result),
        legend=tables.legend(result),
        summary=tables.html_table(tables.summary_table(result)),
        subjects=tables.html_table(tables.subject_table(result)),
        metrics=tables.html_table(every_metric),
        sections=[section for section in _sections(result) if section.images],
        settings=result.settings,
    )


def _images(
    size: tuple[float, float], draw: Callable[..., Any], each: Sequence = (None,)
) -> list[str]:
    """Data URLs of the plots that apply. SVG, so that the browser's fonts set any script."""
    images = []
    for item in each:
        figure, svg = Figure(size, layout="constrained"), io.BytesIO()
        with warnings.catch_warnings(), matplotlib.rc_context({"svg.fonttype": "none"}):
            warnings.simplefilter("ignore")  # what they say of the data is in the notes already
            try:
                draw(figure, item)
            except ValueError:  # no probabilities, no network, no electrode positions
                continue
            figure.savefig(svg, format="svg", dpi=150, metadata={"Date": None})
        images.append(f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}")
    return images


def _sections(result: Comparison) -> list[Section]:
    def on_axes(plot: Callable, size: tuple[float, float], each: Sequence = (None,)) -> list[str]:
        def draw(figure: Figure, method: str | None) -> None:
            plot(result, *([] if method is None else [method]), ax=figure.subplots())

        return _images(size, draw, each)

    methods = list(result.scores)
    return [
        Section(
            "Scores",
            "A dot is a subject. A diamond is the mean, on its 95% confidence interval.",
            on_axes(score_plots.plot_scores, (9.6, 1.2 + 0.42 * len(methods)))
            + on_axes(score_plots.plot_subjects, (9.6, 3.8)),
        ),
        Section(
            f"Against {result.baseline}",
            "A point is a subject; on the diagonal, both methods score the same. p is corrected.",
            on_axes(score_plots.plot_paired, (3.1, 3.1), list(result.tests.index)),
        ),
        Section(
            "Confusion",
            "The percentage of each true class's test trials that got each label.",
            on_axes(score_plots.plot_confusion, (3.1, 3.1), methods),
        ),
        Section(
            "Reliability",
            "Below the diagonal a method is overconfident. The errors here pool all subjects.",
            on_axes(score_plots.plot_reliability, (7.5, 4.2)),
        ),
        Section(
            "Training", "A curve per fold.", on_axes(score_plots.plot_training, (9.6, 2.6), methods)
        ),
        *_data_sections(result),
    ]


def _data_sections(result: Comparison) -> list[Section]:
    trials, classes, truth, _ = result._run
    sections = []
    if len(domain_rows(trials)) > 1:
        sections.append(
            Section(
                "Tangent space",
                "The trials' covariance matrices before and after Riemannian alignment.",
                _images(
                    (9.6, 6.8),
                    lambda figure, _: model_plots.plot_alignment(
                        trials, classes[truth], figure=figure
                    ),
                ),
            )
        )
    if result.settings["paradigm"] == "motor-imagery":  # the others are not told by band power
        best = result.rescore("balanced_accuracy").scores.mean().fillna(0).idxmax()

        def draw(figure: Figure, _: None) -> None:
            rows, guess = result._pooled(best)
            model_plots.draw_patterns(trials[rows], guess.scores, classes, figure)

        sections.append(
            Section(
                "Scalp patterns",
                f"The sources whose power changes most as {best} favours each class.",
                _images((min(9.6, 2.4 * len(classes)), 2.6 * (1 + (len(classes) > 2))), draw),
            )
        )
    return sections
