"""The inlet of one source, which is found again after it drops out."""

import threading
import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from spdsk.decoding.live.lsl import finding
from spdsk.preprocessing.faults import some

PATIENCE = 1.0  # seconds of silence before samples count as lost
_CHUNK = 1024


class NotFoundError(ValueError):
    """No stream of that name answered."""


class Connection:
    """The EEG or the markers among the streams of one name.

    A thread finds the stream again, as that takes seconds. It leaves a sentence in ``news`` for
    each thing that the user should know.
    """

    info: Any  # the stream's description
    heard: float  # when samples last came
    _watcher: threading.Thread

    def __init__(self, name: str, eeg: bool, sources: Sequence[str], wait: float) -> None:
        self.name, self._eeg = name, eeg
        self.news: deque[str] = deque()
        self._open: tuple[Any, Any] | None = None  # the inlet and its description, set as one
        self._rivals: set[str] = set()  # streams that were there beside ours, and so are not it
        self._passed_over: set[str] = set()
        self._closed = threading.Event()
        deadline = time.monotonic() + wait
        while not self._connect_first(streams := finding.all_streams(), sources):
            if time.monotonic() > deadline:
                raise NotFoundError(self._why_not(streams, sources, wait))
        assert self._open is not None
        self.info, self.heard = self._open[1], time.monotonic()
        self._watcher = threading.Thread(target=self._watch, daemon=True)
        self._watcher.start()

    def _candidates(self, streams: list[Any]) -> list[Any]:
        return finding.of_role([info for info in streams if info.name == self.name], self._eeg)

    def _connect_first(self, streams: list[Any], sources: Sequence[str]) -> bool:
        candidates = self._candidates(streams)
        # The headset that was asked for may be switched on later than another.
        wanted = not (self._eeg and sources) or any(
            finding.is_named(i, sources) for i in candidates
        )
        if not (candidates and wanted):
            return False
        chosen = finding.choose_one(candidates, sources)
        self._rivals = {info.uid for info in candidates} - {chosen.uid}
        return self._connect(chosen)

    def _why_not(self, streams: list[Any], sources: Sequence[str], wait: float) -> str:
        if namesakes := [info for info in streams if info.name == self.name]:
            found = f"Of that name there is {'; '.join(map(finding.describe, namesakes))}"
            if self._candidates(streams):
                asked = f" from {some(sources)}" if sources else ""
                return f"No LSL stream named {self.name!r}{asked} could be opened. {found}."
            if self._eeg:
                return f"The stream {self.name!r} holds markers or events. Name the EEG's. {found}."
            return f"The stream {self.name!r} holds EEG. Name that of the markers, or a channel."
        names = sorted({info.name for info in streams})
        there = f"There are {some(names)}" if names else "There is none at all"
        return (
            f"No LSL stream named {self.name!r} was found in {wait:g} s. {there}. Start the "
            "source, or correct the name."
        )

    def _connect(self, found: Any) -> bool:
        with suppress(RuntimeError, TimeoutError):
            lsl = finding.library()
            inlet = lsl.StreamInlet(found, recover=False, processing_flags=["clocksync"])
            inlet.open_stream(timeout=5.0)
            info = inlet.get_sinfo(timeout=2.0)
            inlet.time_correction(timeout=5.0)  # or the first pull would wait for it
            self._open, self._device = (inlet, info), found
            return True
        return False

    def _watch(self) -> None:
        while not self._closed.wait(0.2 if self._open is None else 2 * PATIENCE):
            candidates = self._candidates(finding.all_streams())
            others = [info for info in candidates if info.uid != self._device.uid]
            silent = time.monotonic() > self.heard + PATIENCE
            if self._open is None or (silent and len(others) == len(candidates)):
                self._reconnect([info for info in candidates if info.uid not in self._rivals])
            elif len(others) < len(candidates) and not silent:
                self._rivals |= {info.uid for info in others}

    def _reconnect(self, candidates: list[Any]) -> None:
        def is_ours(info: Any) -> bool:
            if info.uid == self._device.uid or finding.is_same_device(info, self._device):
                return True
            # Programs that show stimuli often draw a new id at each start.
            return not (self._eeg or self._rivals) and info.hostname == self._device.hostname

        ours = [info for info in candidates if is_ours(info)]
        if len(ours) == 1:
            self._connect(ours[0])
            return
        for info in candidates:
            if info.uid not in self._passed_over:
                self._passed_over.add(info.uid)
                self.news.append(
                    f"A stream named {self.name!r} is there, with {finding.describe(info)}. It may "
                    "be another device than the one that dropped out, so it is not used. To use "
                    "it, start spdsk live again."
                )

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
