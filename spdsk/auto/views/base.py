"""What all views share: two steps from a domain's signals to aligned features."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from spdsk.geometry.functions import roots

Frame = dict[str, np.ndarray]
"""What a view has learned of one domain, without labels. While it learns, "weights" may weigh
the trials."""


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
