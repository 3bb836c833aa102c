"""What the decoders that adapt to a new person share: one way from source scores to logits."""

from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import softmax

from spdsk.auto import trust
from spdsk.auto.confidence import calibrated, fit_temperature, temperature
from spdsk.auto.self_training import Adapted, Prior, match_prior, self_train
from spdsk.base.domains.policy import AppliesDomainPolicy, choose_statistics
from spdsk.base.inputs.validation import UNLABELLED, check_number, encode_labels
from spdsk.base.predictors import Classifier
from spdsk.base.tags import Tags
from spdsk.linear.fold_ridge import Folds
from spdsk.linear.gain import class_shares
from spdsk.model_selection.inner_folds import independent_share
from spdsk.trials.container import Trials

Evidence = tuple[np.ndarray, np.ndarray]
"""One domain's scores by the source model, and the features on which its trials vote."""

# Shares that are only assumed from training are enforced halfway, in case the target differs.
_ASSUMED = 0.5
_RAREST = 1e-6
# These bound the cost of learning from held-out domains.
_MOST_DOMAINS = 24
_ENOUGH_DOMAINS, _ENOUGH_TRIALS = 12, 1100
_MOST_TRIALS = 400


def join_evidence(first: Evidence, second: Evidence) -> Evidence:
    return np.concatenate([first[0], second[0]]), np.concatenate([first[1], second[1]])


class Adapting(AppliesDomainPolicy, Classifier):
    """A subclass fits a source model and gives `_evidence`; this class adapts and calibrates."""

    class_prior: Any
    target_weight: Any

    _stored_defaults: ClassVar = {"trust_": None}
    __metadata_request__partial_fit: ClassVar = {"groups": True}

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transductive = True
        tags.uses_calibration = True
        tags.uses_weights = True
        tags.centres_domains = True
        tags.ignores_unit = True
        return tags

    def _self_training(self) -> tuple[float, int]:
        """The penalty of the votes, and the number of rounds."""
        return 0.01, 10

    def _assumed_prior(self) -> Prior:
        return Prior(self.source_prior_, _ASSUMED)

    def _evidence(self, data: np.ndarray) -> Evidence:
        """Of all the trials of a new domain."""
        raise NotImplementedError

    def _precomputed_evidence(self, trials: Trials) -> Evidence:
        """`_evidence` from where the work that folds share has ended."""
        raise NotImplementedError

    def _statistics_kept(self, key: str) -> tuple[bool, bool]:
        """Whether it has this domain's training statistics, and whether it has pooled ones."""
        raise NotImplementedError

    def _logits_as_in_training(self, key: str, data: np.ndarray) -> np.ndarray:
        """The logits of trials that are aligned by one of those statistics."""
        raise NotImplementedError

    def _check_parameters(self) -> None:
        if self.target_weight != "auto":
            check_number('target_weight, unless "auto",', self.target_weight)
        check_number("min_trials", self.min_trials, 2, integer=True)

    def _start(self, trials: Trials, y: np.ndarray) -> None:
        self._check_parameters()
        self.source_prior_ = class_shares(y, trials.weights)
        self._target_shares()
        self.known_: dict[str, tuple[np.ndarray, np.ndarray]] = {}

    def partial_fit(self, X: Any, y: Any = None, groups: Any = None) -> Self:
        """Add calibration trials of a target to a fitted model, with or without labels.

        They join every later batch of their domain, which may then be a single trial. The
        model keeps them.

        Parameters
        ----------
        X : array, Trials or mne.Epochs
            The calibration trials, of the kind that ``fit`` took.
        y : array of shape (n_trials,), optional
            Their labels, among ``classes_``.
        groups : array of shape (n_trials,), optional
            Domain ids, for an ``X`` that carries none.

        Returns
        -------
        self
            The calibrated classifier.
        """
        with self._all_or_nothing():
            trials = self._check_calibration_input(X, groups, y)
            codes = None if y is None else encode_labels(y, len(trials), self.classes_)
            self._remember_target(trials, codes)
        return self

    def _remember_target(self, trials: Trials, codes: np.ndarray | None) -> None:
        self._remember(trials, np.full(len(trials), UNLABELLED) if codes is None else codes)

    def _remember(self, trials: Trials, labels: np.ndarray) -> None:
        self.known_ = self.known_ | {
            key: self._with_known(key, trials.data[rows], labels[rows])
            for key, rows in trials.domain_rows().items()
        }

    def _with_known(
        self, key: str, data: np.ndarray, labels: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        if key not in self.known_:
            return data, labels
        earlier, earlier_labels = self.known_[key]
        return np.concatenate([data, earlier]), np.concatenate([labels, earlier_labels])

    def _learn_trust(
        self, trials: Trials, y: np.ndarray, folds: Folds, held_out: Callable[..., Evidence]
    ) -> None:
        """Treat held-out source domains as new targets. ``held_out(rows)`` gives their evidence."""
        tested = np.zeros(len(y), dtype=bool)
        for _, test in folds:
            tested[test] = True
        domains = [rows[tested[rows]] for rows in trials.domain_rows().values()]
        domains = [rows for rows in domains if len(rows) >= self.min_trials]
        rng = np.random.default_rng(0)
        chosen = [domains[i] for i in rng.permutation(len(domains))[:_MOST_DOMAINS]]
        # Shuffled, so that any leading part is a fair sample.
        chosen = [rng.permutation(rows)[:_MOST_TRIALS] for rows in chosen]
        n_needed = 1 + np.searchsorted(np.cumsum([len(rows) for rows in chosen]), _ENOUGH_TRIALS)
        chosen = chosen[: max(_ENOUGH_DOMAINS, int(n_needed))]
        targets = [(*held_out(rows), y[rows]) for rows in chosen]
        prior, learns = self._assumed_prior(), self.target_weight == "auto"
        weights = trust.WEIGHTS if learns else (self.target_weight,)

        def train(share: float) -> list[tuple[list[Adapted], np.ndarray]]:
            trained = []
            for target in targets:
                scores, features, truth = (a[: max(2, round(share * len(a)))] for a in target)
                no_labels = np.full(len(truth), UNLABELLED)
                trained.append((self._train((scores, features), no_labels, prior, weights), truth))
            return trained

        def choose(trained: list[tuple[list[Adapted], np.ndarray]]) -> float:
            scores = [(np.stack([one.scores for one in each]), truth) for each, truth in trained]
            return trust.choose_weight(scores, prior)

        trained = train(1)
        weight = choose(trained) if learns else self.target_weight
        self.trust_ = np.array([[1.0, weight]])
        if learns and chosen:
            size = float(np.median([len(rows) for rows in chosen]))
            self.trust_ = trust.trust_table(size, weight, lambda: choose(train(1 / 3)))
        final = [(outcomes[weights.index(weight)], truth) for outcomes, truth in trained]
        self.confidence_ = fit_temperature(final, prior, independent_share(trials, y))

    def _train(
        self, evidence: Evidence, labels: np.ndarray, prior: Prior, weights: Any
    ) -> list[Adapted]:
        penalty, n_rounds = self._self_training()
        return self_train(
            *evidence, labels, prior, penalty=penalty, weights=weights, n_rounds=n_rounds
        )

    def _given_shares(self) -> np.ndarray:
        given, classes = self.class_prior, self.classes_.tolist()
        if isinstance(given, dict):
            given = [given[label] for label in classes] if set(given) == set(classes) else []
        shares = np.asarray([] if isinstance(given, str) else given, dtype=np.float64)
        if shares.shape != (len(classes),) or not (shares.min() >= 0 and 0 < shares.sum() < np.inf):
            raise ValueError(
                f"class_prior needs a non-negative share for each of the classes {classes}, "
                f"got {self.class_prior!r}."
            )
        return shares / shares.sum()

    def _target_shares(self) -> np.ndarray:
        if self.class_prior is None:
            return self.source_prior_
        shares = np.maximum(self._given_shares(), _RAREST)
        return shares / shares.sum()

    def _without_ruled_out(self, logits: np.ndarray) -> np.ndarray:
        """No evidence, however strong, brings back a class whose prior is zero."""
        if self.class_prior is None:
            return logits
        return np.where(self._given_shares() > 0, logits, -np.inf)

    def _guess(self) -> np.ndarray:
        return softmax(self._without_ruled_out(np.zeros(len(self.classes_))))

    def _adapted_logits(self, evidence: Evidence, labels: np.ndarray) -> np.ndarray:
        """The logits of all of one domain's trials. ``labels`` is `UNLABELLED` where unknown."""
        prior, weight = self._assumed_prior(), self.target_weight
        if self.class_prior is not None:
            prior = Prior(self._target_shares(), 1.0 if prior.firmness else 0.0)
        if weight == "auto":
            if self.trust_ is None:
                raise ValueError("This model was stored with a fixed target_weight. Fit it again.")
            weight = trust.weight_for(self.trust_, len(labels))
        (adapted,) = self._train(evidence, labels, prior, [weight])
        factor = self._temperature(adapted)
        if self.trust_ is None:  # as a model of the first release was calibrated
            return self._without_ruled_out(match_prior(factor * adapted.scores, prior))
        return self._without_ruled_out(calibrated(adapted.scores, factor, prior))

    def _temperature(self, adapted: Adapted) -> float:
        return temperature(self.confidence_, adapted)

    def _n_known(self, key: str) -> int:
        return len(self.known_[key][1]) if key in self.known_ else 0

    def _trials_needed(self, domain: str) -> int:
        return self.min_trials - self._n_known(domain)

    def _domain_logits(self, key: str, trials: Trials) -> np.ndarray:
        no_labels = np.full(len(trials), UNLABELLED)
        if trials.precomputed:  # the folds keep domains whole, so this one is new
            return self._adapted_logits(self._precomputed_evidence(trials), no_labels)
        n_known, (stored, pooled) = self._n_known(key), self._statistics_kept(key)
        whose = choose_statistics(
            self,
            key,
            len(trials) + n_known,
            stored=stored and n_known < self.min_trials,  # enough calibration replaces them
            pooled=pooled and not n_known,
        )
        if whose != "own":
            return self._logits_as_in_training(key, trials.data)
        joined, labels = self._with_known(key, trials.data, no_labels)
        if (apart := self._calibration_apart(key, trials)) is None:
            evidence = self._evidence(joined)
        else:
            evidence = join_evidence(self._evidence(trials.data), apart)
        return self._adapted_logits(evidence, labels)[: len(trials)]

    def _calibration_apart(self, key: str, trials: Trials) -> Evidence | None:
        """The evidence of a calibration from another day than ``trials``, centred by itself.

        Centred together, the days would differ by more than the classes do.
        """
        if self._n_known(key) >= self.min_trials and self._unlike_calibration(key, trials):
            return self._evidence(self.known_[key][0])
        return None

    def _logits(self, trials: Trials) -> np.ndarray:
        logits = np.empty((len(trials), len(self.classes_)))
        for key, rows in trials.domain_rows().items():
            logits[rows] = self._domain_logits(key, trials[rows])
        return logits
