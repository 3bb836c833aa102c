"""The base of the networks that take SPD matrices."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from spdsk.base.inputs.validation import check_number
from spdsk.networks.training.domains import DomainNetwork
from spdsk.networks.training.parameters import flat_parameters
from spdsk.trials.container import Trials


def check_widths(widths: Any, size: int) -> list[int]:
    """``size``, then the ``widths`` as matrix sizes. A float is a multiple of ``size``."""
    if isinstance(widths, str) or not isinstance(widths, Sequence | np.ndarray) or not len(widths):
        raise ValueError(f"widths must list each layer's output size, as (16, 8); got {widths!r}.")
    sizes = [size]
    for width in widths:
        relative = isinstance(width, float | np.floating)
        check_number("Each of widths", width, 0, 16 if relative else np.inf, above=True)
        sizes.append(max(min(size, 2), round(width * size)) if relative else int(width))
    return sizes


@flat_parameters
class MatrixNetwork(DomainNetwork):
    """Gives the module the matrices ``X`` without their unit."""

    def _learn_inputs(self, trials: Trials) -> None:
        # The geometric mean of all eigenvalues: one, for aligned matrices.
        log_scale = np.linalg.slogdet(trials.data)[1].mean(axis=0) / trials.shape[-1]
        self.scale_: Any = np.asarray(np.exp(log_scale))[..., None, None]

    def _unit_free(self, matrices: np.ndarray) -> np.ndarray:
        return matrices / self.scale_

    def _architecture(self, trials: Trials) -> dict[str, Any]:
        self._learn_domains(trials)
        return {"n_bands": trials.shape[1] if trials.ndim == 4 else None}

    def _inputs(self, trials: Trials) -> dict[str, np.ndarray]:
        return {"X": self._unit_free(trials.data), "domains": self._domain_codes(trials)}
