"""Pictures of scores and predictions. Each draws on the axes given, or on new ones."""

from typing import Any

import numpy as np

from spdsk.reporting.canvas import GUIDE, open_axes, plain, side_legend, style
from spdsk.reporting.findings import Findings

_MOST_NAMED_SUBJECTS = 25
_FEWEST_TRIALS_IN_A_BIN = 5


def draw_scores(found: Findings, ax: Any) -> Any:
    """Each method's mean and interval, over a dot per subject."""
    scores, unit = found.scores, found.scale.unit
    ax = open_axes(ax, (7.5, 1.2 + 0.42 * scores.shape[1]))
    offsets = np.linspace(-0.22, 0.22, len(scores)) * (len(scores) > 1)
    for row, (method, line) in enumerate(found.summary.iterrows()):
        colour = style(row)["color"]
        if not found.per_person:  # where a person has no score on this scale
            ax.scatter(unit * scores[method], row + offsets, s=16, color=colour, alpha=0.55, lw=0)
        ax.plot([unit * line.ci_low, unit * line.ci_high], [row, row], color="black", lw=1.2)
        ax.plot(unit * line["mean"], row, "D", color=colour, mec="black")
        mean = found.scale.number(line["mean"])
        ax.text(1.01, row, mean, transform=ax.get_yaxis_transform(), va="center")
    if np.isfinite(found.chance):
        ax.axvline(unit * found.chance, **GUIDE)
        where = ax.get_xaxis_transform()
        ax.text(unit * found.chance, 1.01, "chance", transform=where, ha="center", color="0.4")
    ax.set_yticks(range(scores.shape[1]), [plain(method) for method in scores])
    ax.set(xlabel=found.scale.label, ylim=(scores.shape[1] - 0.5, -0.5))
    return ax


def draw_subjects(found: Findings, ax: Any) -> Any:
    """Every method's score on each subject."""
    scores, unit = found.scores, found.subject_scale.unit
    ax = open_axes(ax, (9, 3.8))
    places, n_methods = np.arange(len(scores)), scores.shape[1]
    offsets = ((np.arange(n_methods) + 0.5) / n_methods - 0.5) * 0.75
    dots = [
        ax.scatter(places + offsets[index], unit * scores[method], s=22, **style(index))
        for index, method in enumerate(scores)
    ]
    for place in places[::2]:
        ax.axvspan(place - 0.5, place + 0.5, color="0.95", zorder=-1, lw=0)
    if np.isfinite(found.chance) and not found.per_person:
        ax.axhline(unit * found.chance, **GUIDE)
    step = 1 + (len(scores) - 1) // _MOST_NAMED_SUBJECTS
    names = [plain(subject, 16) for subject in scores.index[::step]]
    ax.set_xticks(places[::step], names, rotation=90 * (sum(map(len, names)) > 60))
    ax.set(xlabel="Subject", ylabel=found.subject_scale.label, xlim=(-0.5, len(scores) - 0.5))
    side_legend(ax, dots, scores.columns)
    return ax


def draw_paired(found: Findings, method: str, ax: Any) -> Any:
    """A method against the baseline."""
    pairs = found.subject_scale.unit * found.scores[[found.baseline, method]].dropna()
    if pairs.empty:
        raise ValueError(f"No subject has a score for both {method!r} and {found.baseline!r}.")
    ax = open_axes(ax, (3.8, 3.8))
    colour = style(found.scores.columns.get_loc(method))["color"]
    ax.scatter(*pairs.to_numpy().T, color=colour, s=26)
    span = pairs.max(axis=None) - pairs.min(axis=None)
    margin = (0.06 * span or 1) if found.subject_scale.any_size else 0.03 * found.subject_scale.unit
    limits = pairs.min(axis=None) - margin, pairs.max(axis=None) + margin
    ax.plot(limits, limits, **GUIDE)
    for subject, *point in pairs.itertuples():
        crowd = (abs(pairs - point).max(axis=1) < 0.05 * (limits[1] - limits[0])).sum()
        if crowd == 1:  # names that overlap read as another name
            ax.annotate(plain(subject, 12), point, (4, 2), textcoords="offset points", fontsize=7)
    test = found.tests.loc[method]
    difference = found.scale.number(test.difference, "+") + " points" * found.scale.percent
    title = f"{found.scale.title}, mean difference:\n{difference}"
    ax.set_title(title + f", p = {test.p_holm:.2g}" * bool(np.isfinite(test.p_holm)), size="medium")
    ax.set(xlim=limits, ylim=limits, aspect=1)
    ax.set(xlabel=plain(found.baseline, 30), ylabel=plain(method, 30))
    return ax


def draw_confusion(shares: np.ndarray, classes: np.ndarray, method: str, ax: Any) -> Any:
    """Percentages, with a row per true class."""
    n_classes = len(classes)
    ax = open_axes(ax, (3.8, 3.8))
    ax.imshow(shares, cmap="Blues", vmin=0, vmax=100)
    if n_classes <= 12:
        for (row, column), share in np.ndenumerate(shares):
            colour, size = "white" if share > 55 else "black", min(10, 70 / n_classes)
            ax.text(column, row, f"{share:.0f}", ha="center", va="center", color=colour, size=size)
    step = 1 + (n_classes - 1) // 14
    ticks = range(0, n_classes, step), [plain(label, 14) for label in classes[::step]]
    crowded = sum(map(len, ticks[1])) > 20
    ax.set_xticks(*ticks, rotation=45 * crowded, ha="right" if crowded else "center")
    ax.set_yticks(*ticks)
    ax.spines[:].set_visible(False)
    ax.set(xlabel="Predicted", ylabel="True")
    ax.set_title(plain(method, 30), size="medium")
    return ax


def draw_values(truth: np.ndarray, predicted: np.ndarray, method: str, ax: Any) -> Any:
    """A continuous target against its predictions."""
    ax = open_axes(ax, (3.8, 3.8))
    size, crowded = np.clip(4000 / len(truth), 3, 26), len(truth) > 500
    ax.scatter(truth, predicted, size, style(0)["color"], alpha=0.6, lw=0, rasterized=crowded)
    ends = [min(truth.min(), predicted.min()), max(truth.max(), predicted.max())]
    ax.plot(ends, ends, **GUIDE)
    ax.set(xlabel="True", ylabel="Predicted", aspect=1)
    ax.set_title(plain(method, 30), size="medium")
    return ax


def draw_reliability(curves: dict[str, tuple[int, Any]], ax: Any) -> Any:
    """For each method: its place among all the methods, and its binned confidence and accuracy."""
    if not curves:
        raise ValueError("No method gave probabilities. They need a predict_proba method.")
    ax = open_axes(ax, (7, 4))
    lines = []
    for index, curve in curves.values():
        drawn = curve.count >= _FEWEST_TRIALS_IN_A_BIN
        lines += ax.plot(curve.confidence[drawn], curve.accuracy[drawn], ms=4, **style(index))
    ax.plot([0, 1], [0, 1], **GUIDE)
    ax.set(xlabel="Probability of the predicted class", ylabel="Share predicted correctly")
    ax.set(xlim=(0, 1.02), ylim=(0, 1.02), aspect=1)
    names = [f"{curve.error():.3f}  {method}" for method, (_, curve) in curves.items()]
    side_legend(ax, lines, names, "Calibration error")
    return ax


def draw_training(curves: dict[str, list[list[float]]], ax: Any) -> Any:
    """For each network: the loss per epoch of each fold."""
    if not curves:
        raise ValueError("There is no training history. Pass a fitted network, or its comparison.")
    ax = open_axes(ax, (7.5, 3.6))
    lines = []
    for index, folds in enumerate(curves.values()):
        look = {**style(index), "alpha": 1 if len(folds) == 1 else 0.6, "lw": 1.2, "ms": 3}
        for losses in folds:
            (line,) = ax.plot(np.arange(len(losses)) + 1, losses, markevery=[-1], **look)
        lines.append(line)
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.set(xlabel="Epoch", ylabel="Training loss")
    side_legend(ax, lines, curves)
    return ax
