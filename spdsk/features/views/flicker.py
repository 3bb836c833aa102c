"""How strongly a trial follows each flicker frequency."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from spdsk.features.views.base import (
    Block,
    Frame,
    View,
    average,
    band_filter,
    fits_under,
    learned,
    overlapping_windows,
    whitener,
)
from spdsk.geometry import spectral
from spdsk.preprocessing.filters import zero_phase
from spdsk.trials.container import Trials
from spdsk.trials.domains import id_text
from spdsk.trials.estimator import Transformer
from spdsk.trials.validation import check_number, chunks, sampling_rate

SLOWEST_FLICKER = 2.0

_LABEL = re.compile(r"(\d+(?:\.\d+)?)\s*(?:hz)?")
_HARMONICS = 4
_FASTEST_HARMONIC = 90.0
_GROUP_SPAN = 8.0  # Hz. Neighbouring frequencies share a band, and so an estimate of the noise
_MARGIN = 4.0
_SHRINKAGE = 0.3
_DOMINANT = 0.7


def frequencies_in(labels: Any) -> dict[str, float]:
    """The labels that are frequencies, such as "13" or "17 Hz", by their text."""
    matches = {id_text(c): _LABEL.fullmatch(id_text(c).strip().lower()) for c in labels}
    found = {text: float(match[1]) for text, match in matches.items() if match}
    # Event codes count from 0 or 1; nobody flickers a target that slowly.
    return found if found and min(found.values()) > SLOWEST_FLICKER else {}


def flicker_of(classes: np.ndarray, given: Any, sfreq: float, owner: str) -> dict[str, float]:
    """The frequency of each class that flickers, by the text of its label."""
    labels = [id_text(label) for label in classes.tolist()]
    if given is None:
        found = frequencies_in(labels)
        if not found:
            raise ValueError(
                f"{owner} reads the flicker frequencies from the labels, but {labels} are not "
                "frequencies. Label the classes like '13', '17 Hz' and 'rest' (--events 2=13 "
                "...), or pass frequencies={label: Hz}."
            )
    else:
        if not isinstance(given, Mapping):
            if np.ndim(given) != 1 or len(given) != len(labels):
                raise ValueError(
                    f"frequencies must be a dict by label, or have an entry for each of the "
                    f"classes {labels} (None for rest); got {given!r}."
                )
            given = dict(zip(labels, given, strict=True))
        found = {id_text(label): value for label, value in given.items() if value is not None}
        if not found.keys() & set(labels):
            raise ValueError(f"frequencies names {list(found)}, but the classes are {labels}.")
    _check_frequencies(list(found.values()), sfreq)
    return {label: float(value) for label, value in found.items()}


def _check_frequencies(frequencies: Sequence[Any], sfreq: float) -> None:
    for frequency in frequencies:
        check_number("Each flicker frequency", frequency, above=True)
        if frequency >= sfreq / 2:
            raise ValueError(
                f"A flicker of {frequency:g} Hz is not under half the sampling rate of {sfreq:g} "
                "Hz. Check the labels and sfreq, or pass frequencies={label: Hz}."
            )


def _waves(frequencies: np.ndarray, n_times: int, sfreq: float) -> np.ndarray:
    """A cosine and a sine of each frequency, in neighbouring columns."""
    phases = 2 * np.pi * np.arange(n_times)[:, None] / sfreq * frequencies
    return np.stack([np.cos(phases), np.sin(phases)], axis=-1).reshape(n_times, -1)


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
        pointers = [{label: tones.index(f) for label, f in h.items()} for h in harmonics]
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
        self.blocks = [
            Block(kind, band, (start / sfreq, stop / sfreq), len(tones), i == 0, None, pointers)
            for kind in ("flicker", "filtered flicker")
            for i, (start, stop) in enumerate(self.windows)
        ]
        self.blocks.append(Block("flicker phase", band, self.blocks[0].window, 2 * len(tones)))

    def summarise(self, signals: np.ndarray) -> np.ndarray:
        """Per group of tones: the band's covariance, then its products with their waves."""
        size, n_times = signals.shape[1:]
        waves = _waves(self.tones, n_times, self.sfreq)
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

    def embed(self, summary: np.ndarray, frame: Frame) -> list[np.ndarray]:
        groups = [
            self._responses(summary[..., noise], summary[..., tones], frame, str(i))
            for i, (noise, tones) in enumerate(self._columns(summary.shape[2]))
        ]
        alone, filtered, phases = (np.concatenate(part, -1) for part in zip(*groups, strict=True))
        amplitudes = np.concatenate([alone, filtered], axis=1)
        amplitudes -= learned(frame, "centre", lambda: self._centre(amplitudes, frame))
        amplitudes /= learned(frame, "spread", lambda: _size(amplitudes, (0, 2)))
        phases /= learned(frame, "size", lambda: _size(phases, (0, 1)))
        blocks = [*amplitudes.swapaxes(0, 1), phases]
        return [block / np.sqrt(block.shape[1]) for block in blocks]

    def _centre(self, amplitudes: np.ndarray, frame: Frame) -> np.ndarray:
        """Each tone's mean, which holds this person's own rhythms.

        If one target plainly fills the batch, its mean is its response: it wins at its second
        harmonic too, which a rhythm seldom does. Its tones then get the others' level.
        """
        centre, pointers = average(amplitudes, frame), self.blocks[0].pointers
        tones = np.array([list(pointer.values()) for pointer in pointers])
        if self.rest or min(tones.shape) < 2:
            return centre
        winners = amplitudes[:, 0][:, tones[:2]].argmax(axis=-1)
        top = np.bincount(winners[:, 0]).argmax()
        if (winners == top).mean(axis=0).min() > _DOMINANT:
            others = centre[:, np.delete(tones, top, axis=1)]
            centre[:, tones[:, top]] = np.median(others, axis=-1)
        return centre

    def _responses(
        self, noise: np.ndarray, tones: np.ndarray, frame: Frame, group: str
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """One group's amplitudes (trials, windows, tones) of both kinds, and its phases."""
        size = noise.shape[-1]
        W = learned(frame, f"whitener {group}", lambda: whitener(noise[:, 0], 1e-3, frame))
        white = np.empty(tones.shape)
        for rows in chunks(noise):
            part = noise[rows].reshape(-1, size, size).astype(np.float64)
            spectrum = spectral.decompose(part, W)
            level = spectrum.values.mean(axis=1, keepdims=True) + 1e-12
            inverse_roots = spectrum.compose((spectrum.values + _SHRINKAGE * level) ** -0.5)
            white[rows] = inverse_roots.reshape(noise[rows].shape) @ W @ tones[rows]
        filters = learned(frame, f"filters {group}", lambda: _response_filters(white[:, 0], W))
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


def canonical_correlations(
    signals: np.ndarray, frequencies: Sequence[float], n_harmonics: int, sfreq: float
) -> np.ndarray:
    """Each trial's largest canonical correlation with each frequency and its harmonics."""
    size, n_times = signals.shape[1:]
    if n_times <= size + 2 * n_harmonics:
        raise ValueError(
            f"Trials of {n_times} samples on {size} channels correlate perfectly with anything. "
            "Cut longer trials, or keep fewer channels."
        )
    bases = []
    for frequency in frequencies:
        tones = frequency * np.arange(1, n_harmonics + 1)
        waves = _waves(tones[tones < sfreq / 2], n_times, sfreq)
        bases.append(np.linalg.qr(waves - waves.mean(axis=0))[0])
    result = np.empty((len(signals), len(bases)))
    for rows in chunks(signals):
        part = np.asarray(signals[rows], dtype=np.float64)
        part = part - part.mean(axis=-1, keepdims=True)
        part /= np.maximum(np.linalg.norm(part, axis=-1, keepdims=True), 1e-100)
        values, vectors = spectral.eigh(part @ part.mT)
        # A null direction, as after an average reference, is left out.
        white = vectors.mT @ part / np.sqrt(np.where(values > 1e-9, values, np.inf))[..., None]
        for i, basis in enumerate(bases):
            result[rows, i] = np.linalg.norm(white @ basis, ord=2, axis=(1, 2))
    return result


class FlickerCorrelation(Transformer):
    """Each trial's canonical correlation with the sines of each flicker frequency.

    This is the textbook measure of an SSVEP response. Filter out slow drift first.

    Parameters
    ----------
    frequencies : sequence of float, optional
        In Hz. By default, the labels that are frequencies, such as "13" or "17 Hz".
    n_harmonics : int
        Multiples of each frequency, itself included. Those that the rate cannot carry are left out.
    sfreq : float, optional
        Sampling rate in Hz. Needed only for plain arrays.

    Attributes
    ----------
    frequencies_ : array of shape (n_frequencies,)
        The frequency of each output column.

    Examples
    --------
    >>> signals = np.random.default_rng(0).standard_normal((1, 4, 256))
    >>> signals[:, 0] += 2 * np.sin(2 * np.pi * 17 * np.arange(256) / 128)
    >>> FlickerCorrelation([13, 17], sfreq=128).transform(signals) > 0.5
    array([[False,  True]])
    """

    sfreq_: float

    _input_kind = "signals"
    _honours_weights = True  # it learns nothing

    def __init__(
        self,
        frequencies: Sequence[float] | None = None,
        n_harmonics: int = 2,
        *,
        sfreq: float | None = None,
    ) -> None:
        self.frequencies = frequencies
        self.n_harmonics = n_harmonics
        self.sfreq = sfreq

    def _needs_labels(self) -> bool:
        return self.frequencies is None

    def _is_stateless(self) -> bool:
        return self.frequencies is not None

    def _ignores_unit(self) -> bool:
        return True

    def _output_names(self, channels: list[str]) -> list[str]:
        return [f"{frequency:g} Hz" for frequency in self.frequencies_]

    def _fit(self, trials: Trials, y: Any) -> None:
        name = type(self).__name__
        self.sfreq_ = sfreq = sampling_rate(self.sfreq, trials, name)
        check_number("n_harmonics", self.n_harmonics, 1, 100, integer=True)
        if self.frequencies is None:
            found = sorted(set(flicker_of(self.classes_, None, sfreq, name).values()))
        elif np.ndim(self.frequencies) != 1 or len(self.frequencies) == 0:
            raise ValueError(f"frequencies must be a list in Hz, got {self.frequencies!r}.")
        else:
            _check_frequencies(found := list(self.frequencies), sfreq)
        self.frequencies_ = np.array(found, dtype=float)

    def _transform(self, trials: Trials) -> np.ndarray:
        frequencies = self.frequencies_.tolist()
        return canonical_correlations(trials.data, frequencies, self.n_harmonics, self.sfreq_)
