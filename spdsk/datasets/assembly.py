"""Join the trials of many files into one set."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from spdsk.datasets.paths import is_among
from spdsk.datasets.sources import Part
from spdsk.preprocessing.channels import find_channels, shared_channels
from spdsk.preprocessing.cutting import Cut, cut
from spdsk.preprocessing.faults import naming, some, warn
from spdsk.preprocessing.markers import check_found, to_labels
from spdsk.preprocessing.recipe import Recipe
from spdsk.trials import Trials


def assemble(
    parts: Callable[[], Iterable[Part]], recipe: Recipe, subjects: Any = None, sessions: Any = None
) -> tuple[Trials, np.ndarray]:
    """Cut every part, and make their rates, channels and ids agree."""
    cuts = {part.name: _cut_one(part, recipe) for part in parts()}
    rates = {name: c.sfreq for name, c in cuts.items() if c.sfreq and not c.matrices}
    if (lowest := common_rate(rates)) is not None:
        slower = replace(recipe, resample=lowest)
        cuts |= {p.name: _cut_one(p, slower) for p in parts() if rates.get(p.name, 0) > lowest}
    dropped = sum((c.dropped for c in cuts.values()), Counter[str]())
    cuts = _with_trials(cuts, recipe, dropped)
    first = next(iter(cuts.values()))
    names, positions = _match_channels(cuts)
    keys = np.concatenate([c.keys for c in cuts.values()])
    subject_ids, session_ids = (_join_ids(cuts, column) for column in ("subjects", "sessions"))
    wanted = is_among(subject_ids, subjects, "subject") & is_among(session_ids, sessions, "session")
    volts = np.concatenate([np.full(len(c.keys), c.volts) for c in cuts.values()])
    data = np.concatenate([c.data for c in cuts.values()]) if len(cuts) > 1 else first.data
    if not first.matrices:
        if recipe.average:
            data = data - data.mean(axis=2, keepdims=True)
        if recipe.reject is not None:
            swings = np.ptp(data, axis=3).max(axis=(1, 2)) * volts * 1e6
            wanted = _reject(swings, wanted, recipe.reject, subject_ids, dropped)
        if len(recipe.bands) > 1:
            names = names and [
                f"{n} {lo or 0:g}-{hi or np.inf:g} Hz" for lo, hi in recipe.bands for n in names
            ]
            positions = None
        data = data.reshape(len(data), -1, data.shape[-1])
    if not wanted.any():
        raise ValueError("None of those subjects has any of those sessions.")
    if dropped:
        warn(f"Kept {wanted.sum()} trials. Of the others, {_tally(dropped)}.")
    X = Trials(
        data,
        sfreq=first.sfreq,
        ch_names=names,
        subjects=subject_ids,
        sessions=None if session_ids[0] is None else session_ids,
        positions=positions,
    )
    return (X if wanted.all() else X[wanted]), to_labels(keys, recipe.events)[wanted]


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
        result = cut(part.open(), recipe)
    if result.subjects is None:
        result.subjects = np.full(len(result.keys), part.subject)
    if result.sessions is None:
        result.sessions = np.full(len(result.keys), part.session)
    return result


def _tally(dropped: Counter[str]) -> str:
    return ", and ".join(f"{count} {reason}" for reason, count in dropped.items())


def _with_trials(cuts: dict[str, Cut], recipe: Recipe, dropped: Counter[str]) -> dict[str, Cut]:
    full = {name: c for name, c in cuts.items() if len(c.keys)}
    if dropped and not full:
        raise ValueError(f"No trial is left: {_tally(dropped)}. Check the window {recipe.window}.")
    check_found(recipe.events, set().union(*(c.seen for c in cuts.values())))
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
        if (c.matrices, c.data.shape[1:]) != (first.matrices, first.data.shape[1:]):
            raise ValueError(
                f"The trials of {name} have shape {c.data.shape[-2:]}, and those of {first_name} "
                f"{first.data.shape[-2:]}. Give a window that fits both, or load them apart."
            )
    return shared, first.positions


def _join_ids(cuts: dict[str, Cut], column: str) -> list[Any]:
    ids = [value for c in cuts.values() for value in getattr(c, column).tolist()]
    return ids if all(value is None for value in ids) else [0 if v is None else v for v in ids]


def _reject(
    swings: np.ndarray, wanted: np.ndarray, limit: float, subjects: list[Any], dropped: Counter[str]
) -> np.ndarray:
    kept = wanted & (swings <= limit)
    if wanted.any() and not kept.any():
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
