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
    """Tangent space logistic regression (TSLR).

    This is the standard classifier of covariance matrices, and a good first choice. Across
    people, put `RiemannianAlignment` before it and pass ``C="auto"``.

    Each matrix becomes a vector in the tangent space at the training mean, as in Barachant et
    al. A logistic regression with an L2 penalty then classifies the vectors.

    Parameters
    ----------
    C : float or "auto"
        Inverse strength of the L2 penalty: a smaller value gives a simpler model. "auto"
        chooses it from the training trials, as the notes describe.
    metric : {"riemann", "logeuclid", "euclid", "bures"}
        The geometry of the mean and of the tangent space: affine-invariant, log-Euclidean,
        Euclidean or Bures-Wasserstein.
    class_weight : None, "balanced" or dict
        How much each class counts. "balanced" makes rare classes count as much as common ones,
        and a dict gives a weight by label.

    Attributes
    ----------
    C_ : float
        The C that was used.
    reference_ : array of shape ([bands,] d, d)
        The training mean, where the tangent space is taken.
    coef_ : array of shape (n_classes, n_features)
        Each class's weight for each feature.
    intercept_ : array of shape (n_classes,)
        Each class's offset.

    See Also
    --------
    TangentSpace : The same vectors, for a classifier of your own.
    TSALDA : A linear model of them with no penalty to choose.
    MDM : A simpler baseline.
    RiemannianAlignment : The step before it, across people.

    Notes
    -----
    Across people, the default of ``C=1`` often overfits. ``C="auto"`` tries values from 1e-4 to
    10 on inner folds that hold out whole subjects (whole sessions for one subject, and trials
    for one domain). It leaves 1 only for a value that is more accurate by more than luck
    explains, so with little data it mostly stays there. The same folds then calibrate the
    probabilities, which changes no predicted class. A method that beats ``C=1`` but not "auto"
    has only supplied the missing regularisation.

    Unlike `TSALDA` and `FgMDM`, it sets no limit on the numbers of trials and features.

    References
    ----------
    Barachant, Bonnet, Congedo and Jutten (2012). *Multiclass brain-computer interface
    classification by Riemannian geometry*. IEEE Transactions on Biomedical Engineering.
    https://doi.org/10.1109/TBME.2011.2172210

    Examples
    --------
    >>> import numpy as np
    >>> from spdsk import TSLR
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
    """Tangent space analysis with linear discriminant analysis (TSA-LDA).

    This is a linear classifier of covariance matrices that sets its own regularisation. Pick it
    when you want a model like `TSLR` with nothing to tune. It does not align, and has no
    connection with `TangentSpaceAlignment`.

    Each matrix becomes a vector in the tangent space at the training mean. Linear discriminant
    analysis (LDA) classifies the vectors, with their covariance shrunk by Ledoit and Wolf's
    rule.

    Parameters
    ----------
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
    TSLR : Logistic regression on the same vectors.
    FgMDM : Uses this LDA as a filter before MDM.

    Notes
    -----
    With d channels there are d (d + 1) / 2 tangent features for each band: 32,896 at 256
    channels. The least squares are solved exactly, in the smaller of trials and features. If
    both exceed 20,000, ``fit`` refuses at once; `TSLR` has no such limit.

    References
    ----------
    Barachant, Bonnet, Congedo and Jutten (2012). *Multiclass brain-computer interface
    classification by Riemannian geometry*. IEEE Transactions on Biomedical Engineering.
    https://doi.org/10.1109/TBME.2011.2172210

    Ledoit and Wolf (2004). *A well-conditioned estimator for large-dimensional covariance
    matrices*. Journal of Multivariate Analysis.

    Examples
    --------
    >>> import numpy as np
    >>> from spdsk import TSALDA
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
