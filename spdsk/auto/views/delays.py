"""The covariance of a trial with delayed copies of itself."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from spdsk.auto.views.base import DomainStatistics, View, window_blocks
from spdsk.auto.views.rhythms import centred_groups, centred_logarithms, mirrored_entries
from spdsk.base.inputs.validation import chunks
from spdsk.features.bands_and_windows import band_filter, overlapping_windows
from spdsk.features.time_delay import shifted_copies
from spdsk.preprocessing.filters import zero_phase

DELAY_BAND = (8.0, 32.0)
_COPIES = 6
_SECONDS_APART = 0.016
_STANDING = 10.0  # it holds what several bands do
_GROUP_SIZE = 8  # channels; the cost of a matrix grows with the cube of its size


class DelayView(View):
    """It sees the exact frequency of a rhythm, and which channel leads, where a band sees power.

    Many channels are taken in small groups, each with a matrix of its own. A few channels are also
    looked at in halves of the trial.
    """

    def __init__(
        self, sfreq: float, n_times: int, mirror: np.ndarray, names: Sequence[str] | None
    ) -> None:
        self.sections, self.lag = band_filter(sfreq, DELAY_BAND), _lag(sfreq)
        count, swapped = len(mirror), None
        if count <= _GROUP_SIZE:
            self.groups = np.arange(count)[None]
            swapped = mirrored_entries((count * np.arange(_COPIES)[:, None] + mirror).ravel())
        else:
            # By name, a group is about one row of the cap, in whatever order the channels come.
            order = np.arange(count) if names is None else np.argsort(np.char.lower(list(names)))
            n_groups = -(-count // _GROUP_SIZE)
            size = -(-count // n_groups)
            starts = np.linspace(0, count - size, n_groups).round().astype(int)
            self.groups = order[starts[:, None] + np.arange(size)]
        rows = _COPIES * self.groups.shape[1]
        width = len(self.groups) * rows * (rows + 1) // 2
        self.windows = [(0, n_times)]
        if count <= _GROUP_SIZE and n_times >= 1.5 * sfreq:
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


def _lag(sfreq: float) -> int:
    return max(1, round(_SECONDS_APART * sfreq))
