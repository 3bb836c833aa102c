"""Linear classifiers in the tangent space."""

from typing import Any

import numpy as np

from spdsk.classifiers.lda import fit_shrinkage_lda
from spdsk.classifiers.logistic import choose_C, linear_terms, logistic_regression
from spdsk.features.tangent_space import fit_tangent, project, tangent_shape
from spdsk.trials.container import Trials
from spdsk.trials.estimator import Classifier
from spdsk.trials.validation import check_number, check_option, refuse_huge_system


class _TangentClassifier(Classifier):
    metric: str
    reference_: np.ndarray
    coef_: np.ndarray
    intercept_: np.ndarray

    def _logits(self, trials: Trials) -> np.ndarray:
        return project(trials.data, self.reference_, self.metric) @ self.coef_.T + self.intercept_


class TSLR(_TangentClassifier):
    """Logistic regression in the tangent space at the training mean.

    Parameters
    ----------
    C : float or "auto"
        Inverse strength of the L2 penalty. "auto" picks it from 1e-4 to 10 by log-loss on
        inner folds that hold out whole subjects (whole sessions for one subject, and
        stratified trials for one domain). Across subjects it is usually well below 1.
    metric : {"riemann", "logeuclid", "euclid", "bures"}
    class_weight : None or "balanced"

    Attributes
    ----------
    C_ : float
        The C that was used.
    reference_ : array of shape ([bands,] d, d)
    coef_ : array of shape (n_classes, n_features)
    intercept_ : array of shape (n_classes,)

    Examples
    --------
    >>> X = np.array([np.diag([1.0, 4.0]), np.diag([4.0, 1.0])])
    >>> TSLR().fit(X, ["left", "right"]).predict([np.diag([3.0, 1.0])]).tolist()
    ['right']
    """

    def __init__(
        self, C: float | str = 1.0, *, metric: str = "riemann", class_weight: str | None = None
    ) -> None:
        self.C = C
        self.metric = metric
        self.class_weight = class_weight

    def _fit(self, trials: Trials, y: np.ndarray) -> None:
        C: Any = self.C
        if C != "auto":
            check_number('C, unless "auto",', C, above=True)
        check_option("class_weight", self.class_weight, (None, "balanced"))
        self.reference_, vectors = fit_tangent(trials.data, self.metric)
        self.C_ = choose_C(vectors, y, trials, self.class_weight) if C == "auto" else float(C)
        model = logistic_regression(self.C_, self.class_weight).fit(vectors, y)
        self.coef_, self.intercept_ = linear_terms(model)


class TSALDA(_TangentClassifier):
    """Linear discriminant analysis in the tangent space, with Ledoit-Wolf shrinkage.

    Parameters
    ----------
    metric : {"riemann", "logeuclid", "euclid", "bures"}

    Attributes
    ----------
    reference_ : array of shape ([bands,] d, d)
    coef_ : array of shape (n_classes, n_features)
    intercept_ : array of shape (n_classes,)

    Examples
    --------
    >>> X = np.array([np.diag([1.0, s]) for s in (3.0, 4.0, 5.0, 0.2, 0.3, 0.4)])
    >>> TSALDA().fit(X, [0, 0, 0, 1, 1, 1]).predict([np.diag([1.0, 6.0])]).tolist()
    [0]
    """

    def __init__(self, metric: str = "riemann") -> None:
        self.metric = metric

    def _fit(self, trials: Trials, y: np.ndarray) -> None:
        refuse_huge_system(*tangent_shape(trials.data))
        self.reference_, vectors = fit_tangent(trials.data, self.metric)
        self.coef_, self.intercept_ = fit_shrinkage_lda(vectors, y)
