"""The waveform that a stimulus evokes."""

import numpy as np

from spdsk.auto.views.base import Block, DomainStatistics, View, directions, learned, whitener
from spdsk.features.bands_and_windows import band_filter
from spdsk.features.evoked import HIGHEST_EVOKED, bin_edges, binned, less_mean


class EvokedView(View):
    """The waveform twice: whitened and less its mean, and nearly as it was recorded.

    The first suits many channels and drifting signals; the second keeps a slow, wide response.
    Neither is locked to the cue: in a sliding window, they detect a response as it passes.
    """

    _FLOORS = (("whitened waveform", 0.01), ("waveform", 1.0))

    def __init__(self, sfreq: float, n_times: int, mirror: np.ndarray) -> None:
        self.sections = band_filter(sfreq, (0, HIGHEST_EVOKED))
        self.edges = bin_edges(n_times, sfreq, HIGHEST_EVOKED)
        entry = np.arange(len(mirror) * (len(self.edges) - 1)).reshape(len(mirror), -1)
        swapped = entry[mirror].ravel() if (np.diff(mirror) < 0).any() else None
        self.blocks = [
            Block(kind, (0.0, HIGHEST_EVOKED), (0.0, n_times / sfreq), entry.size, mirror=swapped)
            for kind, _ in self._FLOORS
        ]

    def summarise(self, signals: np.ndarray) -> np.ndarray:
        return binned(signals, self.sections, self.edges)

    def embed(self, summary: np.ndarray, statistics: DomainStatistics) -> list[np.ndarray]:
        shapes = less_mean(summary)

        def whiteners() -> np.ndarray:
            covariances = shapes @ shapes.mT
            return np.stack([whitener(covariances, floor, statistics) for _, floor in self._FLOORS])

        level = learned(statistics, "level", lambda: np.median(summary.mean(axis=-1), axis=0))
        both = np.stack([shapes, summary - level[:, None]], axis=1)
        white = learned(statistics, "whiteners", whiteners) @ both
        return list(directions(white.reshape(*white.shape[:2], -1), statistics).swapaxes(0, 1))
