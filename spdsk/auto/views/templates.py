"""How well a trial matches each class's own response to its flicker, phase included."""

import copy
from typing import Self

import numpy as np
from scipy.linalg import eigh

from spdsk.auto.views.base import Block, DomainStatistics, View, unit_trials
from spdsk.features.bands_and_windows import band_filter, fits_under
from spdsk.features.flicker import sine_waves
from spdsk.features.time_delay import shifted_copies
from spdsk.trials.container import Trials
from spdsk.trials.ids import id_text

_BAND = (1.0, 90.0)  # wide, since the response to the flicker's onset tells the phase too
_FASTEST_RATE = 240.0  # faster signals are thinned to about this
_HARMONICS = 4
_COPIES = 6  # delayed copies let a spatial filter shape the spectrum too
_SECONDS_APART = 0.008
_MOST_CHANNELS = 10
_MOST_FILTERS = 24
_STANDING = 4.0  # it holds all the harmonics, which the other views count one by one
# How much of a class's mean is kept: of a steady tone, of its slow changes, and of all the rest.
_KEPT_OF_TONES = (1.0, 0.7, 0.5)
_KEPT_OF_REST = 0.3


class TemplateView(View):
    """A trial's correlation with each class's mean, through filters that bring the means out.

    A mean of a few trials is noisy, so it is drawn toward the harmonics of its frequency.
    """

    # What `refitted` learns.
    reduction: np.ndarray
    filters: np.ndarray
    templates: np.ndarray

    def __init__(self, sfreq: float, n_times: int, flicker: dict[str, float]) -> None:
        self.sections, self.step = band_filter(sfreq, _BAND), max(1, int(sfreq // _FASTEST_RATE))
        self.rate, self.flicker = sfreq / self.step, flicker
        self.lag = max(1, round(_SECONDS_APART * self.rate))
        index = {label: number for number, label in enumerate(flicker)}
        self.blocks = [
            Block(
                "flicker template",
                (_BAND[0], min(_BAND[1], sfreq / 2)),
                (0.0, n_times / sfreq),
                len(flicker),
                cue_locked=True,
                feature_index_by_label=[index],
                gets_ridge=False,
                standing=_STANDING,
            )
        ]

    def uses_labels(self, trials: Trials, labels: np.ndarray) -> bool:
        return True

    def refitted(self, trials: Trials, labels: np.ndarray) -> Self:
        view, signals = copy.copy(self), unit_trials(self.sections, trials.data, self.step)
        texts = np.array([id_text(label) for label in labels.tolist()])
        members = (texts == np.array(list(self.flicker))[:, None]).astype(float)
        members *= 1 if trials.weights is None else trials.weights
        view.reduction = np.eye(signals.shape[1])
        if signals.shape[1] > _MOST_CHANNELS:
            view.reduction = self._contrast(signals, members)[0][:_MOST_CHANNELS]
        signals = view.reduction @ signals  # frees the whole cap before the copies are made
        filters, templates, strengths = self._contrast(self._delayed(signals), members)
        # Half of the filters or more hold only noise, so the median says what noise achieves.
        count = max(1, min(_MOST_FILTERS, len(filters) // 2))
        above_noise = 1 - np.median(strengths) / np.maximum(strengths[:count], 1e-100)
        view.filters = filters[:count]
        view.templates = _unit_rows(above_noise[:, None] * (view.filters @ templates))
        return view

    def _delayed(self, signals: np.ndarray) -> np.ndarray:
        padded = np.pad(signals, [(0, 0), (0, 0), (0, _COPIES * self.lag)])
        return shifted_copies(padded, self.lag * np.arange(_COPIES), signals.shape[-1])

    def _contrast(
        self, signals: np.ndarray, members: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Filters as rows, the templates, and each filter's ratio of template to residual."""
        counts = members.sum(axis=1)
        means = np.tensordot(members / np.maximum(counts, 1e-100)[:, None], signals, 1)
        pairs = zip(means, self.flicker.values(), strict=True)
        templates = np.stack([self._toward_tones(mean, frequency) for mean, frequency in pairs])
        between = np.tensordot(counts, templates @ templates.mT, 1)
        shared = np.tensordot(counts, means @ templates.mT, 1)
        residual = np.tensordot(members.sum(axis=0), signals @ signals.mT, 1)
        residual += between - shared - shared.T
        floor = 1e-5 * np.trace(residual + between) / len(residual) + 1e-100
        strengths, filters = eigh(between, residual + floor * np.eye(len(residual)))
        return filters.T[::-1], templates, strengths[::-1]

    def _toward_tones(self, mean: np.ndarray, frequency: float) -> np.ndarray:
        n_times, tones = mean.shape[-1], frequency * np.arange(1, _HARMONICS + 1)
        tones = tones[: max(1, sum(fits_under(self.rate, tone) for tone in tones))]
        waves, time = sine_waves(tones, n_times, self.rate), np.linspace(-1, 1, n_times)[:, None]
        basis = np.linalg.qr(np.hstack([waves * time**i for i in range(len(_KEPT_OF_TONES))]))[0]
        kept = np.repeat(_KEPT_OF_TONES, waves.shape[1])[: basis.shape[1]]
        return _KEPT_OF_REST * mean + (mean @ basis * (kept - _KEPT_OF_REST)) @ basis.T

    def summarise(self, signals: np.ndarray) -> np.ndarray:
        reduced = self.reduction @ unit_trials(self.sections, signals, self.step)
        return _unit_rows(self.filters @ self._delayed(reduced)) @ self.templates.T

    def embed(self, summary: np.ndarray, statistics: DomainStatistics) -> list[np.ndarray]:
        return [summary - summary.mean(axis=1, keepdims=True)]


def _unit_rows(signals: np.ndarray) -> np.ndarray:
    rows = signals.reshape(len(signals), -1)
    return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-100)
