"""Few coordinates for very long vectors, which a support vector machine cannot tell from them.

In a search, such a machine gets long vectors in a basis of what the training trials span. Its
kernel is the same, and it multiplies hundreds of numbers in place of thousands.
"""

from typing import Any, Self

import numpy as np
from scipy.linalg import helmert
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.svm import SVC, SVR, NuSVC, NuSVR

from spdsk.trials.container import Trials

_ROUNDING = 1e-13  # of the largest eigenvalue


def sees_only_products(step: Any) -> bool:
    """Whether it is one of libsvm's machines, set so that `SpanCoordinates` changes nothing."""
    if type(step) not in (SVC, NuSVC, SVR, NuSVR):
        return False
    return step.kernel in ("linear", "rbf", "poly", "sigmoid") and step.gamma != "auto"


class SpanCoordinates(TransformerMixin, BaseEstimator):
    """Vectors in a basis of what the training vectors span. Short ones pass unchanged.

    libsvm multiplies every pair of trials anew for each setting, and without BLAS. This multiplies
    them once. It keeps each vector's length and its products with the training vectors. It also
    keeps the width times the variance of all values, from which ``gamma="scale"`` comes.
    """

    def fit(self, X: Any, y: Any = None) -> Self:
        self.vectors_ = vectors = _values(X)
        self.basis_ = None
        plain = isinstance(vectors, np.ndarray) and vectors.ndim == 2 and vectors.dtype.kind == "f"
        if plain and vectors.shape[1] > 2 * len(vectors) and np.isfinite(vectors).all():
            self.vectors_ = vectors = vectors.astype(np.float64, copy=False)
            levels = _levels(vectors)
            values, axes = np.linalg.eigh(vectors @ vectors.T - np.outer(levels, levels))
            kept = values > _ROUNDING * values[-1]
            self.basis_ = axes[:, kept] / np.sqrt(values[kept])
        return self

    def transform(self, X: Any) -> Any:
        if self.basis_ is None:
            return X
        vectors = np.asarray(_values(X), np.float64)
        levels = _levels(vectors)
        within = (
            vectors @ self.vectors_.T - np.outer(levels, _levels(self.vectors_))
        ) @ self.basis_
        beyond = np.einsum("nd,nd->n", vectors, vectors) - levels**2 - (within**2).sum(axis=1)
        coordinates = np.column_stack([levels, within, np.sqrt(beyond.clip(0))])
        # The first row of this rotation is constant, so a level stays one.
        result = coordinates @ helmert(coordinates.shape[1], full=True)
        return X.with_data(result) if isinstance(X, Trials) else result


def _values(X: Any) -> Any:
    return X.data if isinstance(X, Trials) else X


def _levels(vectors: np.ndarray) -> np.ndarray:
    """Each vector's coordinate along the direction in which all features are equal."""
    return vectors.sum(axis=1) / np.sqrt(vectors.shape[1])
