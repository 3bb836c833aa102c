"""How far a domain's matrix logarithms lie from zero, in a batch or trial by trial."""

from typing import Any

import numpy as np

from spdsk.base.following import Follower
from spdsk.trials.container import Trials

_LONGEST_MEMORY = 300
# A logarithm this many times as long as the median one is an artefact.
_REACH = 2.5


def _squared_norms(logs: np.ndarray) -> np.ndarray:
    return np.square(logs).sum(axis=(-2, -1), keepdims=True)


def dispersion(logs: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """The root mean square of the Frobenius norms, for each band."""
    return np.sqrt(np.average(_squared_norms(logs), axis=0, weights=weights)) + 1e-8


def unless_zero(measured: np.ndarray, otherwise: np.ndarray | float) -> np.ndarray:
    """Centred copies of one trial have no dispersion to divide other trials by."""
    return np.where(measured > 1e-6, measured, otherwise)


def domain_dispersions(
    logs: np.ndarray, domains: dict[str, np.ndarray], weights: np.ndarray | None
) -> dict[str, np.ndarray]:
    """The `dispersion` of each domain's rows."""
    return {
        key: dispersion(logs[rows], None if weights is None else weights[rows])
        for key, rows in domains.items()
    }


def scaled_logs(
    logs: np.ndarray, domains: dict[str, np.ndarray], known: dict[str, np.ndarray]
) -> np.ndarray:
    """Each domain's logarithms over its ``known`` dispersion, or else over that of these trials."""
    result = np.empty_like(logs)
    for key, rows in domains.items():
        result[rows] = logs[rows] / (known[key] if key in known else dispersion(logs[rows]))
    return result


class DispersionFollower(Follower):
    """Gives the output of a `DCT`, with the dispersion of the recent trials less artefacts."""

    def __init__(self, model: Any, domain: str, forgetting: float) -> None:
        self.model, self.domain = model, domain
        memory = min(_LONGEST_MEMORY, round(1 / forgetting)) if forgetting else _LONGEST_MEMORY
        self.capacity = max(memory, model.min_trials)
        self.squares = np.empty((0, *model.training_dispersion_.shape))

    def _take(self, trial: Trials, learn: bool) -> Trials:
        model, logs = self.model, self.model._logs(trial)
        self.squares = np.concatenate([self.squares, _squared_norms(logs)])[-self.capacity :]
        divisor = model._fixed_dispersion(self.domain, len(self.squares))
        if divisor is None:
            typical = self.squares <= _REACH**2 * np.median(self.squares, axis=0)
            measured = np.sqrt(np.mean(self.squares, axis=0, where=typical))
            divisor = unless_zero(measured, model.training_dispersion_)
        return model._wrap(trial, model._from_logs(logs / divisor))
