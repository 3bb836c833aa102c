"""`TSRidge`: a continuous target from the tangent space."""

from typing import Any

import numpy as np
from sklearn.linear_model import Ridge

from spdsk.base.inputs.validation import check_number, refuse_huge_system
from spdsk.base.predictors import Regressor
from spdsk.base.shared_work import SharingTerms, Work, overridden
from spdsk.base.tags import Tags
from spdsk.classifiers.tangent import TangentModel
from spdsk.features.tangent_space import shared_logarithms
from spdsk.linear.ridge_path import held_out_errors
from spdsk.model_selection.inner_folds import enough_folds, is_per_subject
from spdsk.trials.container import Trials

# Relative to the features' total sum of squares. The last predicts little but the mean.
_PENALTIES = np.logspace(-6, 2, 17)
_FALLBACK_PENALTY = 1e-2


class TSRidge(TangentModel, Regressor):
    """Tangent space ridge regression: predict a number from a covariance matrix.

    Use it when the target is not a class but a number per trial, such as a reaction time, or
    per person, such as age. Do not align before it if the target differs between people:
    alignment removes that difference.

    Each matrix becomes a vector in the tangent space at the training mean, and a linear model
    with an L2 penalty is fitted to the vectors.

    Parameters
    ----------
    alpha : float or "auto"
        The L2 penalty, as in scikit-learn's ``Ridge``. "auto" picks it by squared error on
        inner folds that hold out whole subjects (whole sessions for one subject, and stretches
        of trials for one domain). With one target per person, the error is that of each
        person's mean prediction.
    metric : {"riemann", "logeuclid", "euclid", "bures"}
        The geometry of the mean and of the tangent space: affine-invariant, log-Euclidean,
        Euclidean or Bures-Wasserstein.

    Attributes
    ----------
    alpha_ : float
        The penalty that was used.
    reference_ : array of shape ([bands,] d, d)
        The training mean, where the tangent space is taken.
    coef_ : array of shape (n_features,)
        The weight of each feature.
    intercept_ : float
        The prediction at the training mean.

    See Also
    --------
    TSLR : The counterpart for classes.
    TangentSpace : The same vectors, for a regressor of your own.

    Notes
    -----
    With d channels there are d (d + 1) / 2 tangent features for each band: 32,896 at 256
    channels. The least squares are solved exactly, in the smaller of trials and features. If
    both exceed 20,000, ``fit`` refuses at once.

    References
    ----------
    Sabbagh, Ablin, Varoquaux, Gramfort and Engemann (2020). *Predictive regression modeling
    with MEG/EEG: from source power to signals and cognitive states*. NeuroImage.
    https://doi.org/10.1016/j.neuroimage.2020.116893

    Examples
    --------
    >>> import numpy as np
    >>> from spdsk import TSRidge
    >>> target = np.linspace(-1, 1, 20)
    >>> X = np.array([np.diag([np.exp(value), 1.0]) for value in target])
    >>> TSRidge().fit(X, target).predict([np.diag([np.exp(0.5), 1.0])]).round(2).tolist()
    [0.5]
    """

    def __init__(self, alpha: float | str = "auto", *, metric: str = "riemann") -> None:
        self.alpha = alpha
        self.metric = metric

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.uses_weights = True
        return tags

    def _fit(self, trials: Trials, y: np.ndarray) -> None:
        alpha: Any = self.alpha
        if alpha != "auto":
            check_number('alpha, unless "auto",', alpha, above=True)
        refuse_huge_system(*self._vector_shape(trials))
        weights = np.ones(len(y)) if trials.weights is None else trials.weights
        vectors = self._fit_vectors(trials)
        self.alpha_ = (
            _choose_alpha(vectors, y, weights, trials) if alpha == "auto" else float(alpha)
        )
        model = Ridge(self.alpha_, solver="cholesky").fit(vectors, y, trials.weights)
        self.coef_, self.intercept_ = model.coef_, float(model.intercept_)

    def _predict(self, trials: Trials) -> np.ndarray:
        return self._linear(trials)

    def _shared_work(self, terms: SharingTerms) -> Work | None:
        return None if overridden(self, TSRidge) else shared_logarithms(self.metric, terms)


def _choose_alpha(vectors: np.ndarray, y: np.ndarray, weights: np.ndarray, trials: Trials) -> float:
    total = max(weights @ np.einsum("ij,ij->i", vectors, vectors), 1e-12)
    if not (folds := enough_folds(trials, y)):
        return float(_FALLBACK_PENALTY * total)
    alphas, losses = _PENALTIES * total, np.zeros(len(_PENALTIES))
    pooled = trials.subjects if is_per_subject(trials, y) else None
    for test, errors in held_out_errors(vectors, y, weights, folds, alphas):
        if pooled is None:
            losses += weights[test] @ errors**2
        else:
            members = (pooled[test] == np.unique(pooled[test])[:, None]) * weights[test]
            losses += ((members @ errors / members.sum(axis=1, keepdims=True)) ** 2).sum(axis=0)
    return float(alphas[np.argmin(losses)])
