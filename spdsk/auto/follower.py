"""`AutoClassifier` one trial at a time, at a cost that does not grow."""

from typing import Any

import numpy as np

from spdsk.auto.self_training import UNLABELLED
from spdsk.auto.views.base import Frame
from spdsk.auto.views.paradigms import embed, view_columns
from spdsk.features.bands_and_windows import refuse_other_length
from spdsk.trials.container import Trials

_LONGEST_MEMORY = 160
# A training domain is aligned as it was in training until it has this many new trials.
_OWN_FRAME_AFTER = 20
# A view is aligned afresh whenever this share of the remembered trials is new.
_STALE = 1 / 8


class Follower:
    """Follows one person: their calibration trials, and their latest others.

    A step embeds its own trial. The views take turns to be aligned afresh, so that no one step
    is slow.
    """

    def __init__(self, model: Any, domain: str, forgetting: float) -> None:
        self.model, self.domain = model, domain
        memory = min(_LONGEST_MEMORY, round(1 / forgetting)) if forgetting else _LONGEST_MEMORY
        signals, self.labels = model.known_.get(domain, ([], np.empty(0, dtype=int)))
        self.capacity = len(signals) + max(memory, model.min_trials)
        self.summaries = [self._summarise(signal[None]) for signal in signals]
        self.frames: list[Frame] = []
        self.features: list[np.ndarray] = []
        self.evidence: list[np.ndarray] = []
        self.turns = 0.0

    def _summarise(self, signals: np.ndarray) -> list[np.ndarray]:
        return [view.summarise(signals) for view in self.model.views_]

    def _with_newest(self, summaries: list[list[np.ndarray]], turns: float) -> tuple[list, ...]:
        """The frames, each trial's features and their evidence, after the turns that are due."""
        model, views = self.model, self.model.views_
        if not self.frames:
            frames: list[Frame] = [{} for _ in views]
            table = embed(views, map(np.concatenate, zip(*summaries, strict=True)), frames)
            return frames, list(table), list(model._evidence_of(table))
        own = embed(views, summaries[-1], self.frames)
        due = {turn % len(views) for turn in range(int(self.turns), int(turns))}
        if not due:
            pairs = zip(self.evidence, model._evidence_of(own), strict=True)
            return self.frames, [*self.features, own[0]], list(map(np.concatenate, pairs))
        frames, table = list(self.frames), np.stack([*self.features, own[0]])
        for i in due:
            frames[i], summary = {}, np.concatenate([trial[i] for trial in summaries])
            table[:, view_columns(views)[i]] = embed([views[i]], [summary], [frames[i]])
        return frames, list(table), list(model._evidence_of(table))

    def step(self, trial: Trials, learn: bool = True) -> np.ndarray | None:
        """The logits of one valid trial, or None while too few have come."""
        model = self.model
        refuse_other_length(model, trial)
        summaries = [*self.summaries, self._summarise(trial.data)]
        turns = self.turns + learn * len(model.views_) / (_STALE * len(summaries))
        frames, features, evidence, logits = self.frames, self.features, self.evidence, None
        if self.domain in model.frames_ and len(summaries) < min(_OWN_FRAME_AFTER, self.capacity):
            logits = model._familiar_logits(self.domain, trial.data)[0]
        elif len(summaries) >= model.min_trials:
            frames, features, evidence = self._with_newest(summaries, turns)
            labels = np.full(len(summaries), UNLABELLED)
            labels[: len(self.labels)] = self.labels
            logits = model._adapted_logits(tuple(evidence), labels)[-1]
        if learn:
            if len(summaries) > self.capacity:
                oldest = len(self.labels)
                del summaries[oldest], features[oldest]
                evidence = [np.delete(part, oldest, axis=0) for part in evidence]
            self.summaries, self.frames, self.features = summaries, frames, features
            self.evidence, self.turns = evidence, turns
        return logits
