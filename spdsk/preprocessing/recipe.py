"""The checked preprocessing options of one call."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from spdsk.preprocessing.presets import PRESETS
from spdsk.trials.domains import id_text
from spdsk.trials.validation import check_number, check_option

Band = tuple[float | None, float | None]


@dataclass(frozen=True)
class Recipe:
    """A preset merged with the user's options. ``explicit`` names those the user gave."""

    events: dict[str, str] | None
    window: tuple[float, float] | None
    bands: tuple[Band, ...]
    notch: tuple[float, ...]
    channels: tuple[str, ...]
    average: bool
    reference: tuple[str, ...]
    resample: float | None
    reject: float | None
    explicit: tuple[str, ...]


def make_recipe(preset: str | None, **options: Any) -> Recipe:
    """Merge and check. None takes the preset's value, and False switches it off."""
    given = {name: value for name, value in options.items() if value is not None}
    if preset is not None:
        check_option("preset", preset, list(PRESETS))
    merged = {**(vars(PRESETS[preset]) if preset else {}), **given}
    merged = {name: value for name, value in merged.items() if value is not False}
    for name in ("resample", "reject"):
        if merged.get(name) is not None:
            check_number(name, merged[name], above=True)
    notch = as_list(merged.get("notch"))
    for frequency in notch:
        check_number("notch", frequency, above=True)
    reference = [str(name) for name in as_list(merged.get("reference"))]
    average = [name.lower() for name in reference] == ["average"]
    return Recipe(
        events=_events(merged.get("events")),
        window=_window(merged.get("window")),
        bands=_bands(merged.get("band")),
        notch=tuple(notch),
        channels=tuple(str(name) for name in as_list(merged.get("channels"))),
        average=average,
        reference=() if average else tuple(reference),
        resample=merged.get("resample"),
        reject=merged.get("reject"),
        explicit=tuple(name for name in given if name in merged),
    )


def as_list(value: Any) -> list[Any]:
    """The items of a sequence; a single value as one item; None as none."""
    if isinstance(value, Iterable) and not isinstance(value, str):
        return list(value)
    return [] if value is None else [value]


def _events(events: Any) -> dict[str, str] | None:
    if isinstance(events, Mapping):
        pairs = list(events.items())
    else:
        parts = (id_text(item).partition("=") for item in as_list(events))
        pairs = [(marker, label or marker) for marker, _, label in parts]
    return {id_text(marker): id_text(label) for marker, label in pairs} or None


def _window(window: Any) -> tuple[float, float] | None:
    if window is None:
        return None
    edges = as_list(window)
    for edge in edges:
        check_number("Each edge of window", edge, -np.inf)
    if len(edges) != 2 or edges[0] >= edges[1]:
        raise ValueError(f"window must be (start, stop) in seconds, start first; got {window!r}.")
    return float(edges[0]), float(edges[1])


def _bands(band: Any) -> tuple[Band, ...]:
    edges = [edge for item in as_list(band) for edge in (as_list(item) or [None])]
    for edge in edges:
        check_number("Each edge of band", 0 if edge is None else edge)
    bands = tuple((low or None, high) for low, high in zip(edges[::2], edges[1::2], strict=False))
    backward = any(high is not None and (low or 0) >= high for low, high in bands)
    if len(edges) % 2 or backward or len(set(bands)) < len(bands):
        raise ValueError(
            f"band must be (low, high) in Hz, or a list of distinct such pairs; got {band!r}."
        )
    return bands
