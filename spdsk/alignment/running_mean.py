"""A causal, robust estimate of a domain's mean, one trial at a time."""

import copy

import numpy as np

from spdsk.base.following import Follower
from spdsk.geometry import geodesic
from spdsk.geometry.distances import squared_distance
from spdsk.geometry.means import frechet_mean
from spdsk.trials.bands import per_band
from spdsk.trials.container import Trials

WARM_UP = 12
# A trial this many typical distances from the mean is an artefact.
_REACH = 2.5


class RunningMean:
    """The mean of a stream of SPD matrices, in which an artefact counts as a mild outlier.

    Until `WARM_UP` trials have come, the mean is recomputed from the `typical` ones, so
    that even a first trial that is an artefact leaves no trace. After that each trial moves
    the mean along the geodesic, by a step that is clipped.

    ``start`` counts as ``count`` earlier trials of this domain. With a count of zero it is
    other people's mean: it lends its shape, but not its scale, with the weight of one trial.
    """

    def __init__(self, start: np.ndarray, count: int, metric: str, forgetting: float) -> None:
        self.start, self.start_count = start, count
        self.metric, self.forgetting = metric, forgetting
        self.early: list[np.ndarray] = []
        self.count, self.spread = 0.0, 0.0
        self._move_to(start)

    def _move_to(self, mean: np.ndarray) -> None:
        values, vectors = np.linalg.eigh(mean)
        root = np.sqrt(values)
        self.mean, self.root, self.whitener = (
            mean,
            (vectors * root) @ vectors.T,
            (vectors / root) @ vectors.T,
        )

    def update(self, matrix: np.ndarray) -> None:
        if len(self.early) < WARM_UP:
            self._restart([*self.early, matrix])
            return
        self.count += 1
        weight = max(1 / self.count, self.forgetting)
        if self.metric == "riemann":  # one decomposition gives the distance and the geodesic
            values, vectors = np.linalg.eigh(self.whitener @ matrix @ self.whitener)
            logs = np.log(np.maximum(values, 1e-16 * values[-1]))
            factor = self.root @ (
                vectors * np.exp(logs * self._step(np.sqrt(logs @ logs), weight) / 2)
            )
            self._move_to(factor @ factor.T)
        else:
            distance = np.sqrt(squared_distance(matrix, self.mean, self.metric))
            self._move_to(geodesic(self.mean, matrix, self._step(distance, weight), self.metric))

    def _step(self, distance: float, weight: float) -> float:
        # A spread of zero, after identical trials, would clip every later step to nothing.
        clipped = min(distance, _REACH * self.spread) if self.spread > 1e-6 * distance else distance
        self.spread += max(weight, 1 / WARM_UP) * (clipped - self.spread)
        return weight * clipped / distance if distance else 0.0

    def _restart(self, early: list[np.ndarray]) -> None:
        matrices = np.stack(early)
        kept = matrices[typical(matrices)]
        start = self.start
        if not self.start_count:
            logdets = np.linalg.slogdet(np.stack([*kept, start]))[1]
            start = start * np.exp((logdets[:-1].mean() - logdets[-1]) / len(start))
        weight = min(max(self.start_count, 1), 1 / self.forgetting if self.forgetting else np.inf)
        weights = np.append(np.ones(len(kept)), weight)
        self._move_to(frechet_mean(np.stack([*kept, start]), self.metric, weights))
        self.early, self.count = early, float(weights.sum())
        self.spread = float(np.median(np.sqrt(squared_distance(kept, self.mean, self.metric))))


class MeanFollower(Follower):
    """Centres each trial by the running mean of each of its bands."""

    def __init__(self, means: list[RunningMean], started: bool = False) -> None:
        self.means, self.started = means, started

    def _take(self, trial: Trials, learn: bool) -> Trials:
        bands = per_band(trial.data)
        # A first trial updates the mean even if that is not kept, to scale it to this person.
        if learn or not self.started:
            self.means, self.started = [copy.copy(mean) for mean in self.means], True
            for mean, matrix in zip(self.means, bands, strict=True):
                mean.update(matrix)
        whiteners = np.stack([mean.whitener for mean in self.means])
        return trial.with_data((whiteners @ bands @ whiteners).reshape(trial.shape))


def typical(matrices: np.ndarray) -> np.ndarray:
    """Which of (n, d, d) matrices are no artefacts, judged from the one of median volume."""
    middle = np.argsort(np.linalg.slogdet(matrices)[1])[(len(matrices) - 1) // 2]
    distances = np.sqrt(squared_distance(matrices, matrices[middle], "riemann"))
    return (
        distances
        <= _REACH * np.sort(distances)[min(len(matrices) - 1, max(1, len(matrices) // 2))] + 1e-6
    )
