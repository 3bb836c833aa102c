"""The base of the networks that know each trial's domain."""

import copy
import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from spdsk.base.domains.policy import AppliesDomainPolicy, choose_statistics
from spdsk.networks.training.network import Network
from spdsk.networks.training.parameters import flat_parameters
from spdsk.nn.normalization import DomainBatchNorm
from spdsk.trials.container import NO_ID, Trials

_RUN_LENGTH = 32
_FEWEST_AT_ONCE = 64


def cosine_decay(step: int, n_steps: int) -> float:
    """From one at the first step toward zero at the last."""
    return (1 + math.cos(math.pi * step / n_steps)) / 2


@flat_parameters
class DomainNetwork(AppliesDomainPolicy, Network):
    """Gives the module ``domains`` as indices into ``domains_``, and keeps their statistics.

    Parameters
    ----------
    anneal : bool
        Lower the learning rates to zero during training, along a cosine.
    """

    anneal: bool = True

    def _rate_factor(self, step: int, n_steps: int) -> float:
        return cosine_decay(step, n_steps) if self.anneal else 1.0

    def _learn_domains(self, trials: Trials) -> None:
        self.domains_ = list(trials.domain_rows())

    def _domain_codes(self, trials: Trials) -> np.ndarray:
        codes = np.empty(len(trials), dtype=np.int64)
        for key, rows in trials.domain_rows().items():
            codes[rows] = self.domains_.index(key) if key in self.domains_ else len(self.domains_)
        return codes

    def _run_length(self) -> int | None:
        return (
            _RUN_LENGTH if self.__sklearn_tags__().transductive and len(self.domains_) > 1 else None
        )

    def _calibrate(
        self,
        norm: DomainBatchNorm,
        layers: Any,
        inputs: dict[str, Tensor],
        names: tuple[str, ...] = ("X",),
    ) -> None:
        """Give ``norm`` the exact statistics of each training domain, after ``layers``."""
        for domain in range(norm.n_domains):
            rows = ((inputs["domains"] == domain) | (norm.n_domains == 1)).nonzero()[:, 0]
            outputs = [
                layers(*(inputs[name][part].to(norm.log_means.device) for name in names))
                for part in rows.split(max(self.batch_size, _FEWEST_AT_ONCE))
            ]
            norm.calibrate(torch.cat(outputs), domain)
        if self.__sklearn_tags__().transductive and self.domains_ == [NO_ID]:
            norm.seen.fill_(False)  # later trials without ids may be anybody's

    def _trust_training_statistics(self) -> None:
        """Treat trials without ids as the training domain, which had none either."""
        for part in self.module_.modules():
            if isinstance(part, DomainBatchNorm):
                part.seen.fill_(True)

    def _evaluate_by_domain(self, trials: Trials, centres: bool, way_out: str) -> np.ndarray:
        """The module's output. If it ``centres`` new domains, it gets each one whole."""
        chunks = []
        for key, rows in trials.domain_rows().items():
            trained = key in self.domains_
            stored = not centres or (trained and key != NO_ID)  # no id may be anybody
            whose = choose_statistics(
                self, key, len(rows), stored=stored, pooled=trained, way_out=f"fit with {way_out}"
            )
            if whose == "pooled":
                pooled = copy.deepcopy(self)
                pooled._trust_training_statistics()
                return pooled._evaluate(trials)
            parts = self._chunks(trials[rows]) if whose == "stored" else [slice(None)]
            chunks += [rows[part] for part in parts]
        return self._evaluate(trials, chunks=chunks)
