"""The covariance of a trial with delayed copies of itself."""

from collections.abc import Sequence
from functools import cache
from itertools import product

import numpy as np
from scipy.sparse import csr_array

from spdsk.auto.views.base import Block, DomainStatistics, View, part_of, window_blocks
from spdsk.auto.views.rhythms import centred_groups, centred_logarithms, mirrored_entries
from spdsk.base.inputs.validation import chunks
from spdsk.features.bands_and_windows import band_filter, overlapping_windows
from spdsk.features.time_delay import shifted_copies
from spdsk.preprocessing.filters import zero_phase

DELAY_BAND = (8.0, 32.0)
_COPIES = 6
_SECONDS_APART = 0.016
_STANDING = 10.0  # it holds what several bands do
GROUP_SIZE = 8  # channels; the cost of a matrix grows with the cube of its size


class DelayView(View):
    """It sees the exact frequency of a rhythm, and which channel leads, where a band sees power.

    It is for a few channels, and also looks at halves of the trial. Only a stored model has one
    with several ``groups`` of channels.
    """

    def __init__(self, sfreq: float, n_times: int, mirror: np.ndarray) -> None:
        self.sections, self.lag = band_filter(sfreq, DELAY_BAND), _lag(sfreq)
        count = len(mirror)
        self.groups = np.arange(count)[None]
        swapped = mirrored_entries((count * np.arange(_COPIES)[:, None] + mirror).ravel())
        width = _COPIES * count * (_COPIES * count + 1) // 2
        self.windows = [(0, n_times)]
        if n_times >= 1.5 * sfreq:
            self.windows += overlapping_windows(n_times, n_times // 2)
        self.blocks = window_blocks(
            "time delay", DELAY_BAND, self.windows, sfreq, width, mirror=swapped
        )
        for block in self.blocks:
            block.standing = _STANDING if block.whole else _STANDING / 2

    @staticmethod
    def fits(sfreq: float, n_times: int) -> bool:
        """Whether trials are long enough to lose the delays."""
        return n_times >= 3 * _COPIES * _lag(sfreq)

    def summarise(self, signals: np.ndarray) -> np.ndarray:
        """A matrix for each group, or for each window of the only group."""
        rows, pieces = _COPIES * self.groups.shape[1], list(product(self.groups, self.windows))
        summary = np.empty((len(signals), len(pieces), rows, rows))
        shifts = self.lag * np.arange(_COPIES)
        for part in chunks(signals):
            filtered = zero_phase(self.sections, signals[part], "even")
            for number, (group, (start, stop)) in enumerate(pieces):
                length = stop - start - shifts[-1]
                stacked = shifted_copies(filtered[:, group], start + shifts, length)
                summary[part, number] = stacked @ stacked.mT / length
        return summary

    def embed(self, summary: np.ndarray, statistics: DomainStatistics) -> list[np.ndarray]:
        if len(self.groups) > 1:
            return [centred_groups(summary, statistics)]
        return list(centred_logarithms(summary, statistics).swapaxes(0, 1))


class GroupedDelayView(View):
    """The same for many channels, which are taken in small groups with a matrix each.

    The product of two copies depends only on the delay between them, so it is computed once for
    each delay, and gives one feature.
    """

    def __init__(
        self, sfreq: float, n_times: int, n_channels: int, names: Sequence[str] | None
    ) -> None:
        self.sections, self.lag = band_filter(sfreq, DELAY_BAND), _lag(sfreq)
        # By name, a group is about one row of the cap, in whatever order the channels come.
        order = np.arange(n_channels) if names is None else np.argsort(np.char.lower(list(names)))
        n_groups = -(-n_channels // GROUP_SIZE)
        size = -(-n_channels // n_groups)
        starts = np.linspace(0, n_channels - size, n_groups).round().astype(int)
        self.groups = order[starts[:, None] + np.arange(size)]
        width = n_groups * _by_delay(size).shape[1]
        whole = (0.0, n_times / sfreq)
        self.blocks = [Block("time delay", DELAY_BAND, whole, width, standing=_STANDING)]

    def summarise(self, signals: np.ndarray) -> np.ndarray:
        """Shape (trials, groups, delays, channels, later channels)."""
        (n_groups, size), n_times = self.groups.shape, signals.shape[-1]
        summary = np.empty((len(signals), n_groups, _COPIES, size, size))
        for part in chunks(signals, 2**18):
            filtered = zero_phase(self.sections, signals[part], "even")[:, self.groups]
            for number, shift in enumerate(self.lag * np.arange(_COPIES)):
                products = filtered[..., : n_times - shift] @ filtered[..., shift:].mT
                summary[part, :, number] = products / n_times
        return summary

    def embed(self, summary: np.ndarray, statistics: DomainStatistics) -> list[np.ndarray]:
        n_groups, size = self.groups.shape
        parts = []
        for number in range(n_groups):
            matrices = summary[:, number].reshape(len(summary), 1, -1).take(_entries(size), -1)
            with part_of(statistics, f"group {number} ") as known:
                logs = centred_logarithms(matrices, known, riemannian=False)
            parts.append(logs[:, 0] @ _by_delay(size))
        return [np.hstack(parts) / np.float32(np.sqrt(n_groups))]


@cache
def _entries(size: int) -> np.ndarray:
    """For each entry of a group's matrix, its place among the products of each delay."""
    copy, channel = np.divmod(np.arange(_COPIES * size), size)
    upper = np.triu(((copy - copy[:, None]) * size + channel[:, None]) * size + channel)
    return upper + np.triu(upper, 1).T


@cache
def _by_delay(size: int) -> csr_array:
    """Joins the entries of a vectorised matrix that have the same channels and delay."""
    places = _entries(size)[np.triu_indices(_COPIES * size)]
    _, feature, counts = np.unique(places, return_inverse=True, return_counts=True)
    weights = (1 / np.sqrt(counts[feature])).astype(np.float32)
    return csr_array((weights, (np.arange(len(places)), feature)))


def _lag(sfreq: float) -> int:
    return max(1, round(_SECONDS_APART * sfreq))
