"""`AdaptiveClassifier`: decode a new person without labels."""

from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.linear_model import ridge_regression

from spdsk.alignment.riemannian import centre, refuse_small_batch, warn_of_no_ids
from spdsk.classifiers.confidence import fit_temperature, temperature
from spdsk.classifiers.logistic import inner_folds
from spdsk.classifiers.self_training import UNLABELLED, Adapted, Prior, match_prior, self_train
from spdsk.features.tangent_space import project, tangent_shape
from spdsk.geometry import spectral, unvectorize, vectorize
from spdsk.geometry.means import frechet_mean
from spdsk.trials.bands import per_band
from spdsk.trials.container import Trials, domain_rows
from spdsk.trials.estimator import Classifier
from spdsk.trials.validation import check_number, chunks, encode_labels, refuse_huge_system

_RAREST = 1e-6
# Shares that are only assumed from training are enforced halfway, in case the target differs.
_ASSUMED = 0.5


class AdaptiveClassifier(Classifier):
    """Align, learn from the source domains, and adapt to each new domain without labels.

    Give it covariances as they are, with their domain ids: it does its own alignment. A ridge
    classifier on the sources gives first scores, which the new domain's trials then refine by
    voting on each other. It is transductive: a trial's prediction depends on the other trials
    of its domain, in the batch and from `fit` or `partial_fit`. The fitted model therefore
    holds the training matrices.

    Parameters
    ----------
    class_prior : dict or array of shape (n_classes,), optional
        The expected share of each class in a target, by label or in the order of
        ``classes_``. Zero rules a class out. Predictions are balanced to these shares. By
        default they are drawn halfway toward the shares in training.
    n_rounds : int
        Rounds of self-training; 0 leaves the source model alone.
    target_weight : float
        Weight of the target's votes against the source model's scores.
    source_penalty, target_penalty : float
        Ridge penalties, relative to the total variance of the features.
    subspace_focus : float
        Spatial axes are scaled by their class contrast to this power; 0 treats all alike.
    power_share : float
        Share of the source features' variance that goes to the channels' log-power.
    single_domain, min_trials
        As in `RiemannianAlignment`.

    Attributes
    ----------
    filters_ : array of shape (n_bands, d, d)
        The weighted spatial axes, in rows, that act on the aligned matrices' logarithms.

    Examples
    --------
    >>> from spdsk import Covariances, datasets
    >>> X, y = datasets.simulate(n_subjects=4, n_sessions=1, n_channels=8, effect=4)
    >>> X, new = Covariances().fit_transform(X), X.subjects == X.subjects[-1]
    >>> AdaptiveClassifier().fit(X[~new], y[~new]).score(X[new], y[new]) > 0.7
    True
    """

    _uses_calibration = True
    __metadata_request__partial_fit: ClassVar = {"groups": True}

    def __init__(
        self,
        class_prior: dict | ArrayLike | None = None,
        *,
        n_rounds: int = 10,
        target_weight: float = 1.0,
        source_penalty: float = 0.01,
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

    def _is_transductive(self) -> bool:
        return True

    def _check_parameters(self) -> None:
        check_number("n_rounds", self.n_rounds, integer=True)
        check_number("target_weight", self.target_weight)
        check_number("source_penalty", self.source_penalty, above=True)
        check_number("target_penalty", self.target_penalty, above=True)
        check_number("subspace_focus", self.subspace_focus)
        check_number("power_share", self.power_share, 0, 1)
        check_number("min_trials", self.min_trials, 2, integer=True)

    def _fit(self, trials: Trials, y: np.ndarray) -> None:
        self._check_parameters()
        refuse_huge_system(*tangent_shape(trials.data))
        self.source_prior_ = np.bincount(y) / len(y)
        self._target_prior()
        self.known_: dict[str, tuple[np.ndarray, np.ndarray]] = {}
        if trials.domains is None and not self.single_domain:
            warn_of_no_ids(type(self).__name__)
        else:
            self._remember(trials, y)
        if trials._calibration is not None:
            self._remember_target(*trials._calibration)

        domains = list(domain_rows(trials).values())
        means = np.stack([frechet_mean(trials.data[rows], "riemann") for rows in domains])
        self.grand_mean_ = frechet_mean(means, "riemann")
        vectors = np.empty(tangent_shape(trials.data))
        for rows, mean in zip(domains, means, strict=True):
            vectors[rows] = self._align(trials.data[rows], mean)
        self.confidence_ = self._calibrate(trials, vectors, y)
        self.filters_, self.coef_ = self._fit_source(vectors, y)

    def partial_fit(self, X: Any, y: Any = None, groups: Any = None) -> Self:
        """Add calibration trials of a target to a fitted model, with or without labels.

        They join every later batch of their domain, which may then be a single trial.

        Parameters
        ----------
        X : array or Trials of shape (n_trials, [bands,] d, d)
        y : array of shape (n_trials,), optional
            Their labels, among ``classes_``.
        groups : array of shape (n_trials,), optional
            Domain ids, for an ``X`` that carries none.
        """
        self._remember_target(self._check_input(X, groups), y)
        return self

    def _remember_target(self, trials: Trials, y: Any) -> None:
        if y is None:
            self._remember(trials, np.full(len(trials), UNLABELLED))
        else:
            self._remember(trials, encode_labels(y, len(trials), self.classes_))

    def _remember(self, trials: Trials, labels: np.ndarray) -> None:
        self.known_ = self.known_ | {
            key: self._with_known(key, trials.data[rows], labels[rows])
            for key, rows in domain_rows(trials).items()
        }

    def _with_known(
        self, key: str, matrices: np.ndarray, labels: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        if key not in self.known_:
            return matrices, labels
        earlier, earlier_labels = self.known_[key]
        return np.concatenate([matrices, earlier]), np.concatenate([labels, earlier_labels])

    def _target_prior(self) -> Prior:
        given, classes = self.class_prior, self.classes_.tolist()
        if given is None:
            return Prior(self.source_prior_, _ASSUMED)
        if isinstance(given, dict):
            given = [given[label] for label in classes] if set(given) == set(classes) else []
        prior = np.asarray(given, dtype=np.float64)
        if prior.shape != (len(classes),) or not (prior.min() >= 0 and 0 < prior.sum() < np.inf):
            raise ValueError(
                f"class_prior needs a non-negative share for each of the classes {classes}, "
                f"got {self.class_prior!r}."
            )
        prior = np.maximum(prior / prior.sum(), _RAREST)
        return Prior(prior / prior.sum(), 1.0)

    def _align(self, matrices: np.ndarray, mean: np.ndarray) -> np.ndarray:
        """One domain's tangent vectors, carried in parallel to the grand mean and equalised."""
        reference = centre(mean[None], self.grand_mean_)[0]
        vectors = project(centre(matrices, self.grand_mean_), reference, "riemann")
        # Unit length keeps a trial's direction, so an artefact counts no more than any other.
        vectors /= np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-3)
        vectors -= vectors.mean(axis=0)
        return vectors / max(np.linalg.norm(vectors) / np.sqrt(len(vectors)), 1e-3)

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

    def _fit_source(self, vectors: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        targets = np.eye(len(self.classes_))[y]
        targets -= targets.mean(axis=0)
        contrasts = self._logs(targets.T @ vectors)
        strength, axes = np.linalg.eigh((contrasts @ contrasts).sum(axis=0))
        strength = np.maximum(strength / max(strength.max(), 1e-12), 1e-6)
        filters = axes.mT * strength[..., None] ** self.subspace_focus

        features = self._features(vectors, filters, target=False)
        scale = np.empty(features.shape[1])
        for part, share in (
            (np.s_[: vectors.shape[1]], 1 - self.power_share),
            (np.s_[vectors.shape[1] :], self.power_share),
        ):
            variance = np.einsum("ij,ij->", features[:, part], features[:, part]) / len(y)
            scale[part] = np.sqrt(share / max(variance, 1e-12))
        features *= scale
        penalty = self.source_penalty * len(y)
        return filters, ridge_regression(features, targets, penalty, solver="cholesky") * scale

    def _adapt(
        self,
        vectors: np.ndarray,
        labels: np.ndarray,
        prior: Prior,
        source: tuple[np.ndarray, np.ndarray],
    ) -> Adapted:
        filters, coefficients = source
        scores = self._features(vectors, filters, target=False) @ coefficients.T
        features = self._features(vectors, filters, target=True)
        return self_train(
            scores,
            features,
            labels,
            prior,
            penalty=self.target_penalty,
            weight=self.target_weight,
            n_rounds=self.n_rounds,
        )

    def _calibrate(self, trials: Trials, vectors: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Calibrate on source subjects, each held out and treated as a new target."""
        held_out, prior = [], Prior(self.source_prior_, _ASSUMED)
        for train, test in inner_folds(trials, y):
            source = self._fit_source(vectors[train], y[train])
            for rows in domain_rows(trials[test]).values():
                if len(rows) >= self.min_trials:
                    no_labels = np.full(len(rows), UNLABELLED)
                    adapted = self._adapt(vectors[test[rows]], no_labels, prior, source)
                    held_out.append((adapted, y[test[rows]]))
        return fit_temperature(held_out, prior)

    def _logits(self, trials: Trials) -> np.ndarray:
        logits, prior = np.empty((len(trials), len(self.classes_))), self._target_prior()
        for key, rows in domain_rows(trials).items():
            no_labels = np.full(len(rows), UNLABELLED)
            matrices, labels = self._with_known(key, trials.data[rows], no_labels)
            refuse_small_batch(key, len(matrices), self.min_trials)
            refuse_huge_system(*tangent_shape(matrices))
            vectors = self._align(matrices, frechet_mean(matrices, "riemann"))
            adapted = self._adapt(vectors, labels, prior, (self.filters_, self.coef_))
            scaled = temperature(self.confidence_, adapted) * adapted.scores
            logits[rows] = match_prior(scaled, prior)[: len(rows)]
        return logits
