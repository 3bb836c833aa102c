"""`TSElasticNet`: sparse logistic regression in the tangent space."""

import numpy as np
from sklearn.linear_model import LogisticRegression

from spdsk.base.inputs.validation import check_number
from spdsk.base.inputs.weights import merge_weights
from spdsk.base.shared_work import SharingTerms, Work, overridden
from spdsk.classifiers.tangent import TangentClassifier
from spdsk.features.tangent_space import shared_logarithms
from spdsk.linear.softmax import row_per_class
from spdsk.trials.container import Trials

# Before 1.8, scikit-learn ignores l1_ratio unless the penalty is named. Since then it warns if so.
_PENALTY = {"penalty": "elasticnet"} if LogisticRegression().l1_ratio is None else {}


class TSElasticNet(TangentClassifier):
    """scikit-learn's logistic regression with an elastic net, on tangent vectors.

    The L1 part of the penalty sets the weights of useless features to zero. The defaults are
    those of TS+EL in MOABB's benchmark. It is much slower to fit than `TSLR`.

    Parameters
    ----------
    C : float
        Inverse strength of the penalty.
    l1_ratio : float
        The share of the penalty that is L1, from 0 to 1. The rest is L2.
    max_iter : int
        The most passes of the solver over the trials.
    metric : {"riemann", "logeuclid", "euclid", "bures"}
    class_weight : None, "balanced" or dict
        A dict gives a weight by label.

    Attributes
    ----------
    reference_ : array of shape ([bands,] d, d)
    coef_ : array of shape (n_classes, n_features)
    intercept_ : array of shape (n_classes,)

    See Also
    --------
    TSLR : The same model with an L2 penalty alone.
    TSSVM : A support vector machine on the same vectors.

    References
    ----------
    Chevallier et al., "The largest EEG-based BCI reproducibility study for open science: the
    MOABB benchmark".

    Examples
    --------
    >>> X = np.array([np.diag([1.0, s]) for s in (3.0, 4.0, 5.0, 0.2, 0.3, 0.4)])
    >>> TSElasticNet().fit(X, [0, 0, 0, 1, 1, 1]).predict([np.diag([1.0, 6.0])]).tolist()
    [0]
    """

    def __init__(
        self,
        C: float = 1.0,
        *,
        l1_ratio: float = 0.7,
        max_iter: int = 1000,
        metric: str = "riemann",
        class_weight: str | dict | None = None,
    ) -> None:
        self.C = C
        self.l1_ratio = l1_ratio
        self.max_iter = max_iter
        self.metric = metric
        self.class_weight = class_weight

    def _fit(self, trials: Trials, y: np.ndarray) -> None:
        check_number("C", self.C, above=True)
        check_number("l1_ratio", self.l1_ratio, 0, 1)
        check_number("max_iter", self.max_iter, 1, integer=True)
        weights = merge_weights(self.class_weight, y, self.classes_, trials.weights)
        # The seed only orders the solver's passes: the problem is convex.
        model = LogisticRegression(
            C=self.C, l1_ratio=self.l1_ratio, solver="saga", max_iter=self.max_iter,
            random_state=0, **_PENALTY,
        )  # fmt: skip
        model.fit(self._fit_vectors(trials), y, weights)
        self.coef_, self.intercept_ = row_per_class(model.coef_), row_per_class(model.intercept_)

    def _shared_work(self, terms: SharingTerms) -> Work | None:
        return None if overridden(self, TSElasticNet) else shared_logarithms(self.metric, terms)
