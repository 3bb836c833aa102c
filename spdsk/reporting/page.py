"""The report: one self-contained page."""

import base64
import io
import warnings
from collections.abc import Callable, Sequence
from importlib.resources import files
from typing import Any, NamedTuple

import jinja2
import matplotlib
import pandas as pd
from matplotlib.figure import Figure

from spdsk.reporting import tables
from spdsk.reporting.findings import Findings
from spdsk.reporting.text import html_table


class Picture(NamedTuple):
    """``draw`` fills an empty figure, or raises ValueError if the picture does not apply."""

    size: tuple[float, float]
    draw: Callable[[Figure], Any]


class Section(NamedTuple):
    title: str
    caption: str
    pictures: list[Picture]


def render_page(
    found: Findings, metrics: pd.DataFrame, sections: Sequence[Section], settings: dict[str, Any]
) -> str:
    """The page. A section none of whose pictures applies is left out."""
    template = files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    drawn = [
        {**section._asdict(), "images": list(filter(None, map(_image, section.pictures)))}
        for section in sections
    ]
    return jinja2.Template(template, autoescape=True, undefined=jinja2.StrictUndefined).render(
        headline=tables.headline(found),
        remarks=tables.remarks(found),
        legend=tables.legend(found),
        summary=html_table(tables.summary_table(found)),
        subjects=html_table(tables.subject_table(found)),
        metrics=html_table(metrics),
        sections=[section for section in drawn if section["images"]],
        settings=settings,
    )


def _image(picture: Picture) -> str | None:
    """A data URL. SVG, so that the browser's fonts set any script."""
    figure, svg = Figure(picture.size, layout="constrained"), io.BytesIO()
    with warnings.catch_warnings(), matplotlib.rc_context({"svg.fonttype": "none"}):
        warnings.simplefilter("ignore")  # what they say of the data is in the notes already
        try:
            picture.draw(figure)
        except ValueError:  # no probabilities, no network, no electrode positions
            return None
        figure.savefig(svg, format="svg", dpi=150, metadata={"Date": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"
