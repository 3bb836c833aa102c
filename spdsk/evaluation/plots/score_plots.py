"""Pictures of a comparison."""

from typing import Any

from spdsk.base.inputs.validation import check_option
from spdsk.evaluation.running.folds import training_losses
from spdsk.evaluation.scores.details import Details
from spdsk.evaluation.scores.scoring import Scored
from spdsk.reporting import score_drawing


def plot_scores(result: Scored, *, ax: Any = None) -> Any:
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
    return score_drawing.draw_scores(Details(result).findings, ax)


def plot_subjects(result: Scored, *, ax: Any = None) -> Any:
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
    return score_drawing.draw_subjects(Details(result).findings, ax)


def plot_paired(result: Scored, method: str, *, ax: Any = None) -> Any:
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
    return score_drawing.draw_paired(Details(result).findings, method, ax)


def plot_confusion(result: Scored, method: str, *, ax: Any = None) -> Any:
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
    return score_drawing.draw_confusion(
        Details(result).confusion(method), Details(result).run.classes, method, ax
    )


def plot_reliability(result: Scored, *, ax: Any = None) -> Any:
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
    return score_drawing.draw_reliability(Details(result).reliability(), ax)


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
    if isinstance(source, Scored):
        check_option("method", method, [None, *source.scores])
        curves = Details(source).losses(method)
    else:
        curves = {network: [losses] for network, losses in training_losses(source).items()}
    return score_drawing.draw_training(curves, ax)
