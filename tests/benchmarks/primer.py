"""The pictures of docs/primer.md and of the landing page, from simulated EEG on two electrodes.

python -m tests.benchmarks.primer
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.signal import butter, sosfiltfilt
from sklearn.linear_model import LogisticRegression

from spdsk import Covariances, RiemannianAlignment, TangentSpace, Trials, geometry

PICTURES = Path(__file__).parents[2] / "docs" / "pictures"
HANDS = {"left_hand": "#0072B2", "right_hand": "#E69F00"}
CIRCLE = np.stack([np.cos(turn := np.linspace(0, 2 * np.pi, 80)), np.sin(turn)])


def simulate():
    """Three people. A hand weakens the rhythm on the opposite side; each head has its own gains."""
    rng, y = np.random.default_rng(0), np.resize(list(HANDS), 180)
    band = butter(4, (8, 14), "bandpass", fs=128, output="sos")
    rhythms = sosfiltfilt(band, rng.standard_normal((180, 2, 512)))[..., 128:384]
    sizes = np.where(y[:, None] == ["right_hand", "left_hand"], 0.7, 1.3)
    sizes = sizes * rng.lognormal(0, 0.12, sizes.shape) / rhythms.std()
    gains = np.repeat([[1, 1], [4.5, 1.2], [1.6, 4.5]], 60, axis=0)
    mixed = np.array([[1, 0.15], [0.15, 1]]) @ (sizes[..., None] * rhythms)
    return Trials(gains[..., None] * mixed, np.repeat([1, 2, 3], 60), 128, ["C3", "C4"]), y


X, y = simulate()
C = Covariances("scm").fit_transform(X)
FIRST = X.subjects == 1


def bare(ax, title, xlabel="", ylabel=""):
    ax.spines[["top", "right"]].set_visible(False)
    ax.set(xticks=[], yticks=[], xlabel=xlabel, ylabel=ylabel)
    ax.set_title(title, size="medium")


def typical(hand):
    """The trial of the first person that is nearest to the mean of its class."""
    rows = np.flatnonzero(FIRST & (y == hand))
    return rows[geometry.distance(C.data[rows], geometry.mean(C.data[rows])).argmin()]


def draw_signals(ax, hand, title):
    for level, name, signal in zip((4, -4), X.ch_names, X.data[typical(hand)], strict=True):
        ax.plot(signal + level, color=HANDS[hand], lw=0.8)
        ax.text(-6, level, name, ha="right", va="center")
    bare(ax, title, "2 seconds")
    ax.set_ylim(-9, 9)
    ax.spines["left"].set_visible(False)


def draw_matrix(ax, hand, title):
    matrix = C.data[typical(hand)]
    ax.imshow(matrix, cmap="Greys", vmin=0, vmax=3 * matrix.max())
    for (row, column), value in np.ndenumerate(matrix):
        ax.text(column, row, f"{value:.1f}", ha="center", va="center", size="large")
    ax.set_xticks([0, 1], X.ch_names)
    ax.set_yticks([0, 1], X.ch_names)
    ax.set_title(title, size="medium")


def draw_people(ax, matrices, title):
    points = np.asarray(TangentSpace().fit_transform(matrices))[:, [0, 2]]
    for person, marker in zip((1, 2, 3), "o^s", strict=True):
        for hand, colour in HANDS.items():
            own = points[(X.subjects == person) & (y == hand)]
            ax.scatter(*own.T, s=12, c=colour, marker=marker, alpha=0.7, lw=0)
    bare(ax, title, "Log-power at C3", "Log-power at C4")
    return points


def name_people(ax, points):
    for person in (1, 2, 3):
        box = {"facecolor": "white", "alpha": 0.8, "lw": 0, "pad": 1}
        ax.text(
            *points[X.subjects == person].mean(axis=0), f"person {person}", bbox=box, ha="center"
        )


def draw_boundary(ax, points, labels):
    model, limits = LogisticRegression().fit(points, labels), (ax.get_xlim(), ax.get_ylim())
    (a, b), c = model.coef_[0], model.intercept_[0]
    ax.axline((0, -c / b), slope=-a / b, color="0.3", linestyle="--", lw=1)
    ax.set(xlim=limits[0], ylim=limits[1])


def hand_legend(figure, ax):
    marks = [ax.scatter([], [], color=colour) for colour in HANDS.values()]
    figure.legend(
        marks, ["left hand", "right hand"], loc="outside lower center", ncols=2, frameon=False
    )


def covariances(figure):
    for row, hand in zip(figure.subplots(2, 3, width_ratios=[2, 1, 1]), HANDS, strict=True):
        draw_signals(row[0], hand, f"Imagining the {hand.replace('_', ' ')}")
        draw_matrix(row[1], hand, "Its covariance")
        trial = typical(hand)
        row[2].scatter(*X.data[trial], s=3, color=HANDS[hand], alpha=0.5, lw=0)
        row[2].plot(*2 * geometry.sqrtm(C.data[trial]) @ CIRCLE, color="black", lw=1)
        bare(row[2], "As an ellipse", *X.ch_names)
        row[2].set(xlim=(-4, 4), ylim=(-4, 4), aspect=1)


def manifold(figure):
    cone, paths = figure.add_subplot(1, 2, 1, projection="3d"), figure.add_subplot(1, 2, 2)
    ends, steps = np.array([np.diag([4, 0.25]), np.diag([0.25, 4])]), np.linspace(0, 1, 41)
    straight = ends[0] + steps[:, None, None] * (ends[1] - ends[0])
    curved = np.array([geometry.geodesic(*ends, step) for step in steps])
    # Upright: the height is the mean power, and the matrices are singular on the wall.
    height = np.linspace(0, 2.4, 2)[:, None]
    wall = height * CIRCLE[0], height * CIRCLE[1], height + 0 * turn
    cone.plot_surface(*wall, color="0.8", alpha=0.25, lw=0, shade=False)
    cone.plot(*(2.4 * CIRCLE), 2.4, color="0.6", lw=0.8)
    for level, path, name, colour in [
        (5.2, straight, "Straight line: the ellipse swells", "#D55E00"),
        (0, curved, "Geodesic: it keeps its area", "#009E73"),
    ]:
        a, b, c = path[:, 0, 0], path[:, 0, 1], path[:, 1, 1]
        cone.plot((a - c) / 2, b, (a + c) / 2, color=colour, marker="o", markevery=[0, -1])
        for place, matrix in enumerate(path[::10]):
            outline = geometry.sqrtm(matrix) @ CIRCLE
            paths.fill(outline[0] + 4.2 * place, outline[1] + level, color=colour, alpha=0.6, lw=0)
        paths.text(7, level + 2.1, name, ha="center")
    cone.view_init(14, -90)
    cone.set_box_aspect((1, 1, 0.8), zoom=1.35)
    cone.set_title("The 2 x 2 SPD matrices fill a cone", size="medium")
    paths.set(aspect=1, ylim=(-2.5, 8.5))
    cone.set_axis_off()
    paths.set_axis_off()


def tangent(figure):
    before, after = figure.subplots(1, 2)
    colours, own = [HANDS[hand] for hand in y[FIRST]], C[FIRST]
    before.scatter(own.data[:, 0, 0], own.data[:, 1, 1], s=16, c=colours, lw=0)
    before.plot(*np.diag(geometry.mean(own.data)), "k*", ms=12)
    bare(before, "The matrices, and their mean", "Power at C3", "Power at C4")
    before.set(xlim=(0, None), ylim=(0, None))
    points = np.asarray(TangentSpace().fit_transform(own))[:, [0, 2]]
    after.scatter(*points.T, s=16, c=colours, lw=0)
    after.plot(0, 0, "k*", ms=12)
    draw_boundary(after, points, y[FIRST])
    bare(after, "The tangent space at that mean", "Log-power at C3", "Log-power at C4")
    hand_legend(figure, after)


def alignment(figure, axes=None, titles=("Before alignment", "After alignment")):
    before, after = figure.subplots(1, 2) if axes is None else axes
    name_people(before, draw_people(before, C, titles[0]))
    draw_boundary(after, draw_people(after, RiemannianAlignment().fit_transform(C), titles[1]), y)
    hand_legend(figure, after)


def overview(figure):
    signals, matrix, *planes = figure.subplots(1, 4, width_ratios=[1.2, 0.8, 1.2, 1.2])
    draw_signals(signals, "left_hand", "1. A trial of EEG")
    draw_matrix(matrix, "left_hand", "2. Its covariance")
    alignment(figure, planes, ("3. People differ", "4. Align, and classify"))


if __name__ == "__main__":
    sizes = {overview: (9, 2.8), covariances: (8, 4.2), manifold: (8, 3), tangent: (8, 3.4)}
    for draw, size in (sizes | {alignment: (8, 3.6)}).items():
        draw(figure := Figure(size, layout="constrained"))
        figure.savefig(PICTURES / f"{draw.__name__}.png", dpi=130)
