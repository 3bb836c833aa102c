"""`AutoClassifier` one trial at a time, at a cost that does not grow."""

from typing import Any

import numpy as np

from spdsk.classifiers.self_training import UNLABELLED
from spdsk.features.views.base import Frame, refuse_other_length
from spdsk.features.views.paradigms import embed
from spdsk.trials.container import Trials

_LONGEST_MEMORY = 160
# A training domain is aligned as it was in training until it has this many new trials.
_OWN_FRAME_AFTER = 20


class Follower:
    """Follows one person: their calibration trials, and their latest others.

    The alignment is learned again whenever an eighth of the remembered trials are new. In
    between, a step embeds only its own trial.
    """

    def __init__(self, model: Any, domain: str, forgetting: float) -> None:
        self.model, self.domain = model, domain
        memory = min(_LONGEST_MEMORY, round(1 / forgetting)) if forgetting else _LONGEST_MEMORY
        signals, self.labels = model.known_.get(domain, ([], np.empty(0, dtype=int)))
        self.capacity = len(signals) + max(memory, model.min_trials)
        self.summaries = [self._summarise(signal[None]) for signal in signals]
        self.frames: list[Frame] = []
        self.evidence: list[np.ndarray] = []
        self.n_new = 0

    def _summarise(self, signals: np.ndarray) -> list[np.ndarray]:
        return [view.summarise(signals) for view in self.model.views_]

    def _evidence(self, summaries: list[list[np.ndarray]], frames: list[Frame]) -> list[np.ndarray]:
        by_view = map(np.concatenate, zip(*summaries, strict=True))
        return list(self.model._evidence_of(embed(self.model.views_, by_view, frames)))

    def step(self, trial: Trials, learn: bool = True) -> np.ndarray | None:
        """The logits of one valid trial, or None while too few have come."""
        model = self.model
        refuse_other_length(model, trial)
        summaries = [*self.summaries, self._summarise(trial.data)]
        frames, evidence, n_new = self.frames, self.evidence, self.n_new + 1
        logits = None
        if self.domain in model.frames_ and len(summaries) < _OWN_FRAME_AFTER:
            logits = model._familiar_logits(self.domain, trial.data)[0]
        elif len(summaries) >= model.min_trials:
            if not frames or (learn and 8 * n_new >= len(summaries)):
                frames, n_new = [{} for _ in model.views_], 0
                evidence = self._evidence(summaries, frames)
            else:
                own = self._evidence(summaries[-1:], frames)
                evidence = [np.concatenate(pair) for pair in zip(evidence, own, strict=True)]
            labels = np.full(len(summaries), UNLABELLED)
            labels[: len(self.labels)] = self.labels
            logits = model._adapted_logits(tuple(evidence), labels)[-1]
        if learn:
            if len(summaries) > self.capacity:
                del summaries[oldest := len(self.labels)]
                evidence = [np.delete(part, oldest, axis=0) for part in evidence]
            self.summaries, self.frames = summaries, frames
            self.evidence, self.n_new = evidence, n_new
        return logits
