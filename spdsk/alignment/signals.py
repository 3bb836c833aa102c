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
    """Whiten each person's or session's signals, so that their mean covariance is the identity.

    This is `RiemannianAlignment` for signals. Use it across people or sessions when the next
    step takes signals and not covariances, as `EvokedWaveform` does, or a network that learns
    its own filters.

    Each domain's signals are multiplied by the inverse square root of its mean covariance,
    which is estimated with shrinkage as in `Covariances`. Of all whitenings this changes them
    least, so a channel stays at its electrode. Known and new domains, and ``partial_fit``,
    follow the rules of `RiemannianAlignment`: a new domain is whitened by its own unlabelled
    trials, which is transductive.

    Parameters
    ----------
    metric : {"riemann", "logeuclid", "euclid"}
        The mean to whiten by. "euclid" is the Euclidean alignment of He and Wu.
    single_domain : bool
        Declares that all trials without ids, in training and after, are one domain.
    min_trials : int
        The fewest trials that may estimate a new domain's mean.

    Attributes
    ----------
    references_ : dict of str to array of shape (d, d)
        The mean covariance of each known domain.
    counts_ : dict of str to int
        The number of trials behind each mean.

    See Also
    --------
    RiemannianAlignment : The same for covariances.
    EvokedWaveform : Features for evoked responses, which can follow it.

    References
    ----------
    He and Wu (2020). *Transfer learning for brain-computer interfaces: a Euclidean space data
    alignment approach*. IEEE Transactions on Biomedical Engineering.
    https://doi.org/10.1109/TBME.2019.2913914

    Zanini, Congedo, Jutten, Said and Berthoumieu (2018). *Transfer learning: a Riemannian
    geometry framework with applications to brain-computer interfaces*. IEEE Transactions on
    Biomedical Engineering. https://doi.org/10.1109/TBME.2017.2742541

    Examples
    --------
    >>> import numpy as np
    >>> from spdsk import SignalAlignment, Trials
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
