"""`SignalAlignment`: whiten every domain's signals."""

from typing import Any

import numpy as np

from spdsk.alignment.riemannian import RiemannianAlignment
from spdsk.base.tags import Tags
from spdsk.features.estimators import estimate_in_chunks, report_rank
from spdsk.geometry import invsqrtm
from spdsk.geometry.means import frechet_mean
from spdsk.trials.container import Trials


class SignalAlignment(RiemannianAlignment):
    """`RiemannianAlignment` for signals: it goes before the networks that learn their filters.

    Each domain's signals are multiplied by the inverse square root of its mean covariance
    (OAS). Of all whitenings this changes them least, so a channel stays at its electrode.
    Known and new domains, and `partial_fit`, follow the rules of `RiemannianAlignment`: a new
    domain is whitened by its own unlabelled trials, which is transductive.

    Parameters
    ----------
    metric : {"riemann", "logeuclid", "euclid"}
        The mean to whiten by. "euclid" is Euclidean Alignment.
    single_domain : bool
        Declares that all trials without ids, in training and after, are one domain.
    min_trials : int
        The fewest trials that may estimate a new domain's mean.

    Examples
    --------
    >>> X = np.random.default_rng(0).standard_normal((20, 3, 500))
    >>> X[10:] *= 100
    >>> aligned = SignalAlignment().fit_transform(Trials(X, domains=[1] * 10 + [2] * 10))
    >>> float(aligned[:10].std().round(1)), float(aligned[10:].std().round(1))
    (1.0, 1.0)
    """

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_kind = "signals"
        return tags

    def _check_fit_input(self, X: Any, y: Any, groups: Any, context: Any) -> tuple[Trials, Any]:
        trials, codes = super()._check_fit_input(X, y, groups, context)
        self.rank_deficient_ = report_rank(trials, "oas", type(self).__name__)
        return trials, codes

    def _fit_domain(self, trials: Trials) -> np.ndarray:
        matrices = estimate_in_chunks(trials.data, lambda part: np.asarray(part, np.float64), "oas")
        return frechet_mean(matrices, self.metric, trials.weights)

    def _transform_domain(self, trials: Trials, state: np.ndarray) -> np.ndarray:
        return invsqrtm(state) @ trials.data
