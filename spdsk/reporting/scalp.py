"""Pictures on the head."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from spdsk.reporting.canvas import open_axes, plain, sized_figure


def _scalp(positions: np.ndarray) -> Any:
    import mne

    if len(positions) < 3:
        raise ValueError(f"A scalp map needs at least 3 electrodes, got {len(positions)}.")
    keys = [str(index) for index in range(len(positions))]
    places = dict(zip(keys, positions, strict=True))
    montage = mne.channels.make_dig_montage(places, coord_frame="head")
    return mne.create_info(keys, 1.0, "eeg").set_montage(montage, verbose="error")


def draw_patterns(
    patterns: np.ndarray, positions: np.ndarray, classes: np.ndarray, figure: Any
) -> Any:
    """Maps of (classes, 2, channels) patterns: where power falls, and where it rises."""
    from mne.viz import plot_topomap

    info = _scalp(positions)
    trends = ["falls", "rises"][: 1 + (len(classes) > 2)]  # two classes mirror each other
    figure = sized_figure(figure, (2.2 * len(classes), 2.4 * len(trends)))
    for (trend, code), ax in np.ndenumerate(
        figure.subplots(len(trends), len(classes), squeeze=False)
    ):
        plot_topomap(
            patterns[code, trend], info, axes=ax, show=False, vlim=(-1, 1), cmap="RdBu_r",
            extrapolate="local",  # no colour far from any electrode
        )  # fmt: skip
        ax.set_title(f"{plain(classes[code], 20)}\npower {trends[trend]}", size="medium")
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
