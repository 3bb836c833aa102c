"""`AdaptiveClassifier`: decode a new person's covariances without labels."""

from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from spdsk.alignment.riemannian import centre
from spdsk.auto.adaptation import Adapting, Evidence
from spdsk.auto.stacking import mirrored_classes, weigh_scores
from spdsk.auto.views.cap import mirror_order
from spdsk.auto.views.rhythms import mirrored_entries
from spdsk.base.domains.policy import keeps_training_domains
from spdsk.base.inputs.validation import UNLABELLED, check_number, chunks, refuse_huge_system
from spdsk.base.shared_work import SharingTerms, Work, overridden
from spdsk.features.tangent_space import project, tangent_shape
from spdsk.geometry import spectral, unvectorize, vectorize
from spdsk.geometry.functions import roots
from spdsk.geometry.means import frechet_mean
from spdsk.linear.fold_ridge import centred_targets, fewer_rows, fold_ridge
from spdsk.model_selection.inner_folds import enough_folds
from spdsk.trials.bands import per_band
from spdsk.trials.container import Trials

SourceModel = tuple[np.ndarray, np.ndarray]

# The mirror gets only this much of its learned weight, since a new person may be lopsided.
_MIRROR_SHARE = 0.4


class AdaptiveClassifier(Adapting):
    """Learn from other people's covariances, and adapt to each new person without labels.

    Use it to decode a new person or session when you have only covariance matrices; for
    signals, prefer `AutoClassifier`. Give it the matrices as they are, with their domain ids:
    it does its own alignment. The training domains are called the sources, and a new one the
    target.

    A ridge classifier on the sources gives first scores, which self-training on the target's
    own trials then refines. It is transductive: a trial's prediction depends on the other
    trials of its domain, in the batch and from ``fit`` or ``partial_fit``. So pass a session's
    trials in one call. The fitted model holds the training matrices.

    The design is our own. Its alignment rests on the re-centring of Zanini et al. and the
    parallel transport of Yair et al.

    Parameters
    ----------
    class_prior : dict or array of shape (n_classes,), optional
        The expected share of each class in a target, by label or in the order of
        ``classes_``. Zero rules a class out. Predictions are balanced to these shares. By
        default they are drawn halfway toward the shares in training.
    n_rounds : int
        Rounds of self-training; 0 leaves the source model alone.
    target_weight : float or "auto"
        The self-training weight: how much the target's pseudo-labels count against the source
        model's scores. "auto" learns it, as the notes describe. A number fixes it, and leaves
        out the scores with left and right swapped.
    source_penalty : float, optional
        Ridge penalty of the source model, relative to the total variance of the features. By
        default 0.03, or 0.01 beside a fixed ``target_weight``.
    target_penalty : float
        Ridge penalty in self-training, relative to the total variance of the features.
    subspace_focus : float
        Spatial axes are scaled by their class contrast to this power; 0 treats all alike.
    power_share : float
        Share of the source features' variance that goes to the channels' log-power.
    single_domain : bool
        Declares that all trials without ids, in training and after, are one domain.
    min_trials : int
        The fewest trials that may estimate a new domain's mean.

    Attributes
    ----------
    trust_ : array of shape (n_sizes, 2)
        The self-training weight by size of session. Each row has a number of trials, and the
        weight that the pseudo-labels of a new domain get at that size. Sizes in between are
        interpolated.
    filters_ : array of shape (n_bands, d, d)
        The weighted spatial axes, in rows, that act on the aligned matrices' logarithms.

    See Also
    --------
    AutoClassifier : The same adaptation from signals, in many bands and windows.
    OnlineDecoder : Runs it one trial at a time.
    TSLR : After RiemannianAlignment, a simpler pipeline with no self-training.

    Notes
    -----
    **The source model** has three steps.

    1. Each domain's tangent vectors at its own mean are scaled to unit length, which equalises
       the domains' spread and tames artefacts. They are then carried along the geodesic to the
       sources' grand mean.
    2. The spatial axes are weighted by their contrast between the classes (``subspace_focus``),
       and the channels' log-power gets a share of its own (``power_share``).
    3. A ridge classifier gives the first scores. With electrode names, the scores of the trials
       with left and right swapped are added, at a part of the weight that held-out subjects
       give them.

    **Self-training** turns the scores into soft guesses of the labels, called pseudo-labels. A
    ridge classifier on the pseudo-labels of the *other* trials predicts each trial, and that
    prediction is added to its first score. This helps when there are many trials and the first
    scores are mostly right. Otherwise it harms, so its weight is learned on training subjects
    that are held out and treated as new:

    - The weight is 0, 0.25, 0.5 or 1, whichever gains most. One person's loss counts twice as
      much as another's gain, and nobody may lose over 8 points. Without a clear gain, or with
      under three training domains, the learned weight is 0.
    - It is learned for the size of the training sessions and for a third of that. It is 0 for
      12 trials or fewer.
    - Training sessions of under 100 trials cannot show what a long one gains. Whatever was
      learned, the weight then rises to 1 for a target of three times their size, or of 100
      trials if that is more.

    The same held-out subjects calibrate the probabilities, which are right on average over
    people, and much less so for one person. No unlabelled trial can show that a person's brain
    does the opposite of the others'. Self-training then makes the score worse, and the remedy
    is a few labelled trials through ``partial_fit``.

    **Size.** With d channels there are d (d + 1) / 2 tangent features for each band: 32,896 at
    256 channels. The least squares are solved exactly, in the smaller of trials and features.
    If both exceed 20,000, ``fit`` refuses at once; `TSLR` has no such limit.

    References
    ----------
    Zanini, Congedo, Jutten, Said and Berthoumieu (2018). *Transfer learning: a Riemannian
    geometry framework with applications to brain-computer interfaces*. IEEE Transactions on
    Biomedical Engineering. https://doi.org/10.1109/TBME.2017.2742541

    Yair, Ben-Chen and Talmon (2019). *Parallel transport on the cone manifold of SPD matrices
    for domain adaptation*. IEEE Transactions on Signal Processing.
    https://doi.org/10.1109/TSP.2019.2894801

    Examples
    --------
    >>> from spdsk import AdaptiveClassifier, Covariances, datasets
    >>> X, y = datasets.simulate(n_subjects=4, n_sessions=1, n_channels=8, effect=4)
    >>> X, new = Covariances().fit_transform(X), X.subjects == X.subjects[-1]
    >>> AdaptiveClassifier().fit(X[~new], y[~new]).score(X[new], y[new]) > 0.7
    True
    """

    _stored_defaults: ClassVar = {"mirror_": None, "training_domains_": [], "pooled_": None}

    def __init__(
        self,
        class_prior: dict | ArrayLike | None = None,
        *,
        n_rounds: int = 10,
        target_weight: float | str = "auto",
        source_penalty: float | None = None,
        target_penalty: float = 0.01,
        subspace_focus: float = 0.2,
        power_share: float = 0.2,
        single_domain: bool = False,
        min_trials: int = 5,
    ) -> None:
        self.class_prior = class_prior
        self.n_rounds = n_rounds
        self.target_weight = target_weight
        self.source_penalty = source_penalty
        self.target_penalty = target_penalty
        self.subspace_focus = subspace_focus
        self.power_share = power_share
        self.single_domain = single_domain
        self.min_trials = min_trials

    def _self_training(self) -> tuple[float, int]:
        return self.target_penalty, self.n_rounds

    def _source_penalty(self) -> float:
        default = 0.03 if self.target_weight == "auto" else 0.01  # a fixed weight keeps its scores
        return default if self.source_penalty is None else self.source_penalty

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_number("n_rounds", self.n_rounds, integer=True)
        check_number("source_penalty", self._source_penalty(), above=True)
        check_number("target_penalty", self.target_penalty, above=True)
        check_number("subspace_focus", self.subspace_focus)
        check_number("power_share", self.power_share, 0, 1)

    def _fit(self, trials: Trials, y: np.ndarray) -> None:
        self._start(trials, y)
        if trials.precomputed:
            refuse_huge_system(len(trials), trials.shape[1] // 2)
            centred = [_unpack(trials[rows]) for rows in trials.domain_rows().values()]
            self._learn(trials, y, centred, like=trials.precomputed.context)
            return
        refuse_huge_system(*tangent_shape(trials.data))
        self.pooled_ = None
        if keeps_training_domains(self, trials):
            self._remember(trials, y)
        else:
            self.pooled_ = trials.data.copy()
        self.training_domains_ = list(self.known_)
        if trials.calibration is not None:
            self._remember_target(*trials.calibration)
        domains = (trials[rows] for rows in trials.domain_rows().values())
        self._learn(
            trials, y, [_centred(domain.data, domain.weights) for domain in domains], trials
        )

    def _learn(self, trials: Trials, y: np.ndarray, centred: list, like: Trials) -> None:
        """Fit on each domain's `_centred` matrices. ``like`` has their channels."""
        self.grand_mean_ = frechet_mean(np.stack([mean for mean, _ in centred]), "riemann")
        vectors = np.empty((len(y), centred[0][1].shape[1]))
        for rows, domain in zip(trials.domain_rows().values(), centred, strict=True):
            vectors[rows] = self._carry(*domain)
        weights, folds = trials.weights, enough_folds(trials, y)
        sources = [
            self._fit_source(vectors[train], y[train], None if weights is None else weights[train])
            for train, _ in folds
        ]
        self.filters_, self.coef_ = self._fit_source(vectors, y, weights)
        fold_of = np.zeros(len(y), dtype=int)
        for number, (_, test) in enumerate(folds):
            fold_of[test] = number
        self.mirror_: tuple[np.ndarray, np.ndarray, float] | None = None
        if self.target_weight == "auto" and folds:
            mirror = mirror_order(like, like.shape[-1])
            self._learn_mirror(mirror, y, weights, vectors, folds, sources)

        def held_out(rows: np.ndarray) -> Evidence:
            # Within one domain, the folds are its trials.
            scores = np.empty((len(rows), len(self.classes_)))
            for number in (numbers := np.unique(fold_of[rows])):
                in_fold = fold_of[rows] == number
                scores[in_fold] = self._scores(vectors[rows[in_fold]], sources[number])
            return scores, self._features(vectors[rows], sources[numbers[0]][0], target=True)

        self._learn_trust(trials, y, folds, held_out)

    def _learn_mirror(
        self,
        mirror: np.ndarray,
        y: np.ndarray,
        weights: np.ndarray | None,
        vectors: np.ndarray,
        folds: list,
        sources: list[SourceModel],
    ) -> None:
        entries = mirrored_entries(mirror)
        if entries is None:
            return
        entries = (np.arange(0, vectors.shape[1], len(entries))[:, None] + entries).ravel()
        scores = np.zeros((2, len(y), len(self.classes_)))
        for (_, test), source in zip(folds, sources, strict=True):
            scores[0, test] = self._scores(vectors[test], source)
            scores[1, test] = self._scores(vectors[test][:, entries], source)
        targets = centred_targets(y, len(self.classes_), weights)
        order = mirrored_classes(scores[1], targets)
        scores[1] = scores[1][:, order]
        direct, mirrored = weigh_scores(scores, targets, weights, folds)[0]
        self.mirror_ = (entries, order, _MIRROR_SHARE * min(float(mirrored / direct), 1.0))

    def _carry(self, mean: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """One domain's vectors, carried in parallel to the grand mean and equalised."""
        # Parallel transport only turns the re-centred matrices, so their logarithms serve.
        means, grand = per_band(mean), per_band(self.grand_mean_)
        turns = roots(centre(means[None], grand)[0])[1] @ roots(grand)[1] @ roots(means)[0]
        carried = np.empty(vectors.shape)
        for rows in chunks(vectors):
            logs = self._logs(vectors[rows])
            bands = [vectorize(spectral.congruence(logs[:, b], Q)) for b, Q in enumerate(turns)]
            carried[rows] = np.hstack(bands)
        return carried

    def _logs(self, vectors: np.ndarray) -> np.ndarray:
        return unvectorize(vectors.reshape(len(vectors), len(per_band(self.grand_mean_)), -1))

    def _features(self, vectors: np.ndarray, filters: np.ndarray, *, target: bool) -> np.ndarray:
        """The filtered logarithms; for the source model, followed by the channels' log-power."""
        n_bands, size, _ = filters.shape
        features = np.empty((len(vectors), vectors.shape[1] + (0 if target else n_bands * size)))
        for rows in chunks(vectors):
            logs = self._logs(vectors[rows])
            power = np.einsum("nbii->nbi", logs)
            if target:  # overall power drifts with arousal, and would form clusters of its own
                power -= power.mean(axis=-1, keepdims=True) / 2
            parts = [vectorize(spectral.congruence(logs[:, b], W)) for b, W in enumerate(filters)]
            features[rows] = np.hstack(parts if target else [*parts, power.reshape(len(logs), -1)])
        return features

    def _fit_source(
        self, vectors: np.ndarray, y: np.ndarray, weights: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        targets = centred_targets(y, len(self.classes_), weights)
        weighed = weights is not None
        weights = np.ones(len(y)) if weights is None else weights / weights.mean()
        contrasts = self._logs(weights * targets.T @ vectors)
        strength, axes = np.linalg.eigh((contrasts @ contrasts).sum(axis=0))
        strength = np.maximum(strength / max(strength.max(), 1e-12), 1e-6)
        filters = axes.mT * strength[..., None] ** self.subspace_focus

        if not weighed and len(y) > 2 * vectors.shape[1]:
            vectors, targets = fewer_rows(vectors, targets)
            weights = None
        features = self._features(vectors, filters, target=False)
        scale = np.empty(features.shape[1])
        for part, share in (
            (np.s_[: vectors.shape[1]], 1 - self.power_share),
            (np.s_[vectors.shape[1] :], self.power_share),
        ):
            variance = np.einsum("ij,ij->", features[:, part], features[:, part]) / len(y)
            scale[part] = np.sqrt(share / max(variance, 1e-12))
        features *= scale
        fits = fold_ridge(features, targets, weights, [], [self._source_penalty()])
        return filters, fits[0, 0].T * scale

    def _scores(self, vectors: np.ndarray, source: SourceModel) -> np.ndarray:
        # The features are linear in the vectors, so the filters can act on the coefficients.
        filters, coefficients = source
        logs = filters.mT @ self._logs(coefficients[:, : vectors.shape[1]]) @ filters
        power = np.einsum("nbii->nbi", logs)
        power += coefficients[:, vectors.shape[1] :].reshape(power.shape)
        directions = vectorize(logs).reshape(len(logs), -1)
        scores = vectors @ directions.T
        if self.mirror_ is not None:
            entries, order, weight = self.mirror_
            scores += weight * vectors[:, entries] @ directions[order].T
        return scores

    def _evidence(self, data: np.ndarray) -> Evidence:
        refuse_huge_system(*tangent_shape(data))
        return self._evidence_of(*_centred(data))

    def _evidence_of(self, mean: np.ndarray, vectors: np.ndarray) -> Evidence:
        vectors = self._carry(mean, vectors)
        scores = self._scores(vectors, (self.filters_, self.coef_))
        return scores, self._features(vectors, self.filters_, target=True)

    def _precomputed_evidence(self, trials: Trials) -> Evidence:
        return self._evidence_of(*_unpack(trials))

    def _statistics_kept(self, key: str) -> tuple[bool, bool]:
        return False, self.pooled_ is not None  # a training domain's trials join its later ones

    def _logits_as_in_training(self, key: str, data: np.ndarray) -> np.ndarray:
        joined = np.concatenate([data, np.asarray(self.pooled_)])
        no_labels = np.full(len(joined), UNLABELLED)
        return self._adapted_logits(self._evidence(joined), no_labels)[: len(data)]

    def _forget_training(self) -> None:
        """Drop the training matrices. Their domains then count as new."""
        super()._forget_training()
        self.known_ = {k: v for k, v in self.known_.items() if k not in self.training_domains_}
        self.pooled_ = None

    def _shared_work(self, terms: SharingTerms) -> Work | None:
        if overridden(self, AdaptiveClassifier) or not terms.hold_for_domains_of(self.min_trials):
            return None
        return Work(self._centre_all, name="vectors of AdaptiveClassifier")

    def _centre_all(self, trials: Trials) -> tuple[Trials, Trials]:
        """Each trial's `_centred` vector beside its domain's mean, and one trial as it was."""
        self.rank_deficient_ = False
        trials = self._validate(trials)[0]
        data = np.empty((len(trials), 2 * tangent_shape(trials.data)[1]))
        for rows in trials.domain_rows().values():
            mean, vectors = _centred(trials.data[rows])
            data[rows] = np.hstack([vectors, np.tile(vectorize(mean).ravel(), (len(rows), 1))])
        return trials.with_data(data), trials[:1].copy()


def _centred(
    matrices: np.ndarray, weights: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """One domain's mean, and its equalised tangent vectors there."""
    mean = frechet_mean(matrices, "riemann", weights)
    vectors = project(matrices, mean, "riemann")
    # Unit length keeps a trial's direction, so an artefact counts no more than any other.
    vectors /= np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-3)
    vectors -= np.average(vectors, axis=0, weights=weights)
    variance = np.average(np.einsum("ij,ij->i", vectors, vectors), weights=weights)
    return mean, vectors / max(np.sqrt(variance), 1e-3)


def _unpack(domain: Trials) -> tuple[np.ndarray, np.ndarray]:
    """What `_centred` gave for one domain, from the rows that ``_centre_all`` made of it."""
    assert domain.precomputed
    vectors, means = np.hsplit(domain.data, 2)
    bands = domain.precomputed.context.shape[1:-2]
    return unvectorize(means[0].reshape(*bands, -1)), vectors
