"""The events in the marker streams of an XDF file."""

import re
from typing import Any

import numpy as np

from spdsk.datasets.readers.xdf.streams import Stream, described, find_channel
from spdsk.preprocessing.faults import some, warn
from spdsk.preprocessing.triggers import resting_code, runs, without_idle_zeros
from spdsk.trials.ids import id_text

_LOWEST_RATE = 5  # Hz, at which equal markers in a row are one that is held
_CLOCK = re.compile(r"time|stamp|latency|duration|onset|index|count", re.IGNORECASE)
_VALUE = re.compile(r"value|code|label|class", re.IGNORECASE)


def streams_with(
    marker: str, signal: dict[str, Any], marking: list[tuple[dict[str, Any], Stream]]
) -> list[tuple[dict[str, Any], Stream]]:
    """The marker streams that have the channel; none if only the EEG's stream has it."""
    found = [pair for pair in marking if find_channel(marker, pair[0]) is not None]
    if not found and find_channel(marker, signal) is None:
        names = [n for stream in (*(s for s, _ in marking), signal) for n in described(stream)[0]]
        raise ValueError(
            f"It has no channel {marker!r} for the marker option; it has {some(names, 40)}. A "
            "stream is chosen with the streams option."
        )
    return found


def read_markers(
    stream: dict[str, Any], facts: Stream, marker: str | None
) -> tuple[np.ndarray, list[str], str | None]:
    """The times and texts of a stream, and the code at which it rests if it is regular."""
    times, rows = stream["time_stamps"], stream["time_series"]
    channel = None if marker is None else find_channel(marker, stream)
    if channel is None:
        channel = value_channel(described(stream)[0], np.array(rows, dtype=str), facts.name)
    texts, resting = np.array([id_text(row[channel]).strip() for row in rows], dtype=str), None
    if is_sampled(facts.sfreq, times):
        texts = without_idle_zeros(np.where(texts == "nan", "", texts))
        starts, lengths = runs(texts)
        times, texts = times[starts], texts[starts]
        resting = resting_code(texts, lengths / facts.sfreq)
    elif facts.sfreq and not facts.text:
        texts = np.where(np.isin(texts, ["0", "nan"]), "", texts)
    real = (texts != "") & np.isfinite(times)
    return times[real], texts[real].tolist(), resting


def is_sampled(sfreq: float, times: np.ndarray) -> bool:
    """Whether a marker stream sends its value all the time, so that equal ones in a row are one."""
    # Programs often give a rate to a stream that has a sample per event, so the times must agree.
    return bool(sfreq >= _LOWEST_RATE and len(times) > 1 and np.median(np.diff(times)) < 2 / sfreq)


def value_channel(names: list[str], rows: np.ndarray, stream_name: str) -> int:
    """The channel of a marker stream that holds the classes: they repeat, and times do not."""
    if len(names) == 1 or not len(rows):
        return 0
    counts = [len(set(column)) for column in rows.T]
    filled = [i for i, column in enumerate(rows.T) if set(column) - {"", "0", "0.0", "nan"}]
    filled = [i for i in filled if not _CLOCK.search(names[i])]
    repeating = [i for i in filled if 1 < counts[i] < len(rows)]
    labelled = [i for i in repeating or filled if _VALUE.search(names[i])]
    constant = [i for i in filled if counts[i] == 1]
    chosen = (labelled or repeating or constant or filled or [0])[0]
    rivals = labelled or sorted({*repeating, *constant}) or filled
    if others := [names[i] for i in rivals if i != chosen]:
        warn(
            f"The markers of {stream_name!r} come from its channel {names[chosen]!r}, not from "
            f"{some(others)}. The marker option chooses the channel."
        )
    return chosen
