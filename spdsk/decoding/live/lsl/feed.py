"""Read EEG and markers from Lab Streaming Layer."""

import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from spdsk.datasets.readers.xdf.markers import is_sampled, value_channel
from spdsk.decoding.live.feeds import Chunk
from spdsk.decoding.live.lsl.connection import PATIENCE, Connection, NotFoundError
from spdsk.preprocessing.faults import held_back, some
from spdsk.preprocessing.triggers import run_starts
from spdsk.trials.ids import id_text

_SAME_CLOCK = 10.0  # a marker further than this from the EEG's present has a clock of its own
_BEHIND = 3.0
_POLL = 0.01
_MARKERS_KEPT = 64  # they show how a marker stream is laid out


class LslFeed:
    """An EEG stream, with the markers of another stream or of one of its own channels.

    ``markers`` names either, and ``marker`` a channel of that stream. ``sources`` choose among
    streams of one name, and ``ch_names`` and ``sfreq`` replace what the EEG's stream says. While
    the source is silent it gives NaN, so that no stale decision stands. ``tell`` is given a
    sentence for each thing that the user should know.
    """

    names: list[str]
    positions: np.ndarray | None = None

    def __init__(
        self,
        name: str,
        tell: Callable[[str], None],
        *,
        wait: float,
        markers: str | None = None,
        marker: str | None = None,
        sources: Sequence[str] = (),
        ch_names: Sequence[str] | None = None,
        sfreq: float | None = None,
    ) -> None:
        self._eeg, self._tell = Connection(name, True, sources, wait), tell
        self._markers: Connection | None = None
        self.trigger: str | None = None
        try:
            self._describe(ch_names, sfreq)
            self._find_markers(markers, marker, sources, wait)
        except BaseException:
            self.close()
            raise
        self._newest: float | None = None  # the stamp of the last real sample
        self._filled = -np.inf  # and of the last NaN after it
        self._offset = np.inf
        self._recent_markers: deque[tuple[float, list[str]]] = deque(maxlen=_MARKERS_KEPT)
        self._started: float | None = None
        self._told: set[str] = set()

    def _describe(self, ch_names: Sequence[str] | None, sfreq: float | None) -> None:
        info = self._info = self._eeg.info
        if not (sfreq or info.sfreq):
            raise ValueError(f"The stream {info.name!r} states no rate. Give it with --sfreq.")
        self._stated = info.get_channel_names()
        names = ch_names or self._stated or []
        if len(names) != info.n_channels:
            raise ValueError(
                f"The stream {info.name!r} has {info.n_channels} channels, and {len(names)} names "
                "are known. Give one for each, in order, with --ch-names."
            )
        self.names = [name or f"unnamed {index}" for index, name in enumerate(names)]
        self.sfreq, self._order = float(sfreq or info.sfreq), list(range(len(names)))

    def _find_markers(
        self, markers: str | None, marker: str | None, sources: Sequence[str], wait: float
    ) -> None:
        self._channel = None  # of the marker stream, if the user chose one
        self.trigger = markers if markers in self.names else None
        if markers is None:
            return
        try:
            self._markers = Connection(markers, False, sources, 0 if self.trigger else wait)
        except NotFoundError as error:
            if self.trigger is None:
                raise ValueError(f"{error} The EEG's channels are {some(self.names)}.") from None
            return
        if self.trigger is not None:
            self._tell(
                f"Both a channel of the EEG and a stream are named {markers!r}. Each event is "
                "taken from the one that gives it first."
            )
        if marker is not None and len(names := self._marker_channels()) > 1:
            if marker not in names:
                raise ValueError(
                    f"The stream {markers!r} has no channel {marker!r}: {some(names)}."
                )
            self._channel = names.index(marker)

    def _marker_channels(self) -> list[str]:
        assert self._markers is not None
        info = self._markers.info
        names = info.get_channel_names() or [None] * info.n_channels
        return [name or str(number) for number, name in enumerate(names, 1)]

    def _tell_once(self, text: str) -> None:
        if text not in self._told:
            self._told.add(text)
            self._tell(text)

    def _meet_again(self) -> None:
        """The channels of a source that was restarted, in the first order."""
        info, first = self._eeg.info, self._info
        stated, self._info = info.get_channel_names(), info
        if info.sfreq == first.sfreq and stated == self._stated:
            self._order = list(range(info.n_channels))
        elif info.sfreq == first.sfreq and set(stated or ()) >= set(self._stated or [""]):
            self._order = [stated.index(name) for name in self._stated]
        else:
            self._order = []
        if len(self._order) != len(self.names):
            raise ValueError(
                f"The stream {info.name!r} came back with other channels or another rate. "
                "Start spdsk live again."
            )

    def pull(self) -> Chunk:
        if self._started is None:
            self._started = time.monotonic()
            # What piled up while the decoder was fitted to this cap would give stale decisions.
            if self._eeg.skip(_BEHIND * self.sfreq) and self._markers:
                self._markers.skip()
        for connection in filter(None, (self._eeg, self._markers)):
            while connection.news:
                self._tell(connection.news.popleft())
        samples, times = self._eeg.pull()
        if len(times):
            samples, times = self._real(samples, times)
        else:
            time.sleep(_POLL)
            samples, times = self._lost()
        if self._newest is None and time.monotonic() > self._started + PATIENCE:
            self._tell_once(
                f"The stream {self._eeg.name!r} is open, but no samples come. Start them in the "
                "program that sends it."
            )
        return Chunk(samples, times, self._marked(times))

    def _real(self, samples: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self._eeg.info is not self._info:
            self._meet_again()
        if self._newest is not None and self._filled > self._newest:
            self._tell(f"The stream {self._eeg.name!r} is back.")
        elif len(times) > _BEHIND * self.sfreq:
            self._tell_once("Decisions are seconds late. If that lasts, raise --every.")
        # Samples that were only late have been given as lost already.
        late = (times <= self._filled + 0.5 / self.sfreq) & (times > (self._newest or -np.inf))
        self._newest = float(times[-1])
        if not late[-1]:
            self._filled = -np.inf
        return samples[~late][:, self._order].T.astype(np.float64), times[~late]

    def _present(self) -> float:
        """Now, on the EEG's clock."""
        assert self._newest is not None
        return self._newest + time.monotonic() - self._eeg.heard

    def _lost(self) -> tuple[np.ndarray, np.ndarray]:
        times = np.empty(0)
        if self._newest is not None:
            last = max(self._filled, self._newest)
            count = int((self._present() - PATIENCE - last) * self.sfreq)
            times = last + np.arange(1, count + 1) / self.sfreq
            if len(times):
                if self._filled < self._newest:
                    self._tell(f"The stream {self._eeg.name!r} is silent. Waiting for it.")
                self._filled = times[-1]
        return np.full((len(self.names), len(times)), np.nan), times

    def _marked(self, eeg_times: np.ndarray) -> list[tuple[float, Any]]:
        if self._markers is None or self._newest is None:
            return []
        values, times = self._markers.pull()
        if not len(times):
            return []
        present = self._present()
        earliest = min(eeg_times.min(initial=np.inf), present)
        if not earliest - _SAME_CLOCK < times[-1] < present + _SAME_CLOCK:
            self._tell_once(
                "The markers are stamped by another clock, so their arrival times them."
            )
            # The quickest arrival so far is nearest the truth, unless that clock was set.
            lag = present - times[-1]
            self._offset = lag if lag - self._offset > _SAME_CLOCK else min(self._offset, lag)
            times = times + self._offset
        return self._events(times, values)

    def _events(self, times: np.ndarray, values: np.ndarray) -> list[tuple[float, Any]]:
        """As in an XDF file: from the channel of the classes, and a held value only once."""
        assert self._markers is not None
        info, recent = self._markers.info, self._recent_markers
        rows = [[id_text(value).strip() for value in row] for row in values.tolist()]
        if recent and len(recent[-1][1]) != len(rows[0]):  # it came back with another layout
            recent.clear()
        before = recent[-1][1] if recent else [""] * len(rows[0])
        recent.extend(zip(times.tolist(), rows, strict=True))
        stamps, layout = zip(*recent, strict=True)
        channel = self._channel
        if channel is None or channel >= len(before):
            with held_back() as doubts:
                channel = value_channel(self._marker_channels(), np.array(layout), info.name)
            for doubt in doubts:
                self._tell_once(doubt)
        texts = np.array([row[channel] for row in rows])
        starts = np.arange(len(texts))
        if is_sampled(info.sfreq, np.array(stamps)):
            starts = run_starts(texts, before[channel])
        return [(float(times[row]), str(texts[row])) for row in starts if texts[row]]

    def close(self) -> None:
        for connection in (self._eeg, self._markers):
            if connection is not None:
                connection.close()
