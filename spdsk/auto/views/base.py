"""What all views share: two steps from a domain's signals to aligned features."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from spdsk.base.inputs.validation import chunks
from spdsk.geometry.functions import roots
from spdsk.preprocessing.filters import zero_phase
from spdsk.trials.container import Trials

DomainStatistics = dict[str, np.ndarray]
"""What a view has learned of one domain, without labels. While it learns, "weights" may weigh
the trials."""


@dataclass
class Block:
    """A run of features that gets a linear model of its own."""

    kind: str
    band: tuple[float, float]
    window: tuple[float, float]
    width: int
    whole: bool = True  # whether its window is the whole trial
    cue_locked: bool = False  # whether it means something only in a trial that starts at the cue
    mirror: np.ndarray | None = None  # the features' order with left and right swapped
    # For each harmonic of the flickers: which feature measures each label's.
    feature_index_by_label: Sequence[dict[str, int]] = ()
    standing: float = 1.0  # how many blocks it counts as, until the folds say otherwise
    gets_ridge: bool = True  # if not, its features are the classes' scores already

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "pointers" in state:  # as format 2 stored it
            state = dict(state)
            state["feature_index_by_label"] = state.pop("pointers")
            state["cue_locked"] = not state["whole"] or state["kind"] == "flicker phase"
        vars(self).update(state)


def window_blocks(
    kind: str,
    band: tuple[float, float],
    windows: Sequence[tuple[int, int]],
    sfreq: float,
    width: int,
    **fields: Any,
) -> list[Block]:
    """A block for each window of samples. The first is the whole trial; the others need the cue."""
    seconds = [(start / sfreq, stop / sfreq) for start, stop in windows]
    return [
        Block(kind, band, window, width, whole=i == 0, cue_locked=i > 0, **fields)
        for i, window in enumerate(seconds)
    ]


class View:
    """`summarise` sees each trial alone; `embed` aligns the summaries of one domain."""

    blocks: list[Block]
    allows_any_mix = False  # whether its alignment holds even if one class fills the batch
    needs_cue = False  # whether some of its classes look alike in a window that starts anywhere
    allows_any_length = False  # whether later trials may be shorter or longer than in training
    runs_user_code = False  # if so, it gets no second thread, and its results are not kept

    def uses_labels(self, trials: Trials, labels: np.ndarray) -> bool:
        """Whether it learns from the labels, and so must be `refitted` in each inner fold."""
        return False

    def refitted(self, trials: Trials, labels: np.ndarray) -> "View":
        """A view like this one that has learned from these trials alone."""
        return self

    def summarise(self, signals: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def embed(self, summary: np.ndarray, statistics: DomainStatistics) -> list[np.ndarray]:
        """The features of each block. What ``statistics`` lacks is learned, and put into it."""
        raise NotImplementedError


def learned(statistics: DomainStatistics, key: str, learn: Any) -> np.ndarray:
    """An entry of the statistics, made by ``learn()`` if it is not there yet."""
    if key not in statistics:
        statistics[key] = learn()
    return statistics[key]


@contextmanager
def part_of(statistics: DomainStatistics, prefix: str) -> Iterator[DomainStatistics]:
    """The statistics of one part of a view. What is put into them is kept under ``prefix``."""
    known = {
        key.removeprefix(prefix): value
        for key, value in statistics.items()
        if key.startswith(prefix) or key == "weights"
    }
    yield known
    statistics.update({prefix + key: value for key, value in known.items() if key != "weights"})


def average(values: np.ndarray, statistics: DomainStatistics) -> np.ndarray:
    """The mean over trials."""
    if "weights" not in statistics:
        return values.mean(axis=0)
    shares = statistics["weights"] / statistics["weights"].sum()
    return np.tensordot(shares.astype(values.dtype), values, 1)


def unit_trials(sections: np.ndarray, signals: np.ndarray, step: int) -> np.ndarray:
    """Each trial filtered, thinned to every ``step``-th sample, and with a mean square of one.

    An artefact then counts no more than any other trial.
    """
    result = np.empty(signals[..., ::step].shape)
    for part in chunks(signals):
        thinned = zero_phase(sections, signals[part], "even")[..., ::step]
        power = np.einsum("nct,nct->n", thinned, thinned) / thinned[0].size
        result[part] = thinned / np.maximum(np.sqrt(power), 1e-100)[:, None, None]
    return result


def typical_power(covariances: np.ndarray) -> np.ndarray:
    """The median power of a channel."""
    power = np.einsum("nii->n", covariances, dtype=np.float64) / covariances.shape[-1]
    return np.asarray(np.median(power[power > 0]) if power.any() else 1.0)


def whitener(covariances: np.ndarray, floor: float, statistics: DomainStatistics) -> np.ndarray:
    """Whitens the mean covariance, to which no trial adds more than the median power.

    ``floor`` times that power is added in every direction, so that faint ones stay faint.
    """
    size, typical = covariances.shape[-1], typical_power(covariances)
    power = np.einsum("nii->n", covariances, dtype=np.float64) / size
    mean = average(covariances / np.maximum(power, typical)[:, None, None], statistics)
    return roots(mean + floor * np.eye(size))[1] / np.sqrt(typical)


def directions(features: np.ndarray, statistics: DomainStatistics) -> np.ndarray:
    """Centre (trials, blocks, width) features and give each unit length, in place.

    A trial keeps only its direction, so that an artefact counts no more than any other.
    """

    def lengths() -> np.ndarray:
        return np.maximum(np.sqrt(np.einsum("nbp,nbp->nb", features, features)), 1e-3)

    def robust_centre() -> np.ndarray:
        weights = 1 / np.maximum(length := lengths(), np.median(length, axis=0))
        if "weights" in statistics:
            weights *= statistics["weights"][:, None]
        return np.einsum("nb,nbp->bp", weights / weights.sum(axis=0), features)

    features -= learned(statistics, "centre", robust_centre)
    features /= lengths()[..., None]
    features -= learned(statistics, "offset", lambda: average(features, statistics))
    return features
