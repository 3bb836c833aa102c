"""Read a packet once, however often a stream sends it."""

import math

import numpy as np

from spdsk.datasets.readers.repeats import chance_of_equal, first_equal
from spdsk.preprocessing.faults import warn

_BLOCK_SECONDS = 2.0
_BLOCKS_KEPT = 3
_RARE = 0.01
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


class Repeats:
    """Finds the samples that copy a recent one, whatever the chunks in which they come.

    A copy has the values of its original in every channel. It has its stamp too, unless the
    sender stamps whatever it sends. A signal that is flat or periodic holds no copies.
    """

    def __init__(self, n_channels: int, sfreq: float) -> None:
        self._block = math.ceil(_BLOCK_SECONDS * sfreq)
        self._keys, self._times = np.empty(0), np.empty(0)
        self._values: list[np.ndarray] = []  # of the block that is filling
        self._chance = 0.0 if n_channels > 2 else 1.0
        self._warned = False

    def are_new(self, samples: np.ndarray, times: np.ndarray) -> np.ndarray:
        """For each of the next (channels, times) samples, whether it is no copy."""
        new, start = np.ones(len(times), dtype=bool), 0
        while start < len(times):
            part = slice(start, start + self._block - len(self._keys) % self._block)
            new[part], start = ~self._are_copies(samples[:, part], times[part]), part.stop
            self._values.append(samples[:, part].copy())
            if len(self._keys) % self._block == 0:
                self._close_block()
        if not (new.all() or self._warned):
            self._warned = True
            warn("The stream sends some samples twice. They are read once.")
        return new

    def _are_copies(self, samples: np.ndarray, times: np.ndarray) -> np.ndarray:
        rows = len(self._keys) + np.arange(len(times))
        keys = self._keys = np.concatenate([self._keys, _keys_of(samples)])
        times = self._times = np.concatenate([self._times, times])
        distance = rows - first_equal(keys[None])[rows]
        if not distance.any():
            return distance > 0
        held, long_held = (keys[rows] == np.r_[[np.nan] * n, keys][rows] for n in (1, 2))
        same_stamp = (first_equal(np.array([times, keys]))[rows] != rows) & ~(held & long_held)
        if self._chance > _RARE:  # within a burst, equal samples may share a stamp by chance
            same_stamp &= times[rows] < np.maximum.accumulate(times)[rows]
        restamped = (distance > 0) & (distance <= self._block / 2) & ~held
        return same_stamp | (restamped & (self._chance * self._block < _RARE))

    def _close_block(self) -> None:
        values, self._values = np.concatenate(self._values, axis=1), []
        distinct = np.unique(self._keys[-self._block :], return_index=True)[1]
        self._chance = chance_of_equal(values[:, np.sort(distinct)])
        kept = slice(-_BLOCKS_KEPT * self._block, None)
        self._keys, self._times = self._keys[kept], self._times[kept]


def _keys_of(samples: np.ndarray) -> np.ndarray:
    """One number for each sample, which only an equal sample shares. A lost one gets NaN."""
    bits = np.ascontiguousarray(samples).view(np.uint64)
    weights = _MULTIPLIER ** np.arange(1, len(bits) + 1, dtype=np.uint64)
    mixed = ((bits ^ (bits >> np.uint64(32))) * weights[:, None]).sum(axis=0)
    return np.where(np.isnan(samples).all(axis=0), np.nan, mixed >> np.uint64(12))
