"""One stream of EEG, with the markers of the others on its clock.

pyxdf brings all streams to one clock, across clock resets. Each marker then goes to the sample of
its time, after the jitter of the samples' stamps is smoothed over 4 s. A dropout is a gap, and a
marker during it gives no trial. A stream that states no rate gets that of its times. Repeated
packets are read once (see `repeats`).
"""

import logging
import struct
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from spdsk.datasets.readers.clock import (
    gaps_with_events,
    place_events,
    settle_rate,
    smooth_times,
)
from spdsk.datasets.readers.columns import sort_columns
from spdsk.datasets.readers.hints import Hints
from spdsk.datasets.readers.pauses import find_pauses
from spdsk.datasets.readers.repeats import repeated_rows
from spdsk.datasets.readers.samples import add_events, make_raw, volts_in
from spdsk.datasets.readers.xdf.markers import read_markers, streams_with
from spdsk.datasets.readers.xdf.streams import Stream, choose, described, find_channel
from spdsk.preprocessing.faults import check_size, parsing, warn
from spdsk.preprocessing.notes import note

_SAMPLES = 3  # the tag of such a chunk
_STIMULUS = ("trigger", "triggers", "marker", "markers", "stim", "trg")


def read_xdf(path: Path, hints: Hints) -> Any:
    """MNE's Raw, with the markers on the clock of the EEG."""
    import pyxdf

    check_size(path.stat().st_size)  # a sample may take one byte
    with parsing("an XDF file"), _logged_damage():
        counts = _count_samples(path)
        streams = [
            Stream(
                s["stream_id"], s["name"] or "", s["type"] or "", float(s["nominal_srate"]),
                s["channel_count"], s["channel_format"] == "string", counts[s["stream_id"]],
            )
            for s in pyxdf.resolve_streams(path)
            if s["stream_id"] in counts
        ]  # fmt: skip
    eeg, markers = choose(streams, hints.streams)
    with parsing("an XDF file"), _logged_damage():
        # pyxdf's own smoothing draws one line through short dropouts, which shifts the markers.
        numbers = [stream.number for stream in (eeg, *markers)]
        loaded, _ = pyxdf.load_xdf(path, numbers, dejitter_timestamps=False)
    by_number = {stream["info"]["stream_id"]: stream for stream in loaded}
    signal, marking = by_number[eeg.number], [(by_number[s.number], s) for s in markers]
    if len(signal["time_stamps"]) < 2 or not np.isfinite(signal["time_stamps"]).all():
        raise ValueError(f"Its stream {eeg} has no samples that can be read.")
    copies = repeated_rows(signal["time_series"].T.astype(float), signal["time_stamps"])[0]
    signal |= {key: np.delete(signal[key], copies, 0) for key in ("time_series", "time_stamps")}
    stamps = signal["time_stamps"]
    gaps = find_pauses(stamps)
    times = smooth_times(stamps, gaps, eeg.sfreq)
    sfreq = hints.sfreq or _rate(eeg, stamps, times, gaps)
    if not eeg.sfreq:  # the smoothing spans some seconds, so it needs the rate
        times = smooth_times(stamps, gaps, sfreq)
    if hints.marker is not None:
        marking = streams_with(hints.marker, signal, marking)
    raw = _raw(signal, sfreq, gaps, hints, own_marker=not marking)
    for stream, facts in marking:
        onsets, texts, resting = read_markers(stream, facts, hints.marker)
        places = place_events(onsets, times, gaps)
        if len(places) and np.isinf(places).all():
            warn(
                "Its markers all lie outside its EEG: the streams' clocks may not be synchronised."
            )
        add_events(raw, places, texts, gaps_with_events(onsets[np.isinf(places)], times, gaps))
        if resting is not None:
            note(raw, resting=resting)
    return raw


def _count_samples(path: Path) -> Counter[int]:
    """The number of samples of each stream that has any. Only the chunks' headers are read."""
    counts, size = Counter[int](), path.stat().st_size
    with path.open("rb") as file:
        if file.read(4) != b"XDF:":
            raise ValueError("it does not start with XDF:")
        while (width := file.read(1)) in (b"\1", b"\4", b"\10"):
            end = int.from_bytes(file.read(width[0]), "little") + file.tell()
            if end > size:
                warn("It is truncated: what was written before the cut is read.")
                break
            head = file.read(15).ljust(15, b"\0")
            tag, number, digits = struct.unpack("<HIB", head[:7])
            if tag == _SAMPLES and (count := int.from_bytes(head[7 : 7 + digits], "little")):
                if count > size:  # pyxdf would make room for them first
                    raise ValueError("a chunk claims more samples than the file can hold")
                counts[number] += count
            file.seek(end)
    return counts


@contextmanager
def _logged_damage() -> Iterator[None]:
    """pyxdf logs the damage that it skips. Make that a warning, and keep its chatter out."""
    errors = []

    def catch(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            errors.append(record.getMessage())
        return False

    logger = logging.getLogger("pyxdf.pyxdf")
    logger.addFilter(catch)
    try:
        yield
    finally:
        logger.removeFilter(catch)
    if errors:
        warn(f"It is damaged, and a part was skipped ({errors[0][:200]}).")


def _rate(eeg: Stream, stamps: np.ndarray, times: np.ndarray, gaps: np.ndarray) -> float:
    with np.errstate(all="ignore"):
        measured = 1 / np.delete(np.diff(times), gaps - 1).mean()
    return settle_rate(measured, np.diff(stamps), eeg.sfreq or None)


def _raw(
    stream: dict[str, Any], sfreq: float, gaps: np.ndarray, hints: Hints, own_marker: bool
) -> Any:
    """With ``own_marker``, the marker option names a channel of this stream."""
    signals = np.array(stream["time_series"].T, dtype=float, order="C")
    names, kinds, units = described(stream)
    stim = np.array(
        [k in _STIMULUS or n.lower() in _STIMULUS for k, n in zip(kinds, names, strict=True)]
    )
    eeg = ~stim & (np.isin(kinds, ["eeg", ""]) | ("eeg" not in kinds))
    if hints.marker is not None:
        stim = np.arange(len(names)) == (find_channel(hints.marker, stream) if own_marker else -1)
        eeg &= ~stim
    typed = "eeg" in kinds and len(set(kinds)) > 1
    names, not_eeg = sort_columns(names, signals, np.flatnonzero(eeg).tolist(), hints, typed)
    triggers, volts = signals[stim].copy(), [volts_in(unit) for unit in units]
    raw = make_raw(signals, names, sfreq, gaps=gaps, units=volts, eeg=eeg, not_eeg=not_eeg)
    if stim.any():
        raw.set_channel_types(dict.fromkeys(np.array(names)[stim], "stim"), on_unit_change="ignore")
        raw[np.flatnonzero(stim)] = triggers
    return note(raw, typed=typed)
