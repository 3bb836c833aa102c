"""The report: one self-contained page, and its pictures as files."""

import base64
import io
from collections.abc import Callable, Sequence
from importlib.resources import files
from typing import Any, NamedTuple

import jinja2
import matplotlib
import pandas as pd
from matplotlib.figure import Figure

from spdsk.base.catching import caught_warnings
from spdsk.reporting import data_summary, tables
from spdsk.reporting.findings import Findings
from spdsk.reporting.text import html_table
from spdsk.reporting.verdict import warnings_sentence

# Text stays text: a browser's fonts then set any script, and journals take the PDF.
_STYLE: Any = {"svg.fonttype": "none", "pdf.fonttype": 42}
_NO_DATE = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


class Picture(NamedTuple):
    """``draw`` fills an empty figure, or raises ValueError if the picture does not apply."""

    name: str  # of its files
    size: tuple[float, float]
    draw: Callable[[Figure], Any]


class Section(NamedTuple):
    title: str
    caption: str
    pictures: list[Picture]
    warning: str = ""  # what the pictures show that puts the scores in doubt


def draw_files(sections: Sequence[Section]) -> dict[str, bytes]:
    """Each picture that applies, as SVG and as PDF, by file name."""
    drawn = {}
    for picture in (picture for section in sections for picture in section.pictures):
        figure = Figure(picture.size, layout="constrained")
        # What the warnings say of the data is in the notes already.
        with caught_warnings(), matplotlib.rc_context(_STYLE):
            try:
                picture.draw(figure)
            except ValueError:  # no probabilities, no network, no electrode positions
                continue
            for kind, metadata in _NO_DATE.items():
                figure.savefig(file := io.BytesIO(), format=kind, dpi=150, metadata=metadata)
                drawn[f"{picture.name}.{kind}"] = file.getvalue()
                figure.set_layout_engine("none")  # it is laid out now
    return drawn


def render_page(
    found: Findings,
    verdict: list[str],
    readings: Sequence[data_summary.Reading],
    metrics: pd.DataFrame,
    sections: Sequence[Section],
    drawn: dict[str, bytes],
    settings: dict[str, Any],
) -> str:
    """The page. It opens with the first section, and leaves out any that has no picture."""

    def urls(section: Section) -> list[str]:
        svgs = filter(None, (drawn.get(f"{picture.name}.svg") for picture in section.pictures))
        return [f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}" for svg in svgs]

    shown = [(section, images) for section in sections if (images := urls(section))]
    remarks = tables.remarks(found) + [section.warning for section, _ in shown if section.warning]
    template = files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    return jinja2.Template(template, autoescape=True, undefined=jinja2.StrictUndefined).render(
        headline=tables.headline(found),
        verdict=" ".join([*verdict, warnings_sentence(len(remarks))]),
        remarks=remarks,
        legend=tables.legend(found),
        per_person=found.per_person,
        summary=html_table(tables.summary_table(found)),
        suite=found.suite and (found.suite.title, tables.suite_as_html(found.suite)),
        subjects=html_table(tables.subject_table(found)),
        metrics=html_table(metrics),
        readings=[
            (
                one.title,
                data_summary.facts(one, brief=False),
                html_table(data_summary.count_table(one)),
            )
            for one in readings
        ],
        sections=shown,
        settings=settings,
    )
