"""`RiemannianAlignment`: centre every domain on the identity."""

import numpy as np

from spdsk.alignment.running_mean import MeanFollower, RunningMean
from spdsk.base.aligner import Aligner
from spdsk.base.following import Follower
from spdsk.base.shared_work import SharingTerms, Work, overridden
from spdsk.base.tags import Tags
from spdsk.geometry import geodesic, spectral
from spdsk.geometry.arguments import check_metric
from spdsk.geometry.functions import roots
from spdsk.geometry.means import frechet_mean
from spdsk.trials.bands import join_bands, per_band, split_bands
from spdsk.trials.container import Trials


def centre(matrices: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Whiten (trials, [bands,] d, d) matrices by a ([bands,] d, d) reference."""
    pairs = zip(split_bands(matrices), roots(per_band(reference))[1], strict=True)
    return join_bands([spectral.congruence(X, whitener) for X, whitener in pairs], matrices)


class RiemannianAlignment(Aligner):
    """Riemannian alignment (RA): re-centre each person or session on the identity matrix.

    Covariances differ far more between people, and between days, than between classes. This
    step removes much of that difference without labels. Put it before the classifier whenever
    you train on some people or sessions and predict on others. Leave it out if each person has
    one label, such as patient or control: centring would erase what tells them apart.

    Each matrix C of a domain (a person or a session) with the mean G becomes
    ``G^(-1/2) C G^(-1/2)``. A domain seen in ``fit`` or ``partial_fit`` is centred by its
    stored mean. Any other domain, or a batch without ids, is centred by its own unlabelled
    mean. That is transductive: a trial's output then depends on the other trials of its domain
    in the batch. A batch that has a known id, but plainly does not come from that domain, is
    centred by its own mean too, with a warning.

    Parameters
    ----------
    metric : {"riemann", "logeuclid", "euclid"}
        The mean to centre by. "euclid" is the Euclidean alignment of He and Wu.
    single_domain : bool
        Declares that all trials without ids, in training and after, are one domain. They are
        then centred by the training mean, and ``fit`` does not warn.
    min_trials : int
        The fewest trials that may estimate a new domain's mean.

    Attributes
    ----------
    references_ : dict of str to array of shape ([bands,] d, d)
        The mean of each known domain. The key ``""`` serves trials without ids.
    counts_ : dict of str to int
        The number of trials behind each mean. ``partial_fit`` merges batches along the
        geodesic, in proportion to their sizes: exact for "euclid" and "logeuclid", close for
        "riemann".

    See Also
    --------
    ProcrustesAlignment : Also stretches, and rotates if the new person gives a few labels.
    SignalAlignment : The same for signals.
    OnlineDecoder : Updates the mean one trial at a time.
    spdsk.base.Aligner : The base for an aligner of your own.

    References
    ----------
    Zanini, Congedo, Jutten, Said and Berthoumieu (2018). *Transfer learning: a Riemannian
    geometry framework with applications to brain-computer interfaces*. IEEE Transactions on
    Biomedical Engineering. https://doi.org/10.1109/TBME.2017.2742541

    He and Wu (2020). *Transfer learning for brain-computer interfaces: a Euclidean space data
    alignment approach*. IEEE Transactions on Biomedical Engineering.
    https://doi.org/10.1109/TBME.2019.2913914

    Examples
    --------
    >>> import numpy as np
    >>> from spdsk import RiemannianAlignment, Trials
    >>> X = np.eye(2) * np.repeat([1.0, 100.0], 5)[:, None, None]
    >>> aligned = RiemannianAlignment().fit_transform(Trials(X, domains=[1] * 5 + [2] * 5))
    >>> np.allclose(aligned, np.eye(2))
    True
    """

    def __init__(
        self, metric: str = "riemann", *, single_domain: bool = False, min_trials: int = 5
    ) -> None:
        self.metric = metric
        self.single_domain = single_domain
        self.min_trials = min_trials

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.uses_weights = True
        return tags

    def _forget_domains(self) -> None:
        check_metric(self.metric, ("riemann", "logeuclid", "euclid"))
        super()._forget_domains()

    def _fit_domain(self, trials: Trials) -> np.ndarray:
        return frechet_mean(trials.data, self.metric, trials.weights)

    def _transform_domain(self, trials: Trials, state: np.ndarray) -> np.ndarray:
        return centre(trials.data, state)

    def _update_domain(self, key: str, trials: Trials) -> np.ndarray:
        mean = self._fit_domain(trials)
        if key not in self.references_:
            return mean
        return geodesic(self.references_[key], mean, len(trials) / self.counts_[key], self.metric)

    def _follow(self, domain: str, forgetting: float) -> Follower | None:
        if overridden(self, RiemannianAlignment):
            return None
        count, known = self.counts_.get(domain, 0), list(self.references_.values())
        if count:
            start = self.references_[domain]
        elif known:
            start = frechet_mean(np.stack(known), "riemann")
        else:
            start = np.broadcast_to(np.eye(self.trial_shape_[-1]), self.trial_shape_)
        return MeanFollower(
            [
                RunningMean(np.array(band), count, self.metric, forgetting)
                for band in per_band(start)
            ]
        )

    def _shared_work(self, terms: SharingTerms) -> Work | None:
        work = super()._shared_work(terms)
        centres = self.metric == "riemann" and not overridden(self, RiemannianAlignment)
        return work and work._replace(centres=centres)
