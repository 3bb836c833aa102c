"""`TokenEmbedding`: SPD matrices to the tokens of the SPD Token Transformer."""

from collections.abc import Callable
from typing import Any

import numpy as np

from spdsk.base.inputs.validation import check_option, chunks
from spdsk.base.tags import Tags
from spdsk.base.transformer import Transformer
from spdsk.geometry import logm, sqrtm
from spdsk.geometry.distances import squared_distance
from spdsk.trials.container import Trials

_EMBEDDINGS: dict[str, Callable] = {"logeuclid": logm, "bures": sqrtm, "euclid": np.asarray}


def check_embedding(embedding: str) -> None:
    """Refuse an unknown embedding."""
    check_option("embedding", embedding, tuple(_EMBEDDINGS))


def typical_power(matrices: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """The geometric mean over trials of the mean channel power, one value per band."""
    power = np.einsum("...ii", matrices).reshape(len(matrices), -1) / matrices.shape[-1]
    return np.exp(np.average(np.log(power), axis=0, weights=weights))


def _unit_free(matrices: np.ndarray, power: np.ndarray) -> np.ndarray:
    return matrices.reshape(len(matrices), -1, *matrices.shape[-2:]) / power[:, None, None]


def tokenize(matrices: np.ndarray, power: np.ndarray, embedding: str) -> np.ndarray:
    """(trials, [bands,] d, d) matrices as (trials, bands, d (d + 1) / 2) tokens.

    These are Eqs. 5-7 of Chen et al., whom `TokenEmbedding` cites.
    """
    rows, columns = np.triu_indices(matrices.shape[-1])
    tokens = np.empty((len(matrices), len(power), len(rows)))
    for part in chunks(matrices):
        tokens[part] = _EMBEDDINGS[embedding](_unit_free(matrices[part], power))[..., rows, columns]
    return tokens


def token_distances(matrices: np.ndarray, power: np.ndarray) -> np.ndarray:
    """Bures-Wasserstein distances between the bands of each trial, (trials, bands, bands)."""
    distances = np.zeros((len(matrices), len(power), len(power)))
    for part in chunks(matrices):
        bands = _unit_free(matrices[part], power)
        for band in range(1, len(power)):
            squared = squared_distance(bands[:, :band], bands[:, band, None], "bures")
            distances[part, band, :band] = np.sqrt(squared)
    return distances + distances.mT


class TokenEmbedding(Transformer):
    """Turn each SPD matrix into a token: the upper triangle of its logarithm, root or itself.

    A token is the vector that the SPD Token Transformer of Chen et al. makes of a symmetric
    positive definite (SPD) matrix. Use this step to give the same vectors to any scikit-learn
    classifier, for instance to see what the transformer adds.

    A d x d matrix gives d (d + 1) / 2 features, row by row. Unlike in `TangentSpace` there is
    no reference point, and off-diagonal entries are not weighted. The tokens of several bands
    are put side by side.

    Parameters
    ----------
    embedding : {"logeuclid", "bures", "euclid"}
        Embed the logarithm of the matrix (log-Euclidean), its square root (Bures-Wasserstein),
        or the matrix itself (Euclidean).

    Attributes
    ----------
    power_ : array of shape (n_bands,)
        The typical channel power in training. Matrices are divided by it first, so that
        tokens have no unit.

    See Also
    --------
    TangentSpace : Vectors at the training mean, the usual choice.
    TokenTransformerClassifier : The transformer on these tokens.

    References
    ----------
    Chen, Kuo, Zhang, Chen and Zhang (2026). *A unified SPD token transformer framework for EEG
    classification: systematic comparison of geometric embeddings*. arXiv.
    https://arxiv.org/abs/2601.21521

    Examples
    --------
    >>> import numpy as np
    >>> from spdsk import TokenEmbedding
    >>> X = np.array([np.diag([0.04, 1.96]), np.diag([1.96, 0.04])])
    >>> TokenEmbedding("bures").fit_transform(X).round(6)
    array([[0.2, 0. , 1.4],
           [1.4, 0. , 0.2]])
    """

    def __init__(self, embedding: str = "logeuclid") -> None:
        self.embedding = embedding

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.uses_weights = True
        return tags

    def _fit(self, trials: Trials, y: Any) -> None:
        check_embedding(self.embedding)
        self.power_ = typical_power(trials.data, trials.weights)

    def _transform(self, trials: Trials) -> np.ndarray:
        return tokenize(trials.data, self.power_, self.embedding).reshape(len(trials), -1)
