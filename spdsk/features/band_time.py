"""`BandTimeCovariances`: the covariances of several bands at several times."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from spdsk.base.inputs.validation import check_number, sampling_rate
from spdsk.base.tags import Tags
from spdsk.base.transformer import Transformer
from spdsk.features.bands_and_windows import check_bands, refuse_other_length, time_windows
from spdsk.features.estimators import from_scatter, report_rank
from spdsk.preprocessing.filters import band_scatters, butterworth
from spdsk.trials.container import Trials

# Eye movements lie under 4 Hz, and muscles take over above 30 Hz. The bands overlap, so that
# nobody's rhythm falls on the edge of them all.
BANDS = ((4.0, 8.0), (7.0, 11.0), (10.0, 14.0), (13.0, 22.0), (18.0, 30.0), (8.0, 30.0))


class BandTimeCovariances(Transformer):
    """The covariances of several bands, over the whole trial and in overlapping windows.

    Use it when you know neither in which band nor at what time after the cue the classes
    differ. It gives the bands and windows of `AutoClassifier`'s rhythm views, before alignment,
    for a pipeline of your own. Follow it with `RiemannianAlignment` and `TSLR`.

    The matrices come as (trials, views, d, d), and later steps treat the views like bands. Each
    is estimated with oracle approximating shrinkage (OAS). Later trials must have the training
    length. The choice of bands and windows is our own; it rests on the filter bank of Ang et
    al.

    Parameters
    ----------
    bands : sequence of (low, high)
        Pass bands in Hz. By default, six overlapping ones from 4 to 30 Hz.
    window : float, optional
        Seconds. Each window starts about half a window after the last. By default 1 s, or a
        quarter of a trial longer than 4 s. A trial under 1.4 windows stays whole.
    sfreq : float, optional
        Sampling rate in Hz. Needed only for plain arrays.

    Attributes
    ----------
    views_ : array of shape (n_views, 4)
        Each view's low and high edge in Hz, and its start and stop in seconds.

    See Also
    --------
    FilterBankCovariances : Bands without time windows.
    AutoClassifier : Aligns such views, and learns a weight for each.

    References
    ----------
    Ang, Chin, Zhang and Guan (2008). *Filter bank common spatial pattern (FBCSP) in
    brain-computer interface*. IEEE International Joint Conference on Neural Networks.
    https://doi.org/10.1109/IJCNN.2008.4634130

    Chen, Wiesel, Eldar and Hero (2010). *Shrinkage algorithms for MMSE covariance estimation*.
    IEEE Transactions on Signal Processing. https://arxiv.org/abs/0907.4698

    Examples
    --------
    >>> import numpy as np
    >>> from spdsk import BandTimeCovariances
    >>> signals = np.random.default_rng(0).standard_normal((10, 4, 256))
    >>> views = BandTimeCovariances([(8, 13)], sfreq=128).fit(signals)
    >>> views.transform(signals).shape, views.views_[:, 2:].tolist()
    ((10, 4, 4, 4), [[0.0, 2.0], [0.0, 1.0], [0.5, 1.5], [1.0, 2.0]])
    """

    def __init__(
        self,
        bands: Sequence[tuple[float, float]] = BANDS,
        window: float | None = None,
        *,
        sfreq: float | None = None,
    ) -> None:
        self.bands = bands
        self.window = window
        self.sfreq = sfreq

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_kind = "signals"
        tags.keeps_channels = True
        tags.cue_locked = True
        tags.uses_weights = True  # it learns nothing
        return tags

    def _fit(self, trials: Trials, y: Any) -> None:
        self.sfreq_ = sfreq = sampling_rate(self.sfreq, trials, type(self).__name__)
        if self.window is not None:
            check_number("window", self.window, 4 / sfreq)
        bands = check_bands(self.bands, sfreq)
        self.sections_ = [butterworth(sfreq, *band) for band in bands]
        self.windows_ = np.array(time_windows(trials.shape[-1], sfreq, self.window))
        self.views_ = np.array([[*b, *w] for b in bands for w in self.windows_ / sfreq])
        self.rank_deficient_ = report_rank(trials, "oas", type(self).__name__)

    def _transform(self, trials: Trials) -> np.ndarray:
        refuse_other_length(self, trials)
        scatters = band_scatters(self.sections_, trials.data, self.windows_.tolist())
        for window, (start, stop) in enumerate(self.windows_):
            for band in range(len(self.sections_)):
                from_scatter(scatters[:, band, window], stop - start, "oas")
        return scatters.reshape(len(trials), -1, *scatters.shape[-2:])
