"""Trials that an estimator keeps from one call to the next."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from spdsk.trials.container import Trials
from spdsk.trials.metadata import plain_columns


class KeptTrials:
    """Copies of one domain's trials and their metadata. It never changes: methods give another."""

    def __init__(
        self, values: Sequence[np.ndarray] = (), rows: Sequence[dict] | None = None
    ) -> None:
        self.values = list(values)
        self.rows: list[dict[str, Any]] = [{}] * len(values) if rows is None else list(rows)

    def __len__(self) -> int:
        return len(self.values)

    def plus(self, trials: Trials, most: int | None = None) -> "KeptTrials":
        """These and ``trials``, or only the latest ``most`` of them."""
        columns = plain_columns(trials.metadata) if trials.has_metadata else {}
        rows = [{name: columns[name][row] for name in columns} for row in range(len(trials))]
        values = np.array(trials.data, dtype=np.float64)
        latest = slice(-most if most else None, None)
        return KeptTrials([*self.values, *values][latest], [*self.rows, *rows][latest])

    def as_trials(self, like: Trials) -> Trials:
        """With the ids, channels and rate of the first trial of ``like``."""
        trials = like[np.zeros(len(self), dtype=int)].with_data(np.stack(self.values))
        trials.spans, trials.metadata = None, self.rows if any(self.rows) else None
        return trials
