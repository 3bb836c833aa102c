"""Minimum distance to the class means."""

from typing import Any, ClassVar

import numpy as np
from sklearn.utils import TransformerTags

from spdsk.base.inputs.validation import chunks, refuse_huge_system
from spdsk.base.output import NamedOutput
from spdsk.base.predictors import Classifier
from spdsk.base.tags import Tags
from spdsk.features.tangent_space import fit_tangent, project, tangent_shape, unit, unproject
from spdsk.geometry.arguments import check_metric
from spdsk.geometry.distances import squared_distance
from spdsk.geometry.means import frechet_mean
from spdsk.linear.lda import fit_shrinkage_lda
from spdsk.trials.bands import split_bands
from spdsk.trials.container import Trials


class MDM(NamedOutput, Classifier):
    """Minimum distance to mean (MDM): predict the class whose mean matrix is nearest.

    This is the simplest classifier of covariance matrices. It has nothing to tune and works
    from a few trials, so pick it as a first baseline or for a short calibration. With more
    trials, try `TSLR`.

    Probabilities are the softmax of minus the squared distances, summed over bands, and are not
    calibrated. ``transform`` gives the distances themselves, as features for another step.

    Parameters
    ----------
    metric : {"riemann", "logeuclid", "euclid", "bures"}
        The geometry of the means and distances: affine-invariant, log-Euclidean, Euclidean or
        Bures-Wasserstein.

    Attributes
    ----------
    means_ : array of shape (n_classes, [bands,] d, d)
        The mean matrix of each class, in the order of ``classes_``.

    See Also
    --------
    FgMDM : First removes the directions that do not separate the classes.
    TSLR : Learns a weight for each entry of the matrices.
    spdsk.geometry.distance : The distances that it uses.

    References
    ----------
    Barachant, Bonnet, Congedo and Jutten (2012). *Multiclass brain-computer interface
    classification by Riemannian geometry*. IEEE Transactions on Biomedical Engineering.
    https://doi.org/10.1109/TBME.2011.2172210

    Examples
    --------
    >>> import numpy as np
    >>> from spdsk import MDM
    >>> X = np.array([np.diag([1.0, 4.0]), np.diag([4.0, 1.0])])
    >>> MDM().fit(X, ["left", "right"]).predict([np.diag([1.0, 3.0])]).tolist()
    ['left']
    """

    __metadata_request__transform: ClassVar = {"groups": True}

    def __init__(self, metric: str = "riemann") -> None:
        self.metric = metric

    def _fit(self, trials: Trials, y: np.ndarray) -> None:
        check_metric(self.metric)
        self._fit_means(trials.data, y, trials.weights)

    def transform(self, X: Any, groups: Any = None) -> Any:
        """Give each trial's distance to each class mean.

        Parameters
        ----------
        X : array or Trials of shape (n_trials, [bands,] d, d)
            The covariance matrices.
        groups : array of shape (n_trials,), optional
            Domain ids, for an ``X`` that carries none.

        Returns
        -------
        array of shape (n_trials, n_classes)
            The distances, in the order of ``classes_``.
        """
        return self._as_requested(np.sqrt(-self._finite_logits(self._check_input(X, groups))))

    def fit_transform(self, X: Any, y: Any = None, groups: Any = None, **options: Any) -> Any:
        """Fit, then transform the same trials. The arguments are those of ``fit``.

        Returns
        -------
        array of shape (n_trials, n_classes)
            The distances, in the order of ``classes_``.
        """
        return self.fit(X, y, groups, **options).transform(X, groups)

    def _output_names(self, channels: list[str]) -> list[str]:
        return [f"distance_to_{label}" for label in self.classes_]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.uses_weights = True
        tags.transformer_tags = TransformerTags()
        return tags

    def _matrices(self, rows: np.ndarray) -> np.ndarray:
        return rows

    def _fit_means(self, rows: np.ndarray, y: np.ndarray, weights: np.ndarray | None) -> None:
        means = []
        for own in (y == code for code in range(len(self.classes_))):
            shares = None if weights is None else weights[own]
            means.append(frechet_mean(self._matrices(rows[own]), self.metric, shares))
        self.means_ = np.stack(means)

    def _logits(self, trials: Trials) -> np.ndarray:
        return self._closeness(trials.data)

    def _closeness(self, matrices: np.ndarray) -> np.ndarray:
        logits = np.zeros((len(matrices), len(self.means_)))
        for X, means in zip(split_bands(matrices), split_bands(self.means_), strict=True):
            distances = np.stack([squared_distance(X, mean, self.metric) for mean in means], axis=1)
            logits -= distances / unit(means.mean(axis=0), self.metric) ** 2
        return logits


class FgMDM(MDM):
    """Minimum distance to mean with geodesic filtering (FgMDM).

    `MDM` counts every difference between two matrices, also those that say nothing about the
    class. This classifier removes those first. Pick it over `MDM` when you have many channels,
    and enough trials to learn which differences matter.

    The matrices are mapped to the tangent space at their mean. Only the directions that linear
    discriminant analysis (LDA) finds there are kept, one fewer than there are classes. The
    result is mapped back to matrices, and classified by `MDM`.

    Parameters
    ----------
    metric : {"riemann", "logeuclid"}
        The geometry of the tangent space, means and distances: affine-invariant or log-Euclidean.

    Attributes
    ----------
    reference_ : array of shape ([bands,] d, d)
        The training mean, where the tangent space is taken.
    directions_ : array of shape (n_directions, n_features)
        Orthonormal tangent directions that the filter keeps.
    means_ : array of shape (n_classes, [bands,] d, d)
        Class means of the filtered matrices.

    See Also
    --------
    MDM : The same without the filter.
    TSALDA : Classifies with the LDA itself.

    Notes
    -----
    With d channels there are d (d + 1) / 2 tangent features for each band: 32,896 at 256
    channels. The least squares are solved exactly, in the smaller of trials and features. If
    both exceed 20,000, ``fit`` refuses at once; `TSLR` has no such limit.

    References
    ----------
    Barachant, Bonnet, Congedo and Jutten (2010). *Riemannian geometry applied to BCI
    classification*. International Conference on Latent Variable Analysis and Signal Separation.

    Examples
    --------
    >>> import numpy as np
    >>> from spdsk import Covariances, FgMDM
    >>> signals = np.random.default_rng(0).standard_normal((40, 3, 100))
    >>> signals[::2, 0] *= 2
    >>> X, y = Covariances().fit_transform(signals), [0, 1] * 20
    >>> FgMDM().fit(X[:30], y[:30]).score(X[30:], y[30:])
    1.0
    """

    def _fit(self, trials: Trials, y: np.ndarray) -> None:
        check_metric(self.metric, ("riemann", "logeuclid"))
        refuse_huge_system(*tangent_shape(trials.data))
        self.reference_, vectors = fit_tangent(trials.data, self.metric, trials.weights)
        coefficients = fit_shrinkage_lda(vectors, y, trials.weights)[0]
        # Centred vectors make the rows dependent: K classes span K - 1 directions.
        contrasts = coefficients[1:] - coefficients[0]
        self.directions_ = np.linalg.qr(contrasts.T)[0].T
        self._fit_means(vectors @ self.directions_.T, y, trials.weights)

    def _matrices(self, coordinates: np.ndarray) -> np.ndarray:
        matrices = np.empty((len(coordinates), *self.reference_.shape))
        for rows in chunks(matrices):
            vectors = coordinates[rows] @ self.directions_
            matrices[rows] = unproject(vectors, self.reference_, self.metric)
        return matrices

    def _logits(self, trials: Trials) -> np.ndarray:
        coordinates = project(trials.data, self.reference_, self.metric) @ self.directions_.T
        parts = (self._matrices(coordinates[rows]) for rows in chunks(trials.data))
        return np.concatenate([self._closeness(matrices) for matrices in parts])
