"""The checked preprocessing options of one call."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from spdsk.base.inputs.validation import check_number, check_option
from spdsk.preprocessing.presets import PRESETS
from spdsk.trials.ids import id_text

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
    every: float | None = None
    broad: Band | None = None  # a second band in which to cut the same trials
    causal: bool = False  # filter forward only, as a stream must
    labelled: bool = True  # if not, trials without a label are kept
    volts: bool = False  # bring what looks like microvolts to volts


def make_recipe(
    preset: str | None,
    *,
    defaults: Mapping[str, Any] | None = None,
    broad: Any = None,
    causal: bool = False,
    labelled: bool = True,
    volts: bool = False,
    **options: Any,
) -> Recipe:
    """Merge and check. None takes the preset's value, and False switches it off.

    ``defaults`` replace the preset's values, and like them yield to data that they do not suit.
    """
    given = {name: value for name, value in options.items() if value is not None}
    if preset is not None:
        check_option("preset", preset, list(PRESETS))
    merged = {**(vars(PRESETS[preset]) if preset else {}), **(defaults or {}), **given}
    merged = {name: value for name, value in merged.items() if value is not False}
    for name in ("resample", "reject", "every"):
        if merged.get(name) is not None:
            check_number(name, merged[name], above=True)
    notch = as_list(merged.get("notch"))
    for frequency in notch:
        check_number("notch", frequency, above=True)
    reference = [str(name) for name in as_list(merged.get("reference"))]
    average = [name.lower() for name in reference] == ["average"]
    return Recipe(
        events=pairs(merged.get("events")),
        window=_window(merged.get("window")),
        bands=_bands(merged.get("band")),
        notch=tuple(notch),
        channels=tuple(str(name) for name in as_list(merged.get("channels"))),
        average=average,
        reference=() if average else tuple(reference),
        resample=merged.get("resample"),
        reject=merged.get("reject"),
        explicit=tuple(name for name in given if name in merged),
        every=merged.get("every"),
        broad=next(iter(_bands(broad)), None),
        causal=causal,
        labelled=labelled,
        volts=volts,
    )


def as_list(value: Any) -> list[Any]:
    """The items of a sequence; a single value as one item; None as none."""
    if isinstance(value, Iterable) and not isinstance(value, str):
        return list(value)
    return [] if value is None else [value]


def pairs(items: Any) -> dict[str, str] | None:
    """A dict of texts, from a dict or from items such as "T1=left". "T1" alone maps to itself."""
    if isinstance(items, Mapping):
        found = list(items.items())
    else:
        parts = (id_text(item).partition("=") for item in as_list(items))
        found = [(key, value or key) for key, _, value in parts]
    return {id_text(key): id_text(value) for key, value in found} or None


def _window(window: Any) -> tuple[float, float] | None:
    if window is None:
        return None
    edges = as_list(window)
    for edge in edges:
        check_number("Each edge of window", edge, -(10**9), 10**9)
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
