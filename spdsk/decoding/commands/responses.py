"""Whether a window holds a response to a flicker or a code at all.

A classifier only weighs its classes against each other. Here each response is compared with decoys
in the same window: the frequencies beside a flicker, or the other codes. That needs no training
trials of rest. Each result is a log-likelihood of that response, over that of none.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.signal.windows import tukey
from scipy.special import fdtrc, ndtri, stdtr

from spdsk.features.flicker import sine_waves
from spdsk.preprocessing.filters import MAINS
from spdsk.trials.electrodes import is_electrode, positions_of

FEWEST_CODES = 4
"""With fewer, there are too few decoys."""

# How far a weak response stands out, in standard deviations: each harmonic's, and a code's.
_HARMONIC_SIZES = (1.7, 1.7, 0.5)
_CODE_SIZE = 2.0
_NEAR, _FAR = 6, 18  # decoys. A response must beat both: the alpha rhythm beats only the far ones
_FEWEST_FOR_NOISE = 62  # decoys, from which the noise's covariance is estimated
_SLOWEST_DECOY = 2.0  # Hz
_SHRINKAGE = 0.01
_MOST_ELECTRODES = 9  # more would need more decoys than a window has


class FlickerDetector:
    """Looks for each of ``frequencies`` and its harmonics."""

    def __init__(self, frequencies: list[float]) -> None:
        self._frequencies = frequencies

    def __call__(self, samples: np.ndarray, sfreq: float, names: Sequence[str]) -> np.ndarray:
        """In unfiltered (channels, times) samples, since a filter's edge would pass for a peak."""
        steps = np.diff(samples[_visual(tuple(names))], axis=1)  # or drift would leak everywhere
        steps -= steps.mean(axis=1, keepdims=True)
        steps /= np.maximum(steps.std(axis=1, keepdims=True), 1e-300)
        evidence = dict.fromkeys(self._frequencies, 0.0)
        for frequency in evidence:
            for order, size in enumerate(_HARMONIC_SIZES, 1):
                if (waves := _waves(order * frequency, *steps.shape, sfreq)) is not None:
                    evidence[frequency] += _log_ratio(_chance_of_peak(steps @ waves), size)
        return np.array([evidence[frequency] for frequency in self._frequencies])


@lru_cache(maxsize=8)
def _visual(names: tuple[str, ...]) -> list[int]:
    """The electrodes nearest the visual cortex, if the cap is large and its names tell."""
    placed = [row for row, name in enumerate(names) if is_electrode(name)]
    if len(placed) <= _MOST_ELECTRODES:
        return list(range(len(names)))
    positions = positions_of(["Oz", *(names[row] for row in placed)])
    order = np.argsort(np.linalg.norm(positions[1:] - positions[0], axis=1), kind="stable")
    return sorted(placed[index] for index in order[:_MOST_ELECTRODES])


@lru_cache(maxsize=128)
def _waves(tone: float, n_channels: int, n_times: int, sfreq: float) -> np.ndarray | None:
    """A cosine and a sine of the tone, then of ever further decoys. None if it is out of reach."""
    spacing = sfreq / n_times  # tones this far apart do not leak into each other
    distances = np.arange(1, n_times)
    tones = tone + spacing * np.r_[0, np.c_[distances, -distances].ravel()]
    clear = abs(tones[:, None] - MAINS).min(axis=1) > max(1.0, spacing)
    clear &= (tones > _SLOWEST_DECOY) & (tones < 0.48 * sfreq)
    if not clear[0] or clear.sum() <= _NEAR:
        return None
    tones = tones[clear][: 1 + max(_FEWEST_FOR_NOISE, 2 * n_channels)]
    return sine_waves(tones, n_times, sfreq) * tukey(n_times, 0.05)[:, None]


def _chance_of_peak(products: np.ndarray) -> float:
    """How often noise alone lifts a tone so far above its decoys, through its best filter.

    ``products`` are those of the channels with the `_waves`.
    """
    size, noise = len(products), products @ products.T
    inverse = np.linalg.inv(noise + (_SHRINKAGE * np.trace(noise) / size + 1e-300) * np.eye(size))
    power = (products * (inverse @ products)).sum(axis=0).reshape(-1, 2).sum(axis=1)
    power /= 1 - power / 2  # as if each tone had been left out of the noise
    whitened = inverse @ noise
    directions = np.trace(whitened) ** 2 / max(np.sum(whitened * whitened.T), 1e-300)
    # As in Hotelling's test, noise that is estimated from few decoys makes the power vary more.
    freedom = 2 * directions * max(1 - directions / products.shape[1], 0.05)
    counts = np.minimum([_NEAR, _FAR], len(power) - 1)
    ratios = [power[0] / max(power[1 : 1 + count].mean(), 1e-300) for count in counts]
    return float(np.nan_to_num(fdtrc(freedom, freedom * counts, ratios), nan=0.5).max())


def code_responses(probabilities: np.ndarray) -> np.ndarray:
    """How far each code's score stands out from the others', whatever the scale of the scores."""
    possible = np.flatnonzero(probabilities > 0)
    responses, scores = np.zeros(len(probabilities)), np.log(probabilities[possible])
    for index, code in enumerate(possible.tolist() if len(possible) >= FEWEST_CODES else ()):
        others = np.delete(scores, index)
        spread = max(others.std(ddof=1) * np.sqrt(1 + 1 / len(others)), 1e-12)
        chance = stdtr(len(others) - 1, (others.mean() - scores[index]) / spread)
        responses[code] = _log_ratio(chance, _CODE_SIZE)
    return responses


def _log_ratio(chance: float, size: float) -> float:
    """Of two unit Gaussians, about ``size`` and about zero, where the second has this tail."""
    return size * (-float(ndtri(np.clip(chance, 1e-12, 1 - 1e-12))) - size / 2)
