"""What the size of a recording's channels tells of its unit, reference and dead electrodes."""

from typing import NamedTuple

import numpy as np

from spdsk.features.estimators import sample_covariance

_PROBES = 32
_DEAD = 1e-12
_OTHER_REFERENCE = 4.0  # between people with one reference, `common_share` varies about so much


class Levels(NamedTuple):
    amplitude: float  # the typical standard deviation of a channel
    shape: np.ndarray  # the mean covariance, each trial counting alike

    @property
    def dead(self) -> np.ndarray:
        power = np.diag(self.shape)
        return power <= _DEAD * power.max()


def measure(data: np.ndarray, matrices: bool) -> Levels:
    """The levels of one domain's signals or covariances, from a few of its trials."""
    probes = np.asarray(data[:: max(1, len(data) // _PROBES)], dtype=np.float64)
    if not matrices:
        probes = sample_covariance(probes)
    elif probes.ndim == 4:
        probes = probes.sum(axis=1)
    power = np.maximum(np.einsum("nii->n", probes) / probes.shape[-1], np.finfo(float).tiny)
    return Levels(float(np.sqrt(np.median(power))), (probes / power[:, None, None]).mean(axis=0))


def unit_factor(amplitude: float, expected: float) -> float:
    """The power of 1000 that brings an amplitude nearest to the expected one."""
    return 1000.0 ** round((np.log10(expected) - np.log10(amplitude)) / 3)


def common_share(shapes: np.ndarray) -> np.ndarray:
    """The power of the quietest weighted average of the channels, relative to a channel's.

    It is zero if the reference is among the electrodes or is their mean, and grows with the
    distance to it.
    """
    size = shapes.shape[-1]
    power = np.einsum("...ii->...", shapes)[..., None, None] / size
    ridged = shapes / np.maximum(power, np.finfo(float).tiny) + 1e-3 * np.eye(size)
    return 1 / np.linalg.inv(ridged).sum(axis=(-2, -1))


def other_reference(trained: np.ndarray, new: np.ndarray) -> bool:
    """Whether a (d, d) shape has another reference than all of the (domains, d, d) ones."""
    known, share = common_share(trained), common_share(new)
    margin = _OTHER_REFERENCE * (1 + 1 / len(known))  # few people show little of the range
    return not known.min() / margin <= share <= known.max() * margin
