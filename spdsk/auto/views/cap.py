"""Where the electrodes are: their mirror images and neighbours, and the regions they form."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from spdsk.geometry.functions import roots
from spdsk.trials.container import Trials
from spdsk.trials.electrodes import is_electrode, positions_of

_MIRROR_TOLERANCE = 0.015  # metres


class Cap(NamedTuple):
    """The channels whose place on the head is known, and those places."""

    placed: np.ndarray
    positions: np.ndarray


def cap_of(trials: Trials, n_channels: int) -> Cap | None:
    """By the electrodes' names if most are standard, else by the positions that were given."""
    placed = np.flatnonzero([is_electrode(name) for name in trials.ch_names or []])
    if trials.ch_names is not None and len(placed) > n_channels / 2:
        return Cap(placed, positions_of([trials.ch_names[i] for i in placed]))
    return None if trials.positions is None else Cap(np.arange(n_channels), trials.positions)


def mirror_order(trials: Trials, n_channels: int) -> np.ndarray:
    """Each channel's partner across the midline; itself where none is known."""
    order = np.arange(n_channels)
    if (cap := cap_of(trials, n_channels)) is None:
        return order
    placed, positions = cap
    distances = np.linalg.norm((positions * [-1, 1, 1])[:, None] - positions, axis=-1)
    nearest = distances.argmin(axis=1)
    paired = nearest[nearest] == np.arange(len(placed))
    paired &= distances.min(axis=1) < _MIRROR_TOLERANCE
    order[placed[paired]] = placed[nearest[paired]]
    return order


def neighbours(cap: Cap, mirror: np.ndarray, count: int) -> np.ndarray:
    """Which pairs of channels are near: each with itself, and with the ``count`` nearest to it.

    The mirror image of a near pair is near too.
    """
    nearest = np.argsort(cdist(cap.positions, cap.positions), axis=1, kind="stable")
    near = np.eye(len(mirror), dtype=bool)
    near[cap.placed[:, None], cap.placed[nearest[:, : count + 1]]] = True
    near |= near.T
    return near | near[mirror][:, mirror]


def regions(cap: Cap, mirror: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """About ``count`` smooth patches that cover the cap, and the mirror image of each.

    They are orthonormal rows of weights, so whitened channels give whitened regions. A channel
    with no known place is a region by itself.
    """
    distances = cdist(cap.positions, cap.positions)
    partner = np.searchsorted(cap.placed, mirror[cap.placed])
    centres: list[int] = []
    # Start in the middle, and then always take the electrode that is farthest from all so far.
    following = int(distances.sum(axis=1).argmin())
    while len(centres) < count:
        centres += sorted({following, int(partner[following])})
        following = int(distances[centres].min(axis=0).argmax())
    spacing = np.median(np.sort(distances[centres][:, centres], axis=1)[:, 1])
    weights = np.zeros((len(centres), len(mirror)))
    weights[:, cap.placed] = np.exp(-((distances[centres] / spacing) ** 2))
    swapped = np.array([centres.index(partner[centre]) for centre in centres])
    weights += weights[swapped][:, mirror]  # no cap is quite symmetric
    unplaced = np.delete(np.eye(len(mirror)), cap.placed, axis=0)
    rows = np.vstack([roots(weights @ weights.T)[1] @ weights, unplaced])
    return rows, np.concatenate([swapped, np.arange(len(centres), len(rows))])
