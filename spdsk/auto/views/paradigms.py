"""Which views each paradigm gets, and their features side by side."""

from collections.abc import Iterable, Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from spdsk.auto.views.base import Block, Frame, View
from spdsk.auto.views.evoked import EvokedView
from spdsk.auto.views.flicker import FlickerView
from spdsk.auto.views.rhythms import RhythmView
from spdsk.features.band_time import BANDS
from spdsk.features.bands_and_windows import (
    check_bands,
    fits_under,
    overlapping_windows,
    time_windows,
)
from spdsk.trials.container import Trials
from spdsk.trials.electrodes import is_electrode, positions_of

PARADIGMS = ("motor-imagery", "erp", "ssvep")

# Beside an evoked or a flicker response: the power of a wave whose timing varies, and attention.
_SIDE_BANDS = {"erp": ((0.0, 8.0), (8.0, 30.0)), "ssvep": ((8.0, 30.0),)}
_MIRROR_TOLERANCE = 0.015  # metres


def make_views(
    paradigm: str, trials: Trials, sfreq: float, bands: Any, flicker: dict[str, float], rest: bool
) -> list[View]:
    """The views for trials like these. ``bands`` replaces the paradigm's own.

    ``flicker`` has the frequency of each label, and ``rest`` says that some class has none.
    """
    n_times, mirror = trials.shape[-1], mirror_order(trials, trials.shape[1])
    if bands is None:
        bands = [b for b in _SIDE_BANDS.get(paradigm, BANDS) if fits_under(sfreq, 1.25 * b[0])]
    else:
        bands = check_bands(bands, sfreq)
    views: list[View] = []
    windows = [(0, n_times)]
    if paradigm == "ssvep":
        views.append(FlickerView(sfreq, n_times, flicker, rest))
    elif paradigm == "erp":
        views.append(EvokedView(sfreq, n_times, mirror))
        windows += overlapping_windows(n_times, max(2, n_times // 2))
    else:
        windows = time_windows(n_times, sfreq, None)
    views += [RhythmView(sfreq, band, windows, mirror) for band in bands]
    if not views:
        raise ValueError(f"A rate of {sfreq:g} Hz carries no rhythm. Check sfreq, or pass bands.")
    return views


def mirror_order(trials: Trials, n_channels: int) -> np.ndarray:
    """Each channel's partner across the midline; itself where none is known."""
    order = np.arange(n_channels)
    placed = np.flatnonzero([is_electrode(name) for name in trials.ch_names or []])
    if trials.ch_names is not None and len(placed) > len(order) / 2:
        positions = positions_of([trials.ch_names[i] for i in placed])
    elif trials.positions is not None:
        placed, positions = order.copy(), trials.positions
    else:
        return order
    distances = np.linalg.norm((positions * [-1, 1, 1])[:, None] - positions, axis=-1)
    nearest = distances.argmin(axis=1)
    paired = nearest[nearest] == np.arange(len(placed))
    paired &= distances.min(axis=1) < _MIRROR_TOLERANCE
    order[placed[paired]] = placed[nearest[paired]]
    return order


def _side_by_side(widths: Sequence[int]) -> list[slice]:
    return [slice(*pair) for pair in pairwise(accumulate(widths, initial=0))]


def view_columns(views: Sequence[View]) -> list[slice]:
    """Each view's columns among the features."""
    return _side_by_side([sum(block.width for block in view.blocks) for view in views])


def blocks_of(views: Sequence[View]) -> list[tuple[Block, slice]]:
    """Every block, with its columns among the features."""
    blocks = [block for view in views for block in view.blocks]
    return list(zip(blocks, _side_by_side([block.width for block in blocks]), strict=True))


def embed(
    views: Sequence[View], summaries: Iterable[np.ndarray], frames: Sequence[Frame]
) -> np.ndarray:
    """One domain's features, as float32. Empty frames are learned from these trials."""
    parts = zip(views, summaries, frames, strict=True)
    blocks = [block for view, summary, frame in parts for block in view.embed(summary, frame)]
    return np.concatenate(blocks, axis=1, dtype=np.float32)
