"""Whether trials look like one person's, judged from small sketches of them.

A sketch is one trial's covariance on up to 16 of its channels. A model stores up to 40 for each
domain, and a batch is judged by up to 96. Each is split into its overall power and the logarithm
of its shape. The limits on shape are relative to how the known domains (up to 8 of them) vary,
within and between themselves.

A batch is *plainly unlike* a stored domain if either holds:

- Its median power differs by more than a factor of 9, widened by the spread of the domain's own.
- Its median shape is further off than 0.4 of the spread within domains, or of the distance between
  them if that is larger, plus sampling noise. A shift of up to 1.5 standard deviations along each
  of the domain's main axes (at most 3) is forgiven first, since classes and drift lie there.

A batch *holds several* domains if it has clusters, each of at least 5 trials and 15% of the batch,
that are further apart than 0.75 of the median gap between the known domains, and than 1.6 times
the upper quartile of the gaps within them. If it is already suspected, half the gap between the
domains is enough. Domains that look alike, as after an alignment, raise no alarm.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from spdsk.geometry import scalar, unvectorize, vectorize
from spdsk.geometry.functions import eigvalsh, matrix_function

STORED = 40
"""How many sketches of a domain a model keeps."""
_JUDGED = 96
_CHANNELS = 16
_MOST_DOMAINS = 8
_FEWEST = 5
_TOO_FEW_CHANNELS = 4
_LEAST_SPREAD = 0.05
# Overall power drifts within one person. Up to this factor it is no evidence of another.
_POWER_DRIFT = np.log(9)


def sketch(data: np.ndarray, rows: np.ndarray, *, signals: bool, most: int = _JUDGED) -> np.ndarray:
    """Packed covariances of at most ``most`` of the rows, chosen whatever their order."""
    if len(rows) > most:
        first = data[(rows, *[0] * (data.ndim - 1))]
        rows = rows[np.argsort(first)[_evenly(len(rows), most)]]
    picks = _evenly(data.shape[-2], _CHANNELS)
    if signals:
        centred = np.asarray(data[rows[:, None], picks], dtype=np.float64)
        centred -= centred.mean(axis=-1, keepdims=True)
        return vectorize(centred @ centred.mT / data.shape[-1])
    matrices = (
        data[rows] if len(picks) == data.shape[-1] else data[rows][..., picks[:, None], picks]
    )
    return vectorize(matrices if matrices.ndim == 3 else matrices.mean(axis=1))


def merge(earlier: np.ndarray, later: np.ndarray) -> np.ndarray:
    """At most `STORED` of the sketches of two batches of one domain."""
    both = np.concatenate([earlier, later])
    return both[_evenly(len(both), STORED)]


def _evenly(count: int, most: int) -> np.ndarray:
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


class _Cloud(NamedTuple):
    """The sketches' logarithms, split into overall power and the shape that remains."""

    levels: np.ndarray
    shapes: np.ndarray

    def centre(self) -> "_Cloud":
        return _Cloud(np.median(self.levels), np.median(self.shapes, axis=0))

    def means_of(self, clusters: list[np.ndarray]) -> "_Cloud":
        return _Cloud(*(np.array([part[rows].mean(axis=0) for rows in clusters]) for part in self))


def _cloud(sketches: np.ndarray) -> _Cloud:
    matrices = unvectorize(sketches)
    identity = np.eye(matrices.shape[-1])
    power = np.maximum(np.einsum("nii->n", matrices) / len(identity), 1e-300)
    logs = matrix_function(matrices / power[:, None, None] + 1e-4 * identity, scalar.LOG)
    logs -= np.einsum("nii->n", logs)[:, None, None] / len(identity) * identity
    return _Cloud(np.log(power), vectorize(logs))


def power_ratio(batch: np.ndarray, stored: np.ndarray) -> float:
    """The typical power of some sketches over that of others."""
    new, old = (np.median(np.einsum("nii->n", unvectorize(part))) for part in (batch, stored))
    return float(new / old) if old > 0 else 1.0


def strangeness(batch: np.ndarray, stored: np.ndarray, known: list[np.ndarray]) -> float:
    """How far a batch is from a stored domain. Above 1, it is plainly not from there.

    A shift along the domain's own main axes is forgiven, since classes and drift lie there.
    ``known`` holds the sketches of all domains.
    """
    new, own = _cloud(batch).centre(), _cloud(stored)
    centre = own.centre()
    level = abs(new.levels - centre.levels) / (_POWER_DRIFT + np.std(own.levels))
    if len(stored) < _FEWEST:
        return float(level)
    residuals, shift = own.shapes - centre.shapes, new.shapes - centre.shapes
    _, lengths, axes = np.linalg.svd(residuals, full_matrices=False)
    main = np.s_[: min(3, len(shift) // 5)]
    reach = 1.5 * lengths[main] / np.sqrt(len(residuals))
    gap = np.linalg.norm(shift - np.clip(axes[main] @ shift, -reach, reach) @ axes[main])

    def tolerance(spread: float, between: float) -> float:
        spread = max(spread, _LEAST_SPREAD)
        noise = spread * np.sqrt(3 / len(batch) + 1.5 / len(stored))
        return np.hypot(0.4 * max(spread, between), noise)

    limit = tolerance(_spread(own), 0)
    if gap > limit and len(known) > 1:  # the other domains can only widen it
        clouds = _some_clouds(known)
        pairs = combinations([cloud.centre().shapes for cloud in clouds], 2)
        between = float(np.median([np.linalg.norm(a - b) for a, b in pairs]))
        limit = tolerance(max(_spread(own), np.median([_spread(c) for c in clouds])), between)
    return float(max(level, gap / limit))


def _spread(cloud: _Cloud) -> float:
    return np.percentile(np.linalg.norm(cloud.shapes - cloud.centre().shapes, axis=1), 75)


def _some_clouds(known: list[np.ndarray]) -> list[_Cloud]:
    return [_cloud(known[index]) for index in _evenly(len(known), _MOST_DOMAINS)]


def holds_several(batch: np.ndarray, known: list[np.ndarray], *, suspected: bool) -> bool:
    """Whether a batch falls into groups that are about as far apart as the known domains.

    They must also be further apart than the groups, such as classes, within those domains.
    Less evidence is enough if there is already a reason to suspect it.
    """
    if unvectorize(batch[0]).shape[-1] <= _TOO_FEW_CHANNELS:
        return suspected  # people look too much alike to raise a suspicion, or to clear one
    gap = _widest_gap(_cloud(batch), (2, 3, 4) if suspected else (2,))
    if not gap:
        return False
    # One logarithm per domain, not per sketch: most batches get no further than this.
    means = _cloud(np.stack([_typical(known[i]) for i in _evenly(len(known), _MOST_DOMAINS)]))
    between = np.median(_gaps(means, list(combinations(range(len(means.levels)), 2))))
    if gap <= (0.5 if suspected else 0.75) * between:
        return False
    within = [_widest_gap(cloud, (2,)) for cloud in _some_clouds(known)]
    if between < np.median(within) / 2:
        return False  # the domains look alike, as they do after an alignment
    return suspected or bool(gap > 1.6 * np.percentile(within, 75))


def _typical(sketches: np.ndarray) -> np.ndarray:
    """Their mean shape at their median size, so that an artefact counts like any other."""
    sizes = np.maximum(np.linalg.norm(sketches, axis=1), 1e-300)
    return (np.median(sizes) / sizes) @ sketches / len(sketches)


def _widest_gap(cloud: _Cloud, counts: tuple[int, ...]) -> float:
    """The largest gap between sizeable clusters, once artefacts are set aside."""
    from scipy.cluster.hierarchy import fcluster, linkage

    points = np.column_stack([cloud.shapes, cloud.levels / 2])
    distances = np.linalg.norm(points - np.median(points, axis=0), axis=1)
    rows = np.flatnonzero(distances <= max(3 * np.median(distances), np.quantile(distances, 0.85)))
    fewest = max(_FEWEST, 0.15 * len(rows))
    if len(rows) < 2 * fewest:
        return 0.0
    tree = linkage(points[rows], "ward")
    clusters: list[np.ndarray] = []
    pairs: list[tuple[int, int]] = []
    for count in counts:
        labels = fcluster(tree, count, "maxclust")
        found = [rows[labels == label] for label in np.flatnonzero(np.bincount(labels) >= fewest)]
        pairs += combinations(range(len(clusters), len(clusters) + len(found)), 2)
        clusters += found
    return float(_gaps(cloud.means_of(clusters), pairs).max()) if pairs else 0.0


def _gaps(centres: _Cloud, pairs: list[tuple[int, int]]) -> np.ndarray:
    """The median change in log-power over all directions.

    A class changes a few sources, which the median ignores. Another head changes them all.
    """
    first, second = np.transpose(pairs)
    shapes = unvectorize(centres.shapes)
    inverse_roots, matrices = matrix_function(np.stack([-shapes / 2, shapes]), scalar.EXP)
    ratios = eigvalsh(inverse_roots[first] @ matrices[second] @ inverse_roots[first])
    logs = np.log(np.maximum(ratios, 1e-12))
    levels = abs(centres.levels[first] - centres.levels[second])
    changes = np.median(abs(logs - np.median(logs, axis=1, keepdims=True)), axis=1)
    return changes + np.maximum(levels - _POWER_DRIFT, 0)
