"""The rhythms on a cap of many electrodes, in a few hundred features for each band and window.

Each trial gets one cosine transform. A band is then a few coefficients, which are whitened and
turned back into as few samples as hold them.
"""

from collections.abc import Sequence

import numpy as np

from spdsk.auto.views.base import (
    DomainStatistics,
    View,
    directions,
    part_of,
    typical_power,
    whitener,
    window_blocks,
)
from spdsk.auto.views.cap import Cap, neighbours, regions
from spdsk.auto.views.rhythms import (
    NOISE_FLOOR,
    SHRINKAGE,
    mirrored_entries,
    shrunk_logarithms,
)
from spdsk.base.inputs.validation import chunks
from spdsk.features.bands_and_windows import band_filter
from spdsk.preprocessing.cosine_bands import band_gains, cosine_coefficients, fewest_samples, passed

_N_NEIGHBOURS = 4
_N_REGIONS = 20
_MOST_CHANNELS_IN_FULL = 32
_LEAST_SHARE_PLACED = 0.9


class DenseCapView(View):
    """What `RhythmView` sees, for all bands, without the pairs of electrodes that lie far apart.

    A whole covariance of 64 channels has 2,080 entries, and most say what their neighbours do.
    This whitens by the domain's arithmetic mean, and keeps two halves of equal weight. The *detail*
    is each channel's log power and its correlations with its neighbours: it tells one hand from the
    other. The *outline* is the logarithm of the covariance of a few regions: it sees changes that
    are spread widely, as between rest and a task.
    """

    def __init__(
        self,
        sfreq: float,
        bands: Sequence[tuple[float, float]],
        windows: list[tuple[int, int]],
        mirror: np.ndarray,
        cap: Cap,
    ) -> None:
        n_times = windows[0][1]
        self.gains = np.array([band_gains(band_filter(sfreq, band), n_times) for band in bands])
        self.windows = np.array(windows) / n_times  # as shares of the trial
        self.regions, swapped_regions = regions(cap, mirror, _N_REGIONS)
        near = neighbours(cap, mirror, _N_NEIGHBOURS)
        self.pairs = np.array(np.nonzero(np.triu(near)))
        n_pairs, n_regions = self.pairs.shape[1], len(self.regions)
        width = n_pairs + n_regions * (n_regions + 1) // 2
        swapped = None
        if (entries := mirrored_entries(mirror)) is not None:
            kept = np.flatnonzero(near[np.triu_indices(len(near))])
            outline = mirrored_entries(swapped_regions)
            outline = np.arange(width - n_pairs) if outline is None else outline
            swapped = np.concatenate([np.searchsorted(kept, entries[kept]), n_pairs + outline])
        self.blocks = [
            block
            for band in bands
            for block in window_blocks("rhythm", band, windows, sfreq, width, mirror=swapped)
        ]

    @staticmethod
    def suits(cap: Cap, n_channels: int) -> bool:
        """Whether there are many channels, and nearly all have a place of their own."""
        n_places = len(np.unique(cap.positions, axis=0))
        return n_places > _MOST_CHANNELS_IN_FULL and n_places >= _LEAST_SHARE_PLACED * n_channels

    def summarise(self, signals: np.ndarray) -> np.ndarray:
        count = passed(self.gains.max(axis=0)).stop
        summary = np.empty((*signals.shape[:2], count))
        for rows in chunks(signals, 2**18):
            summary[rows] = cosine_coefficients(signals[rows], count)
        return summary

    def embed(self, summary: np.ndarray, statistics: DomainStatistics) -> list[np.ndarray]:
        blocks: list[np.ndarray] = []
        for number, gains in enumerate(self.gains):
            with part_of(statistics, f"band {number} ") as known:
                blocks += list(self._embed_band(summary, gains, known).swapaxes(0, 1))
        return blocks

    def _embed_band(
        self, summary: np.ndarray, gains: np.ndarray, statistics: DomainStatistics
    ) -> np.ndarray:
        """Features of shape (trials, windows, width)."""
        band = passed(gains)
        filtered = summary[..., band] * gains[band]
        if "whitener" not in statistics:
            covariances = filtered @ filtered.mT
            statistics["power"] = typical_power(covariances)
            statistics["whitener"] = whitener(covariances, NOISE_FLOOR, statistics)
        power = statistics["power"]
        W = (statistics["whitener"] * np.sqrt(power)).astype(np.float32)
        W = np.concatenate([W, self.regions.astype(np.float32) @ W])
        floor, size = np.float32(NOISE_FLOOR) * W @ W.T, summary.shape[1]
        # An artefact is scaled down to what float32 holds. It stays far from the rest.
        scale = np.maximum(power, 1e-9 * np.einsum("nck,nck->n", filtered, filtered))
        narrow = (filtered / np.sqrt(scale)[:, None, None]).astype(np.float32)
        sums = [
            self._products(fewest_samples(W @ narrow[rows], band), size)
            for rows in chunks(summary, 2**18)
        ]
        near, wide = map(np.concatenate, zip(*sums, strict=True))
        detail = self._powers_and_correlations(near + floor[tuple(self.pairs)])
        outline = shrunk_logarithms(wide + floor[size:, size:])
        halves = []
        for name, features in (("detail ", detail), ("outline ", outline)):
            with part_of(statistics, name) as known:
                halves.append(directions(features, known))
        return np.concatenate(halves, axis=-1) * np.float32(np.sqrt(0.5))

    def _products(self, samples: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
        """Each window's mean products of near channels, and of regions, which follow those."""
        edges = np.linspace(0, 1, samples.shape[-1] + 1)
        # A sample counts by how much of its stretch of time lies in the window.
        inside = np.diff(edges.clip(self.windows[:, :1], self.windows[:, 1:]), axis=1)
        inside = (inside / inside.sum(axis=1, keepdims=True)).astype(np.float32)
        first, second = self.pairs
        near = (samples[:, first] * samples[:, second]) @ inside.T
        of_regions = samples[:, None, size:]
        return near.mT, (of_regions * inside[:, None]) @ of_regions.mT

    def _powers_and_correlations(self, products: np.ndarray) -> np.ndarray:
        """The first terms of the matrix logarithm's entries, for matrices near to diagonal."""
        first, second = self.pairs
        powers = products[..., first == second]
        powers += SHRINKAGE * powers.mean(axis=-1, keepdims=True)
        spreads = np.sqrt(powers)
        features = products * np.float32(np.sqrt(2)) / (spreads[..., first] * spreads[..., second])
        features[..., first == second] = np.log(powers)
        return features
