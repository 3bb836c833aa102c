"""XDF, the recordings of Lab Streaming Layer: one stream of EEG, and streams of markers."""

import logging
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from spdsk.datasets.readers.clock import find_pauses
from spdsk.datasets.readers.hints import Hints
from spdsk.datasets.readers.samples import make_raw, volts_in
from spdsk.preprocessing.faults import check_size, parsing, some, warn
from spdsk.preprocessing.markers import runs
from spdsk.preprocessing.recording import note
from spdsk.trials.ids import id_text

_SAMPLES = 3  # the tag of such a chunk
_SMOOTHING = 4.0  # seconds
_STIMULUS = ("trigger", "triggers", "marker", "markers", "stim", "trg")


class _Stream(NamedTuple):
    number: int
    name: str
    kind: str
    sfreq: float
    n_channels: int
    text: bool

    @property
    def marks(self) -> bool:
        return self.text or "marker" in self.kind.lower() or self.sfreq == 0

    def __str__(self) -> str:
        rate = f"{self.n_channels} channels at {self.sfreq:g} Hz"
        return f"{self.number}: {self.name[:60]!r} ({'markers' if self.marks else rate})"


def read_xdf(path: Path, hints: Hints) -> Any:
    """MNE's Raw, with the markers on the clock of the EEG."""
    import pyxdf

    check_size(path.stat().st_size)  # a sample may take one byte
    with parsing("an XDF file"), _logged_damage():
        filled = _filled_streams(path)
        streams = [
            _Stream(
                s["stream_id"], s["name"] or "", s["type"] or "", float(s["nominal_srate"]),
                s["channel_count"], s["channel_format"] == "string",
            )
            for s in pyxdf.resolve_streams(path)
            if s["stream_id"] in filled
        ]  # fmt: skip
    eeg, markers = _choose(streams, hints.streams)
    with parsing("an XDF file"), _logged_damage():
        # pyxdf's own smoothing draws one line through short dropouts, which shifts the markers.
        numbers = [stream.number for stream in (eeg, *markers)]
        loaded, _ = pyxdf.load_xdf(path, numbers, dejitter_timestamps=False)
    by_number = {stream["info"]["stream_id"]: stream for stream in loaded}
    stamps = by_number[eeg.number]["time_stamps"]
    if len(stamps) < 2 or not np.isfinite(stamps).all():
        raise ValueError(f"Its stream {eeg} has no samples that can be read.")
    gaps = find_pauses(stamps)
    times = _smooth(stamps, gaps, eeg.sfreq)
    raw = _raw(by_number[eeg.number], _rate(eeg, times, gaps, hints), gaps)
    for stream in markers:
        onsets, texts = _markers(by_number[stream.number], stream)
        raw.annotations.append(_places(onsets, times, gaps, eeg) / raw.info["sfreq"], 0.0, texts)
    return raw


def _filled_streams(path: Path) -> set[int]:
    """The streams that have samples. Only the chunks' headers are read."""
    filled, size = set(), path.stat().st_size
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
                filled.add(number)
            file.seek(end)
    return filled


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


def _choose(streams: list[_Stream], wanted: tuple[str, ...]) -> tuple[_Stream, list[_Stream]]:
    there = "; ".join(map(str, streams[:20])) or "none"
    named = []
    for name in wanted:
        found = [s for s in streams if s.name.casefold() == name.casefold()]
        if not (found := found or [s for s in streams if str(s.number) == name]):
            raise ValueError(f"It has no stream {name!r} with samples. It has {there}.")
        named += found
    regular = [stream for stream in streams if not stream.marks]
    eeg = [stream for stream in dict.fromkeys(named) if not stream.marks]
    eeg = eeg or [s for s in regular if s.kind.lower() in ("eeg", "exg")] or regular
    if len(eeg) != 1:
        raise ValueError(
            f"It has {len(eeg) or 'no'} streams that may be the EEG. Its streams with samples are "
            f"{there}. Choose one with the streams option, by its name or number."
        )
    marking = [stream for stream in streams if stream.marks]
    chosen = [stream for stream in dict.fromkeys(named) if stream.marks]
    typed = [stream for stream in marking if "marker" in stream.kind.lower()]
    markers = chosen or typed or [stream for stream in marking if stream.text]
    if len(markers) > 1 and not chosen:
        warn(
            f"The markers of {some(s.name for s in markers)} were taken together. The streams "
            "option chooses among them."
        )
    return eeg[0], markers


def _smooth(stamps: np.ndarray, gaps: np.ndarray, sfreq: float) -> np.ndarray:
    """Each sample's time without the jitter of its stamp. A rate that wanders is followed."""
    lines = []
    for part in np.split(stamps, gaps):
        rows = np.arange(len(part)) - (len(part) - 1) / 2
        line = part.mean() + rows * (rows @ (part - part.mean())) / max(rows @ rows, 1e-9)
        width = int(np.clip(_SMOOTHING * sfreq, 1, len(part)))
        lines.append(np.maximum.accumulate(line + uniform_filter1d(part - line, width)))
    return np.concatenate(lines)


def _rate(eeg: _Stream, times: np.ndarray, gaps: np.ndarray, hints: Hints) -> float:
    if hints.sfreq is not None:
        return hints.sfreq
    step = np.delete(np.diff(times), gaps - 1).mean()
    if not abs(step * eeg.sfreq - 1) < 0.02:
        warn(
            f"Its stream {eeg.name!r} claims {eeg.sfreq:g} Hz, which was used, but its samples "
            f"came at {1 / step:.1f} Hz. If that is the true rate, give the sfreq option."
        )
    return eeg.sfreq


def _raw(stream: dict[str, Any], sfreq: float, gaps: np.ndarray) -> Any:
    signals = np.array(stream["time_series"].T, dtype=float, order="C")
    try:
        channels = stream["info"]["desc"][0]["channels"][0]["channel"]
    except (KeyError, IndexError, TypeError):
        channels = []
    if len(channels) != len(signals):
        channels = [{}] * len(signals)
    labels, kinds, units = (
        [str(((channel or {}).get(key) or [""])[0] or "").strip() for channel in channels]
        for key in ("label", "type", "unit")
    )
    names = [n if n and labels.count(n) == 1 else str(i) for i, n in enumerate(labels, 1)]
    kinds = [kind.lower() for kind in kinds]
    stim = np.array(
        [k in _STIMULUS or n.lower() in _STIMULUS for k, n in zip(kinds, names, strict=True)]
    )
    eeg = ~stim & (np.isin(kinds, ["eeg", ""]) | ("eeg" not in kinds))
    triggers = signals[stim].copy()
    raw = make_raw(signals, names, sfreq, gaps=gaps, units=[volts_in(u) for u in units], eeg=eeg)
    if stim.any():
        raw.set_channel_types(dict.fromkeys(np.array(names)[stim], "stim"), on_unit_change="ignore")
        raw[np.flatnonzero(stim)] = triggers
    return note(raw, typed="eeg" in kinds and len(set(kinds)) > 1)


def _markers(stream: dict[str, Any], facts: _Stream) -> tuple[np.ndarray, list[str]]:
    """The times and texts of a stream's first channel. In a regular stream, 0 is no marker."""
    times = stream["time_stamps"]
    texts = np.array([id_text(row[0]).strip() for row in stream["time_series"]], dtype=str)
    real = (texts != "") & np.isfinite(times)
    if facts.sfreq and not facts.text and len(texts):
        real &= np.isin(np.arange(len(texts)), runs(texts)[0]) & ~np.isin(texts, ["0", "nan"])
    return times[real], texts[real].tolist()


def _places(onsets: np.ndarray, times: np.ndarray, gaps: np.ndarray, eeg: _Stream) -> np.ndarray:
    """The sample at each time. A marker from when no EEG was coming is put far outside."""
    places, claims = np.full(len(onsets), -1e12), np.zeros(len(onsets), dtype=int)
    margin = 0.5 / eeg.sfreq
    for start, part in zip([0, *gaps], np.split(times, gaps), strict=True):
        inside = (onsets >= part[0] - margin) & (onsets <= part[-1] + margin)
        places[inside] = start + np.interp(onsets[inside], part, np.arange(len(part)))
        claims += inside
    if len(onsets) and not claims.any():
        warn("Its markers all lie outside its EEG: the streams' clocks may not be synchronised.")
    return np.where(claims == 1, places, -1e12)  # a clock that was set back has some times twice
