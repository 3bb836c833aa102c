"""`EvokedWaveform`: the waveform that a stimulus evokes."""

from typing import Any

import numpy as np

from spdsk.base.inputs.validation import check_number, chunks, sampling_rate
from spdsk.base.tags import Tags
from spdsk.base.transformer import Transformer
from spdsk.features.bands_and_windows import band_filter, refuse_other_length
from spdsk.preprocessing.filters import zero_phase
from spdsk.trials.container import Trials

HIGHEST_EVOKED = 15.0


def bin_edges(n_times: int, sfreq: float, high: float) -> np.ndarray:
    count = int(np.clip(round(2 * high * n_times / sfreq), 2, n_times))
    return np.linspace(0, n_times, count + 1).round().astype(int)


def binned(signals: np.ndarray, sections: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Low-passed means of the bins."""
    bins = np.empty((*signals.shape[:2], len(edges) - 1))
    for rows in chunks(signals):
        filtered = zero_phase(sections, signals[rows], "even")
        bins[rows] = np.add.reduceat(filtered, edges[:-1], axis=-1) / np.diff(edges)
    return bins


def less_mean(bins: np.ndarray) -> np.ndarray:
    return bins - bins.mean(axis=-1, keepdims=True)


class EvokedWaveform(Transformer):
    """Each trial's slow waveform as one vector, for a linear classifier.

    Use it for an event-related potential (ERP) such as the P300, where the classes differ in
    the shape of the wave that follows a stimulus. It gives `AutoClassifier`'s waveform view,
    before alignment, for a pipeline of your own. Put `SignalAlignment` first to pool several
    people.

    A trial is low-passed at ``high``, averaged in bins at twice that frequency, and each
    channel loses its mean. The unit is the size of a typical training trial. Later trials must
    have the training length.

    Parameters
    ----------
    high : float
        The highest frequency to keep, in Hz.
    sfreq : float, optional
        Sampling rate in Hz. Needed only for plain arrays.

    Attributes
    ----------
    times_ : array of shape (n_bins,)
        The middle of each bin in seconds. The features run through them channel by channel.
    scale_ : float
        The size of a typical training trial, by which the features are divided.

    See Also
    --------
    XdawnLDA : A whole classifier for evoked responses.
    Covariances : With ``form="xdawn"``, matrices for evoked responses.
    AutoClassifier : With ``paradigm="erp"``, uses this waveform and covariances together.

    References
    ----------
    Blankertz, Lemm, Treder, Haufe and Müller (2011). *Single-trial analysis and classification
    of ERP components: a tutorial*. NeuroImage. https://doi.org/10.1016/j.neuroimage.2010.06.048

    Examples
    --------
    >>> import numpy as np
    >>> from spdsk import EvokedWaveform
    >>> signals = np.random.default_rng(0).standard_normal((10, 4, 128))
    >>> EvokedWaveform(high=10, sfreq=128).fit_transform(signals).shape
    (10, 80)
    """

    def __init__(self, high: float = HIGHEST_EVOKED, *, sfreq: float | None = None) -> None:
        self.high = high
        self.sfreq = sfreq

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_kind = "signals"
        tags.cue_locked = True
        tags.uses_weights = True  # it learns only a unit
        return tags

    def _fit(self, trials: Trials, y: Any) -> None:
        self.sfreq_ = sfreq = sampling_rate(self.sfreq, trials, type(self).__name__)
        check_number("high", self.high, above=True)
        self.sections_ = band_filter(sfreq, (0, self.high))
        self.edges_ = bin_edges(trials.shape[-1], sfreq, self.high)
        self.times_ = (self.edges_[:-1] + self.edges_[1:] - 1) / 2 / sfreq
        sample = binned(trials.data[:: 1 + len(trials) // 200], self.sections_, self.edges_)
        self.scale_ = float(np.median(less_mean(sample).std(axis=(1, 2)))) or 1.0

    def _output_names(self, channels: list[str]) -> list[str]:
        return [f"{channel} {time:.3f} s" for channel in channels for time in self.times_]

    def _transform(self, trials: Trials) -> np.ndarray:
        refuse_other_length(self, trials)
        waveforms = less_mean(binned(trials.data, self.sections_, self.edges_))
        return waveforms.reshape(len(trials), -1) / self.scale_
