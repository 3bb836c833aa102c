"""The channels that several caps have in common, as a linear map from each cap."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.polynomial.legendre import legval

from spdsk.base.upgrades import Upgradable
from spdsk.trials.electrodes import is_electrode, positions_of, standard_name

_HEAD_CENTRE = np.array([0.0, 0.0, 0.04])
_BAND = re.compile(r"(.*)( \S+-\S+ Hz)")  # `load` stacks bands as rows like "Oz 12-14 Hz"


class Cap:
    """The electrodes behind named rows, which may be several bands of each, stacked."""

    def __init__(self, rows: Sequence[str], positions: np.ndarray | None = None) -> None:
        parts = [match.groups() for row in rows if (match := _BAND.fullmatch(row))]
        self.bands = list(dict.fromkeys(band for _, band in parts))
        self.names = list(dict.fromkeys(name for name, _ in parts))
        if self.rows(self.names) != list(rows):
            self.bands, self.names = [""], list(rows)
        # Two spellings of one electrode, as in "C3-A1" and "C3-A2": the first stands for it.
        self.index = {key_of(name): i for i, name in reversed(list(enumerate(self.names)))}
        self.places = {
            i: positions_of([name])[0] if positions is None or is_electrode(name) else positions[i]
            for i, name in enumerate(self.names)
            if positions is not None or is_electrode(name)
        }

    def rows(self, names: Sequence[str]) -> list[str]:
        return [f"{name}{band}" for band in self.bands for name in names]

    def find(self, name: str) -> int | None:
        if name in self.names:
            return self.names.index(name)
        return self.index.get(key_of(name))

    def select(self, index: int) -> np.ndarray:
        return np.eye(1, len(self.names), index)[0]

    def without(self, names: Iterable[str]) -> "Cap":
        """The same rows, of which these electrodes can be neither found nor drawn on."""
        cap, gone = Cap.__new__(Cap), {self.find(name) for name in names}
        cap.bands = self.bands
        cap.names = ["" if i in gone else name for i, name in enumerate(self.names)]
        cap.index = {key: i for key, i in self.index.items() if i not in gone}
        cap.places = {i: place for i, place in self.places.items() if i not in gone}
        return cap

    def difference(self, name: str) -> np.ndarray | None:
        """The weights of a bipolar channel such as "C3-Cz"."""
        ends = [self.find(end) if end else None for end in name.split("-")]
        if len(ends) != 2 or ends[0] is None or ends[1] is None or ends[0] == ends[1]:
            return None
        return self.select(ends[0]) - self.select(ends[1])

    def distances(self, place: np.ndarray) -> np.ndarray:
        """Metres to each electrode that has a place, nearest first."""
        return np.sort([np.linalg.norm(own - place) for own in self.places.values()])

    def interpolate(self, place: np.ndarray) -> np.ndarray:
        """The weights of the spherical spline (Perrin and others, 1989) at a place."""
        points = np.array([*self.places.values(), place]) - _HEAD_CENTRE
        points /= np.linalg.norm(points, axis=1, keepdims=True)
        order = np.arange(1.0, 51)
        series = (2 * order + 1) / (4 * np.pi * (order * (order + 1)) ** 4)
        kernel = legval(points[:-1] @ points.T, [0, *series])
        n = len(kernel)
        system = np.block([[kernel[:, :-1] + 1e-5 * np.eye(n), np.ones((n, 1))], [np.ones(n), 0]])
        weights = np.zeros(len(self.names))
        weights[list(self.places)] = np.linalg.solve(system, [*kernel[:, -1], 1])[:-1]
        return weights


class Channel(NamedTuple):
    """A channel that two caps can both supply, and its weights on the electrodes of each."""

    name: str
    place: np.ndarray | None
    trained: np.ndarray
    new: np.ndarray
    origin: str  # "shared", "bipolar" or "interpolated"


def pair_up(trained: Cap, new: Cap, reach: float, *, onto_new: bool = False) -> list[Channel]:
    """The channels of two caps: shared electrodes, bipolar pairs, then near neighbours.

    Each electrode has at most one neighbour, since interpolation adds no information. The cap
    that is denser around the two is interpolated, unless ``onto_new`` says the trained one is.
    """
    found: dict[tuple[int, int], Channel] = {}
    for i, name in enumerate(trained.names):
        j = new.find(name) if name else None
        if j is not None and all(j != taken for _, taken in found):
            weights = trained.select(i), new.select(j)
            found[i, j] = Channel(name, trained.places.get(i), *weights, "shared")
        elif (difference := new.difference(name)) is not None:
            found[i, -1] = Channel(name, None, trained.select(i), difference, "bipolar")
    used, used_new = {i for i, _ in found}, {j for _, j in found}
    for j, name in enumerate(new.names):
        if j not in used_new and (difference := trained.difference(name)) is not None:
            found[len(trained.names), j] = Channel(name, None, difference, new.select(j), "bipolar")
            used_new.add(j)
    neighbours = sorted(
        (float(np.linalg.norm(here - there)), i, j)
        for i, here in trained.places.items()
        for j, there in new.places.items()
        if i not in used and j not in used_new
    )
    for distance, i, j in neighbours:
        if distance > reach or i in used or j in used_new:
            continue
        used.add(i)
        used_new.add(j)
        here, there = trained.places[i], new.places[j]
        if onto_new or trained.distances(there)[:3].mean() < 0.9 * new.distances(here)[:3].mean():
            name, place, weights = new.names[j], there, (trained.interpolate(there), new.select(j))
        else:
            name, place, weights = (
                trained.names[i],
                here,
                (trained.select(i), new.interpolate(here)),
            )
        found[i, j] = Channel(name, place, *weights, "interpolated")
    return [found[key] for key in sorted(found)]


def fill_in(trained: Cap, new: Cap, reach: float) -> list[Channel]:
    """The trained cap's own channels, each taken or interpolated from the new one if it can be."""
    channels = []
    for i, name in enumerate(trained.names):
        place, own = trained.places.get(i), trained.select(i)
        if (j := new.find(name)) is not None:
            channels.append(Channel(name, place, own, new.select(j), "shared"))
        elif (difference := new.difference(name)) is not None:
            channels.append(Channel(name, None, own, difference, "bipolar"))
        elif place is not None and new.places and new.distances(place)[0] <= reach:
            channels.append(Channel(name, place, own, new.interpolate(place), "interpolated"))
    return channels


@dataclass(frozen=True)
class Match(Upgradable):
    """What `AnyMontage` made of a cap. Printed, it is a sentence.

    Attributes
    ----------
    shared, bipolar, interpolated : list of str
        The channels used: on both caps, a difference of two electrodes, or estimated.
    missing, ignored : list of str
        Electrodes that were not used, of training and of the new cap.
    datasets : list of int
        The training sets that were used, by their place in the list given to ``fit``.
    average : bool
        Whether both sides were re-referenced to their average.
    """

    shared: list[str]
    bipolar: list[str]
    interpolated: list[str]
    missing: list[str]
    ignored: list[str]
    datasets: list[int]
    average: bool
    # The rest is for converting trials.
    left_out: list[int] = field(repr=False)
    channels: list[str] = field(repr=False)
    rows: list[str] = field(repr=False)
    positions: np.ndarray | None = field(repr=False, compare=False)
    trained_weights: list[np.ndarray] = field(repr=False, compare=False)
    new_weights: np.ndarray = field(repr=False, compare=False)

    _stored_names: ClassVar = {
        "_left_out": "left_out",
        "_channels": "channels",
        "_rows": "rows",
        "_positions": "positions",
        "_trained": "trained_weights",
        "_new": "new_weights",
    }

    def __str__(self) -> str:
        parts = [f"{len(self.shared)} channels matched by name"]
        for names, how in (
            (self.bipolar, "derived as bipolar"),
            (self.interpolated, "interpolated"),
            (self.missing, "of training left out"),
            (self.ignored, "ignored"),
        ):
            if names:
                parts.append(f"{len(names)} {how} ({listed(names)})")
        if self.average:
            parts.append("all re-referenced to their average")
        if self.left_out:
            parts.append(f"training sets {self.left_out} left out for sharing too few")
        return "; ".join(parts) + "."


def listed(names: Sequence[str], most: int = 8) -> str:
    return ", ".join(names[:most]) + (", ..." if len(names) > most else "")


def combine(caps: Sequence[Cap], new: Cap, pairs: dict[int, list[Channel]], average: bool) -> Match:
    """The match on the channels that every one of the chosen training sets supplies."""
    by_key = [{key_of(channel.name): channel for channel in found} for found in pairs.values()]
    common = [[own[key] for own in by_key] for key in by_key[0] if all(key in b for b in by_key)]
    channels = [versions[0] for versions in common]
    maps = [np.array([versions[k].trained for versions in common]) for k in range(len(pairs))]
    maps.append(np.array([channel.new for channel in channels]))
    origins = {versions[0].name: min(version.origin for version in versions) for versions in common}
    missing = [
        name
        for number, weights in zip(pairs, maps, strict=False)
        for name in _unused(caps[number], weights)
    ]
    ignored = _unused(new, maps[-1])
    # A bipolar channel has no reference to change.
    average = average and "bipolar" not in origins.values() and len(channels) > 1
    places = [channel.place for channel in channels]
    if average:
        spare = _most_central(places)  # the others sum to minus this one
        maps = [np.delete(weights - weights.mean(axis=0), spare, axis=0) for weights in maps]
        del channels[spare], places[spare]
    maps = [np.kron(np.eye(len(new.bands)), weights) for weights in maps]
    placed = len(new.bands) == 1 and all(place is not None for place in places)
    named = {
        origin: [name for name, own in origins.items() if own == origin]
        for origin in ("shared", "bipolar", "interpolated")
    }
    return Match(
        **named,
        missing=list(dict.fromkeys(missing)),
        ignored=ignored,
        datasets=list(pairs),
        average=average,
        left_out=[number for number in range(len(caps)) if number not in pairs],
        channels=list(origins),
        rows=new.rows([channel.name for channel in channels]),
        positions=np.array(places) if placed else None,
        trained_weights=maps[:-1],
        new_weights=maps[-1],
    )


def key_of(name: str) -> str:
    return standard_name(name).casefold()


def _unused(cap: Cap, weights: np.ndarray) -> list[str]:
    used = np.count_nonzero(weights, axis=0).tolist()
    return [name for name, counts in zip(cap.names, used, strict=True) if name and not counts]


def _most_central(places: list[np.ndarray | None]) -> int:
    """The electrode nearest the vertex, so that left and right keep their pairs."""
    vertex = positions_of(["Cz"])[0]
    stretch = np.array([10.0, 1, 1])
    far = [np.inf if p is None else np.linalg.norm((p - vertex) * stretch) for p in places]
    return int(np.array(far).argmin())


def mix(weights: np.ndarray, data: np.ndarray, matrices: bool) -> np.ndarray:
    """Apply a map to signals, or to both axes of their covariances."""
    if np.count_nonzero(weights) == len(weights) and (weights.max(axis=1) == 1).all():
        picks = weights.argmax(axis=1)
        if np.array_equal(picks, np.arange(data.shape[-2])):
            return data
        return data[..., picks, :][..., picks] if matrices else data[..., picks, :]
    if not matrices:
        return weights @ data
    mixed = weights @ data @ weights.T
    return (mixed + mixed.mT) / 2
