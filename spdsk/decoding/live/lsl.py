"""Read EEG and markers from Lab Streaming Layer, and publish decisions on it."""

import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from spdsk.decoding.live.feeds import Chunk
from spdsk.decoding.table import class_columns
from spdsk.preprocessing.faults import some

_PATIENCE = 1.0  # seconds of silence before samples count as lost
_SAME_CLOCK = 10.0  # a marker further than this from the EEG's present has a clock of its own
_BEHIND = 3.0
_SEARCH = 0.8  # liblsl asks known peers after 0.5 s, and stalls for 5 s if it is stopped just then
_POLL, _CHUNK = 0.01, 1024


def _lsl() -> Any:
    try:
        from mne_lsl import lsl
    except ImportError as error:
        raise ValueError(
            "Lab Streaming Layer needs mne-lsl. Install it with: pip install 'spdsk[live]'"
        ) from error
    return lsl


class _Connection:
    """The inlet of a named stream. A thread finds the stream again, as that takes seconds."""

    def __init__(self, name: str, wait: float) -> None:
        self.name, self.heard = name, time.monotonic()
        self._open: tuple[Any, Any] | None = None  # the inlet and its description, set as one
        self.info: Any = None
        self._closed = threading.Event()
        self._watcher = threading.Thread(target=self._watch, daemon=True)
        while not self._connect():
            if time.monotonic() > self.heard + wait:
                names = sorted({info.name for info in _lsl().resolve_streams(_SEARCH)})
                there = f"There are {some(names)}" if names else "There is none at all"
                raise ValueError(
                    f"No LSL stream named {name!r} was found in {wait:g} s. {there}. Start the "
                    "source, or correct the name."
                )
        assert self._open is not None
        self.info, self.heard = self._open[1], time.monotonic()
        self._watcher.start()

    def _connect(self) -> bool:
        found, current = _lsl().resolve_streams(_SEARCH, name=self.name), self._open
        if not found or (current and any(info.uid == current[1].uid for info in found)):
            return False
        if len(found) > 1 and self.info is None:
            raise ValueError(f"{len(found)} LSL streams are named {self.name!r}. Rename one.")
        # Another device of the same name would be another person's.
        if len(found) > 1:
            found = [info for info in found if info.source_id == self.info.source_id]
        with suppress(RuntimeError, TimeoutError, IndexError):
            inlet = _lsl().StreamInlet(found[0], recover=False, processing_flags=["clocksync"])
            inlet.open_stream(timeout=5.0)
            info = inlet.get_sinfo(timeout=2.0)
            inlet.time_correction(timeout=5.0)  # or the first pull would wait for it
            self._open = inlet, info
            return True
        return False

    def _watch(self) -> None:
        while not self._closed.wait(0.2 if self._open is None else 2 * _PATIENCE):
            if self._open is None or time.monotonic() > self.heard + _PATIENCE:
                self._connect()

    def pull(self) -> tuple[Any, np.ndarray]:
        """The (samples, channels) that are waiting, and their stamps on the local clock."""
        if (current := self._open) is None:
            return [], np.empty(0)
        inlet, self.info = current
        chunks: list[tuple[np.ndarray, np.ndarray]] = []
        try:
            while not chunks or len(chunks[-1][1]) == _CHUNK:
                samples, times = inlet.pull_chunk(max_samples=_CHUNK)
                # Copies, since the inlet reuses its buffers.
                chunks.append((np.array(samples).reshape(-1, inlet.n_channels), times.copy()))
        except UnicodeDecodeError:  # a marker that is not UTF-8 can be none of the decoder's
            pass
        except (RuntimeError, TimeoutError):
            if self._open is current:
                self._open = None
        if not (chunks := [chunk for chunk in chunks if len(chunk[1])]):
            return [], np.empty(0)
        self.heard = time.monotonic()
        samples, times = map(np.concatenate, zip(*chunks, strict=True))
        return samples, times

    def skip(self, unless_under: float = 0) -> bool:
        """Drop the samples that are waiting, unless they are few. Returns whether it did."""
        current = self._open
        if current is None or current[0].samples_available < unless_under:
            return False
        current[0].flush()
        return True

    def close(self) -> None:
        self._closed.set()
        self._watcher.join()
        self._open = None


class LslFeed:
    """An EEG stream, with the markers of another stream or of one of its own channels.

    While the source is silent it gives NaN, so that no stale decision stands. ``tell`` is
    given a sentence for each thing that the user should know.
    """

    names: list[str]
    positions: np.ndarray | None = None

    def __init__(
        self,
        name: str,
        markers: str | None,
        ch_names: Sequence[str] | None,
        wait: float,
        tell: Callable[[str], None],
    ) -> None:
        self._eeg, self._tell = _Connection(name, wait), tell
        self._markers: _Connection | None = None
        try:
            self._describe(ch_names)
            self._trigger = self.names.index(markers) if markers in self.names else None
            if markers is not None and self._trigger is None:
                self._markers = _Connection(markers, wait)
        except BaseException:
            self.close()
            raise
        self._newest: float | None = None  # the stamp of the last real sample
        self._filled = -np.inf  # and of the last NaN after it
        self._code, self._offset = 0.0, np.inf
        self._started = self._behind = False

    def _describe(self, ch_names: Sequence[str] | None) -> None:
        info = self._info = self._eeg.info
        if not info.sfreq or info.dtype == "string":
            raise ValueError(f"The stream {info.name!r} holds markers or events. Name the EEG's.")
        self._stated = info.get_channel_names()
        names = ch_names or self._stated or []
        if len(names) != info.n_channels:
            raise ValueError(
                f"The stream {info.name!r} has {info.n_channels} channels, and {len(names)} names "
                "are known. Give one for each, in order, with --ch-names."
            )
        self.names = [name or f"unnamed {index}" for index, name in enumerate(names)]
        self.sfreq, self._order = float(info.sfreq), list(range(len(names)))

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
        # What piled up while the decoder was fitted to this cap would give stale decisions.
        if not self._started and self._eeg.skip(_BEHIND * self.sfreq) and self._markers:
            self._markers.skip()
        self._started = True
        samples, times = self._eeg.pull()
        if len(times):
            samples, times = self._real(samples, times)
        else:
            time.sleep(_POLL)
            samples, times = self._lost()
        return Chunk(samples, times, self._triggers(samples, times) + self._marked(times))

    def _real(self, samples: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self._eeg.info is not self._info:
            self._meet_again()
        if self._newest is not None and self._filled > self._newest:
            self._tell(f"The stream {self._eeg.name!r} is back.")
        elif len(times) > _BEHIND * self.sfreq and not self._behind:
            self._behind = True
            self._tell("Decisions are seconds late. If that lasts, raise --every.")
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
            count = int((self._present() - _PATIENCE - last) * self.sfreq)
            times = last + np.arange(1, count + 1) / self.sfreq
            if len(times):
                if self._filled < self._newest:
                    self._tell(f"The stream {self._eeg.name!r} is silent. Waiting for it.")
                self._filled = times[-1]
        return np.full((len(self.names), len(times)), np.nan), times

    def _triggers(self, samples: np.ndarray, times: np.ndarray) -> list[tuple[float, Any]]:
        if self._trigger is None or not len(times):
            return []
        codes = np.nan_to_num(samples[self._trigger]).round()
        new = (np.diff(codes, prepend=self._code) != 0) & (codes != 0)
        self._code = codes[-1]
        return list(zip(times[new].tolist(), codes[new].tolist(), strict=True))

    def _marked(self, eeg_times: np.ndarray) -> list[tuple[float, Any]]:
        if self._markers is None or self._newest is None:
            return []
        values, times = self._markers.pull()
        if not len(times):
            return []
        present = self._present()
        earliest = min(eeg_times.min(initial=np.inf), present)
        if not earliest - _SAME_CLOCK < times[-1] < present + _SAME_CLOCK:
            if np.isinf(self._offset):
                self._tell("The markers are stamped by another clock, so their arrival times them.")
            # The quickest arrival so far is nearest the truth, unless that clock was set.
            lag = present - times[-1]
            self._offset = lag if lag - self._offset > _SAME_CLOCK else min(self._offset, lag)
            times = times + self._offset
        return [(float(when), value[0]) for when, value in zip(times, values, strict=True)]

    def close(self) -> None:
        for connection in (self._eeg, self._markers):
            if connection is not None:
                connection.close()


class Outlet:
    """Publishes each row's probabilities and ``usable``. An unusable row favours no class."""

    def __init__(self, name: str, classes: np.ndarray) -> None:
        self._columns = class_columns(classes)
        size, lsl = len(classes) + 1, _lsl()
        info = lsl.StreamInfo(name, "Probabilities", size, 0.0, "float32", f"spdsk {name}")
        info.set_channel_names([*map(str, self._columns), "usable"])
        self._outlet = lsl.StreamOutlet(info)

    def publish(self, table: pd.DataFrame) -> None:
        values = table[[*self._columns, "usable"]].to_numpy(np.float32)
        for row in np.nan_to_num(values, nan=1 / len(self._columns)):
            self._outlet.push_sample(np.ascontiguousarray(row))
