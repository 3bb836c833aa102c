"""`TangentSpace`: SPD matrices to vectors."""

from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from spdsk.base.shared_work import SharingTerms, Work, overridden
from spdsk.base.tags import Tags
from spdsk.base.transformer import Transformer
from spdsk.geometry import from_tangent
from spdsk.geometry.arguments import check_metric
from spdsk.geometry.means import frechet_mean
from spdsk.geometry.tangent import mean_and_tangent_vectors, tangent_vectors
from spdsk.trials.bands import join_bands, per_band, split_bands
from spdsk.trials.container import Trials


def _join(vectors: list[np.ndarray]) -> np.ndarray:
    return vectors[0] if len(vectors) == 1 else np.concatenate(vectors, axis=1)


def tangent_shape(matrices: np.ndarray) -> tuple[int, int]:
    """The numbers of trials and features that `project` gives."""
    size = matrices.shape[-1]
    return len(matrices), len(split_bands(matrices)) * size * (size + 1) // 2


def fit_tangent(
    matrices: np.ndarray, metric: str, weights: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The mean of (trials, [bands,] d, d) matrices, and their `project` at it."""
    check_metric(metric)
    means, vectors = zip(
        *(mean_and_tangent_vectors(band, metric, weights) for band in split_bands(matrices)),
        strict=True,
    )
    scaled = [_remove_unit(v, mean, metric) for v, mean in zip(vectors, means, strict=True)]
    return np.reshape(means, matrices.shape[1:]), _join(scaled)


def project(matrices: np.ndarray, reference: np.ndarray, metric: str) -> np.ndarray:
    """Unit-free tangent vectors, the bands side by side."""
    pairs = zip(split_bands(matrices), per_band(reference), strict=True)
    return _join([_remove_unit(tangent_vectors(X, at, metric), at, metric) for X, at in pairs])


def unit(reference: np.ndarray, metric: str) -> float:
    """The length that a metric's distances are divided by, so that volts equal microvolts."""
    power = np.trace(reference) / len(reference)
    return {"euclid": power, "bures": np.sqrt(power)}.get(metric, 1.0)


def _remove_unit(vectors: np.ndarray, reference: np.ndarray, metric: str) -> np.ndarray:
    length = unit(reference, metric)
    return vectors if length == 1 else vectors / length


def unproject(vectors: np.ndarray, reference: np.ndarray, metric: str) -> np.ndarray:
    """The inverse of `project`."""
    references = per_band(reference)
    pairs = zip(np.split(vectors, len(references), axis=1), references, strict=True)
    bands = [from_tangent(v * unit(at, metric), at, metric) for v, at in pairs]
    return join_bands(bands, reference[None])


def shared_logarithms(metric: str, terms: SharingTerms) -> Work | None:
    """The tangent vectors of every fold, if they are the same.

    They are after Riemannian alignment: the mean of any whole, centred domains is the identity.
    """
    if not terms.centred or metric != "riemann" or "metric" in terms.searched:
        return None
    return Work(_logarithms, name="logarithms")


def _logarithms(trials: Trials) -> tuple[Trials, None]:
    identity = np.broadcast_to(np.eye(trials.shape[-1]), trials.shape[1:]).copy()
    return trials.with_data(project(trials.data, identity, "riemann")), None


class TangentSpace(Transformer):
    """Map SPD matrices to vectors in the tangent space at their training mean.

    Symmetric positive definite (SPD) matrices, such as covariances, lie on a curved surface,
    while most models expect flat vectors. The tangent space is a flat map of that surface
    around one point. Use this step to put any scikit-learn model after covariances.

    A d x d matrix gives d (d + 1) / 2 features. Bands are mapped one by one and joined.
    Features are named for their pair of channels: ``C3*C4``, or ``band0:C3*C4``.

    Parameters
    ----------
    metric : {"riemann", "logeuclid", "euclid", "bures"}
        The geometry of the mean and of the tangent space: affine-invariant, log-Euclidean,
        Euclidean or Bures-Wasserstein. "euclid" and "bures" vectors are divided by the mean's
        scale, to be free of units.

    Attributes
    ----------
    reference_ : array of shape ([bands,] d, d)
        The mean of the training matrices.

    See Also
    --------
    TSLR : This map and a logistic regression in one step.
    TokenEmbedding : Vectors that need no reference point.
    spdsk.geometry.to_tangent : The map as a function.

    References
    ----------
    Barachant, Bonnet, Congedo and Jutten (2012). *Multiclass brain-computer interface
    classification by Riemannian geometry*. IEEE Transactions on Biomedical Engineering.
    https://doi.org/10.1109/TBME.2011.2172210

    Examples
    --------
    >>> import numpy as np
    >>> from spdsk import TangentSpace
    >>> X = np.array([np.diag([1.0, 4.0]), np.diag([4.0, 1.0])])
    >>> TangentSpace().fit(X).reference_.round(6)
    array([[2., 0.],
           [0., 2.]])
    >>> TangentSpace().fit_transform(X).shape
    (2, 3)
    """

    def __init__(self, metric: str = "riemann") -> None:
        self.metric = metric

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.uses_weights = True
        return tags

    def _fit(self, trials: Trials, y: Any) -> None:
        check_metric(self.metric)
        self.reference_ = frechet_mean(trials.data, self.metric, trials.weights)

    def _fit_transform(self, trials: Trials, y: Any) -> np.ndarray:
        self.reference_, vectors = fit_tangent(trials.data, self.metric, trials.weights)
        return vectors

    def _transform(self, trials: Trials) -> np.ndarray:
        return project(trials.data, self.reference_, self.metric)

    def _shared_work(self, terms: SharingTerms) -> Work | None:
        return None if overridden(self, TangentSpace) else shared_logarithms(self.metric, terms)

    def _output_names(self, channels: list[str]) -> list[str]:
        upper = zip(*np.triu_indices(len(channels)), strict=True)
        pairs = [f"{channels[row]}*{channels[column]}" for row, column in upper]
        if self.reference_.ndim == 2:
            return pairs
        return [f"band{band}:{pair}" for band in range(len(self.reference_)) for pair in pairs]

    def inverse_transform(self, X: Any) -> Any:
        """Map tangent vectors back to SPD matrices.

        Parameters
        ----------
        X : array or Trials of shape (n_trials, n_features)
            Vectors as ``transform`` gives them.

        Returns
        -------
        array or Trials of shape (n_trials, [bands,] d, d)
            The matrices, as `Trials` if ``X`` was.
        """
        check_is_fitted(self)
        vectors = np.asarray(X, dtype=np.float64)
        width = tangent_shape(self.reference_[None])[1]
        if vectors.ndim != 2 or vectors.shape[1] != width:
            raise ValueError(f"Expected vectors of shape (trials, {width}), got {vectors.shape}.")
        matrices = unproject(vectors, self.reference_, self.metric)
        return X.with_data(matrices, same_channels=False) if isinstance(X, Trials) else matrices
