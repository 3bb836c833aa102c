"""`AutoClassifier` one trial at a time, at a cost that does not grow."""

from typing import Any, ClassVar

import numpy as np
from scipy.special import softmax

from spdsk.auto.adaptation import Evidence, join_evidence
from spdsk.auto.views.base import DomainStatistics
from spdsk.auto.views.table import embed, view_columns
from spdsk.base.following import ENOUGH_TO_RECOGNISE, Follower
from spdsk.base.inputs.validation import UNLABELLED
from spdsk.base.upgrades import Upgradable
from spdsk.features.bands_and_windows import refuse_other_length
from spdsk.trials.container import Trials

_LONGEST_MEMORY = 160
# A training domain is aligned as it was in training until it has this many new trials.
_OWN_STATISTICS_AFTER = 20
# A view is aligned afresh whenever this share of the remembered trials is new.
_STALE = 1 / 8


class ViewFollower(Upgradable, Follower):
    """Follows one person: their calibration trials, and their latest others.

    A step embeds its own trial. The views take turns to be aligned afresh, so that no one step
    is slow.
    """

    _stored_names: ClassVar = {"frames": "statistics"}
    _stored_defaults: ClassVar = {"early": None, "apart": None}

    def __init__(self, model: Any, domain: str, forgetting: float) -> None:
        self.model, self.domain = model, domain
        memory = min(_LONGEST_MEMORY, round(1 / forgetting)) if forgetting else _LONGEST_MEMORY
        signals, self.labels = model.known_.get(domain, ([], np.empty(0, dtype=int)))
        self.capacity = len(signals) + max(memory, model.min_trials)
        self.summaries = [self._summarise(signal[None]) for signal in signals]
        self.statistics: list[DomainStatistics] = []
        self.features: list[np.ndarray] = []
        self.evidence: list[np.ndarray] = []
        self.turns = 0.0
        self.early: list[np.ndarray] | None = [] if len(signals) else None
        self.apart: Evidence | None = None  # of a calibration from another day

    def _summarise(self, signals: np.ndarray) -> list[np.ndarray]:
        return [view.summarise(signals) for view in self.model.views_]

    def _embed_newest(self, due: set[int]) -> None:
        """Add the newest trial's features and evidence, and align the views that are due afresh."""
        views, evidence_of = self.model.views_, self.model._evidence_of
        if not self.statistics:
            self.statistics = [{} for _ in views]
            by_view = map(np.concatenate, zip(*self.summaries, strict=True))
            table = embed(views, by_view, self.statistics)
        else:
            newest = embed(views, self.summaries[-1], self.statistics)
            if not due:
                pairs = zip(self.evidence, evidence_of(newest), strict=True)
                self.features = [*self.features, newest[0]]
                self.evidence = list(map(np.concatenate, pairs))
                return
            self.statistics, table = list(self.statistics), np.stack([*self.features, newest[0]])
            for i in due:
                self.statistics[i] = {}
                summary = np.concatenate([trial[i] for trial in self.summaries])
                table[:, view_columns(views)[i]] = embed(
                    [views[i]], [summary], [self.statistics[i]]
                )
        self.features, self.evidence = list(table), list(evidence_of(table))

    def _compare_with_calibration(self, trial: Trials) -> None:
        """If the first trials show another day, they are aligned without the calibration."""
        early = self.early = [*(self.early or []), np.array(trial.data[0])]
        if len(early) < max(ENOUGH_TO_RECOGNISE, self.model.min_trials):
            return
        self.early = None
        self.apart = self.model._calibration_apart(self.domain, Trials(np.stack(early)))
        if self.apart is not None:
            self.summaries, self.statistics = self.summaries[len(self.labels) :], []
            self.capacity -= len(self.labels)

    def _take(self, trial: Trials, learn: bool) -> Trials | None:
        model, n_views = self.model, len(self.model.views_)
        refuse_other_length(model, trial)
        self.summaries = [*self.summaries, self._summarise(trial.data)]
        if learn and self.early is not None:
            self._compare_with_calibration(trial)
        count, earlier = len(self.summaries), self.turns
        self.turns = earlier + learn * n_views / (_STALE * count)
        trained_on = self.domain in model.domain_statistics_ and self.apart is None
        if trained_on and count < min(_OWN_STATISTICS_AFTER, self.capacity):
            logits = model._logits_as_in_training(self.domain, trial.data)
        elif count >= model.min_trials:
            self._embed_newest({turn % n_views for turn in range(int(earlier), int(self.turns))})
            evidence = self.evidence[0], self.evidence[1]
            if self.apart is not None:
                evidence = join_evidence(self.apart, evidence)
            labels = np.full(len(evidence[0]), UNLABELLED)
            labels[: len(self.labels)] = self.labels
            logits = model._adapted_logits(evidence, labels)[-1:]
        else:
            return None
        if learn and count > self.capacity:
            # Calibration trials that are aligned with the others come first, and stay.
            oldest = len(self.labels) if self.apart is None else 0
            del self.summaries[oldest], self.features[oldest]  # both lists are new in this call
            self.evidence = [np.delete(part, oldest, axis=0) for part in self.evidence]
        return trial.with_data(softmax(logits, axis=1))
