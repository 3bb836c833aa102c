"""A picture of how much each view of a trial counts."""

from typing import Any

import numpy as np
import pandas as pd

from spdsk.reporting.canvas import open_axes

_WHOLE_WIDTH, _GAP = 0.14, 0.04  # as shares of the trial


def draw_views(table: pd.DataFrame, ax: Any) -> Any:
    """A row per view and band: the whole trial's weight, then each window's along the time."""
    rows = list(table.groupby(["view", "low", "high"], sort=False))
    ax = open_axes(ax, (7.5, 1.6 + 0.45 * len(rows)))
    length = table["stop"].max()
    style = {"cmap": "Blues", "vmin": 0, "vmax": 100 * table["weight"].max()}
    whole_edges = np.array([-_WHOLE_WIDTH - _GAP, -_GAP]) * length
    for place, (_, row) in enumerate(rows):
        whole = (row["start"] == 0) & (row["stop"] == length)
        cells = [(whole_edges, row["weight"][whole].sum())]
        parts = row[~whole]
        middles = ((parts["start"] + parts["stop"]) / 2).to_numpy()
        # Windows overlap, so each is drawn over the times that are nearest to its middle.
        edges = np.array([0, *(middles[1:] + middles[:-1]) / 2, length])
        cells += [(edges[i : i + 2], weight) for i, weight in enumerate(parts["weight"])]
        for span, weight in cells:
            height = [place - 0.45, place + 0.45]
            mesh = ax.pcolormesh(span, height, [[100 * weight]], edgecolors="0.85", **style)
            colour = "white" if 100 * weight > 0.6 * style["vmax"] else "black"
            ax.text(np.mean(span), place, f"{weight:.0%}", ha="center", va="center", color=colour)
    ticks = [tick for tick in ax.get_xticks() if 0 <= tick <= length]
    ax.set_xticks([whole_edges.mean(), *ticks], ["whole\ntrial", *(f"{tick:g}" for tick in ticks)])
    ax.set_yticks(
        range(len(rows)), [f"{view}, {low:g}-{high:g} Hz" for (view, low, high), _ in rows]
    )
    ax.set(
        xlim=(whole_edges[0], length), ylim=(len(rows) - 0.5, -0.5), title="What the decoder used"
    )
    ax.set_xlabel("Seconds from the trial's first sample")
    ax.figure.colorbar(mesh, ax=ax, label="Weight (%)")
    return ax
