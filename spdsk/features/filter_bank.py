"""`FilterBankCovariances`: covariances of several frequency bands."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.signal import sosfiltfilt

from spdsk.features.estimators import ESTIMATORS, estimate, report_rank
from spdsk.trials.container import Trials
from spdsk.trials.estimator import Transformer
from spdsk.trials.validation import check_option, chunks, sampling_rate


class FilterBankCovariances(Transformer):
    """Filter each trial into bands, and estimate their covariances.

    Each trial is filtered on its own, forward and backward, by MNE's fourth-order
    Butterworth design. A band of width w Hz needs trials of about 1/w seconds or more.

    Parameters
    ----------
    bands : sequence of (low, high)
        Pass bands in Hz.
    estimator : str or callable
        As in `Covariances`.
    stack : bool
        False gives (trials, bands, d, d), which later steps handle band by band. True stacks
        the filtered signals into one matrix of size bands x d, as SSVEP decoding does.
    sfreq : float, optional
        Sampling rate in Hz. Needed only for plain arrays.

    Examples
    --------
    >>> signals = np.random.default_rng(0).standard_normal((10, 4, 256))
    >>> FilterBankCovariances(sfreq=128).fit_transform(signals).shape
    (10, 3, 4, 4)
    >>> ssvep = FilterBankCovariances([(12.5, 13.5), (16.5, 17.5)], stack=True, sfreq=128)
    >>> ssvep.fit_transform(signals).shape
    (10, 8, 8)
    """

    _input_kind = "signals"
    _keeps_channels = True

    def __init__(
        self,
        bands: Sequence[tuple[float, float]] = ((8, 13), (13, 20), (20, 30)),
        estimator: str | Callable = "oas",
        *,
        stack: bool = False,
        sfreq: float | None = None,
    ) -> None:
        self.bands = bands
        self.estimator = estimator
        self.stack = stack
        self.sfreq = sfreq

    def _fit(self, trials: Trials, y: Any) -> None:
        from mne.filter import construct_iir_filter

        if not callable(self.estimator):
            check_option("estimator", self.estimator, ESTIMATORS)
        self.sfreq_ = sfreq = sampling_rate(self.sfreq, trials, "FilterBankCovariances")
        bands = np.array(self.bands, dtype=object)
        if bands.ndim != 2 or bands.shape[1] != 2:
            raise ValueError(f"bands must be a list of (low, high) in Hz, got {self.bands!r}.")
        sections = []
        for low, high in bands:
            if not 0 < low < high < sfreq / 2:
                raise ValueError(
                    f"The band ({low}, {high}) must satisfy 0 < low < high < {sfreq / 2:g} Hz, "
                    "half the sampling rate."
                )
            design = {"order": 4, "ftype": "butter", "output": "sos", "padlen": 0}
            designed = construct_iir_filter(
                design, [low, high], None, sfreq, "bandpass", verbose="error"
            )
            sections.append(designed["sos"])
        self.sections_ = np.stack(sections)
        self.rank_deficient_ = report_rank(trials, self.estimator, "FilterBankCovariances")

    def _transform(self, trials: Trials) -> np.ndarray:
        n_trials, n_channels, n_times = trials.shape
        n_bands = len(self.sections_)
        shape = (n_bands * n_channels,) * 2 if self.stack else (n_bands, n_channels, n_channels)
        matrices = np.empty((n_trials, *shape))
        for rows in chunks(trials.data, 2**17):
            signals = np.asarray(trials.data[rows], dtype=np.float64)
            # Mirrored padding: the default, odd one adds a step that narrow bands ring on.
            filtered = [
                sosfiltfilt(np.array(sos), signals, padtype="even", padlen=n_times - 1)
                for sos in self.sections_
            ]
            if self.stack:
                matrices[rows] = estimate(np.concatenate(filtered, axis=1), self.estimator)
            else:
                matrices[rows] = np.stack([estimate(x, self.estimator) for x in filtered], axis=1)
        return matrices
