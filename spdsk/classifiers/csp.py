"""`CSPLDA`: common spatial patterns and LDA, on covariances."""

import numpy as np

from spdsk.base.inputs.validation import check_number
from spdsk.base.predictors import Classifier
from spdsk.base.tags import Tags
from spdsk.linear.lda import fit_shrinkage_lda
from spdsk.trials.bands import per_band, split_bands
from spdsk.trials.container import Trials

_STAND_INS = 200


def _stand_ins(X: np.ndarray, y: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Weighted class means, repeated by their shares: pyriemann's CSP uses nothing else."""
    totals = np.bincount(y, weights)
    means = [np.tensordot(weights * (y == code) / total, X, 1) for code, total in enumerate(totals)]
    copies = np.ceil(_STAND_INS * totals / totals.sum()).astype(int)
    return np.repeat(means, copies, axis=0), np.repeat(np.arange(len(totals)), copies)


class CSPLDA(Classifier):
    """Common spatial patterns (CSP) with linear discriminant analysis (LDA).

    This is the classic decoder of motor imagery. Pick it as a baseline, or when you want a few
    spatial patterns that can be drawn on the scalp. It takes covariance matrices.

    CSP finds the mixes of channels whose power differs most between the classes. LDA, with
    Ledoit-Wolf shrinkage, classifies the logarithms of those powers. The filters are
    pyriemann's ``CSP``. With a band axis this is filter-bank CSP, with no selection of
    features.

    Parameters
    ----------
    n_filters : int
        Filters per band; at most one per channel is used.

    Attributes
    ----------
    filters_ : array of shape ([bands,] n_filters, d)
        Each row mixes the channels into one signal.
    patterns_ : array of shape ([bands,] n_filters, d)
        How each of those signals appears on the channels. Interpret these, not the filters.
    coef_ : array of shape (n_classes, n_features)
        Each class's weight for the log-power of each filter.
    intercept_ : array of shape (n_classes,)
        Each class's offset.

    See Also
    --------
    FilterBankCovariances : Gives it a band axis.
    TSLR : Uses the whole matrix, not a few filters.
    spdsk.evaluation.plot_patterns : Draws a model's spatial patterns.

    References
    ----------
    Blankertz, Tomioka, Lemm, Kawanabe and Müller (2008). *Optimizing spatial filters for robust
    EEG single-trial analysis*. IEEE Signal Processing Magazine.

    Ang, Chin, Zhang and Guan (2008). *Filter bank common spatial pattern (FBCSP) in
    brain-computer interface*. IEEE International Joint Conference on Neural Networks.
    https://doi.org/10.1109/IJCNN.2008.4634130

    Examples
    --------
    >>> import numpy as np
    >>> from spdsk import CSPLDA
    >>> X = np.array([np.diag([1.0, s]) for s in (3.0, 4.0, 5.0, 0.2, 0.3, 0.4)])
    >>> CSPLDA().fit(X, [0, 0, 0, 1, 1, 1]).predict([np.diag([1.0, 0.1])]).tolist()
    [1]
    """

    def __init__(self, n_filters: int = 8) -> None:
        self.n_filters = n_filters

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.uses_weights = True
        return tags

    def _fit(self, trials: Trials, y: np.ndarray) -> None:
        from pyriemann.spatialfilters import CSP

        check_number("n_filters", self.n_filters, 1, integer=True)
        filters, patterns = [], []
        for X in split_bands(trials.data):
            X, labels = (X, y) if trials.weights is None else _stand_ins(X, y, trials.weights)
            amplitude = np.sqrt(np.einsum("nii->ni", X).mean())
            csp = CSP(int(self.n_filters)).fit(X / amplitude**2, labels)
            filters.append(csp.filters_ / amplitude)
            patterns.append(csp.patterns_ * amplitude)
        shape = (*trials.shape[1:-2], *filters[0].shape)
        self.filters_, self.patterns_ = np.reshape(filters, shape), np.reshape(patterns, shape)
        features = self._log_power(trials.data)
        self.coef_, self.intercept_ = fit_shrinkage_lda(features, y, trials.weights)

    def _log_power(self, matrices: np.ndarray) -> np.ndarray:
        pairs = zip(split_bands(matrices), per_band(self.filters_), strict=True)
        return np.log(np.concatenate([((W @ X) * W).sum(axis=-1) for X, W in pairs], axis=1))

    def _logits(self, trials: Trials) -> np.ndarray:
        return self._log_power(trials.data) @ self.coef_.T + self.intercept_
