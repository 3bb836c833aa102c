"""Pictures of what alignment does and of what a graph network attends to."""

from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.decomposition import PCA
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

import spdsk
from spdsk.base.inputs.validation import check_number, check_trials, holds_matrices
from spdsk.evaluation.data_checks import check_data
from spdsk.evaluation.protocols import subjects_of
from spdsk.reporting import scalp
from spdsk.reporting.planes import draw_planes
from spdsk.trials.container import Trials

_MOST_POINTS = 4000


def as_matrices(trials: Trials) -> Trials:
    """The trials' covariance matrices."""
    if holds_matrices(trials.data):
        return check_trials(trials, "matrices", "The plot", bands=True)[0]
    return spdsk.Covariances().fit_transform(trials)


def plot_alignment(X: Any, y: Any, aligner: Any = None, *, figure: Any = None) -> Any:
    """The tangent space before and after alignment, coloured by subject and by class.

    Each row shows the first two principal components, which are found without the labels.

    Parameters
    ----------
    X : Trials or mne.Epochs
        Covariance matrices, or signals from which to estimate them.
    y : array of shape (n_trials,)
        The classes.
    aligner : transformer, optional
        From matrices to matrices; by default `RiemannianAlignment`. A clone is fitted to all
        of ``X`` and ``y``, so a supervised one looks better here than on new subjects.
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw in.

    Returns
    -------
    matplotlib.figure.Figure
        Four panels, each with up to 4,000 trials.

    See Also
    --------
    RiemannianAlignment : The default aligner.
    plot_patterns : What a fitted classifier follows.

    Examples
    --------
    >>> from spdsk.datasets import simulate
    >>> from spdsk.evaluation import plot_alignment
    >>> plot_alignment(*simulate(3, 1, 20, 8)).axes[0].get_title()
    'Before alignment, by subject'
    """
    trials, classes, truth = check_data(X, y, "plot_alignment")
    before = as_matrices(trials)
    aligner = spdsk.RiemannianAlignment() if aligner is None else clone(aligner)
    after = aligner.fit_transform(before, classes[truth])
    # In random order, so that no colour covers the others.
    shown = np.random.default_rng(0).permutation(len(truth))[:_MOST_POINTS]
    stages = {"Before": _principal_plane(before[shown]), "After": _principal_plane(after[shown])}
    colourings = {"subject": subjects_of(trials)[shown], "class": classes[truth][shown]}
    return draw_planes(stages, colourings, figure)


def _principal_plane(matrices: Any) -> tuple[np.ndarray, np.ndarray]:
    vectors = np.asarray(spdsk.TangentSpace().fit_transform(matrices))
    if vectors.shape[1] < 2:
        raise ValueError("The tangent space of one channel is a line. Pass two channels or more.")
    pca = PCA(2, random_state=0)
    return pca.fit_transform(vectors), pca.explained_variance_ratio_


def plot_attention(model: Any, X: Any, *, n_edges: int = 40, ax: Any = None) -> Any:
    """The scalp graph's edges with the most attention, averaged over trials.

    An arrow runs from an electrode to the one that attends to it. An electrode's size grows
    with the attention that it receives from the others.

    Parameters
    ----------
    model : fitted StiefelGraphClassifier, or a Pipeline that ends in one
    X : Trials, mne.Epochs or array
        Signals.
    n_edges : int
        How many edges to draw.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    StiefelGraphClassifier : The network that this draws.
    plot_patterns : Scalp maps for any classifier.

    Examples
    --------
    >>> from spdsk import StiefelGraphClassifier, datasets
    >>> from spdsk.evaluation import plot_attention
    >>> X, y = datasets.simulate(1, 1, 8, 8, duration=1)
    >>> plot_attention(StiefelGraphClassifier(max_epochs=1).fit(X, y), X).get_title()
    'Mean attention'
    """
    check_number("n_edges", n_edges, 1, integer=True)
    check_is_fitted(model)
    if isinstance(model, Pipeline):
        model, X = model[-1], model[:-1].transform(X) if len(model) > 1 else X
    if not (hasattr(model, "attention") and getattr(model, "positions_", None) is not None):
        raise ValueError(
            f"{type(model).__name__} has no attention over electrodes. Pass a fitted "
            "StiefelGraphClassifier with its graph, or use plot_patterns."
        )
    weights = np.asarray(model.attention(X)).mean(axis=0) * (1 - np.eye(len(model.positions_)))
    return scalp.draw_attention(weights, model.positions_, model.ch_names_ or [], n_edges, ax)
