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
    """Tangent space logistic regression with an elastic net penalty (TS+EL).

    Pick it when you expect only a few features to matter, or to reproduce TS+EL of MOABB's
    benchmark, whose settings are the defaults. It is much slower to fit than `TSLR`.

    It is scikit-learn's logistic regression on the tangent vectors at the training mean. An
    elastic net mixes two penalties: L1 sets the weights of useless features to zero, and L2
    keeps the others small.

    Parameters
    ----------
    C : float
        Inverse strength of the penalty.
    l1_ratio : float
        The share of the penalty that is L1, from 0 to 1. The rest is L2.
    max_iter : int
        The most passes of the solver over the trials.
    metric : {"riemann", "logeuclid", "euclid", "bures"}
        The geometry of the mean and of the tangent space: affine-invariant, log-Euclidean,
        Euclidean or Bures-Wasserstein.
    class_weight : None, "balanced" or dict
        How much each class counts. "balanced" makes rare classes count as much as common ones,
        and a dict gives a weight by label.

    Attributes
    ----------
    reference_ : array of shape ([bands,] d, d)
        The training mean, where the tangent space is taken.
    coef_ : array of shape (n_classes, n_features)
        Each class's weight for each feature.
    intercept_ : array of shape (n_classes,)
        Each class's offset.

    See Also
    --------
    TSLR : The same model with an L2 penalty alone.
    TSSVM : A support vector machine on the same vectors.

    References
    ----------
    Chevallier et al. (2024). *The largest EEG-based BCI reproducibility study for open science:
    the MOABB benchmark*. arXiv. https://arxiv.org/abs/2404.15319

    Examples
    --------
    >>> import numpy as np
    >>> from spdsk import TSElasticNet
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
