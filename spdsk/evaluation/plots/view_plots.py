"""`plot_views`: what an `AutoClassifier` used."""

from typing import Any

from sklearn.utils.validation import check_is_fitted

from spdsk.auto.classifier import AutoClassifier
from spdsk.base.wrapping import parts_of
from spdsk.reporting.views import draw_views


def plot_views(model: Any, *, ax: Any = None) -> Any:
    """The weight that an `AutoClassifier` gave to each view, over band and time.

    A view is one way of looking at a trial, such as its covariance in one band and second. It
    may get little weight because another says the same, and not because it says nothing.

    Parameters
    ----------
    model : fitted AutoClassifier, or a Pipeline, search or `Decoder` that holds one
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    AutoClassifier : Its ``view_weights_`` holds these numbers.
    plot_patterns : Where on the head a model looks.

    Examples
    --------
    >>> from spdsk import AutoClassifier
    >>> from spdsk.datasets import simulate
    >>> from spdsk.evaluation import plot_views
    >>> model = AutoClassifier().fit(*simulate(n_subjects=3, n_trials=24, n_channels=8))
    >>> plot_views(model).get_yticklabels()[1].get_text()
    'rhythm, 7-11 Hz'
    """
    held = getattr(model, "model_", model)  # a Decoder holds the fitted model
    found = [part for part in parts_of(held) if isinstance(part, AutoClassifier)]
    if not found:
        raise ValueError(f"plot_views needs an AutoClassifier, got {type(model).__name__}.")
    check_is_fitted(found[0])
    return draw_views(found[0].view_weights_, ax)
