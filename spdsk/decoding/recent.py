"""Follow a person with steps that adapt only to a batch: run them on the recent trials."""

from typing import Any

import numpy as np

from spdsk.alignment.running_mean import typical
from spdsk.base import wrapping
from spdsk.base.following import Follower
from spdsk.base.inputs.validation import holds_matrices
from spdsk.features.estimators import estimate
from spdsk.trials.bands import split_bands
from spdsk.trials.container import Trials
from spdsk.trials.kept import KeptTrials

_LONGEST_MEMORY = 300


class RecentFollower(Follower):
    """Gives the newest trial's output when ``steps`` see it among the recent ones, less artefacts.

    With ``classify``, the last step is the model's classifier. ``needed`` trials give an output.
    """

    def __init__(self, steps: list[Any], classify: bool, needed: int, forgetting: float) -> None:
        self.steps, self.classify, self.needed = steps, classify, needed
        memory = min(_LONGEST_MEMORY, round(1 / forgetting)) if forgetting else _LONGEST_MEMORY
        self.capacity = max(memory, self.needed)
        self.recent = KeptTrials()

    def _take(self, trial: Trials, learn: bool) -> Trials | None:
        self.recent = self.recent.plus(trial, self.capacity)
        batch = self.recent.as_trials(trial)
        batch = batch[np.append(_without_artefacts(batch.data)[:-1], True)]
        if len(batch) < self.needed:
            return None
        return wrapping.run_steps(self.steps, batch, classify=self.classify)[-1:]


def _without_artefacts(data: np.ndarray) -> np.ndarray:
    """Which trials to keep. Only signals and covariances can be judged."""
    if data.ndim == 3 and not holds_matrices(data):
        data = estimate(data, "oas")
    if not holds_matrices(data) or np.linalg.eigvalsh(data[-1]).min() <= 0:
        return np.ones(len(data), dtype=bool)
    return np.all([typical(band) for band in split_bands(data)], axis=0)
