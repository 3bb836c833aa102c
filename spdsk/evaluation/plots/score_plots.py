"""Pictures of a comparison."""

from typing import Any

from spdsk.base.inputs.validation import check_option
from spdsk.evaluation.running.folds import training_losses
from spdsk.evaluation.scores.details import Details
from spdsk.evaluation.scores.scoring import Scored
from spdsk.reporting import score_drawing


def plot_scores(result: Scored, *, ax: Any = None) -> Any:
    """Draw each method's mean score and 95% interval, over a dot for each subject.

    It is the overview of a comparison: which methods do best, how much people differ, and how far
    the scores are from chance.

    Parameters
    ----------
    result : Comparison
        What `compare` returned.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    ax : matplotlib.axes.Axes
        The axes that were drawn on.

    See Also
    --------
    plot_subjects : Shows which subject has which score.
    plot_paired : Compares one method with the baseline.

    Examples
    --------
    >>> from spdsk import compare, datasets
    >>> from spdsk.evaluation import plot_scores
    >>> result = compare(*datasets.simulate(3, 1, 20, 8), ["mdm", "ra+mdm"], progress=False)
    >>> plot_scores(result).get_xlabel()
    'Accuracy (%)'
    """
    return score_drawing.draw_scores(Details(result).findings, ax)


def plot_subjects(result: Scored, *, ax: Any = None) -> Any:
    """Draw every method's score on each subject.

    Use it to see whether a mean hides people on whom every method fails, or on whom the methods
    disagree.

    Parameters
    ----------
    result : Comparison
        What `compare` returned.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    ax : matplotlib.axes.Axes
        The axes that were drawn on.

    See Also
    --------
    plot_scores : The means over subjects.
    plot_paired : Compares one method with the baseline.

    Examples
    --------
    >>> from spdsk import compare, datasets
    >>> from spdsk.evaluation import plot_subjects
    >>> result = compare(*datasets.simulate(3, 1, 20, 8), ["mdm", "ra+mdm"], progress=False)
    >>> [label.get_text() for label in plot_subjects(result).get_xticklabels()]
    ['1', '2', '3']
    """
    return score_drawing.draw_subjects(Details(result).findings, ax)


def plot_paired(result: Scored, method: str, *, ax: Any = None) -> Any:
    """Draw a method's scores against the baseline's, with a point for each subject.

    Use it to see whether a gain holds for most people or comes from a few. A point above the
    diagonal is a subject on whom the method has the higher score.

    Parameters
    ----------
    result : Comparison
        What `compare` returned. For another baseline, pass ``result.rescore(baseline=...)``.
    method : str
        The title of a method other than the baseline.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    ax : matplotlib.axes.Axes
        The axes that were drawn on.

    See Also
    --------
    plot_scores : All methods at once.
    Comparison : Its ``tests`` say whether the difference is more than chance.

    Examples
    --------
    >>> from spdsk import compare, datasets
    >>> from spdsk.evaluation import plot_paired
    >>> result = compare(*datasets.simulate(3, 1, 20, 8), ["mdm", "ra+mdm"], progress=False)
    >>> plot_paired(result, "ra+mdm").get_xlabel()
    'mdm'
    """
    check_option("method, which the baseline cannot be,", method, list(result.tests.index))
    return score_drawing.draw_paired(Details(result).findings, method, ax)


def plot_confusion(result: Scored, method: str, *, ax: Any = None) -> Any:
    """Draw which classes a method mistakes for which.

    Each row is a true class, and shows the percentage of its test trials that were given each
    label. The diagonal holds the right answers.

    Parameters
    ----------
    result : Comparison
        What `compare` returned.
    method : str
        The title of one of its methods.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    ax : matplotlib.axes.Axes
        The axes that were drawn on.

    See Also
    --------
    plot_reliability : Whether the probabilities can be believed.
    plot_scores : The overall scores.

    Examples
    --------
    >>> from spdsk import compare, datasets
    >>> from spdsk.evaluation import plot_confusion
    >>> result = compare(*datasets.simulate(3, 1, 20, 8), ["ra+mdm"], progress=False)
    >>> plot_confusion(result, "ra+mdm").images[0].get_array().sum(axis=1).round().tolist()
    [100.0, 100.0]
    """
    check_option("method", method, list(result.scores))
    return score_drawing.draw_confusion(
        Details(result).confusion(method), Details(result).run.classes, method, ax
    )


def plot_reliability(result: Scored, *, ax: Any = None) -> Any:
    """Draw accuracy against confidence, for each method that gives probabilities.

    Use it to see whether the probabilities can be believed. Of the trials that a method is 80% sure
    of, 80% should be right. A curve below the diagonal means that it is too sure.

    The legend has the calibration error of all test trials together. Bins of fewer than five
    trials count toward it but are not drawn.

    Parameters
    ----------
    result : Comparison
        What `compare` returned.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    ax : matplotlib.axes.Axes
        The axes that were drawn on.

    See Also
    --------
    plot_confusion : Which classes are mistaken for which.
    compare : Its metric "calibration_error" scores this for each subject.

    Examples
    --------
    >>> from spdsk import compare, datasets
    >>> from spdsk.evaluation import plot_reliability
    >>> result = compare(*datasets.simulate(3, 1, 20, 8), ["ra+tslr"], progress=False)
    >>> plot_reliability(result).get_ylabel()
    'Share predicted correctly'
    """
    return score_drawing.draw_reliability(Details(result).reliability(), ax)


def plot_training(source: Any, method: str | None = None, *, ax: Any = None) -> Any:
    """Draw the training loss of each network against the epoch.

    Use it to see whether a network has trained for long enough. A curve that is still falling at
    the end suggests more epochs.

    Parameters
    ----------
    source : Comparison, or a fitted network or Pipeline
        Whose losses to draw. A comparison gives a curve for each fold.
    method : str, optional
        One method of a comparison. By default all, though their losses may differ in scale.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    ax : matplotlib.axes.Axes
        The axes that were drawn on.

    See Also
    --------
    plot_scores : How the trained networks score on test trials.

    Examples
    --------
    >>> from spdsk import compare, datasets
    >>> from spdsk.evaluation import plot_training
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
