"""How strongly a trial follows each flicker frequency."""

import numpy as np

from spdsk.auto.views.base import (
    Block,
    DomainStatistics,
    View,
    average,
    learned,
    whitener,
    window_blocks,
)
from spdsk.base.inputs.validation import chunks
from spdsk.features.bands_and_windows import band_filter, fits_under, overlapping_windows
from spdsk.features.flicker import sine_waves
from spdsk.geometry import spectral
from spdsk.preprocessing.filters import zero_phase

_HARMONICS = 4
_FASTEST_HARMONIC = 90.0
_GROUP_SPAN = 8.0  # Hz. Neighbouring frequencies share a band, and so an estimate of the noise
_MARGIN = 4.0
_SHRINKAGE = 0.3
_DOMINANT = 0.7


class FlickerView(View):
    """Each harmonic's amplitude against the noise around it.

    It is measured through the best spatial filter for that trial ("flicker"), through the
    filters that carry the domain's responses ("filtered flicker"), and with its phase.
    """

    def __init__(self, sfreq: float, n_times: int, flicker: dict[str, float], rest: bool) -> None:
        harmonics = [
            {label: round(order * value, 6) for label, value in flicker.items()}
            for order in range(1, _HARMONICS + 1)
        ]
        harmonics[1:] = [
            harmonic
            for harmonic in harmonics[1:]
            if (top := max(harmonic.values())) <= _FASTEST_HARMONIC and fits_under(sfreq, top)
        ]
        tones = sorted({value for harmonic in harmonics for value in harmonic.values()})
        index_by_label = [{label: tones.index(f) for label, f in h.items()} for h in harmonics]
        self.sfreq, self.tones, self.rest = sfreq, np.array(tones), rest
        self.groups: list[tuple[int, int]] = []
        while (first := self.groups[-1][1] if self.groups else 0) < len(tones):
            self.groups.append((first, int(np.sum(self.tones <= tones[first] + _GROUP_SPAN))))
        self.sections = [
            band_filter(sfreq, (max(tones[a] - _MARGIN, tones[a] / 2), tones[b - 1] + _MARGIN))
            for a, b in self.groups
        ]
        halves = overlapping_windows(n_times, n_times // 2) if n_times >= 1.5 * sfreq else []
        self.windows = [(0, n_times), *halves]
        band = (tones[0], tones[-1])
        self.blocks = []
        for kind in ("flicker", "filtered flicker"):
            self.blocks += window_blocks(
                kind, band, self.windows, sfreq, len(tones), feature_index_by_label=index_by_label
            )
        self.blocks.append(
            Block("flicker phase", band, self.blocks[0].window, 2 * len(tones), cue_locked=True)
        )

    @property
    def allows_any_mix(self) -> bool:  # type: ignore[override]
        return not self.rest

    @property
    def needs_cue(self) -> bool:  # type: ignore[override]
        tones = self.blocks[0].feature_index_by_label[0].values()
        return len(set(tones)) < len(tones)

    def summarise(self, signals: np.ndarray) -> np.ndarray:
        """Per group of tones: the band's covariance, then its products with their waves."""
        size, n_times = signals.shape[1:]
        waves = sine_waves(self.tones, n_times, self.sfreq)
        width = len(self.groups) * size + waves.shape[1]
        summary = np.empty((len(signals), len(self.windows), size, width), np.float32)
        for rows in chunks(signals):
            for sections, (first, last), (noise, tones) in zip(
                self.sections, self.groups, self._columns(size), strict=True
            ):
                filtered = zero_phase(sections, signals[rows], "even")
                for i, (start, stop) in enumerate(self.windows):
                    part = filtered[..., start:stop]
                    norm = np.sqrt(np.einsum("nct,nct->n", part, part) / size)
                    part = part / np.maximum(norm, 1e-100)[:, None, None]
                    summary[rows, i, :, noise] = part @ part.mT
                    summary[rows, i, :, tones] = part @ waves[start:stop, 2 * first : 2 * last]
        return summary

    def _columns(self, size: int) -> list[tuple[slice, slice]]:
        end = len(self.groups) * size
        return [
            (slice(i * size, (i + 1) * size), slice(end + 2 * first, end + 2 * last))
            for i, (first, last) in enumerate(self.groups)
        ]

    def embed(self, summary: np.ndarray, statistics: DomainStatistics) -> list[np.ndarray]:
        groups = [
            self._responses(summary[..., noise], summary[..., tones], statistics, str(i))
            for i, (noise, tones) in enumerate(self._columns(summary.shape[2]))
        ]
        alone, filtered, phases = (np.concatenate(part, -1) for part in zip(*groups, strict=True))
        amplitudes = np.concatenate([alone, filtered], axis=1)
        amplitudes -= learned(statistics, "centre", lambda: self._centre(amplitudes, statistics))
        amplitudes /= learned(statistics, "spread", lambda: _size(amplitudes, (0, 2)))
        phases /= learned(statistics, "size", lambda: _size(phases, (0, 1)))
        blocks = [*amplitudes.swapaxes(0, 1), phases]
        return [block / np.sqrt(block.shape[1]) for block in blocks]

    def _centre(self, amplitudes: np.ndarray, statistics: DomainStatistics) -> np.ndarray:
        """Each tone's mean, which holds this person's own rhythms.

        If one target plainly fills the batch, its mean is its response: it wins at its second
        harmonic too, which a rhythm seldom does. Its tones then get the others' level.
        """
        centre, harmonics = average(amplitudes, statistics), self.blocks[0].feature_index_by_label
        tones = np.array([list(by_label.values()) for by_label in harmonics])
        if self.rest or min(tones.shape) < 2:
            return centre
        winners = amplitudes[:, 0][:, tones[:2]].argmax(axis=-1)
        top = np.bincount(winners[:, 0]).argmax()
        if (winners == top).mean(axis=0).min() > _DOMINANT:
            others = centre[:, np.delete(tones, top, axis=1)]
            centre[:, tones[:, top]] = np.median(others, axis=-1)
        return centre

    def _responses(
        self, noise: np.ndarray, tones: np.ndarray, statistics: DomainStatistics, group: str
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """One group's amplitudes (trials, windows, tones) of both kinds, and its phases."""
        size = noise.shape[-1]
        W = learned(
            statistics, f"whitener {group}", lambda: whitener(noise[:, 0], 1e-3, statistics)
        )
        white = np.empty(tones.shape)
        for rows in chunks(noise):
            part = noise[rows].reshape(-1, size, size).astype(np.float64)
            spectrum = spectral.decompose(part, W)
            level = spectrum.values.mean(axis=1, keepdims=True) + 1e-12
            inverse_roots = spectrum.compose((spectrum.values + _SHRINKAGE * level) ** -0.5)
            white[rows] = inverse_roots.reshape(noise[rows].shape) @ W @ tones[rows]
        filters = learned(statistics, f"filters {group}", lambda: _response_filters(white[:, 0], W))
        filtered = filters @ white
        return _amplitude(white), _amplitude(filtered), filtered[:, 0, 0]


def _size(values: np.ndarray, axes: tuple[int, int]) -> np.ndarray:
    return np.sqrt(np.mean(values**2, axis=axes, keepdims=True)) + 1e-6


def _amplitude(products: np.ndarray) -> np.ndarray:
    power = np.einsum("nwcf,nwcf->nwf", products, products)
    return np.sqrt(power[..., ::2] + power[..., 1::2])


def _response_filters(white: np.ndarray, whitening: np.ndarray) -> np.ndarray:
    """Rows for the directions in which the tones stand out, scaled by how far; the best first."""
    strength, axes = np.linalg.eigh(np.einsum("nif,njf->ij", white, white, optimize=True))
    count = max(1, min(8, len(strength) - 1))
    excess = strength[::-1][:count] - strength[: max(1, len(strength) // 2)].mean()
    filters = axes.T[::-1][:count] * np.maximum(excess / max(excess[0], 1e-12), 0)[:, None]
    # An eigenvector's sign is arbitrary, but phases must agree between people.
    return filters * (-1 if np.linalg.solve(whitening, filters[0]).sum() < 0 else 1)
