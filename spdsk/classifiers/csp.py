"""`CSPLDA`: common spatial patterns and LDA, on covariances."""

import numpy as np

from spdsk.classifiers.lda import fit_shrinkage_lda
from spdsk.trials.bands import per_band, split_bands
from spdsk.trials.container import Trials
from spdsk.trials.estimator import Classifier
from spdsk.trials.validation import check_number


class CSPLDA(Classifier):
    """Shrinkage LDA on the log-power of common spatial patterns.

    The filters are pyriemann's ``CSP``. With a band axis this is filter-bank CSP.

    Parameters
    ----------
    n_filters : int
        Filters per band; at most one per channel is used.

    Attributes
    ----------
    filters_, patterns_ : arrays of shape ([bands,] n_filters, d)
    coef_ : array of shape (n_classes, n_features)
    intercept_ : array of shape (n_classes,)

    Examples
    --------
    >>> X = np.array([np.diag([1.0, s]) for s in (3.0, 4.0, 5.0, 0.2, 0.3, 0.4)])
    >>> CSPLDA().fit(X, [0, 0, 0, 1, 1, 1]).predict([np.diag([1.0, 0.1])]).tolist()
    [1]
    """

    def __init__(self, n_filters: int = 8) -> None:
        self.n_filters = n_filters

    def _fit(self, trials: Trials, y: np.ndarray) -> None:
        from pyriemann.spatialfilters import CSP

        check_number("n_filters", self.n_filters, 1, integer=True)
        filters, patterns = [], []
        for X in split_bands(trials.data):
            amplitude = np.sqrt(np.einsum("nii->ni", X).mean())
            csp = CSP(int(self.n_filters)).fit(X / amplitude**2, y)
            filters.append(csp.filters_ / amplitude)
            patterns.append(csp.patterns_ * amplitude)
        shape = (*trials.shape[1:-2], *filters[0].shape)
        self.filters_, self.patterns_ = np.reshape(filters, shape), np.reshape(patterns, shape)
        self.coef_, self.intercept_ = fit_shrinkage_lda(self._log_power(trials.data), y)

    def _log_power(self, matrices: np.ndarray) -> np.ndarray:
        pairs = zip(split_bands(matrices), per_band(self.filters_), strict=True)
        return np.log(np.concatenate([((W @ X) * W).sum(axis=-1) for X, W in pairs], axis=1))

    def _logits(self, trials: Trials) -> np.ndarray:
        return self._log_power(trials.data) @ self.coef_.T + self.intercept_
