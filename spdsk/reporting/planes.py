"""Trials as points in a plane, before and after alignment."""

from typing import Any

import numpy as np

from spdsk.reporting.canvas import open_axes, side_legend, sized_figure, style
from spdsk.trials.ids import rows_by_id

_MOST_LEGEND_ENTRIES = 16


def draw_planes(
    stages: dict[str, tuple[np.ndarray, np.ndarray]], colourings: dict[str, np.ndarray], figure: Any
) -> Any:
    """A row for each stage's points and shares of variance, and a column for each colouring."""
    figure = sized_figure(figure, (9, 6.6))
    for row, (stage, (points, shares)) in zip(figure.subplots(2, 2), stages.items(), strict=True):
        for ax, (by, ids) in zip(row, colourings.items(), strict=True):
            _scatter(open_axes(ax, (0, 0)), points, ids, with_legend=stage == "Before")
            ax.set_title(f"{stage} alignment, by {by}", size="medium")
            ax.set(xlabel=f"PC 1 ({shares[0]:.0%})", ylabel=f"PC 2 ({shares[1]:.0%})")
    return figure


def _scatter(ax: Any, points: np.ndarray, ids: np.ndarray, *, with_legend: bool) -> None:
    from matplotlib.lines import Line2D

    groups = rows_by_id(ids)
    colours = [style(index)["color"] for index in range(len(groups))]
    codes = np.unique(ids, return_inverse=True)[1]
    size = np.clip(8000 / len(points), 4, 16)
    ax.scatter(*points.T, c=np.array(colours)[codes], s=size, alpha=0.7, lw=0, rasterized=True)
    if with_legend and len(groups) <= _MOST_LEGEND_ENTRIES:
        side_legend(ax, [Line2D([], [], color=c, marker="o", ls="") for c in colours], groups)
