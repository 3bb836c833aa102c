"""`TSSVM`: a support vector machine in the tangent space."""

from typing import Any

import numpy as np
from sklearn.svm import SVC

from spdsk.base.inputs.validation import check_number, check_option
from spdsk.base.inputs.weights import merge_weights
from spdsk.base.shared_work import SharingTerms, Work, overridden
from spdsk.classifiers.tangent import TangentClassifier
from spdsk.features.tangent_space import shared_logarithms
from spdsk.linear.softmax import row_per_class
from spdsk.model_selection.span import SpanCoordinates
from spdsk.trials.container import Trials


class TSSVM(TangentClassifier):
    """Tangent space support vector machine (TS+SVM).

    Pick it when the boundary between the classes may be curved, or to reproduce the pipelines
    of MOABB's benchmark. There it follows `Covariances`, plain or with Xdawn, or
    `TimeDelayCovariances`.

    It is scikit-learn's ``SVC`` on the tangent vectors at the training mean. Its probabilities
    are a softmax of margins: they rank trials well, but are not calibrated.

    Parameters
    ----------
    C : float
        Inverse strength of the penalty.
    kernel : {"rbf", "linear"}
        "rbf" (radial basis function) allows a curved boundary, and "linear" a flat one.
    gamma : float or "scale"
        The inverse squared width of the "rbf" kernel, as in ``sklearn.svm.SVC``.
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
    svc_ : sklearn.svm.SVC
        The support vector machine, fitted on the indices of ``classes_``.

    See Also
    --------
    TSLR : A linear model of the same vectors, which can calibrate its probabilities.
    TSElasticNet : A linear model that can leave features out.

    Notes
    -----
    When spdsk searches its settings, long vectors reach the machine in a basis of what the
    training trials span. The kernel is the same, and costs less.

    References
    ----------
    Barachant, Bonnet, Congedo and Jutten (2013). *Classification of covariance matrices using a
    Riemannian-based kernel for BCI applications*. Neurocomputing.
    https://doi.org/10.1016/j.neucom.2012.12.039

    Chevallier et al. (2024). *The largest EEG-based BCI reproducibility study for open science:
    the MOABB benchmark*. arXiv. https://arxiv.org/abs/2404.15319

    Examples
    --------
    >>> import numpy as np
    >>> from spdsk import TSSVM
    >>> X = np.array([np.diag([1.0, 4.0]), np.diag([4.0, 1.0])])
    >>> TSSVM().fit(X, ["left", "right"]).predict([np.diag([3.0, 1.0])]).tolist()
    ['right']
    """

    def __init__(
        self,
        C: float = 1.0,
        *,
        kernel: str = "rbf",
        gamma: float | str = "scale",
        metric: str = "riemann",
        class_weight: str | dict | None = None,
    ) -> None:
        self.C = C
        self.kernel = kernel
        self.gamma = gamma
        self.metric = metric
        self.class_weight = class_weight

    def _fit(self, trials: Trials, y: np.ndarray) -> None:
        check_number("C", self.C, above=True)
        check_option("kernel", self.kernel, ("rbf", "linear"))
        if self.gamma != "scale":
            check_number('gamma, unless "scale",', self.gamma, above=True)
        weights = merge_weights(self.class_weight, y, self.classes_, trials.weights)
        vectors, gamma = self._fit_vectors(trials), self.gamma
        if gamma == "scale" and trials.weights is not None:  # SVC's own ignores the weights
            power = np.average(np.square(vectors).sum(axis=1), weights=trials.weights)
            gamma = 1 / (power or 1.0)
        # It uses no random numbers, but without a seed it would draw one from NumPy's generator.
        self.svc_ = SVC(C=self.C, kernel=self.kernel, gamma=gamma, random_state=0)
        self.svc_.fit(vectors, y, weights)

    def _logits(self, trials: Trials) -> np.ndarray:
        margins = self.svc_.decision_function(self._vectors(trials))
        if margins.ndim == 1:
            return row_per_class(margins[None]).T
        # A score is a class's votes, plus less than a third for its margins. SVC.predict gives a
        # tied vote to the first class, so that one must have the highest score.
        rows, best = np.arange(len(margins)), margins.argmax(axis=1)
        chosen = margins.round().argmax(axis=1)
        margins[rows, chosen] = margins[rows, best] + 1e-6 * (chosen != best)
        return margins

    def _front_steps(self) -> list[Any]:
        steps = super()._front_steps()
        return steps and [*steps, SpanCoordinates()]

    def _shared_work(self, terms: SharingTerms) -> Work | None:
        return None if overridden(self, TSSVM) else shared_logarithms(self.metric, terms)
