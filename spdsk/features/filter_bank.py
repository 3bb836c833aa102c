"""`FilterBankCovariances`: covariances of several frequency bands."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, ClassVar

import numpy as np

from spdsk.base.inputs.validation import check_option, chunks, sampling_rate
from spdsk.base.presets import HasPresets
from spdsk.base.tags import Tags
from spdsk.base.transformer import Transformer
from spdsk.features.bands_and_windows import check_bands
from spdsk.features.estimators import (
    CLOSED_FORMS,
    ESTIMATORS,
    estimate_in_chunks,
    from_scatter,
    report_rank,
)
from spdsk.preprocessing.filters import band_scatters, butterworth, zero_phase
from spdsk.trials.container import Trials


class FilterBankCovariances(HasPresets, Transformer):
    """Filter each trial into bands, and estimate their covariances.

    Use it in place of `Covariances` when the classes differ in several rhythms, or when you do
    not know in which. Give it signals that still contain all the bands.

    Each trial is filtered on its own, forward and backward, by MNE's fourth-order Butterworth
    design. A band of width w Hz needs trials of about 1/w seconds or more. It needs no ``fit``,
    and takes a list of trials of unequal length.

    ``from_preset("token-paper")`` gives the three bands of Chen et al.: 4-8, 8-13 and 13-30 Hz.

    Parameters
    ----------
    bands : sequence of (low, high)
        Pass bands in Hz.
    estimator : str or callable
        How each covariance is estimated, as in `Covariances`.
    stack : bool
        False gives (trials, bands, d, d), which later steps handle band by band. True stacks
        the filtered signals into one matrix of size bands x d, as Kalunga et al. do for
        flickering targets (SSVEP).
    sfreq : float, optional
        Sampling rate in Hz. Needed only for plain arrays.

    Attributes
    ----------
    sfreq_ : float
        The sampling rate that the filters were made for, in Hz.

    See Also
    --------
    Covariances : One matrix for each trial, with no filter.
    BandTimeCovariances : Also cuts the trial into time windows.
    CSPLDA : After this step, it is filter-bank CSP.

    Notes
    -----
    With the estimators "oas", "scm" and "cov", each covariance is taken as its trial is
    filtered, which is fastest. Other estimators, ``stack=True`` and trials of over 8,192
    samples use the same filter, but keep a filtered copy of a few trials at a time.

    References
    ----------
    Ang, Chin, Zhang and Guan (2008). *Filter bank common spatial pattern (FBCSP) in
    brain-computer interface*. IEEE International Joint Conference on Neural Networks.
    https://doi.org/10.1109/IJCNN.2008.4634130

    Kalunga, Chevallier, Barthélemy, Djouani, Monacelli and Hamam (2016). *Online SSVEP-based
    BCI using Riemannian geometry*. Neurocomputing. https://doi.org/10.1016/j.neucom.2016.01.007

    Chen, Kuo, Zhang, Chen and Zhang (2026). *A unified SPD token transformer framework for EEG
    classification: systematic comparison of geometric embeddings*. arXiv.
    https://arxiv.org/abs/2601.21521

    Examples
    --------
    >>> import numpy as np
    >>> from spdsk import FilterBankCovariances
    >>> signals = np.random.default_rng(0).standard_normal((10, 4, 256))
    >>> FilterBankCovariances(sfreq=128).fit_transform(signals).shape
    (10, 3, 4, 4)
    >>> ssvep = FilterBankCovariances([(12.5, 13.5), (16.5, 17.5)], stack=True, sfreq=128)
    >>> ssvep.fit_transform(signals).shape
    (10, 8, 8)
    """

    _presets: ClassVar = {"token-paper": {"bands": ((4, 8), (8, 13), (13, 30))}}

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

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_kind = "signals"
        tags.requires_fit = False
        tags.keeps_channels = True
        tags.uses_weights = True
        return tags

    def _fit(self, trials: Trials, y: Any) -> None:
        if not callable(self.estimator):
            check_option("estimator", self.estimator, ESTIMATORS)
        self.sfreq_ = sfreq = sampling_rate(self.sfreq, trials, "FilterBankCovariances")
        bands = check_bands(self.bands, sfreq)
        self.sections_ = np.stack([butterworth(sfreq, low, high) for low, high in bands])
        self.rank_deficient_ = report_rank(trials, self.estimator, "FilterBankCovariances")

    def _transform(self, trials: Trials) -> np.ndarray:
        signals, n_times = trials.data, trials.shape[-1]
        if self.stack:
            return estimate_in_chunks(signals, partial(_filtered, self.sections_), self.estimator)
        if not (isinstance(self.estimator, str) and self.estimator in CLOSED_FORMS):
            filters = (partial(_filtered, [sos]) for sos in self.sections_)
            return np.stack([estimate_in_chunks(signals, f, self.estimator) for f in filters], 1)
        scatters = band_scatters(self.sections_, signals, [(0, n_times)])
        matrices = scatters.reshape(-1, *scatters.shape[-2:])
        for rows in chunks(matrices, 2**16):
            matrices[rows] = from_scatter(matrices[rows], n_times, self.estimator)
        return scatters[:, :, 0]


def _filtered(sections: Iterable[np.ndarray], signals: np.ndarray) -> np.ndarray:
    """Each band's channels, one band below another."""
    return np.concatenate([zero_phase(sos, signals, "even") for sos in sections], axis=1)
