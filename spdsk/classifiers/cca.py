"""`CCAClassifier`: the textbook SSVEP decoder."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from spdsk.classifiers.confidence import fit_gain
from spdsk.classifiers.logistic import fit_logistic
from spdsk.features.views.flicker import canonical_correlations, flicker_of
from spdsk.trials.container import Trials
from spdsk.trials.domains import id_text
from spdsk.trials.estimator import Classifier
from spdsk.trials.validation import check_number, sampling_rate

_FLOOR = 1e-6


class CCAClassifier(Classifier):
    """Canonical correlation with each flicker's sines: the baseline for SSVEP.

    If every class flickers, the largest correlation wins, and training only sets how sure the
    probabilities are. With a rest class, a logistic regression on the logarithms of the
    correlations decides. Each trial is decoded on its own. Filter out slow drift first.

    Parameters
    ----------
    frequencies : dict or sequence, optional
        Each label's flicker in Hz, as a dict or in the order of the sorted labels. A class
        with none is rest. By default they are read from labels like "13" or "17 Hz".
    n_harmonics : int
        Multiples of each frequency, itself included.
    sfreq : float, optional
        Sampling rate in Hz. Needed only for plain arrays.

    Examples
    --------
    >>> y = np.array([10, 15] * 5)
    >>> signals = np.random.default_rng(0).standard_normal((10, 4, 256))
    >>> signals[:, 0] += np.sin(2 * np.pi * y[:, None] * np.arange(256) / 128)
    >>> CCAClassifier(sfreq=128).fit(signals[:6], y[:6]).predict(signals[6:]).tolist()
    [10, 15, 10, 15]
    """

    _input_kind = "signals"
    _honours_weights: ClassVar = True

    def __init__(
        self,
        frequencies: Mapping[Any, float] | Sequence[float | None] | None = None,
        n_harmonics: int = 2,
        *,
        sfreq: float | None = None,
    ) -> None:
        self.frequencies = frequencies
        self.n_harmonics = n_harmonics
        self.sfreq = sfreq

    def _ignores_unit(self) -> bool:
        return True

    def _features(self, trials: Trials) -> np.ndarray:
        frequencies = self.frequencies_.tolist()
        found = canonical_correlations(trials.data, frequencies, self.n_harmonics, self.sfreq_)
        return np.log(found + _FLOOR)

    def _fit(self, trials: Trials, y: np.ndarray) -> None:
        name = type(self).__name__
        self.sfreq_ = sampling_rate(self.sfreq, trials, name)
        check_number("n_harmonics", self.n_harmonics, 1, 100, integer=True)
        flicker = flicker_of(self.classes_, self.frequencies, self.sfreq_, name)
        labels = [id_text(label) for label in self.classes_.tolist()]
        self.frequencies_ = np.array([flicker[label] for label in labels if label in flicker])
        features, n_classes = self._features(trials), len(labels)
        if len(self.frequencies_) == n_classes:
            features -= features.mean(axis=1, keepdims=True)
            gain = fit_gain(features, y, np.full(n_classes, 1 / n_classes), trials._weights)
            self.coef_, self.intercept_ = gain * np.eye(n_classes), np.zeros(n_classes)
            return
        mean = np.average(features, axis=0, weights=trials._weights)
        spread = np.sqrt(np.average((features - mean) ** 2, axis=0, weights=trials._weights)) + 1e-9
        coefficients, intercept = fit_logistic((features - mean) / spread, y, 1.0, trials._weights)
        self.coef_ = coefficients / spread
        self.intercept_ = intercept - self.coef_ @ mean

    def _logits(self, trials: Trials) -> np.ndarray:
        return self._features(trials) @ self.coef_.T + self.intercept_
