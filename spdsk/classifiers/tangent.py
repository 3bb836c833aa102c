"""Linear classifiers in the tangent space."""

from typing import Any, ClassVar

import numpy as np

from spdsk.base.inputs.validation import check_number, refuse_huge_system
from spdsk.base.inputs.weights import merge_weights
from spdsk.base.predictors import Classifier
from spdsk.base.shared_work import SharingTerms, Work, overridden
from spdsk.base.tags import Tags
from spdsk.classifiers.logistic import choose_C
from spdsk.features.tangent_space import (
    TangentSpace,
    fit_tangent,
    project,
    shared_logarithms,
    tangent_shape,
)
from spdsk.linear.lda import fit_shrinkage_lda
from spdsk.linear.softmax import fit_logistic
from spdsk.trials.container import Trials


class TangentModel:
    """A linear model of the tangent vectors at the training mean."""

    metric: str
    reference_: np.ndarray
    coef_: np.ndarray
    intercept_: Any

    def _fit_vectors(self, trials: Trials) -> np.ndarray:
        if trials.precomputed:
            return trials.data
        self.reference_, vectors = fit_tangent(trials.data, self.metric, trials.weights)
        return vectors

    def _vectors(self, trials: Trials) -> np.ndarray:
        if trials.precomputed:
            return trials.data
        return project(trials.data, self.reference_, self.metric)

    def _vector_shape(self, trials: Trials) -> tuple[int, int]:
        return trials.data.shape if trials.precomputed else tangent_shape(trials.data)

    def _linear(self, trials: Trials) -> np.ndarray:
        return self._vectors(trials) @ self.coef_.T + self.intercept_


class TangentClassifier(TangentModel, Classifier):
    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.uses_weights = True
        return tags

    def _logits(self, trials: Trials) -> np.ndarray:
        return self._linear(trials)

    def _front_steps(self) -> list[Any]:
        takes_vectors = self._shared_work(SharingTerms(centred=True)) is not None
        return [TangentSpace()] if takes_vectors else []


class TSLR(TangentClassifier):
    """Logistic regression in the tangent space at the training mean.

    Parameters
    ----------
    C : float or "auto"
        Inverse strength of the L2 penalty. "auto" keeps 1 unless another value from 1e-4 to
        10 is clearly more accurate on inner folds that hold out whole subjects (whole sessions
        for one subject, and trials for one domain). Across subjects it is usually well below 1.
        The same folds then calibrate the probabilities, which changes no predicted class.
    metric : {"riemann", "logeuclid", "euclid", "bures"}
    class_weight : None, "balanced" or dict
        A dict gives a weight by label.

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
        self,
        C: float | str = 1.0,
        *,
        metric: str = "riemann",
        class_weight: str | dict | None = None,
    ) -> None:
        self.C = C
        self.metric = metric
        self.class_weight = class_weight

    def _fit(self, trials: Trials, y: np.ndarray) -> None:
        C: Any = self.C
        if C != "auto":
            check_number('C, unless "auto",', C, above=True)
        weights = merge_weights(self.class_weight, y, self.classes_, trials.weights)
        vectors = self._fit_vectors(trials)
        self.C_, gain = choose_C(vectors, y, trials, weights) if C == "auto" else (float(C), 1.0)
        coefficients, intercepts = fit_logistic(vectors, y, self.C_, weights)
        self.coef_, self.intercept_ = gain * coefficients, gain * intercepts

    def _shared_work(self, terms: SharingTerms) -> Work | None:
        return None if overridden(self, TSLR) else shared_logarithms(self.metric, terms)


class TSALDA(TangentClassifier):
    """Linear discriminant analysis in the tangent space, with Ledoit-Wolf shrinkage.

    Parameters
    ----------
    metric : {"riemann", "logeuclid", "euclid", "bures"}
    class_weight : None, "balanced" or dict
        A dict gives a weight by label.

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

    _stored_defaults: ClassVar = {"class_weight": None}

    def __init__(self, metric: str = "riemann", *, class_weight: str | dict | None = None) -> None:
        self.metric = metric
        self.class_weight = class_weight

    def _fit(self, trials: Trials, y: np.ndarray) -> None:
        refuse_huge_system(*self._vector_shape(trials))
        weights = merge_weights(self.class_weight, y, self.classes_, trials.weights)
        self.coef_, self.intercept_ = fit_shrinkage_lda(self._fit_vectors(trials), y, weights)

    def _shared_work(self, terms: SharingTerms) -> Work | None:
        return None if overridden(self, TSALDA) else shared_logarithms(self.metric, terms)
