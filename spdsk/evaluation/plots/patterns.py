"""Scalp patterns: the sources whose power a model follows, as numbers and as maps."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

import spdsk
from spdsk import geometry
from spdsk.base.inputs.validation import check_number, holds_matrices
from spdsk.evaluation.audit.eyes_and_muscles import BRAIN_BAND, artefact_site, filtered, holds_band
from spdsk.evaluation.plots.model_plots import as_matrices
from spdsk.evaluation.predictions import predict
from spdsk.exceptions import ComparisonWarning, RankWarning
from spdsk.features.bands_and_windows import check_bands
from spdsk.methods import wants_broad_band
from spdsk.reporting import scalp
from spdsk.trials.container import Trials
from spdsk.trials.electrodes import is_electrode, positions_of, template_names


def scalp_patterns(
    model: Any, X: Any, *, band: Any = None, n_components: int = 1, **options: Any
) -> pd.DataFrame:
    """The sources whose power a fitted classifier follows, as a table.

    A *pattern* says how strongly one source shows at each electrode. For each class, the table
    has the sources whose power falls most, and those whose power rises most, as the model's
    score for that class rises. Only the model's outputs are used, so any classifier will do.

    Parameters
    ----------
    model : fitted classifier, Pipeline or Decoder
        The model to explain.
    X : Trials or mne.Epochs, or recordings for a Decoder
        What the model's ``predict`` takes. No label is used.
    band : (low, high), optional
        Looks at the power between these frequencies, in Hz. The model still gets ``X`` as it is.
        By default it is 8-30 Hz for a model that chooses its own bands, such as `AutoClassifier`,
        and otherwise all that the model is given.
    n_components : int
        How many sources to find for each class and direction; at most half of the channels.
    **options
        For a `Decoder`, the options of its ``predict``, such as ``events`` or ``every``.

    Returns
    -------
    pandas.DataFrame
        A row for each ``class``, ``power`` ("falls" or "rises") and ``component`` (from 1).
        ``correlation`` is that of the source's log-power with the score, and ``peak`` is its
        strongest electrode. ``suspect`` is "weak" if the pattern may be noise, else "eyes" or
        "rim" if the peak lies where the eyes or the muscles show most, and else empty. Each
        electrode then has a column, scaled so that the peak is 1.

    See Also
    --------
    plot_patterns : Draws this table on the head.
    audit : Tests whether the eyes or the muscles alone decode the labels.

    Notes
    -----
    The covariances are aligned in each domain, and averaged over any bands. Their logarithms
    are summed, each weighted by how far the trial's score lies from the mean score. The sources
    are the eigenvectors of that sum with the least and the greatest eigenvalues, and the square
    root of the mean covariance maps them to the electrodes. For ``correlation``, the sources are
    found on one half of the trials and measured on the other. A pattern is "weak" if its
    correlation has the wrong sign, is within three standard errors of 0, or is under a third of
    the strongest.

    Patterns describe band power. They suit motor imagery, and not evoked responses.

    References
    ----------
    Haufe et al. (2014). *On the interpretation of weight vectors of linear models in
    multivariate neuroimaging*. NeuroImage. https://doi.org/10.1016/j.neuroimage.2013.10.067

    Examples
    --------
    >>> from spdsk import TSLR, Covariances, datasets
    >>> from spdsk.evaluation import scalp_patterns
    >>> X, y = datasets.simulate(n_subjects=1, n_channels=8, effect=4)
    >>> X = Covariances().fit_transform(X)
    >>> scalp_patterns(TSLR().fit(X, y), X).loc[("right_hand", "falls", 1), "peak"]
    'C3'
    """
    return find_patterns(*_explained(model, X, band, options), n_components)


def plot_patterns(
    model: Any,
    X: Any,
    *,
    band: Any = None,
    n_components: int = 1,
    figure: Any = None,
    **options: Any,
) -> Any:
    """Scalp maps of the sources whose power a fitted classifier follows.

    Imagining a hand should lower the power over the opposite side of the head. A map that peaks
    at the eyes or at the rim of the cap is marked, since it may show an artefact.

    Parameters
    ----------
    model : fitted classifier, Pipeline or Decoder
        The model to explain.
    X : Trials or mne.Epochs, or recordings for a Decoder
        What the model's ``predict`` takes, with ``positions`` or standard ``ch_names``.
    band, n_components, **options
        As in `scalp_patterns`.
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw in.

    Returns
    -------
    matplotlib.figure.Figure
        A column for each class. With two classes, what rises for one falls for the other, so
        only the falls are drawn. Red is where the source shows most, whether its power falls or
        rises. Colour fades where no electrode is near, and in a map that may be noise.

    See Also
    --------
    scalp_patterns : The same patterns as numbers, and how they are found.
    plot_views : The bands and times that an `AutoClassifier` uses.

    Examples
    --------
    >>> from spdsk import TSLR, Covariances, datasets
    >>> from spdsk.evaluation import plot_patterns
    >>> X, y = datasets.simulate(n_subjects=1, n_channels=8)
    >>> X = Covariances().fit_transform(X)
    >>> len(plot_patterns(TSLR().fit(X, y), X, n_components=2).axes)
    4
    """
    if "ax" in options:
        raise TypeError("plot_patterns draws several maps, so it takes figure=, and not ax=.")
    trials, scores, classes = _explained(model, X, band, options)
    positions = map_positions(trials)
    table = find_patterns(trials, scores, classes, n_components)
    return scalp.draw_patterns(table, positions, figure)


def _explained(
    model: Any, X: Any, band: Any, options: dict[str, Any]
) -> tuple[Trials, np.ndarray, np.ndarray]:
    """The trials in the band to look at, the model's scores of them, and its classes."""
    if hasattr(model, "_decoded_trials"):  # a Decoder, whose module would load torch
        # Its warning against scoring the training trials: nothing is scored here.
        with warnings.catch_warnings(action="ignore", category=ComparisonWarning):
            trials, scores = model._decoded_trials(X, **options)
        inner = model.model_.estimator_
    else:
        if options:
            raise TypeError(f"Only a Decoder takes the option {min(options)!r}.")
        check_is_fitted(model)
        trials, inner = Trials(X), model
        scores = predict(model, trials, np.asarray(model.classes_)).scores
    if band is not None:
        trials = _in_band(trials, band)
    elif wants_broad_band(inner) and _can_filter(trials) and holds_band(trials, BRAIN_BAND):
        trials = filtered(trials, *BRAIN_BAND)
    return trials, scores, np.asarray(model.classes_)


def _can_filter(trials: Trials) -> bool:
    return bool(trials.sfreq) and trials.data.ndim == 3 and not holds_matrices(trials.data)


def _in_band(trials: Trials, band: Any) -> Trials:
    if not _can_filter(trials):
        raise ValueError(
            "band needs signals of one length with a sampling rate, such as "
            "Trials(X, sfreq=250). Covariance matrices cannot be filtered: leave band out."
        )
    if np.shape(band) != (2,):
        raise ValueError(f"band must be (low, high) in Hz, got {band!r}.")
    ((low, high),) = check_bands([band], float(trials.sfreq or 0))
    if not holds_band(trials, (low, high)):
        raise ValueError(
            f"{low:g}-{high:g} Hz was filtered out of these trials, so the model cannot follow "
            "it. Choose a band within the one that the model is given."
        )
    return filtered(trials, low, high)


def find_patterns(
    trials: Trials, scores: np.ndarray, classes: np.ndarray, n_components: int = 1
) -> pd.DataFrame:
    """`scalp_patterns`, from (trials, classes) scores that are known already."""
    # A narrow band has few independent samples. The covariances are shrunk, as they must be.
    with warnings.catch_warnings(action="ignore", category=RankWarning):
        matrices = as_matrices(trials)
    if matrices.data.ndim == 4:
        matrices = Trials(matrices.data.mean(axis=1), matrices.domains)
    n_channels = matrices.shape[-1]
    name = f"With {n_channels} channels, n_components"
    check_number(name, n_components, 1, max(1, n_channels // 2), integer=True)
    if not np.ptp(scores, axis=0).any():
        raise ValueError("The model gives every trial the same score, so it follows no source.")
    aligner = spdsk.RiemannianAlignment(single_domain=True)
    logs = geometry.logm(np.asarray(aligner.fit_transform(matrices)))
    # Alignment whitened the sensors; this undoes it for an average domain.
    mixing = geometry.sqrtm(geometry.mean(np.array(list(aligner.references_.values()))))
    patterns = (_sources(logs, scores, n_components) @ mixing).reshape(-1, n_channels)
    peaks = abs(patterns).argmax(axis=1)
    names, sites = list[Any](trials.ch_names or range(n_channels)), _sites(trials)
    index = pd.MultiIndex.from_product(
        [classes, ["falls", "rises"], range(1, n_components + 1)],
        names=["class", "power", "component"],
    )
    correlations = _held_out_correlations(logs, scores, n_components).ravel()
    # A map of noise may peak anywhere, and is no cause for alarm.
    strengths = np.where(index.get_level_values("power") == "falls", -correlations, correlations)
    clear = strengths >= max(3 / np.sqrt(len(logs)), strengths.max() / 3)
    facts = {
        "correlation": correlations,
        "peak": [names[peak] for peak in peaks],
        "suspect": np.where(clear, np.array(sites)[peaks], "weak").tolist(),
    }
    scaled = patterns / np.take_along_axis(patterns, peaks[:, None], axis=1)
    return pd.concat([pd.DataFrame(facts, index), pd.DataFrame(scaled, index, names)], axis=1)


def _sources(logs: np.ndarray, scores: np.ndarray, n_components: int) -> np.ndarray:
    """(classes, 2 * components, channels): the axes whose power falls most, then rises most."""
    axes = geometry.eigh(np.tensordot((scores - scores.mean(axis=0)).T, logs, 1))[1]
    ranks = np.arange(n_components)
    return axes[:, :, np.r_[ranks, -1 - ranks]].mT


def _held_out_correlations(logs: np.ndarray, scores: np.ndarray, n_components: int) -> np.ndarray:
    """On the trials that chose it, even an axis of noise would correlate with the score."""
    first = np.random.default_rng(0).permutation(len(logs)) % 2 == 0
    powers = np.empty((len(logs), scores.shape[1], 2 * n_components))
    for half in (first, ~first):
        axes = _sources(logs[~half], scores[~half], n_components)
        powers[half] = np.einsum("kci,nij,kcj->nkc", axes, logs[half], axes, optimize=True)
    powers, centred = powers - powers.mean(axis=0), (scores - scores.mean(axis=0))[:, :, None]
    sizes = np.linalg.norm(powers, axis=0) * np.linalg.norm(centred, axis=0)
    return (powers * centred).sum(axis=0) / np.where(sizes > 0, sizes, np.inf)


def _sites(trials: Trials) -> list[str]:
    """For each channel "eyes", "rim" or nothing: by its name, else by the nearest electrode's."""
    names = list(trials.ch_names or [""] * trials.shape[-2])
    if trials.positions is not None:
        template = template_names()
        distances = np.linalg.norm(trials.positions[:, None] - positions_of(template), axis=-1)
        names = [
            name if is_electrode(name) else template[nearest]
            for name, nearest in zip(names, distances.argmin(axis=1), strict=True)
        ]
    return [artefact_site(name) for name in names]


def map_positions(trials: Trials) -> np.ndarray:
    """Where to draw each channel."""
    if trials.positions is None and trials.ch_names is None:
        raise ValueError(
            "A scalp map needs to know where the electrodes are. Pass Trials(X, ch_names=...), "
            "Trials(X, positions=...) or Epochs."
        )
    return positions_of(trials.ch_names or []) if trials.positions is None else trials.positions
