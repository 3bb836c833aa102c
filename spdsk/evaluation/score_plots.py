"""Pictures of a comparison."""

from typing import Any

import numpy as np
from sklearn.metrics import confusion_matrix

from spdsk.evaluation.canvas import GUIDE, open_axes, plain, side_legend, style
from spdsk.evaluation.folds import training_losses
from spdsk.evaluation.metrics import METRICS, reliability
from spdsk.evaluation.results import Comparison
from spdsk.evaluation.tables import metric_label, number
from spdsk.trials.validation import check_option

_MOST_NAMED_SUBJECTS = 25
_FEWEST_TRIALS_IN_A_BIN = 5


def _unit(result: Comparison) -> int:
    return 100 if METRICS[result.metric].percent else 1


def plot_scores(result: Comparison, *, ax: Any = None) -> Any:
    """Each method's mean and 95% interval, over a dot per subject.

    Parameters
    ----------
    result : Comparison
    ax : matplotlib.axes.Axes, optional
        Where to draw. It is returned.

    Examples
    --------
    >>> from spdsk import compare, datasets
    >>> result = compare(*datasets.simulate(3, 1, 20, 8), ["mdm", "ra+mdm"], progress=False)
    >>> plot_scores(result).get_xlabel()
    'Accuracy (%)'
    """
    scores, unit = result.scores, _unit(result)
    ax = open_axes(ax, (7.5, 1.2 + 0.42 * scores.shape[1]))
    offsets = np.linspace(-0.22, 0.22, len(scores)) * (len(scores) > 1)
    for row, (method, line) in enumerate(result.summary.iterrows()):
        colour = style(row)["color"]
        ax.scatter(unit * scores[method], row + offsets, s=16, color=colour, alpha=0.55, lw=0)
        ax.plot([unit * line.ci_low, unit * line.ci_high], [row, row], color="black", lw=1.2)
        ax.plot(unit * line["mean"], row, "D", color=colour, mec="black")
        mean = number(line["mean"], result.metric)
        ax.text(1.01, row, mean, transform=ax.get_yaxis_transform(), va="center")
    if np.isfinite(result.chance):
        ax.axvline(unit * result.chance, **GUIDE)
        where = ax.get_xaxis_transform()
        ax.text(unit * result.chance, 1.01, "chance", transform=where, ha="center", color="0.4")
    ax.set_yticks(range(scores.shape[1]), [plain(method) for method in scores])
    ax.set(xlabel=metric_label(result.metric), ylim=(scores.shape[1] - 0.5, -0.5))
    return ax


def plot_subjects(result: Comparison, *, ax: Any = None) -> Any:
    """Every method's score on each subject.

    Parameters
    ----------
    result : Comparison
    ax : matplotlib.axes.Axes, optional
        Where to draw. It is returned.

    Examples
    --------
    >>> from spdsk import compare, datasets
    >>> result = compare(*datasets.simulate(3, 1, 20, 8), ["mdm", "ra+mdm"], progress=False)
    >>> [label.get_text() for label in plot_subjects(result).get_xticklabels()]
    ['1', '2', '3']
    """
    scores, unit = result.scores, _unit(result)
    ax = open_axes(ax, (9, 3.8))
    places, n_methods = np.arange(len(scores)), scores.shape[1]
    offsets = ((np.arange(n_methods) + 0.5) / n_methods - 0.5) * 0.75
    dots = [
        ax.scatter(places + offsets[index], unit * scores[method], s=22, **style(index))
        for index, method in enumerate(scores)
    ]
    for place in places[::2]:
        ax.axvspan(place - 0.5, place + 0.5, color="0.95", zorder=-1, lw=0)
    if np.isfinite(result.chance):
        ax.axhline(unit * result.chance, **GUIDE)
    step = 1 + (len(scores) - 1) // _MOST_NAMED_SUBJECTS
    names = [plain(subject, 16) for subject in scores.index[::step]]
    ax.set_xticks(places[::step], names, rotation=90 * (sum(map(len, names)) > 60))
    ax.set(xlabel="Subject", ylabel=metric_label(result.metric), xlim=(-0.5, len(scores) - 0.5))
    side_legend(ax, dots, scores.columns)
    return ax


def plot_paired(result: Comparison, method: str, *, ax: Any = None) -> Any:
    """A method against the baseline, with a point per subject.

    Parameters
    ----------
    result : Comparison
        Use ``result.rescore(baseline=...)`` to compare with another method.
    method : str
    ax : matplotlib.axes.Axes, optional
        Where to draw. It is returned.

    Examples
    --------
    >>> from spdsk import compare, datasets
    >>> result = compare(*datasets.simulate(3, 1, 20, 8), ["mdm", "ra+mdm"], progress=False)
    >>> plot_paired(result, "ra+mdm").get_xlabel()
    'mdm'
    """
    check_option("method, which the baseline cannot be,", method, list(result.tests.index))
    pairs = _unit(result) * result.scores[[result.baseline, method]].dropna()
    if pairs.empty:
        raise ValueError(f"No subject has a score for both {method!r} and {result.baseline!r}.")
    ax = open_axes(ax, (3.8, 3.8))
    colour = style(result.scores.columns.get_loc(method))["color"]
    ax.scatter(*pairs.to_numpy().T, color=colour, s=26)
    margin = 0.03 * _unit(result)
    limits = pairs.min(axis=None) - margin, pairs.max(axis=None) + margin
    ax.plot(limits, limits, **GUIDE)
    for subject, *point in pairs.itertuples():
        crowd = (abs(pairs - point).max(axis=1) < 0.05 * (limits[1] - limits[0])).sum()
        if crowd == 1:  # names that overlap read as another name
            ax.annotate(plain(subject, 12), point, (4, 2), textcoords="offset points", fontsize=7)
    test = result.tests.loc[method]
    title = f"{metric_label(result.metric)} {number(test.difference, result.metric, '+')}"
    ax.set_title(title + f", p = {test.p_holm:.2g}" * bool(np.isfinite(test.p_holm)), size="medium")
    ax.set(xlim=limits, ylim=limits, aspect=1)
    ax.set(xlabel=plain(result.baseline, 30), ylabel=plain(method, 30))
    return ax


def plot_confusion(result: Comparison, method: str, *, ax: Any = None) -> Any:
    """For each true class, the percentage of its test trials given each label.

    Parameters
    ----------
    result : Comparison
    method : str
    ax : matplotlib.axes.Axes, optional
        Where to draw. It is returned.

    Examples
    --------
    >>> from spdsk import compare, datasets
    >>> result = compare(*datasets.simulate(3, 1, 20, 8), ["ra+mdm"], progress=False)
    >>> plot_confusion(result, "ra+mdm").images[0].get_array().sum(axis=1).round().tolist()
    [100.0, 100.0]
    """
    check_option("method", method, list(result.scores))
    rows, guess = result._pooled(method)
    n_classes = len(result._run.classes)
    truth = result._run.truth[rows]
    shares = 100 * confusion_matrix(truth, guess.codes, labels=range(n_classes), normalize="true")
    ax = open_axes(ax, (3.8, 3.8))
    ax.imshow(shares, cmap="Blues", vmin=0, vmax=100)
    if n_classes <= 12:
        for (row, column), share in np.ndenumerate(shares):
            colour, size = "white" if share > 55 else "black", min(10, 70 / n_classes)
            ax.text(column, row, f"{share:.0f}", ha="center", va="center", color=colour, size=size)
    step = 1 + (n_classes - 1) // 14
    ticks = range(0, n_classes, step), [plain(label, 14) for label in result._run.classes[::step]]
    crowded = sum(map(len, ticks[1])) > 20
    ax.set_xticks(*ticks, rotation=45 * crowded, ha="right" if crowded else "center")
    ax.set_yticks(*ticks)
    ax.spines[:].set_visible(False)
    ax.set(xlabel="Predicted", ylabel="True")
    ax.set_title(plain(method, 30), size="medium")
    return ax


def plot_reliability(result: Comparison, *, ax: Any = None) -> Any:
    """Accuracy against confidence, for each method that gives probabilities.

    The legend has the calibration error of all test trials together. Bins of fewer than five
    trials count toward it but are not drawn.

    Parameters
    ----------
    result : Comparison
    ax : matplotlib.axes.Axes, optional
        Where to draw. It is returned.

    Examples
    --------
    >>> from spdsk import compare, datasets
    >>> result = compare(*datasets.simulate(3, 1, 20, 8), ["ra+tslr"], progress=False)
    >>> plot_reliability(result).get_ylabel()
    'Share predicted correctly'
    """
    curves = {}
    for index, method in enumerate(result.scores):
        if any(outcome.evidence == "probability" for _, outcome in result._run.finished(method)):
            rows, guess = result._pooled(method)
            curves[method] = index, reliability(result._run.truth[rows], guess.scores)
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


def plot_training(source: Any, method: str | None = None, *, ax: Any = None) -> Any:
    """The training loss of each network against the epoch.

    Parameters
    ----------
    source : Comparison, or a fitted network or Pipeline
        A comparison gives a curve per fold.
    method : str, optional
        One method of a comparison. By default all, though their losses may differ in scale.
    ax : matplotlib.axes.Axes, optional
        Where to draw. It is returned.

    Examples
    --------
    >>> from spdsk import compare, datasets
    >>> X, y = datasets.simulate(2, 1, 20, 8)
    >>> len(plot_training(compare(X, y, ["spdnet(max_epochs=2)"], progress=False)).lines)
    2
    """
    curves: dict[str, list[list[float]]] = {}
    if isinstance(source, Comparison):
        check_option("method", method, [None, *source.scores])
        for record, outcome in source._run.finished(method):
            for network, losses in outcome.losses.items():
                name = record.method + f": {network}" * (len(outcome.losses) > 1)
                curves.setdefault(name, []).append(losses)
    else:
        curves = {network: [losses] for network, losses in training_losses(source).items()}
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
