"""Tell a usable window from a faulty one, and keep faults out of the filters' state."""

from collections import Counter, deque
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from spdsk.alignment.any_montage.caps import listed
from spdsk.alignment.any_montage.levels import unit_factor
from spdsk.base.upgrades import Upgradable
from spdsk.preprocessing.faults import some, warn
from spdsk.preprocessing.recipe import Recipe

_JUMP = 30  # typical steps between two samples
_HOLD_SECONDS = 0.1
_FLAT_SECONDS = 0.1
_AT_THE_RAIL = 0.05
_LOUD = 10  # times the channel's own typical size
_ODD = 50  # times the other channels' size, either way
_RISEN, _RISEN_WINDOWS = 2.5, 8
_LASTING_SECONDS, _LASTING_WINDOWS = 30.0, 4


class Fault(NamedTuple):
    """What is wrong, and with which electrodes if not with all."""

    kind: str
    channels: tuple[str, ...] = ()

    def __str__(self) -> str:
        return f"{self.kind}: {listed(self.channels, 4)}" if self.channels else self.kind


def blame(kind: str, names: Sequence[str], guilty: Any) -> Fault | None:
    if not guilty.any():
        return None
    return Fault(kind, () if guilty.all() else tuple(np.array(names)[guilty].tolist()))


def mostly_faulty(faults: Sequence[Fault | None], n_channels: int) -> tuple[list[str], str]:
    """The electrodes that spoil most of these windows, and a clause that says so.

    Such electrodes are better missing, unless they are most of the cap.
    """
    found = [fault for fault in faults if fault]
    counts = Counter(name for fault in found for name in fault.channels)
    names = [name for name, count in counts.items() if count > len(faults) / 2]
    if len(names) > n_channels / 2:
        return [], ""
    kinds = sorted({fault.kind for fault in found if set(names) & set(fault.channels)})
    return names, f"The channels {some(names)} are mostly faulty ({', '.join(kinds)})"


class LastingFaults:
    """`mostly_faulty` for a stream, which judges by its latest windows."""

    def __init__(self) -> None:
        self._recent: deque[tuple[float, Fault | None]] = deque()
        self._needed: set[str] = set()

    def add(self, onset: float, fault: Fault | None, n_channels: int) -> tuple[list[str], str]:
        """Take in a window. An electrode is named only while it is still faulty."""
        recent = self._recent
        recent.append((onset, fault))
        while len(recent) > _LASTING_WINDOWS and onset - recent[1][0] >= _LASTING_SECONDS:
            recent.popleft()
        enough = len(recent) >= _LASTING_WINDOWS and onset - recent[0][0] >= _LASTING_SECONDS
        if not (enough and fault and set(fault.channels) - self._needed):
            return [], ""
        names, finding = mostly_faulty([fault for _, fault in recent], n_channels)
        if not set(names) & set(fault.channels) - self._needed:
            return [], ""
        recent.clear()
        return names, finding

    def give_up_on(self, names: Sequence[str]) -> None:
        """Do not name these again: there is no doing without them."""
        self._needed |= set(names)


class Repair:
    """Hold a channel's level through NaN and wild jumps, on which a filter would ring for long.

    The signal is rebuilt from its steps, less the faulty ones. A step is judged by earlier
    blocks of samples; a block with none before it is held back, and judged by itself.
    """

    def __init__(self, n_channels: int, sfreq: float, block: int) -> None:
        self._block, self._hold = max(block, 2), max(1, round(_HOLD_SECONDS * sfreq))
        self._waiting = np.empty((n_channels, 0))
        self._last = self._level = self._limit = np.empty(0)
        self._steps: list[np.ndarray] = []
        self._sizes: deque[np.ndarray] = deque(maxlen=30)
        self._count, self._latest_jump = 0, np.full((n_channels, 1), -self._hold - 1)

    def push(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The repaired samples that are ready, and which of them were jumps."""
        rest, parts = np.concatenate([self._waiting, samples], axis=1), []
        while rest.shape[1] >= (1 if self._sizes else self._block):
            room = self._block - self._count % self._block
            parts.append(self._mend(rest[:, :room]))
            rest = rest[:, room:]
        self._waiting = rest.copy()
        if not parts:
            return rest[:, :0], np.zeros((len(rest), 0), dtype=bool)
        repaired, jumps = (np.concatenate(column, axis=1) for column in zip(*parts, strict=True))
        return repaired, jumps

    def _mend(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if not self._count:
            self._last, self._level = samples[:, :1], np.zeros((len(samples), 1))
        with np.errstate(invalid="ignore", over="ignore"):
            steps = np.diff(samples, axis=1, prepend=self._last)
        steps[~np.isfinite(steps)] = 0
        self._last, sizes, first = samples[:, -1:].copy(), abs(steps), not self._sizes
        self._steps.append(sizes)
        if first:
            self._close_block()
        jumps = sizes > self._limit if self._sizes else sizes > 0
        places = self._count + np.arange(samples.shape[1])
        if jumps.any() or self._latest_jump.max() >= self._count - self._hold:
            latest = np.maximum.accumulate(np.where(jumps, places, self._latest_jump), axis=1)
            steps[places - latest <= self._hold] = 0
            self._latest_jump = latest[:, -1:]
        self._count += samples.shape[1]
        if not first and self._count % self._block == 0:
            self._close_block()
        steps[:, :1] += self._level
        repaired = np.cumsum(steps, axis=1)
        self._level = repaired[:, -1:].copy()
        return repaired, jumps

    def _close_block(self) -> None:
        steps, self._steps = np.concatenate(self._steps, axis=1), []
        size = np.sort(steps, axis=1)[:, 3 * self._block // 4]
        if size.any():
            self._sizes.append(np.maximum(size, np.median(size[size > 0])))
            self._limit = _JUMP * np.median(self._sizes, axis=0)[:, None]


def sample_fault(
    samples: np.ndarray, jumps: np.ndarray, names: Sequence[str], sfreq: float
) -> Fault | None:
    """What is wrong with a window's (channels, times) samples as they were recorded."""
    if fault := blame("missing samples", names, ~np.isfinite(samples).all(axis=1)):
        return fault
    run = min(max(8, round(_FLAT_SECONDS * sfreq)), samples.shape[1] - 1)
    same = samples[:, 1:] == samples[:, :-1]
    flat = same.sum(axis=1) >= run
    for row in np.flatnonzero(flat):
        flat[row] = np.diff(np.flatnonzero(np.r_[True, ~same[row], True])).max() > run
    ends = (samples == samples.max(axis=1)[:, None]) | (samples == samples.min(axis=1)[:, None])
    clipped = ends.sum(axis=1) >= max(10, _AT_THE_RAIL * samples.shape[1])
    return (
        blame("flat", names, flat)
        or blame("saturated", names, clipped)
        or blame("artefact", names, jumps.any(axis=1))
    )


class Sizes(Upgradable):
    """Judge filtered (bands, channels, times) windows by the size of the earlier ones.

    ``amplitude`` is that of the training trials in volts, which gives ``reject`` its unit.
    """

    _stored_defaults: ClassVar = {"_n_risen": 0}

    def __init__(self, names: Sequence[str], recipe: Recipe, amplitude: float) -> None:
        self._names, self._recipe, self._trained = names, recipe, amplitude
        self._history: deque[np.ndarray] = deque(maxlen=60)
        self._n_loud = 0
        self._typical = np.empty(0)
        self._n_risen: Any = 0  # by channel: the windows in a row in which it has been too large
        self.amplitude = amplitude

    @property
    def settings(self) -> tuple[Recipe, float]:
        """The recipe, and the amplitude of training."""
        return self._recipe, self._trained

    def prime(self, windows: np.ndarray) -> None:
        """Judge by all of these windows, and not by the earlier ones."""
        sizes = windows.std(axis=-1)
        if (finite := np.isfinite(sizes).all(axis=(1, 2))).any():
            self._remember(np.median(sizes[finite], axis=0))

    def _remember(self, size: np.ndarray) -> None:
        self._history.append(size)
        self._typical = np.median(self._history, axis=0)
        seen = self._typical[-1] if self._recipe.broad else self._typical
        self.amplitude = float(np.median(seen)) or self.amplitude

    def judge(self, window: np.ndarray, remember: bool) -> Fault | None:
        size = window.std(axis=-1)
        if fault := blame("missing samples", self._names, ~np.isfinite(size).all(axis=0)):
            return fault
        if not self._history:
            self._remember(size)
            remember = False
        middle = np.median(size, axis=1, keepdims=True)
        loud = size > _LOUD * self._typical
        if remember:
            self._watch_for_a_rise(size)
        # A lasting change becomes the new normal, but more slowly than an artefact passes.
        self._n_loud += bool(remember and loud.any())
        if remember and not (loud.any() and self._n_loud % 3):
            self._remember(size)
        quiet = (size <= middle / _ODD) | (size <= self._typical / _ODD).all()
        return (
            blame("artefact", self._names, (loud | (size > _ODD * middle)).any(axis=0))
            or blame("flat", self._names, quiet.any(axis=0))
            or self._reject(window)
        )

    def _watch_for_a_rise(self, size: np.ndarray) -> None:
        """Noise that is too slight for an artefact still misleads a model, if it lasts."""
        growth = size / np.maximum(self._typical, 1e-300)
        risen = (growth > _RISEN * np.maximum(np.median(growth, axis=1, keepdims=True), 1)).any(0)
        self._n_risen = (self._n_risen + 1) * risen
        if names := np.array(self._names)[self._n_risen == _RISEN_WINDOWS].tolist():
            warn(
                f"The channels {some(names)} have become several times as large as they "
                "were, unlike the others, and stay so. That can tip every prediction one way. "
                "Check their contact, or do without them."
            )

    def _reject(self, window: np.ndarray) -> Fault | None:
        if (limit := self._recipe.reject) is None:
            return None
        own = window[:-1] if self._recipe.broad else window
        own = own - own.mean(axis=1, keepdims=True) if self._recipe.average else own
        swing = np.ptp(own, axis=-1).max() * unit_factor(self.amplitude, self._trained) * 1e6
        return Fault(f"swings by over {limit:g} µV") if swing > limit else None
