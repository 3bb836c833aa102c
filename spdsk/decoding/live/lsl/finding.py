"""Which of the streams on the network is the one that the user means."""

import ctypes
from collections.abc import Sequence
from typing import Any

from spdsk.datasets.readers.xdf.streams import Stream, likeliest_eeg

_SEARCH = 0.8  # liblsl asks known peers after 0.5 s, and stalls for 5 s if it is stopped just then
_MOST_STREAMS = 1024


def library() -> Any:
    try:
        from mne_lsl import lsl
    except ImportError as error:
        raise ValueError(
            "Lab Streaming Layer needs mne-lsl. Install it with: pip install 'spdsk[live]'"
        ) from error
    return lsl


def all_streams() -> list[Any]:
    """Every stream that answers. A search by name would stop at the first, and fail on a quote."""
    lsl = library()
    try:
        from mne_lsl.lsl.load_liblsl import lib
        from mne_lsl.lsl.stream_info import _BaseStreamInfo
    except ImportError:
        return lsl.resolve_streams(_SEARCH)
    # mne-lsl's own search merges two devices that describe themselves alike.
    found = (ctypes.c_void_p * _MOST_STREAMS)()
    count = lib.lsl_resolve_all(ctypes.byref(found), _MOST_STREAMS, ctypes.c_double(_SEARCH))
    return [_BaseStreamInfo(found[index]) for index in range(count)]


def _facts(number: int, info: Any) -> Stream:
    """As an XDF file would list it, so that the same rules choose."""
    return Stream(
        number, info.name, info.stype, info.sfreq, info.n_channels, info.dtype == "string", 0
    )


def of_role(namesakes: Sequence[Any], eeg: bool) -> list[Any]:
    """Those that are likeliest to be the EEG, or else to hold markers."""
    streams = [_facts(number, info) for number, info in enumerate(namesakes)]
    if eeg:
        irregular = [stream for stream in streams if stream.typed_eeg and not stream.text]
        chosen = [s for s in likeliest_eeg(streams) if s.typed_eeg or not irregular] or irregular
    else:
        marking = [stream for stream in streams if stream.marks]
        chosen = [stream for stream in marking if "marker" in stream.kind.lower()] or marking
        chosen = chosen or [stream for stream in streams if not stream.typed_eeg]
    return [namesakes[stream.number] for stream in chosen]


def choose_one(candidates: Sequence[Any], sources: Sequence[str]) -> Any:
    """The only one, or the one that ``sources`` names by its source id, computer or type."""
    picked = [info for info in candidates if is_named(info, sources)] or candidates
    if len(picked) == 1:
        return picked[0]
    listing = "; ".join(sorted(map(describe, picked)))
    unique = [
        own for info in picked for own in _ids(info) if sum(own in _ids(i) for i in picked) == 1
    ]
    fix = "Nothing tells them apart: rename one, or stop it."
    if unique := sorted(filter(None, unique), key=lambda own: own != picked[0].source_id):
        fix = f"Choose one with --source, as in --source {unique[0]!r}."
    raise ValueError(f"{len(picked)} LSL streams are named {picked[0].name!r}: {listing}. {fix}")


def is_named(info: Any, sources: Sequence[str]) -> bool:
    return bool(set(_ids(info)) & set(sources))


def _ids(info: Any) -> tuple[str, str, str]:
    return info.source_id, info.hostname, info.stype


def is_same_device(info: Any, earlier: Any) -> bool:
    """Without a source id, a device that returns cannot be told from another."""
    return bool(info.source_id) and _ids(info) == _ids(earlier)


def describe(info: Any) -> str:
    source = f"source {info.source_id!r}" if info.source_id else "no source id"
    return f"{source} on {info.hostname!r} ({info.stype or 'no type'}, {info.n_channels} channels)"
