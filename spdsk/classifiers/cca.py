"""`CCAClassifier`: the textbook SSVEP decoder."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from spdsk.base.domains.policy import AppliesDomainPolicy, choose_statistics, keeps_training_domains
from spdsk.base.inputs.validation import check_number, sampling_rate
from spdsk.base.predictors import Classifier
from spdsk.base.tags import Tags
from spdsk.features.flicker import canonical_correlations
from spdsk.features.flicker_check import training_flicker
from spdsk.linear.gain import fit_gain
from spdsk.linear.softmax import fit_logistic
from spdsk.model_selection.inner_folds import evidence_counts
from spdsk.trials.container import Trials
from spdsk.trials.ids import id_text

_FLOOR = 1e-6


class CCAClassifier(AppliesDomainPolicy, Classifier):
    """Canonical correlation analysis (CCA): find which flicker a trial follows.

    Looking at a flickering target evokes a rhythm at the same frequency, the steady-state
    visual evoked potential (SSVEP). This is the baseline decoder for it. Pick it when each
    target has its own frequency and you have little training data. It cannot tell phases apart.
    Filter out slow drift first.

    Each trial is correlated with sines of each frequency, and the logarithms of the
    correlations are standardised within each domain. If every class flickers the largest wins,
    and training only sets how sure the probabilities are. With a rest class a logistic
    regression decides. These steps after the correlation are our own.

    Parameters
    ----------
    frequencies : dict or sequence, optional
        Each label's flicker in Hz, as a dict or in the order of the sorted labels. A class
        with none is rest. By default they are read from labels like "13" or "17 Hz", or
        from the event names of Epochs. If the labels or the training signals contradict them,
        ``fit`` gives a `FrequencyWarning`.
    n_harmonics : int
        Multiples of each frequency, itself included.
    align : bool
        True standardises a new domain by its own trials, which is transductive. False decodes
        each trial on its own, and so suits any mix of targets.
    single_domain : bool
        Declares that all trials without ids, in training and after, are one domain.
    min_trials : int
        The fewest trials that may estimate a new domain's mean and spread.
    sfreq : float, optional
        Sampling rate in Hz. Needed only for plain arrays.

    Attributes
    ----------
    frequencies_ : array of shape (n_frequencies,)
        The frequency in Hz of each class that flickers, in the order of ``classes_``.
    coef_ : array of shape (n_classes, n_frequencies)
        Each class's weight for each standardised correlation.
    intercept_ : array of shape (n_classes,)
        Each class's offset.

    See Also
    --------
    FlickerCorrelation : The correlations alone.
    TRCAClassifier : Learns one person's responses, and sees phase.
    AutoClassifier : With ``paradigm="ssvep"``, uses both frequencies and templates.

    References
    ----------
    Lin, Zhang, Wu and Gao (2006). *Frequency recognition based on canonical correlation
    analysis for SSVEP-based BCIs*. IEEE Transactions on Biomedical Engineering.
    https://doi.org/10.1109/TBME.2006.886577

    Examples
    --------
    >>> import numpy as np
    >>> from spdsk import CCAClassifier
    >>> y = np.array([10, 15] * 5)
    >>> signals = np.random.default_rng(0).standard_normal((10, 4, 256))
    >>> signals[:, 0] += np.sin(2 * np.pi * y[:, None] * np.arange(256) / 128)
    >>> model = CCAClassifier(align=False, sfreq=128).fit(signals[:6], y[:6])
    >>> model.predict(signals[6:]).tolist()
    [10, 15, 10, 15]
    """

    sfreq_: float

    def __init__(
        self,
        frequencies: Mapping[Any, float] | Sequence[float | None] | None = None,
        n_harmonics: int = 2,
        *,
        align: bool = True,
        single_domain: bool = False,
        min_trials: int = 5,
        sfreq: float | None = None,
    ) -> None:
        self.frequencies = frequencies
        self.n_harmonics = n_harmonics
        self.align = align
        self.single_domain = single_domain
        self.min_trials = min_trials
        self.sfreq = sfreq

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_kind = "signals"
        tags.transductive = bool(self.align)
        tags.uses_weights = True
        tags.chooses_bands = True  # narrow bands around the flickers would leave it no noise
        tags.ignores_unit = True
        tags.centres_domains = tags.transductive
        return tags

    def _features(self, trials: Trials) -> np.ndarray:
        frequencies = self.frequencies_.tolist()
        found = canonical_correlations(trials.data, frequencies, self.n_harmonics, self.sfreq_)
        return np.log(found + _FLOOR)

    def _fit(self, trials: Trials, y: np.ndarray) -> None:
        name = type(self).__name__
        self.sfreq_ = sampling_rate(self.sfreq, trials, name)
        check_number("n_harmonics", self.n_harmonics, 1, 100, integer=True)
        check_number("min_trials", self.min_trials, 2, integer=True)
        flicker = training_flicker(trials, self.classes_[y], self.frequencies, self.sfreq_, name)
        labels = [id_text(label) for label in self.classes_.tolist()]
        self.frequencies_ = np.array([flicker[label] for label in labels if label in flicker])
        features, weights = self._features(trials), trials.weights
        self.pooled_ = _standard(features, weights)
        self.standards_: dict[str, np.ndarray] = {}
        if self.align:
            for key, rows in trials.domain_rows().items():
                own = None if weights is None else weights[rows]
                self.standards_[key] = _standard(features[rows], own)
        self.lacks_ids_ = bool(self.align) and not keeps_training_domains(self, trials)
        features = self._standardised(features, trials)
        if self.lacks_ids_:
            self.standards_ = {}
        if (count := len(labels)) == len(self.frequencies_):
            contrasts = features - features.mean(axis=1, keepdims=True)
            counts = evidence_counts(trials, y)
            gain = fit_gain(contrasts, y, np.full(count, 1 / count), counts)
            self.coef_, self.intercept_ = gain * np.eye(count), np.zeros(count)
        else:
            self.coef_, self.intercept_ = fit_logistic(features, y, 1.0, weights)

    def _standardised(self, features: np.ndarray, trials: Trials) -> np.ndarray:
        for key, rows in trials.domain_rows().items():
            whose = "pooled"
            if self.align:
                whose = choose_statistics(
                    self, key, len(rows), stored=key in self.standards_, pooled=self.lacks_ids_
                )
            if whose == "own":
                standard = _standard(features[rows], None)
            else:
                standard = self.standards_[key] if whose == "stored" else self.pooled_
            features[rows] = (features[rows] - standard[:-1]) / standard[-1]
        return features

    def _logits(self, trials: Trials) -> np.ndarray:
        return self._standardised(self._features(trials), trials) @ self.coef_.T + self.intercept_


def _standard(features: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
    """Each column's mean, then one spread for them all."""
    mean = np.average(features, axis=0, weights=weights)
    variance = np.average((features - mean) ** 2, axis=0, weights=weights).mean()
    return np.append(mean, np.sqrt(variance) + _FLOOR)
