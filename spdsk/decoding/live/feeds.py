"""What a live session reads from, and the feed that replays a file."""

import time
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from spdsk.decoding.fitted import Fitted
from spdsk.decoding.pieces import blank_bad_spans, markers_of_windows, open_parts
from spdsk.preprocessing.cutting import slide
from spdsk.preprocessing.recording import Recording

_CHUNK_SECONDS = 0.05


class Chunk(NamedTuple):
    """(channels, samples), their time stamps, and (time, marker) pairs on the same clock."""

    samples: np.ndarray
    times: np.ndarray
    markers: list[tuple[float, Any]]


class Feed(Protocol):
    names: list[str]
    sfreq: float
    positions: np.ndarray | None
    trigger: str | None  # the channel that holds markers, if one does

    def pull(self) -> Chunk | None:
        """What has come, perhaps nothing, within a moment. None once the feed has ended."""

    def close(self) -> None: ...


class Replay:
    """A recording, at ``speed`` times its own pace; at zero, as fast as it is pulled."""

    trigger: str | None = None  # its codes are among the file's markers

    def __init__(self, fitted: Fitted, source: Any, speed: float, options: dict[str, Any]) -> None:
        parts = open_parts(fitted, source, options | {"marker_offset": 0.0})  # the stream adds it
        _, recording = next(parts)
        if not isinstance(recording, Recording) or next(parts, None):
            raise ValueError(
                f"A replay needs one continuous recording, and {source} is several, or is cut "
                "into trials. Name one file, or use spdsk predict."
            )
        self.names, self.sfreq = recording.names, recording.sfreq
        self.positions, self._signals = recording.positions, blank_bad_spans(recording)
        self.seen = recording.markers.seen
        pairs = zip(recording.onsets.tolist(), recording.markers.texts.tolist(), strict=True)
        self.markers = [pair for pair in pairs if np.isfinite(pair[0])]
        self._speed, self._done = speed, 0
        self._start: float | None = None
        offset = options.get("marker_offset", fitted.reading.get("marker_offset", 0.0))
        self._truth = _truth_of_windows(fitted, recording, offset)
        self._rate = fitted.recipe.resample

    def with_labels(self, table: pd.DataFrame) -> pd.DataFrame:
        """A stream's rows, with the label and marker that `Decoder.predict` gives each window.

        A stream cannot fill these in for sliding windows, since its markers have no length.
        """
        if not self._truth or table.empty:
            return table
        known = [self._truth.get(round(on * self._rate), (None, None)) for on in table["onset"]]
        truth = pd.DataFrame(known, table.index, ["label", "marker"], dtype=object)
        return table.assign(**truth)

    def pull(self) -> Chunk | None:
        if self._done == self._signals.shape[1]:
            return None
        size = max(1, round(self.sfreq * (_CHUNK_SECONDS * self._speed or 1)))
        first, self._done = self._done, min(self._done + size, self._signals.shape[1])
        if self._speed:
            self._start = self._start or time.monotonic()
            due = self._start + self._done / self.sfreq / self._speed
            time.sleep(max(0.0, due - time.monotonic()))
        end = self._done / self.sfreq if self._done < self._signals.shape[1] else np.inf
        markers = [pair for pair in self.markers if pair[0] < end]
        self.markers = self.markers[len(markers) :]
        times = np.arange(first, self._done) / self.sfreq
        return Chunk(self._signals[:, first : self._done], times, markers)

    def close(self) -> None:
        self._done = self._signals.shape[1]


def _truth_of_windows(
    fitted: Fitted, recording: Recording, marker_offset: float
) -> dict[int, tuple[Any, str]]:
    """The label and marker of each window that has one, by its first sample at the model's rate."""
    rate, every, found = fitted.recipe.resample, fitted.recipe.every, recording.markers
    if rate is None or every is None or fitted.recipe.window is None:
        return {}  # rows at markers have their labels, and the stream refuses the other cases
    markers = found._replace(onsets=found.onsets + marker_offset, ends=found.ends + marker_offset)
    starts = slide(round(recording.signals.shape[1] * rate / recording.sfreq), 1, every, rate)
    texts = markers_of_windows(fitted, starts / rate, markers)
    rows = zip(starts.tolist(), markers.keys_of(texts).tolist(), texts, strict=True)
    return {start: (fitted.label(key), text) for start, key, text in rows if text}
