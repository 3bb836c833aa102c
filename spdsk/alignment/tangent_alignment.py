"""`TangentSpaceAlignment`: Procrustes analysis of tangent vectors, by pyriemann's steps."""

import warnings

import numpy as np

from spdsk.alignment.procrustes import LEAST_DISPERSION, ProcrustesAlignment
from spdsk.exceptions import DomainWarning
from spdsk.geometry import scalar, unvectorize, vectorize
from spdsk.geometry.functions import matrix_function

_CLUSTERS = 3  # of each class, along its first principal component


def _vectors(logs: np.ndarray) -> np.ndarray:
    """Tangent vectors, with the bands side by side."""
    return vectorize(logs).reshape(len(logs), -1)


class TangentSpaceAlignment(ProcrustesAlignment):
    """Tangent space alignment (TSA): centre, rescale and rotate each domain's tangent vectors.

    Like `ProcrustesAlignment`, it adapts a model to a new person who gives some labelled
    trials. Pick it when you have at least three of each class, or to reproduce Bleuzé et al.
    Pass them to ``partial_fit``, or through MOABB's calibration.

    Each domain (a person or a session) is centred as by `RiemannianAlignment`, and its tangent
    vectors are scaled to a mean length of one. Neither step needs labels. A domain with enough
    labelled calibration trials is also rotated onto the training trials. The vectors are
    returned as matrices, so that any classifier can follow.

    Parameters
    ----------
    metric : {"riemann", "logeuclid", "euclid"}
        The mean to centre by. Bleuzé et al. use "logeuclid".
    single_domain : bool
        Declares that all trials without ids, in training and after, are one domain.
    min_trials : int
        The fewest trials that may estimate a new domain's mean.

    Attributes
    ----------
    references_ : dict of str to array of shape ([bands,] d, d)
        The mean of each known domain.
    dispersions_ : dict of str to array
        The mean length of each known domain's tangent vectors.
    rotations_ : dict of str to array of shape (n_features, n_features)
        The rotation of each domain with at least three labelled calibration trials of every class.

    See Also
    --------
    ProcrustesAlignment : Rotates the matrices instead, and needs fewer labels.
    RiemannianAlignment : Only re-centres.
    TSSVM : With a linear kernel, the classifier that follows it in the method ``tsa``.

    Notes
    -----
    Without labels there is no rotation, and with too few a `DomainWarning` says so. `compare`
    gives no labels of the test person, so there ``tsa`` only centres and scales.

    The scaling and the rotation are pyriemann's ``TLScale`` and ``TLRotate``. The fitted
    estimator keeps the training vectors and the calibration matrices.

    References
    ----------
    Bleuzé, Mattout and Congedo (2022). *Tangent space alignment: transfer learning for
    brain-computer interface*. Frontiers in Human Neuroscience.
    https://doi.org/10.3389/fnhum.2022.1049985

    Examples
    --------
    >>> import numpy as np
    >>> from spdsk import Covariances, TangentSpaceAlignment, Trials
    >>> C = Covariances().fit_transform(np.random.default_rng(0).standard_normal((40, 3, 50)))
    >>> aligner = TangentSpaceAlignment().fit(Trials(C[:20], domains="ann"), [0, 1] * 10)
    >>> aligner = aligner.partial_fit(Trials(C[20:30], domains="bo"), [0, 1] * 5)
    >>> list(aligner.rotations_), aligner.transform(Trials(C[30:31], domains="bo")).shape
    (['bo'], (1, 3, 3))
    """

    def __init__(
        self, metric: str = "riemann", *, single_domain: bool = False, min_trials: int = 5
    ) -> None:
        self.metric = metric
        self.single_domain = single_domain
        self.min_trials = min_trials

    def _dispersion(self, logs: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        from pyriemann.transfer import TLScale

        scaler = TLScale("one").fit(_vectors(logs), np.full(len(logs), "one/any"), weights)
        return np.maximum(scaler.scales_["one"], LEAST_DISPERSION)

    def _common_dispersion(self, dispersions: list[np.ndarray]) -> np.ndarray:
        return np.ones(())

    def _learn_classes(self, logs: np.ndarray, y: np.ndarray, weights: np.ndarray) -> None:
        self.vectors_, self.labels_, self.weights_ = _vectors(logs), y, weights

    def _fit_rotation(self, logs: np.ndarray, codes: np.ndarray) -> np.ndarray | None:
        from pyriemann.transfer import TLRotate

        classes = range(len(self.classes_))
        counts = [(labels == code).sum() for labels in (codes, self.labels_) for code in classes]
        if min(counts) < _CLUSTERS:
            warnings.warn(
                f"TangentSpaceAlignment needs {_CLUSTERS} labelled trials of every class, in "
                "training and in calibration, to rotate a domain. Until then it only centres and "
                "scales it. Give more, or use ProcrustesAlignment.",
                DomainWarning,
                stacklevel=5,
            )
            return None
        own = _vectors(logs)
        labels = [f"new/{code}" for code in codes] + [f"training/{code}" for code in self.labels_]
        weights = np.concatenate([np.ones(len(own)), self.weights_])
        rotate = TLRotate("training", n_clusters=_CLUSTERS)
        rotate.fit(np.concatenate([own, self.vectors_]), np.array(labels), weights)
        rotation = rotate.rotations_["new"]
        # pyriemann 0.12 gives the rotation of the opposite direction, which is the transpose.
        # Taking the one that matches the class means holds whether or not that changes.
        matches = sum(
            np.outer(own[codes == code].mean(0), self.vectors_[self.labels_ == code].mean(0))
            for code in classes
        )
        return max(rotation, rotation.T, key=lambda candidate: np.sum(candidate * matches))

    def _rotated(self, logs: np.ndarray, rotation: np.ndarray) -> np.ndarray:
        vectors = (_vectors(logs) @ rotation).reshape(*logs.shape[:-2], -1)
        return matrix_function(unvectorize(vectors), scalar.EXP)
