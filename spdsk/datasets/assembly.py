"""Join the trials of many files into one set."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spdsk.datasets.parts import Part, warn_of_pooled_tasks, within
from spdsk.datasets.paths import is_among
from spdsk.datasets.record import describe
from spdsk.preprocessing.channels import MOST_VOLTS, find_channels, shared_channels
from spdsk.preprocessing.cutting import Cut, cut
from spdsk.preprocessing.faults import naming, some, warn
from spdsk.preprocessing.markers import check_found, one_spelling, to_labels, with_tags
from spdsk.preprocessing.recipe import Recipe
from spdsk.progress import activity
from spdsk.trials import Trials
from spdsk.trials.ids import id_text
from spdsk.trials.metadata import join_metadata
from spdsk.trials.spans import end_to_end, recording_number

_OTHER_UNIT = 1e4  # no two amplifiers differ by so much


class Loaded(NamedTuple):
    """Trials, and where they came from."""

    X: Trials
    y: np.ndarray
    files: np.ndarray  # each trial's file or run
    onsets: np.ndarray  # seconds into it: the marker, or a sliding window's start; else NaN
    broad: Trials | None  # the same trials in the recipe's broad band
    recipe: Recipe
    record: dict[str, Any]
    paradigm: str = "motor-imagery"


def assemble(
    parts: Iterable[Part], recipe: Recipe, subjects: Any = None, sessions: Any = None
) -> Loaded:
    """Cut every part, and make their rates, channels, units and ids agree."""
    cuts, with_tasks = dict[str, Cut](), []
    with activity("reading") as reading:
        for part in parts:
            cuts[part.name] = _cut_one(part, recipe)
            if part.unchosen_task and len(cuts[part.name].keys):
                with_tasks.append(part)
            reading.advance()
    warn_of_pooled_tasks(with_tasks)
    if not cuts:
        raise ValueError("None of those subjects has any of those sessions.")
    rates = {name: c.sfreq for name, c in cuts.items() if c.sfreq and not c.matrices}
    if (lowest := common_rate(rates)) is not None:
        slower = replace(recipe, resample=lowest)
        cuts |= {p.name: _cut_one(p, slower) for p in parts if rates.get(p.name, 0) > lowest}
    dropped = sum((c.dropped for c in cuts.values()), Counter[str]())
    seen = set[str]().union(*(c.seen for c in cuts.values()))
    cuts = _with_trials(cuts, recipe, seen, dropped)
    first = next(iter(cuts.values()))
    names, positions = _match_channels(cuts)
    keys = one_spelling(_column(cuts, "keys"), recipe.events, seen)
    people, days = (_join_ids(cuts, column) for column in ("subjects", "sessions"))
    wanted = is_among(people, subjects, "subject") & is_among(days, sessions, "session")
    if not wanted.any():
        raise ValueError("None of those subjects has any of those sessions.")
    numbers = np.repeat(np.arange(len(cuts)), [len(c.keys) for c in cuts.values()])
    if not first.matrices:
        volts = _match_units(cuts, recipe)[numbers]
        for c in cuts.values() if recipe.average else ():
            c.data = c.data - c.data.mean(axis=2, keepdims=True)
        if recipe.reject is not None:
            swings = _swings(cuts, recipe) * volts * 1e6
            wanted = _reject(swings, wanted, recipe.reject, people, dropped)
    if dropped:
        warn(f"Kept {wanted.sum()} trials. Of the others, {_tally(dropped)}.")
    rows, onsets = np.flatnonzero(wanted), _column(cuts, "onsets")[wanted]
    data, broad = _gather(cuts, np.split(wanted, np.flatnonzero(np.diff(numbers)) + 1), recipe)
    files = np.array(list(cuts))[numbers[wanted]]
    markers = with_tags(keys, _column(cuts, "texts"))[wanted]
    facts: dict[str, Any] = {
        "metadata": _metadata(cuts, wanted, file=files, onset=onsets, marker=markers),
        "sfreq": first.sfreq,
        "subjects": [people[row] for row in rows],
        "sessions": None if days[0] is None else [days[row] for row in rows],
    }
    if any(c.spans is not None for c in cuts.values()):
        facts["spans"] = _spans(cuts)[wanted]
    channels: dict[str, Any] = {"ch_names": names, "positions": positions}
    types = [first.types.get(name) for name in names or ()]
    if len(set(types)) > 1 and all(types):  # so that estimators bring them to one scale
        channels["ch_types"] = types
    X = Trials(data, **facts, **(channels if first.matrices else _stacked(channels, recipe)))
    twin = None if recipe.broad is None else X
    if broad is not None:
        twin = Trials(broad, **facts, **channels)
    X._record = describe(X, files, cuts, names, recipe, dropped)
    labels = to_labels(keys, recipe.events)[wanted]
    return Loaded(X, labels, files, onsets, twin, recipe, X._record)


def common_rate(rates: dict[str, float]) -> float | None:
    """The lowest rate, with a warning, if they differ."""
    if len(set(rates.values())) < 2:
        return None
    slow, fast = min(rates, key=rates.__getitem__), max(rates, key=rates.__getitem__)
    warn(
        f"Sampling rates differ: {slow} has {rates[slow]:g} Hz and {fast} has {rates[fast]:g} Hz. "
        f"All were resampled to {rates[slow]:g} Hz. The resample option makes the choice yours."
    )
    return rates[slow]


def _cut_one(part: Part, recipe: Recipe) -> Cut:
    with naming(part.name):
        result = cut(part.open(), recipe, part.label, part.n_alike)
    count = len(result.keys)
    source = part.source if result.subjects is None else part.own_source or part.source
    if result.subjects is None:
        result.subjects = np.full(count, part.subject)
    if source:
        result.subjects = np.array([within(source, id_text(s)) for s in result.subjects])
    if result.sessions is None:
        result.sessions = np.full(count, part.session)
    if result.onsets is None:
        result.onsets = np.full(count, np.nan)
    return result


def _column(cuts: dict[str, Cut], name: str) -> np.ndarray:
    columns = [getattr(c, name) for c in cuts.values()]
    if len({column.dtype.kind in "fiub" for column in columns}) > 1:  # 1.0 must become "1"
        columns = [np.array([id_text(value) for value in c.tolist()], dtype=str) for c in columns]
    return np.concatenate(columns)


def _spans(cuts: dict[str, Cut]) -> np.ndarray:
    """A copy of a recording gets a number of its own: it is reported as duplicate trials."""
    joined, taken = [], set[tuple[float, ...]]()
    for number, c in enumerate(cuts.values(), 1):
        spans = end_to_end(len(c.keys), number) if c.spans is None else c.spans.copy()
        for copied in {span[0] for span in taken.intersection(map(tuple, spans))}:
            spans[spans[:, 0] == copied, 0] = recording_number(np.array([copied, number]))
        taken.update(map(tuple, spans))
        joined.append(spans)
    return np.concatenate(joined)


def _metadata(cuts: dict[str, Cut], wanted: np.ndarray, **origin: np.ndarray) -> pd.DataFrame:
    """Where each wanted trial came from, then any columns that it came with. Those win."""
    table = pd.DataFrame(origin)
    given = join_metadata([c.metadata for c in cuts.values()], [len(c.keys) for c in cuts.values()])
    for name, column in () if given is None else given[wanted].reset_index(drop=True).items():
        table[name] = column.where(column.notna(), table[name]) if name in table else column
    return table


def _tally(dropped: Counter[str]) -> str:
    return ", and ".join(f"{count} {reason}" for reason, count in dropped.items())


def _with_trials(
    cuts: dict[str, Cut], recipe: Recipe, seen: set[str], dropped: Counter[str]
) -> dict[str, Cut]:
    full = {name: c for name, c in cuts.items() if len(c.keys)}
    if dropped and not full:
        raise ValueError(f"No trial is left: {_tally(dropped)}. Check the window {recipe.window}.")
    if recipe.labelled or not full:
        check_found(recipe.events, seen)
    if empty := [name for name in cuts if name not in full]:
        warn(f"These files gave no trial: {some(empty, 5)}.")
    return full


def _match_channels(cuts: dict[str, Cut]) -> tuple[list[str] | None, np.ndarray | None]:
    """Give every cut the shared channels, in one order. Returns their names and positions."""
    named = {name: c.names for name, c in cuts.items() if c.names is not None}
    if named and (unnamed := [name for name in cuts if name not in named]):
        raise ValueError(f"{unnamed[0]} has no ch_names, but other files do. Add them.")
    shared = shared_channels(named) if named else None
    first_name, first = next(iter(cuts.items()))
    for name, c in cuts.items():
        if shared is not None and c.names is not None and c.names != shared:
            order = find_channels(shared, c.names)
            c.data = c.data[..., order, :][..., order] if c.matrices else c.data[..., order, :]
            c.positions = None if c.positions is None else c.positions[order]
            lost = [name for i, name in enumerate(c.names) if i not in order]
            c.left_out |= dict.fromkeys(lost, "is not in every file")
        if (c.matrices, c.data.shape[1:]) != (first.matrices, first.data.shape[1:]):
            raise ValueError(
                f"The trials of {name} have shape {c.data.shape[-2:]}, and those of {first_name} "
                f"{first.data.shape[-2:]}. Give a window that fits both, or load them apart."
            )
    return shared, first.positions


def _match_units(cuts: dict[str, Cut], recipe: Recipe) -> np.ndarray:
    """Each cut's volts per unit. Arrays keep their unit, unless other files have another."""
    micro = {name: c for name, c in cuts.items() if not c.in_volts and c.spread > MOST_VOLTS}
    least = min((c.spread for c in cuts.values() if c.spread), default=np.inf)
    mixed = least < MOST_VOLTS and any(c.spread > _OTHER_UNIT * least for c in micro.values())
    if not (mixed or recipe.volts):
        return np.array([1e-6 if name in micro else 1.0 for name in cuts])
    if mixed:
        warn(f"{some(micro, 3)} seem to be in microvolts, unlike the rest. All are volts now.")
    for c in micro.values():
        c.data = c.data * 1e-6
    return np.ones(len(cuts))


def _join_ids(cuts: dict[str, Cut], column: str) -> list[Any]:
    ids = [value for c in cuts.values() for value in getattr(c, column).tolist()]
    return ids if all(value is None for value in ids) else [0 if v is None else v for v in ids]


def _swings(cuts: dict[str, Cut], recipe: Recipe) -> np.ndarray:
    """Peak to peak in the recipe's own bands, so that a broad band changes no trial's fate."""
    own = slice(len(recipe.bands) or 1)
    return np.concatenate([np.ptp(c.data[:, own], axis=3).max(axis=(1, 2)) for c in cuts.values()])


def _reject(
    swings: np.ndarray, wanted: np.ndarray, limit: float, subjects: list[Any], dropped: Counter[str]
) -> np.ndarray:
    kept = wanted & (swings <= limit)
    if not kept.any():
        raise ValueError(
            f"reject={limit:g} drops every trial: the median swings by "
            f"{np.median(swings[wanted]):.3g} µV. Raise it; its unit is microvolts."
        )
    if count := (wanted & ~kept).sum():
        dropped[f"swung by more than {limit:g} µV"] = count
    ids = np.array(subjects, dtype=str)
    if lost := sorted(set(ids[wanted]) - set(ids[kept])):
        warn(f"reject={limit:g} drops every trial of the subjects {some(lost)}.")
    return kept


def _gather(
    cuts: dict[str, Cut], wanted: list[np.ndarray], recipe: Recipe
) -> tuple[np.ndarray, np.ndarray | None]:
    """The wanted trials with their bands as rows, and in the broad band. The cuts are emptied."""
    first = next(iter(cuts.values()))
    slots: list[Any] = [slice(None)]
    if recipe.broad is not None and not first.matrices:
        slots = [slice(-1), -1]
    if len(cuts) == len(slots) == 1 and wanted[0].all():
        arrays = [first.data]
    else:
        count, kind = (
            sum(map(np.sum, wanted)),
            np.result_type(*{c.data.dtype for c in cuts.values()}),
        )
        arrays = [np.empty((count, *first.data[:, slot].shape[1:]), kind) for slot in slots]
        done = 0
        for c, rows in zip(cuts.values(), wanted, strict=True):
            for array, slot in zip(arrays, slots, strict=True):
                array[done : done + rows.sum()] = c.data[rows, slot]
            done, c.data = done + rows.sum(), np.empty(0)  # so that the trials are held once
    data = arrays[0]
    if not first.matrices:
        data = data.reshape(len(data), -1, data.shape[-1])
    return data, (arrays[1] if len(arrays) > 1 else None)


def _stacked(channels: dict[str, Any], recipe: Recipe) -> dict[str, Any]:
    """The names and positions of the rows, once several bands are stacked."""
    if len(recipe.bands) < 2:
        return channels
    edges = [f"{low or 0:g}-{high or np.inf:g} Hz" for low, high in recipe.bands]
    names, types = channels["ch_names"], channels.get("ch_types")
    return {
        "ch_names": names and [f"{name} {band}" for band in edges for name in names],
        "ch_types": types and types * len(edges),
    }
