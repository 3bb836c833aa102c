"""`SignalAlignment`: whiten every domain's signals."""

from typing import Any

import numpy as np

from spdsk.alignment.riemannian import RiemannianAlignment
from spdsk.features.estimators import estimate_in_chunks, report_rank
from spdsk.geometry import invsqrtm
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

    _input_kind = "signals"

    def _fit(self, trials: Trials, y: Any) -> None:
        self.rank_deficient_ = report_rank(trials, "oas", type(self).__name__)
        super()._fit(trials, y)

    def _matrices(self, data: np.ndarray) -> np.ndarray:
        return estimate_in_chunks(data, lambda part: np.asarray(part, dtype=np.float64), "oas")

    def _centre(self, data: np.ndarray, reference: Any) -> np.ndarray:
        return invsqrtm(reference) @ data
