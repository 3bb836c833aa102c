"""The data of a comparison: trials as they were given, or read from a source."""

import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from spdsk.methods import BROAD_BAND, flicker_bands
from spdsk.trials.container import Trials, carries_description

_OWN_TO_A_SOURCE = ("subjects", "sessions")
_FOR_CUT_TRIALS = (
    "preset", "defaults", "band", "notch", "channels", "reference", "resample", "reject",
)  # fmt: skip


class Data(NamedTuple):
    X: Any
    y: Any
    broad: Trials | None = None  # the same trials in the broad band
    record: dict[str, Any] | None = None  # what was read
    paradigm: str | None = None


def gather(X: Any, y: Any, options: dict[str, Any], paradigm: str | None, broad: bool) -> Data:
    """Trials with labels stay as they are, unless ``options`` ask for preprocessing."""
    if y is None and hasattr(X, "shape"):
        raise ValueError("compare requires y to be passed with trials, but the target y is None.")
    if y is not None and isinstance(X, str | os.PathLike):
        raise ValueError(
            "A source brings its own labels, so leave y out, and name the next argument: "
            "compare(source, methods=[...])."
        )
    if y is not None and not options:
        return Data(X, y, record=getattr(X, "_record", None))
    return _read(X if y is None else (X, y), dict(options), paradigm, broad)


def gather_test(
    test_on: Any, options: dict[str, Any], paradigm: str, broad: bool, *, from_files: bool
) -> Data:
    """The source to test on, read like the training source unless it says otherwise."""
    test_options = dict(test_on) if isinstance(test_on, Mapping) else {"source": test_on}
    if "source" not in test_options:
        raise ValueError("As a dict, test_on needs a 'source' beside its options for load.")
    source = test_options.pop("source")
    if hasattr(source, "shape"):
        raise ValueError("test_on needs the labels too. Pass test_on=(X, y).")
    options = {name: value for name, value in options.items() if name not in _OWN_TO_A_SOURCE}
    if not (isinstance(source, tuple) and len(source) == 2 and _is_trials(source[0])):
        return _read(source, options | test_options, paradigm, broad)
    if from_files:  # the other options are about those files and their markers
        options = {name: value for name, value in options.items() if name in _FOR_CUT_TRIALS}
    return gather(source[0], source[1], options | test_options, paradigm, broad)


def _is_trials(value: Any) -> bool:
    return hasattr(value, "shape") or carries_description(value)


def _read(source: Any, options: dict[str, Any], paradigm: str | None, broad: bool) -> Data:
    from spdsk.datasets import loading  # MNE loads only now

    paradigm = paradigm or loading.paradigm_of(source, options.get("preset"))
    band = options.get("band")
    if paradigm == "ssvep" and band is None and (bands := flicker_bands(_labels(options))):
        options["band"] = bands  # narrow filters work best on the uncut recording
    # One band that the user chose holds for every method. A stack of them suits only some.
    stacked = np.size(np.array(band, dtype=object)) > 2
    if broad and (band is None or stacked):
        options["broad"] = BROAD_BAND
    loaded = loading.read(source, **options)
    return Data(loaded.X, loaded.y, loaded.broad, loaded.record, paradigm)


def _labels(options: dict[str, Any]) -> list[str]:
    events = options.get("events")
    if isinstance(events, Mapping):
        return list(events.values())
    return [str(event).rpartition("=")[2] for event in ([] if events is None else events)]
