"""Keep each domain's features on disk, for the next fit that trains on that domain."""

import hashlib
import os
from collections.abc import Callable
from typing import Any

import joblib
import numpy as np
from sklearn.utils.validation import check_memory

from spdsk.auto.views.base import View
from spdsk.base.inputs.validation import chunks
from spdsk.base.source import source_digest


class FeatureMemory:
    """A result is found again only for the same signals, weights, view and code."""

    def __init__(self, memory: Any) -> None:
        folder = os.fspath(memory) if isinstance(memory, os.PathLike) else memory
        self._recall = check_memory(folder).cache(_computed, ignore=["compute"])

    @staticmethod
    def digest(signals: np.ndarray, weights: np.ndarray | None) -> str:
        """Of one domain. Left to joblib, this would take several times as long."""
        digest = hashlib.sha256(joblib.hash((signals.shape, signals.dtype, weights)).encode())
        for rows in chunks(signals):
            digest.update(np.ascontiguousarray(signals[rows]).data)
        return digest.hexdigest()

    def recall(self, digest: str, view: View, compute: Callable[[], Any]) -> Any:
        """What ``compute`` gives, or gave earlier."""
        return self._recall((digest, view, source_digest()), compute)


def _computed(key: Any, compute: Callable[[], Any]) -> Any:
    return compute()
