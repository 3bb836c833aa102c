"""What all views share: two steps from a domain's signals to aligned features."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from spdsk.geometry.functions import roots
from spdsk.preprocessing.filters import butterworth

Frame = dict[str, np.ndarray]
"""What a view has learned of one domain, without labels. While it learns, "weights" may weigh
the trials."""

_HIGHEST = 0.45  # of the sampling rate


@dataclass
class Block:
    """A run of features that gets a linear model of its own.

    ``mirror`` orders the features as if left and right electrodes were swapped. Each of
    ``pointers`` names, for every flicker frequency, the feature that speaks for it.
    """

    kind: str
    band: tuple[float, float]
    window: tuple[float, float]
    width: int
    whole: bool = True
    mirror: np.ndarray | None = None
    pointers: Sequence[dict[str, int]] = ()

    @property
    def locked(self) -> bool:
        """Whether it means something only in a trial that starts at the cue."""
        return not self.whole or self.kind == "flicker phase"


class View:
    """`summarise` sees each trial alone; `embed` aligns the summaries of one domain."""

    blocks: list[Block]

    def summarise(self, signals: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def embed(self, summary: np.ndarray, frame: Frame) -> list[np.ndarray]:
        """The features of each block. What ``frame`` lacks is learned here, and put into it."""
        raise NotImplementedError


def learned(frame: Frame, key: str, learn: Any) -> np.ndarray:
    """The entry of a frame, made by ``learn()`` if it is not there yet."""
    if key not in frame:
        frame[key] = learn()
    return frame[key]


def average(values: np.ndarray, frame: Frame) -> np.ndarray:
    """The mean over trials."""
    if "weights" not in frame:
        return values.mean(axis=0)
    return np.tensordot((frame["weights"] / frame["weights"].sum()).astype(values.dtype), values, 1)


def band_filter(sfreq: float, band: tuple[float, float]) -> np.ndarray:
    """A filter for the band, open at zero and where it reaches half the sampling rate."""
    return butterworth(sfreq, band[0] or None, band[1] if band[1] < _HIGHEST * sfreq else None)


def fits_under(sfreq: float, frequency: float) -> bool:
    """Whether a frequency is clear of the anti-aliasing filter's slope."""
    return frequency < _HIGHEST * sfreq


def overlapping_windows(n_times: int, length: int) -> list[tuple[int, int]]:
    """Windows that cover a trial evenly, each about half a window after the last."""
    count = max(2, round(2 * (n_times - length) / length) + 1)
    starts = np.linspace(0, n_times - length, count).round().astype(int).tolist()
    return [(start, start + length) for start in starts]


def typical_power(covariances: np.ndarray) -> np.ndarray:
    """The median power of a channel."""
    power = np.einsum("nii->n", covariances, dtype=np.float64) / covariances.shape[-1]
    return np.asarray(np.median(power[power > 0]) if power.any() else 1.0)


def whitener(covariances: np.ndarray, floor: float, frame: Frame) -> np.ndarray:
    """Whitens the mean covariance, to which no trial adds more than the median power.

    ``floor`` times that power is added in every direction, so that faint ones stay faint.
    """
    size, typical = covariances.shape[-1], typical_power(covariances)
    power = np.einsum("nii->n", covariances, dtype=np.float64) / size
    mean = average(covariances / np.maximum(power, typical)[:, None, None], frame)
    return roots(mean + floor * np.eye(size))[1] / np.sqrt(typical)


def directions(features: np.ndarray, frame: Frame) -> np.ndarray:
    """Centre (trials, blocks, width) features and give each unit length, in place.

    A trial keeps only its direction, so that an artefact counts no more than any other.
    """

    def lengths() -> np.ndarray:
        return np.maximum(np.sqrt(np.einsum("nbp,nbp->nb", features, features)), 1e-3)

    def robust_centre() -> np.ndarray:
        weights = 1 / np.maximum(length := lengths(), np.median(length, axis=0))
        if "weights" in frame:
            weights *= frame["weights"][:, None]
        return np.einsum("nb,nbp->bp", weights / weights.sum(axis=0), features)

    features -= learned(frame, "centre", robust_centre)
    features /= lengths()[..., None]
    features -= learned(frame, "offset", lambda: average(features, frame))
    return features


def refuse_other_length(estimator: Any, trials: Any) -> None:
    """A view that is locked to the start of the trial needs the length that it was fitted on."""
    if (fitted := estimator.trial_shape_[-1]) != trials.shape[-1]:
        raise ValueError(
            f"{type(estimator).__name__} was fitted on trials of {fitted} samples, got "
            f"{trials.shape[-1]}. It learns when in a trial things happen: cut the same window."
        )
