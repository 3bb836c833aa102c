"""How well a trial matches the response that each c-VEP code would evoke.

The response to a code is taken to be the sum of the responses to its flashes, as in Thielen et
al., "Broad-Band Visually Evoked Potentials: Re(con)volution in Brain-Computer Interfacing". So
one short response predicts any code, at any length.
"""

import copy
import warnings
from typing import Self

import numpy as np
from scipy.special import bdtrc, softmax

from spdsk.auto.views.base import Block, DomainStatistics, View, learned, unit_trials
from spdsk.features.bands_and_windows import band_filter
from spdsk.features.codes import flash_design
from spdsk.features.time_delay import shifted_copies
from spdsk.geometry.functions import roots
from spdsk.trials.container import Trials
from spdsk.trials.ids import id_text

_BAND = (2.0, 45.0)
_SLOWEST_RATE = 120.0  # faster signals are thinned to about this
_PAST_SAMPLES = 2  # from which the background is predicted, and taken away
_MOST_SOURCES = 4
_ROUNDS = 8
_SHARPNESS = 4.0  # of a guessed label, on scores of unit spread


class CodeView(View):
    """Each code's log-likelihood, given the domain's response to a flash.

    That response is found without labels. The training domains' responses give a first guess of
    each trial's target; the guesses give a better response, and so on. A trial is always scored
    by the response of the other trials, so that a wrong guess cannot confirm itself.
    """

    allows_any_mix = True
    allows_any_length = True
    responses: np.ndarray  # to a flash, in each training domain; `refitted` learns them

    def __init__(
        self, sfreq: float, n_times: int, codes: dict[str, np.ndarray], frame_rate: float
    ) -> None:
        self.sections, self.step = band_filter(sfreq, _BAND), max(1, int(sfreq // _SLOWEST_RATE))
        self.rate, self.codes, self.frame_rate = sfreq / self.step, codes, frame_rate
        self.index = {label: number for number, label in enumerate(codes)}
        self.blocks = [
            Block(
                "code",
                _BAND,
                (0.0, n_times / sfreq),
                len(codes),
                cue_locked=True,
                feature_index_by_label=[self.index],
                gets_ridge=False,
            )
        ]

    def uses_labels(self, trials: Trials, labels: np.ndarray) -> bool:
        return True

    def refitted(self, trials: Trials, labels: np.ndarray) -> Self:
        view, signals = copy.copy(self), self.summarise(trials.data)
        designs, _, unscale = self._designs(signals.shape[-1])
        targets = np.array([self.index[id_text(label)] for label in labels.tolist()])
        weights = np.ones(len(trials)) if trials.weights is None else trials.weights
        responses = []
        for rows in trials.domain_rows().values():
            products = _whitened(signals[rows], {}) @ designs[targets[rows]].mT
            mean = np.average(products, axis=0, weights=weights[rows])
            responses.append(_above_noise(mean, len(rows), keep_one=True) @ unscale)
        view.responses = np.stack(responses)
        return view

    def _designs(self, n_times: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Every code's design with about orthonormal rows, and the maps to and from that basis."""
        designs = np.stack(
            [
                flash_design(code, self.frame_rate, n_times, self.rate)
                for code in self.codes.values()
            ]
        )
        designs -= designs.mean(axis=-1, keepdims=True)
        gram = (designs @ designs.mT).mean(axis=0)
        scale, unscale = roots(gram + 1e-3 * np.trace(gram) / len(gram) * np.eye(len(gram)))
        return unscale @ designs, scale, unscale

    def summarise(self, signals: np.ndarray) -> np.ndarray:
        return unit_trials(self.sections, signals, self.step)

    def embed(self, summary: np.ndarray, statistics: DomainStatistics) -> list[np.ndarray]:
        signals = _whitened(summary, statistics)
        designs, scale, unscale = self._designs(signals.shape[-1])
        if "response" in statistics:
            responses = (statistics["response"] @ scale)[None]
        else:
            response, responses = _adapt(signals, designs, self.responses @ scale)
            statistics["response"] = response @ unscale
        scores = _log_likelihoods(signals, designs, responses)
        return [scores - scores.mean(axis=1, keepdims=True)]


def warn_if_codes_do_not_fit(held_out_scores: np.ndarray, y: np.ndarray) -> None:
    """Wrong codes still give a model, which then guesses."""
    n_right, chance = (held_out_scores.argmax(axis=1) == y).sum(), 1 / held_out_scores.shape[1]
    if bdtrc(n_right - 1, len(y), chance) > 0.001 and n_right < 0.9 * len(y):
        warnings.warn(
            f"The codes explain only {n_right} of {len(y)} held-out training trials, which is near "
            "chance. Check that each label has its own code, that frame_rate is right, and that "
            "every trial starts where its code does.",
            UserWarning,
            stacklevel=5,
        )


def _whitened(signals: np.ndarray, statistics: DomainStatistics) -> np.ndarray:
    """With about white noise of unit variance, in time and across the channels."""
    n_channels, n_times = signals.shape[1:]
    padded = np.pad(signals, [(0, 0), (0, 0), (_PAST_SAMPLES, 0)])
    past = shifted_copies(padded, range(_PAST_SAMPLES), n_times)

    def floored(gram: np.ndarray, share: float) -> np.ndarray:
        return gram + (share * np.trace(gram) / len(gram) + 1e-12) * np.eye(len(gram))

    def predictor() -> np.ndarray:
        gram = floored((past @ past.mT).sum(axis=0), 1e-2)
        return np.linalg.solve(gram, (past @ signals.mT).sum(axis=0)).T

    def whitener() -> np.ndarray:
        return roots(floored((new @ new.mT).mean(axis=0) / n_times, 1e-4))[1]

    new = signals - learned(statistics, "predictor", predictor) @ past
    white = learned(statistics, "whitener", whitener) @ new
    # A direction that is noisy in this one trial counts less.
    return np.linalg.solve((white @ white.mT / n_times + np.eye(n_channels)) / 2, white)


def _above_noise(means: np.ndarray, n_trials: int, *, keep_one: bool = False) -> np.ndarray:
    """Shrink (..., channels, delays) means of whitened trials by what noise alone would give."""
    power, patterns = np.linalg.eigh(means @ means.mT)
    noise = np.sqrt(means.shape[-2:]).sum() ** 2 / n_trials  # the largest power of pure noise
    kept = np.maximum(1 - 0.7 * noise / np.maximum(power, 1e-100), 0)
    if keep_one:
        kept[..., -1] = np.maximum(kept[..., -1], 0.1)
    return (patterns * kept[..., None, :]) @ patterns.mT @ means


def _log_likelihoods(signals: np.ndarray, designs: np.ndarray, responses: np.ndarray) -> np.ndarray:
    """Shape (trials, codes). There is one response for all the trials, or one for each."""
    fits = (responses.mT @ signals).reshape(len(signals), -1) @ designs.reshape(len(designs), -1).T
    return fits - np.square(responses.mean(axis=0) @ designs).sum(axis=(1, 2)) / 2


def _standard(scores: np.ndarray) -> np.ndarray:
    scores = scores - scores.mean(axis=1, keepdims=True)
    return scores / max(scores.std(), 1e-100)


def _first_guess(signals: np.ndarray, designs: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """Scores by the source that fits best, and by the sources' time courses on any channels."""
    each = [_standard(_log_likelihoods(signals, designs, source[None])) for source in sources]
    best = max([*each, _standard(np.sum(each, axis=0))], key=lambda s: s.max(axis=1).mean())
    _, sizes, courses = np.linalg.svd(np.concatenate(sources), full_matrices=False)
    templates = (sizes[:2, None] * courses[:2]) @ designs
    anywhere = (np.tensordot(signals, templates, (2, 2)) ** 2).sum(axis=(1, 3))
    return _standard(best + _standard(anywhere))


def _adapt(
    signals: np.ndarray, designs: np.ndarray, sources: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The domain's response, and for each trial that of all the others."""
    count, guess = len(signals), _first_guess(signals, designs, sources)
    axes = np.linalg.svd(sources.reshape(len(sources), -1), full_matrices=False)[2][:_MOST_SOURCES]

    def response_from(means: np.ndarray, n_trials: int) -> np.ndarray:
        """What resembles the sources needs few trials. The rest must stand out from the noise."""
        familiar = (means.reshape(len(means), -1) @ axes.T @ axes).reshape(means.shape)
        return familiar + _above_noise(means - familiar, n_trials)

    if count == 1:
        return sources.mean(axis=0), sources.mean(axis=0, keepdims=True)
    scores = guess
    for _ in range(_ROUNDS):
        own = signals @ np.tensordot(softmax(_SHARPNESS * scores, axis=1), designs, 1).mT
        others = response_from((own.sum(axis=0) - own) / (count - 1), count - 1)
        scores = _standard(_standard(_log_likelihoods(signals, designs, others)) + 0.3 * guess)
    return response_from(own.mean(axis=0, keepdims=True), count)[0], others
