"""The streams of an XDF file: which is the EEG, and what their channels are."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from spdsk.preprocessing.faults import some, warn

_FEWEST_SAMPLES = 256  # of a stream with no rate, if it may be the EEG


class Stream(NamedTuple):
    """What is known of a stream before its samples are read."""

    number: int
    name: str
    kind: str
    sfreq: float
    n_channels: int
    text: bool
    n_samples: int

    @property
    def may_be_signal(self) -> bool:
        dense = self.sfreq > 0 or self.n_samples >= _FEWEST_SAMPLES
        return dense and not self.text and "marker" not in self.kind.lower()

    @property
    def typed_eeg(self) -> bool:
        return self.kind.lower() in ("eeg", "exg")

    @property
    def marks(self) -> bool:
        return not (self.may_be_signal and (self.sfreq > 0 or self.typed_eeg))

    def __str__(self) -> str:
        rate = f"{self.n_channels} channels" + f" at {self.sfreq:g} Hz" * (self.sfreq > 0)
        return f"{self.number}: {self.name[:60]!r} ({'markers' if self.marks else rate})"


def likeliest_eeg(streams: list[Stream], named: Sequence[Stream] = ()) -> list[Stream]:
    """Those with the best claim to be the EEG. The user may have ``named`` some."""
    signals = [stream for stream in streams if stream.may_be_signal]
    likeliest_first = (
        [s for s in named if not s.marks],
        [s for s in signals if s.typed_eeg and s.sfreq],
        [s for s in signals if s.typed_eeg],
        [s for s in named if s.may_be_signal and s.n_channels > 1],
        [s for s in signals if s.sfreq],
        signals,
    )
    return next(filter(None, likeliest_first), [])


def choose(streams: list[Stream], wanted: tuple[str, ...]) -> tuple[Stream, list[Stream]]:
    """The stream of the EEG, and those of the markers."""
    there = "; ".join(map(str, streams[:20])) or "none"
    named = []
    for name in wanted:
        found = [s for s in streams if s.name.casefold() == name.casefold()]
        if not (found := found or [s for s in streams if str(s.number) == name]):
            raise ValueError(f"It has no stream {name!r} with samples. It has {there}.")
        named += found
    named = list(dict.fromkeys(named))
    eeg = likeliest_eeg(streams, named)
    if len(eeg) != 1:
        raise ValueError(
            f"It has {len(eeg) or 'no'} streams that may be the EEG. Its streams with samples are "
            f"{there}. Choose one with the streams option, by its name or number."
        )
    marking = [stream for stream in streams if stream.marks]
    chosen = [stream for stream in named if stream not in eeg]
    typed = [stream for stream in marking if "marker" in stream.kind.lower()]
    markers = chosen or typed or [stream for stream in marking if stream.text]
    if len(markers) > 1 and not chosen:
        warn(
            f"The markers of {some(s.name for s in markers)} were taken together. The streams "
            "option chooses among them."
        )
    return eeg[0], markers


def described(stream: dict[str, Any]) -> tuple[list[str], list[str], list[str]]:
    """The name, type and unit of each channel. One with no name of its own has its number."""
    count = int(stream["info"]["channel_count"][0])
    try:
        channels = stream["info"]["desc"][0]["channels"][0]["channel"]
    except (KeyError, IndexError, TypeError):
        channels = []
    if len(channels) != count:
        channels = [{}] * count
    labels, kinds, units = (
        [str(((channel or {}).get(key) or [""])[0] or "").strip() for channel in channels]
        for key in ("label", "type", "unit")
    )
    names = [n if n and labels.count(n) == 1 else str(i) for i, n in enumerate(labels, 1)]
    return names, [kind.lower() for kind in kinds], units


def find_channel(marker: str, stream: dict[str, Any]) -> int | None:
    """The index of the channel with that name or number, if there is one."""
    names = [name.casefold() for name in described(stream)[0]]
    return names.index(marker.casefold()) if marker.casefold() in names else None
