"""The base of the networks that take SPD matrices and their domains."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from torch import Tensor

from spdsk.nn.normalization import DomainBatchNorm
from spdsk.training.network import Network
from spdsk.training.parameters import flat_parameters
from spdsk.trials.container import NO_ID, Trials, domain_rows
from spdsk.trials.validation import check_number

_MIN_TRIALS = 5
_RUN_LENGTH = 32


def cosine_decay(step: int, n_steps: int) -> float:
    """From one at the first step toward zero at the last."""
    return (1 + math.cos(math.pi * step / n_steps)) / 2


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
class MatrixNetwork(Network):
    """Gives the module ``X`` without its unit, and ``domains`` as indices into ``domains_``.

    Parameters
    ----------
    anneal : bool
        Lower the learning rates to zero along a cosine.
    """

    anneal: bool = True

    def _rate_factor(self, step: int, n_steps: int) -> float:
        return cosine_decay(step, n_steps) if self.anneal else 1.0

    def _learn_inputs(self, trials: Trials) -> None:
        # The geometric mean of all eigenvalues: one, for aligned matrices.
        log_scale = np.linalg.slogdet(trials.data)[1].mean(axis=0) / trials.shape[-1]
        self.scale_ = np.asarray(np.exp(log_scale))[..., None, None]

    def _architecture(self, trials: Trials) -> dict[str, Any]:
        self.domains_ = list(domain_rows(trials))
        return {"n_bands": trials.shape[1] if trials.ndim == 4 else None}

    def _inputs(self, trials: Trials) -> dict[str, np.ndarray]:
        domains = np.empty(len(trials), dtype=np.int64)
        for key, rows in domain_rows(trials).items():
            domains[rows] = self.domains_.index(key) if key in self.domains_ else len(self.domains_)
        return {"X": trials.data / self.scale_, "domains": domains}

    def _run_length(self) -> int | None:
        return _RUN_LENGTH if self._is_transductive() and len(self.domains_) > 1 else None

    def _calibrate(self, norm: DomainBatchNorm, layers: Any, inputs: dict[str, Tensor]) -> None:
        """Give ``norm`` the exact statistics of each training domain, after ``layers``."""
        for domain in range(norm.n_domains):
            rows = inputs["domains"] == domain if norm.n_domains > 1 else slice(None)
            X = inputs["X"][rows].to(norm.log_means.device)
            norm.calibrate(layers(X), domain)
        if self._is_transductive() and self.domains_ == [NO_ID]:
            norm.seen.fill_(False)  # later trials without ids may be anybody's

    def _evaluate_by_domain(self, trials: Trials, centres: bool, way_out: str) -> np.ndarray:
        """The module's output. If it ``centres`` new domains, it gets each one whole."""
        chunks = []
        for key, rows in domain_rows(trials).items():
            if not centres or (key != NO_ID and key in self.domains_):
                chunks += [rows[part] for part in self._chunks(trials[rows])]
            elif len(rows) >= _MIN_TRIALS:
                chunks.append(rows)
            else:
                which = "a batch without ids" if key == NO_ID else f"the new domain {key!r}"
                raise ValueError(
                    f"{type(self).__name__} cannot centre {which} from {len(rows)} trial(s). "
                    f"Pass at least {_MIN_TRIALS}, or fit with {way_out}."
                )
        return self._evaluate(trials, chunks=chunks)
