"""`TimeDelayCovariances`: covariances that see time as well as space."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, ClassVar

import numpy as np

from spdsk.base.inputs.validation import check_memory, check_number, check_option
from spdsk.base.tags import Tags
from spdsk.base.transformer import Transformer
from spdsk.features.estimators import ESTIMATORS, estimate_in_chunks, report_rank
from spdsk.trials.container import Trials


def shifted_copies(signals: np.ndarray, starts: Iterable[int], length: int) -> np.ndarray:
    """The ``length`` samples from each start, stacked as further channels."""
    copies = [signals[..., start : start + length] for start in starts]
    return np.concatenate(copies, axis=1, dtype=np.float64)


class TimeDelayCovariances(Transformer):
    """The covariance of each trial stacked with delayed copies of itself.

    A plain covariance ignores the order of the samples. This one, the augmented covariance
    matrix (ACM), also holds the autocorrelations, and so something of the spectrum. Pick it
    when you have few channels, since the matrices grow with every copy.

    Only the samples that every copy has are used: nothing wraps around. It needs no ``fit``,
    and takes a list of trials of unequal length.

    Parameters
    ----------
    delays : int or sequence of int
        How many copies to stack, the undelayed one included; or the delays of the further
        copies. With d channels and k copies the matrices are (k d, k d).
    lag : int
        The samples in one step of delay.
    estimator : str or callable
        How each covariance is estimated, as in `Covariances`.
    trim : bool
        With more than one copy, leave out the last ``lag`` samples too. MOABB's
        ``AugmentedDataset`` does, so this is for reproducing its scores exactly.

    Attributes
    ----------
    offsets_ : array of shape (n_copies,)
        The delay of each copy, in samples.

    See Also
    --------
    Covariances : The same without delays.
    FilterBankCovariances : Sees the spectrum through bands instead.
    TSSVM : The classifier that follows it in MOABB's benchmark.

    Notes
    -----
    The default estimator shrinks the matrices, which keeps them invertible on short trials or
    after an average reference. MOABB's does not: to match it, pass ``estimator="cov"`` and
    ``trim=True``.

    References
    ----------
    Carrara and Papadopoulo (2023). *Classification of BCI-EEG based on augmented covariance
    matrix*. arXiv. https://arxiv.org/abs/2302.04508

    Examples
    --------
    >>> import numpy as np
    >>> from spdsk import TimeDelayCovariances
    >>> signals = np.random.default_rng(0).standard_normal((10, 3, 200))
    >>> TimeDelayCovariances(delays=4, lag=2).transform(signals).shape
    (10, 12, 12)
    """

    _stored_defaults: ClassVar = {"trim": False, "n_trimmed_": 0}

    def __init__(
        self,
        delays: int | Sequence[int] = 4,
        lag: int = 1,
        estimator: str | Callable = "oas",
        *,
        trim: bool = False,
    ) -> None:
        self.delays = delays
        self.lag = lag
        self.estimator = estimator
        self.trim = trim

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_kind = "signals"
        tags.requires_fit = False
        tags.uses_weights = True
        return tags

    def _fit(self, trials: Trials, y: Any) -> None:
        if not callable(self.estimator):
            check_option("estimator", self.estimator, ESTIMATORS)
        check_number("lag", self.lag, 1, integer=True)
        check_option("trim", self.trim, (True, False))
        steps = self._steps()
        self.n_trimmed_ = int(self.lag) if self.trim and len(steps) > 1 else 0
        self._check_length(trials, steps[-1] * int(self.lag))
        self.offsets_ = np.array(steps) * self.lag
        self.rank_deficient_ = report_rank(trials, self.estimator, "TimeDelayCovariances")

    def _steps(self) -> Sequence[int]:
        delays: Any = self.delays
        if np.ndim(delays) == 0:
            check_number("delays, unless a list,", delays, 1, integer=True)
            return range(delays)
        for delay in delays:
            check_number("Each of delays", delay, integer=True)
        return sorted({0, *map(int, delays)})

    def _check_length(self, trials: Trials, longest: int) -> None:
        if trials.shape[-1] < longest + self.n_trimmed_ + 2:
            raise ValueError(
                f"delays={self.delays!r} and lag={self.lag} reach back {longest} samples, but a "
                f"trial has only {trials.shape[-1]}. Lower them, or use a longer window."
            )

    def _transform(self, trials: Trials) -> np.ndarray:
        self._check_length(trials, self.offsets_[-1])
        size = len(self.offsets_) * trials.shape[1]
        check_memory(8 * len(trials) * size**2, f"delays={self.delays!r}", "Use fewer delays.")
        return estimate_in_chunks(trials.data, self._rows, self.estimator)

    def _rows(self, signals: np.ndarray) -> np.ndarray:
        longest = self.offsets_[-1]
        length = signals.shape[-1] - longest - self.n_trimmed_
        return shifted_copies(signals, longest - self.offsets_, length)

    def _output_names(self, channels: list[str]) -> list[str]:
        return [f"{name}[t-{offset}]" for offset in self.offsets_ for name in channels]
