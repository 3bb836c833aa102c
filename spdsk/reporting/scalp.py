"""Pictures on the head."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from spdsk.reporting.canvas import open_axes, plain, sized_figure

_HEAD_RADIUS = 0.095
_WIDEST_SPACING = 0.035  # metres on the map, about that of the 10-20 system


def _scalp(positions: np.ndarray) -> Any:
    import mne

    if len(positions) < 3:
        raise ValueError(f"A scalp map needs at least 3 electrodes, got {len(positions)}.")
    keys = [str(index) for index in range(len(positions))]
    places = dict(zip(keys, positions, strict=True))
    montage = mne.channels.make_dig_montage(places, coord_frame="head")
    return mne.create_info(keys, 1.0, "eeg").set_montage(montage, verbose="error")


def _head(positions: np.ndarray) -> tuple[float, float, float, float]:
    """MNE's sphere, widened so that electrodes below its equator stay inside the outline."""
    radii = np.linalg.norm(positions, axis=1)
    polar = np.arccos(positions[:, 2] / np.maximum(radii, 1e-12))
    return 0.0, 0.0, 0.0, max(_HEAD_RADIUS, 1.04 * (radii * polar).max() / (np.pi / 2))


def _nearness(image: Any, electrodes: np.ndarray) -> np.ndarray:
    """An opacity for each pixel: colour fades where no electrode is near."""
    (left, right, bottom, top), (rows, columns) = image.get_extent(), image.get_array().shape
    pixels = np.stack(
        np.meshgrid(np.linspace(left, right, columns), np.linspace(bottom, top, rows)), -1
    )
    tree = KDTree(electrodes)
    spacing = min(np.median(tree.query(electrodes, 4)[0][:, -1]), _WIDEST_SPACING)
    return np.interp(tree.query(pixels)[0], (0.85 * spacing, 1.4 * spacing), (1, 0))


def shown_patterns(table: pd.DataFrame) -> pd.DataFrame:
    """The rows worth a map. With two classes, what rises for one falls for the other."""
    two_classes = len(table.index.unique("class")) == 2
    return table.drop("rises", level="power") if two_classes else table


def patterns_size(table: pd.DataFrame) -> tuple[float, float]:
    """The size of figure that `draw_patterns` needs."""
    n_classes = len(table.index.unique("class"))
    return min(9.6, 1.2 + 2.4 * n_classes), 2.7 * len(shown_patterns(table)) / n_classes


def draw_patterns(table: pd.DataFrame, positions: np.ndarray, figure: Any) -> Any:
    """Maps of the table of `spdsk.evaluation.scalp_patterns`, with a column for each class."""
    from matplotlib.patches import Circle
    from mne.viz import plot_topomap

    info, head = _scalp(positions), _head(positions)
    shown, n_classes = shown_patterns(table), len(table.index.unique("class"))
    figure = sized_figure(figure, patterns_size(table))
    grid = figure.subplots(len(shown) // n_classes, n_classes, squeeze=False)
    numbered = len(table.index.unique("component")) > 1
    for ax, ((label, trend, component), row) in zip(grid.T.flat, shown.iterrows(), strict=True):
        image, _ = plot_topomap(
            row.iloc[-len(positions) :].to_numpy(float), info, axes=ax, show=False, vlim=(-1, 1),
            cmap="RdBu_r", sphere=head, contours=0, res=128, extrapolate="head",
        )  # fmt: skip
        weak = row["suspect"] == "weak"
        image.set_alpha(_nearness(image, ax.collections[0].get_offsets()) * (0.45 if weak else 1))
        image.set_clip_path(Circle((0, 0), head[3], transform=ax.transData))  # MNE's is wider
        title = plain(label, 20) + f", component {component}" * numbered
        ax.set_title(f"{title}\npower {trend}, r = {row['correlation']:z.2f}", size="medium")
        if weak:
            ax.set_xlabel("weak: it may be noise", color="0.35")
        elif row["suspect"]:
            ax.set_xlabel(f"peaks at the {row['suspect']}", color="#B34700")
    # Inside the last map's axes, so that the figure's axes stay the maps.
    scale = grid[-1, -1].inset_axes((1.08, 0.1, 0.05, 0.75))
    figure.colorbar(image, cax=scale, ticks=[-1, 0, 1], label="Relative amplitude")
    return figure


def draw_attention(
    weights: np.ndarray, positions: np.ndarray, names: Sequence[str], n_edges: int, ax: Any
) -> Any:
    """Arrows for the largest of the (listener, speaker) weights."""
    from matplotlib import cm, colors, patheffects
    from mne.viz import plot_sensors

    ax = open_axes(ax, (5.4, 4.6))
    plot_sensors(_scalp(positions), axes=ax, show=False, verbose="error")
    sensors = ax.collections[0]
    points, received = np.asarray(sensors.get_offsets()), weights.sum(axis=0)
    sensors.set(sizes=8 + 60 * received / max(received.max(), 1e-30), color="0.2")
    n_edges = min(n_edges, max(1, int(np.count_nonzero(weights))))
    strongest = np.argsort(weights, axis=None)[-n_edges:]
    drawn = weights.flat[strongest]
    shades = cm.ScalarMappable(colors.Normalize(drawn.min(), drawn.max()), "viridis_r")
    for listener, speaker in zip(*np.unravel_index(strongest, weights.shape), strict=True):
        arrow = {
            "arrowstyle": "-|>",
            "connectionstyle": "arc3,rad=0.15",
            "shrinkA": 5,
            "shrinkB": 5,
        }
        arrow["color"] = shades.to_rgba(weights[listener, speaker])
        ax.annotate("", points[listener], points[speaker], arrowprops=arrow)
    for name, point in zip(names, points, strict=False):
        label = ax.annotate(plain(name, 10), point, (0, 6), textcoords="offset points", ha="center")
        label.set(size=7, path_effects=[patheffects.withStroke(linewidth=2, foreground="white")])
    ax.figure.colorbar(shades, ax=ax, shrink=0.7, label="Weight")
    ax.set_title("Mean attention", size="medium")
    return ax
