"""Keep each domain's features on disk, for the next fit that trains on that domain."""

import hashlib
import os
import pickle
import zlib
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
        if isinstance(folder, str) and (not folder or os.path.isfile(folder)):
            raise ValueError(f"memory must name a folder, or be None; got {folder!r}.")
        self._kept = check_memory(folder).cache(_sealed, ignore=["compute"])

    @staticmethod
    def digest(signals: np.ndarray, weights: np.ndarray | None) -> str:
        """Of one domain. Left to joblib, this would take several times as long."""
        digest = hashlib.sha256(joblib.hash((signals.shape, signals.dtype, weights)).encode())
        for rows in chunks(signals):
            digest.update(np.ascontiguousarray(signals[rows]).data)
        return digest.hexdigest()

    def recall(self, digest: str, view: View, compute: Callable[[], Any]) -> Any:
        """What ``compute`` gives, or gave earlier."""
        key = (digest, view, source_digest())
        kept = self._kept(key, compute)
        if _is_whole(kept):
            return pickle.loads(kept[1])
        self._kept.call_and_shelve(key, compute).clear()
        return pickle.loads(self._kept(key, compute)[1])


def _sealed(key: Any, compute: Callable[[], Any]) -> tuple[int, bytes]:
    """A result with its checksum: joblib would return a damaged array as it finds it."""
    content = pickle.dumps(compute())
    return zlib.crc32(content), content


def _is_whole(kept: Any) -> bool:
    match kept:
        case (int(checksum), bytes(content)):
            return zlib.crc32(content) == checksum
    return False
