"""`TRCAClassifier`: the standard calibrated decoder for phase-coded SSVEP."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import eigh

from spdsk.base.inputs.validation import check_option, chunks, sampling_rate
from spdsk.base.predictors import Classifier
from spdsk.base.tags import Tags
from spdsk.features.bands_and_windows import (
    band_filter,
    check_bands,
    fits_under,
    refuse_other_length,
)
from spdsk.linear.gain import fit_gain
from spdsk.model_selection.inner_folds import evidence_counts, inner_folds
from spdsk.preprocessing.filters import zero_phase
from spdsk.trials.container import Trials

_BANDS = tuple((low, 90.0) for low in (6.0, 14.0, 22.0, 30.0, 38.0))
_RIDGE = 1e-6  # keeps the filters out of a null direction, as after an average reference
_TINY = 1e-100


class TRCAClassifier(Classifier):
    """Task-related component analysis (TRCA): match a trial with each flicker's learned response.

    This is the standard decoder of flickering targets (steady-state visual evoked potentials,
    SSVEP) when you have several trials of each class from the same person. It needs no
    frequencies, and tells apart targets that differ only in phase. Every trial must start at
    the same time after the flicker does, and have the same length.

    In each band, each class gets a template, which is its mean trial, and the spatial filter
    under which its trials are most alike. A new trial goes to the template that it correlates
    with best.

    Parameters
    ----------
    bands : sequence of (low, high), optional
        The filter bank in Hz. Band number m counts ``m ** -1.25 + 0.25``. By default the bands
        start at 6, 14, 22, 30 and 38 Hz and end at 90 Hz, as far as the sampling rate allows.
    ensemble : bool
        True compares a trial with each template through the filters of all classes. False
        uses only the filter of that template's class.
    sfreq : float, optional
        Sampling rate in Hz. Needed only for plain arrays.

    Attributes
    ----------
    bands_ : list of (low, high)
        The bands that were used, in Hz.
    filters_ : array of shape (n_bands, n_classes, n_channels)
        Each class's spatial filter in each band.
    templates_ : array of shape (n_bands, n_classes, n_channels, n_times)
        Each class's mean trial in each band.
    gain_ : float
        Turns correlations into logits. It is fitted on held-out trials, and sets only how
        sure the probabilities are.

    See Also
    --------
    CCAClassifier : Needs the frequencies and little calibration, and does not see phase.
    AutoClassifier : Uses both the frequencies and templates.

    References
    ----------
    Nakanishi, Wang, Chen, Wang, Gao and Jung (2018). *Enhancing detection of SSVEPs for a
    high-speed brain speller using task-related component analysis*. IEEE Transactions on
    Biomedical Engineering. https://doi.org/10.1109/TBME.2017.2694818

    Examples
    --------
    Two targets flicker at 10 Hz, half a cycle apart.

    >>> import numpy as np
    >>> from spdsk import TRCAClassifier
    >>> y = np.array([0, 1] * 8)
    >>> signals = np.random.default_rng(0).standard_normal((16, 4, 128))
    >>> signals[:, 0] += np.sin(2 * np.pi * 10 * np.arange(128) / 128 + np.pi * y[:, None])
    >>> TRCAClassifier(sfreq=128).fit(signals[:12], y[:12]).predict(signals[12:]).tolist()
    [0, 1, 0, 1]
    """

    sfreq_: float

    def __init__(
        self,
        bands: Sequence[tuple[float, float]] | None = None,
        *,
        ensemble: bool = True,
        sfreq: float | None = None,
    ) -> None:
        self.bands = bands
        self.ensemble = ensemble
        self.sfreq = sfreq

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_kind = "signals"
        tags.uses_weights = True
        tags.chooses_bands = True
        tags.ignores_unit = True
        tags.cue_locked = True
        return tags

    def _fit(self, trials: Trials, y: np.ndarray) -> None:
        self.sfreq_ = sampling_rate(self.sfreq, trials, type(self).__name__)
        check_option("ensemble", self.ensemble, (True, False, np.True_, np.False_))
        self.bands_ = self._choose_bands()
        weights = np.ones(len(y)) if trials.weights is None else trials.weights
        members = (y == np.arange(len(self.classes_))[:, None]) * weights
        folds = inner_folds(trials, y)
        held_out, models = np.zeros(members.T.shape), []
        for band, share in zip(self.bands_, self._shares(), strict=True):
            signals = self._filtered(trials.data, band)
            scatters = signals @ signals.mT
            models.append(_learn(signals, scatters, members))
            for train, test in folds:
                model = _learn(signals, scatters, members * np.isin(np.arange(len(y)), train))
                held_out[test] += share * self._correlations(signals[test], *model)
        self.filters_, self.templates_ = map(np.stack, zip(*models, strict=True))
        self.gain_ = 1.0  # with one trial of a class, nothing can be held out
        if folds:
            rows = np.concatenate([test for _, test in folds])
            contrasts = held_out[rows] - held_out[rows].mean(axis=1, keepdims=True)
            equal = np.full(len(members), 1 / len(members))
            counts = evidence_counts(trials, y)[rows]
            self.gain_ = fit_gain(contrasts, y[rows], equal, counts)

    def _choose_bands(self) -> list[tuple[float, float]]:
        if self.bands is not None:
            return check_bands(self.bands, self.sfreq_)
        usable = [band for band in _BANDS if fits_under(self.sfreq_, 1.25 * band[0])]
        if not usable:
            raise ValueError(
                f"A rate of {self.sfreq_:g} Hz carries no flicker. Check sfreq, or pass bands."
            )
        return [(low, min(high, self.sfreq_ / 2)) for low, high in usable]

    def _shares(self) -> np.ndarray:
        """Higher bands hold only the higher harmonics, which are weaker, so they count less."""
        weights = np.arange(1, len(self.bands_) + 1) ** -1.25 + 0.25
        return weights / weights.sum()

    def _filtered(self, signals: np.ndarray, band: tuple[float, float]) -> np.ndarray:
        filtered = zero_phase(band_filter(self.sfreq_, band), signals, "even")
        filtered -= filtered.mean(axis=-1, keepdims=True)
        return filtered

    def _correlations(
        self, signals: np.ndarray, filters: np.ndarray, templates: np.ndarray
    ) -> np.ndarray:
        """Each trial's correlation with each template, once both have passed the filters."""
        # Filtering both sides is one product with this matrix, however many filters there are.
        metric = filters[:, :, None] * filters[:, None, :]
        if self.ensemble:
            metric = np.broadcast_to(metric.sum(axis=0), metric.shape)
        weighted = metric @ templates
        products = np.tensordot(signals, weighted, axes=([1, 2], [1, 2]))
        trial_power = np.tensordot(signals @ signals.mT, metric, axes=([1, 2], [1, 2]))
        template_power = (weighted * templates).sum(axis=(1, 2))
        return products / np.sqrt(np.maximum(trial_power * template_power, _TINY))

    def _logits(self, trials: Trials) -> np.ndarray:
        refuse_other_length(self, trials)
        scores = np.zeros((len(trials), len(self.classes_)))
        bank = zip(self.bands_, self._shares(), self.filters_, self.templates_, strict=True)
        for band, share, filters, templates in bank:
            for rows in chunks(trials.data):
                signals = self._filtered(trials.data[rows], band)
                scores[rows] += share * self._correlations(signals, filters, templates)
        return self.gain_ * scores


def _learn(
    signals: np.ndarray, scatters: np.ndarray, members: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each class's filter and template. ``members`` weighs each trial in each class.

    Nakanishi et al. maximise the covariance between pairs of trials against that of all trials.
    That has the same solution as the covariance of their mean against that of all trials.
    """
    shares = members / members.sum(axis=1, keepdims=True)
    templates, totals = np.tensordot(shares, signals, 1), np.tensordot(shares, scatters, 1)
    filters = []
    for template, total in zip(templates, totals, strict=True):
        floor = (_RIDGE * np.trace(total) / len(total) + _TINY) * np.eye(len(total))
        filters.append(eigh(template @ template.T, total + floor)[1][:, -1])
    return np.array(filters), templates
