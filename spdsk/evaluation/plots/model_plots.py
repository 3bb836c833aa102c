"""Pictures of what alignment does and of what a model responds to."""

from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.decomposition import PCA
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

import spdsk
from spdsk import geometry
from spdsk.base.inputs.validation import check_number, check_trials, holds_matrices
from spdsk.evaluation.data_checks import check_data
from spdsk.evaluation.predictions import predict
from spdsk.evaluation.protocols import subjects_of
from spdsk.reporting import scalp
from spdsk.reporting.planes import draw_planes
from spdsk.trials.container import Trials
from spdsk.trials.electrodes import positions_of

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
    aligner : transformer, optional
        From matrices to matrices; by default `RiemannianAlignment`. A clone is fitted to all
        of ``X`` and ``y``, so a supervised one looks better here than on new subjects.
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw in. It is returned.

    Examples
    --------
    >>> from spdsk.datasets import simulate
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


def plot_patterns(model: Any, X: Any, *, figure: Any = None) -> Any:
    """Scalp maps of the sources whose power a fitted classifier follows.

    For each class they show the source whose power falls most, and the one whose power rises
    most, as the model's score for that class rises. They are patterns (how a source appears
    on the scalp) rather than filters, and need only the model's outputs, so any model will do.

    Parameters
    ----------
    model : fitted classifier or Pipeline
    X : Trials or mne.Epochs
        What the model takes, with ``positions`` or standard ``ch_names``.
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw in. It is returned.

    Examples
    --------
    >>> from spdsk import TSLR, Covariances, datasets
    >>> X, y = datasets.simulate(1, 1, 40, 8)
    >>> X = Covariances().fit_transform(X)
    >>> len(plot_patterns(TSLR().fit(X, y), X).axes)
    2
    """
    check_is_fitted(model)
    trials, classes = Trials(X), np.asarray(model.classes_)
    return draw_patterns(trials, predict(model, trials, classes).scores, classes, figure)


def source_patterns(trials: Trials, scores: np.ndarray) -> np.ndarray:
    """(classes, 2, channels): the sources whose log-power covaries least and most with a score."""
    matrices = as_matrices(trials)
    if matrices.data.ndim == 4:
        matrices = Trials(matrices.data.mean(axis=1), matrices.domains)
    aligner = spdsk.RiemannianAlignment(single_domain=True)
    logs = geometry.logm(np.asarray(aligner.fit_transform(matrices)))
    sources = geometry.eigh(np.tensordot((scores - scores.mean(axis=0)).T, logs, 1))[1]
    # Alignment whitened the sensors; this undoes it for an average domain.
    mixing = geometry.sqrtm(geometry.mean(np.array(list(aligner.references_.values()))))
    patterns = (mixing @ sources[:, :, [0, -1]]).mT
    return patterns / np.take_along_axis(patterns, abs(patterns).argmax(axis=2)[..., None], axis=2)


def draw_patterns(trials: Trials, scores: np.ndarray, classes: np.ndarray, figure: Any) -> Any:
    """`plot_patterns` from scores that are known already."""
    if trials.positions is None and trials.ch_names is None:
        raise ValueError(
            "A scalp map needs to know where the electrodes are. Pass Trials(X, ch_names=...), "
            "Trials(X, positions=...) or Epochs."
        )
    positions = (
        positions_of(trials.ch_names or []) if trials.positions is None else trials.positions
    )
    return scalp.draw_patterns(source_patterns(trials, scores), positions, classes, figure)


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
        Where to draw. It is returned.

    Examples
    --------
    >>> from spdsk import StiefelGraphClassifier, datasets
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
