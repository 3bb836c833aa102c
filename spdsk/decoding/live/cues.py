"""Which of a stream's markers start a trial."""

from collections.abc import Mapping

import numpy as np

from spdsk.preprocessing.faults import some, warn
from spdsk.preprocessing.markers import fold, match_markers
from spdsk.preprocessing.triggers import run_starts, trigger_codes

Mark = tuple[float, str]

_HELD = 1.5  # samples; a marker that comes again so soon is being held
_WAIT_FOR_ANY, _WAIT_FOR_WANTED = 30.0, 10.0  # seconds of signal
_MOST_SHOWN = 30


class Cues:
    """Takes the markers that are pushed, and those of the ``trigger`` channel if there is one."""

    def __init__(self, events: Mapping[str, str] | None, sfreq: float, trigger: str | None) -> None:
        self._events, self._sfreq, self._trigger = events, sfreq, trigger
        self.whole_markers: set[str] = set()
        self._last_times: dict[str, float] = {}
        self._code = 0
        self._sources: dict[str, str] = {}  # where each event came from first
        self._others: set[str] = set()
        self._others_since: float | None = None
        self._reported = ""

    def of_markers(self, marks: list[Mark]) -> list[Mark]:
        """The wanted ones, each once however long it is held."""
        first = []
        for time, marker in sorted(marks):
            if not abs(time - self._last_times.get(marker, np.inf)) < _HELD / self._sfreq:
                first.append((time, marker))
            self._last_times[marker] = time
        if marks:
            oldest = max(marks)[0] - 1
            self._last_times = {m: time for m, time in self._last_times.items() if time > oldest}
        return self._wanted(first, "markers")

    def of_trigger(self, values: np.ndarray, start: float, sfreq: float) -> list[Mark]:
        """The wanted codes in the trigger's next samples, of which the first is at ``start``."""
        assert self._trigger is not None
        known = np.flatnonzero(~np.isnan(values))  # a code may be held right through a gap
        codes = trigger_codes(self._trigger, values[known])
        rows = [row for row in run_starts(codes, self._code).tolist() if codes[row]]
        self._code = int(codes[-1]) if len(codes) else self._code
        marks = [(start + float(known[row]) / sfreq, str(codes[row])) for row in rows]
        return self._wanted(marks, "trigger")

    def _wanted(self, marks: list[Mark], source: str) -> list[Mark]:
        """The rules are those of a file.

        An event that has come as a whole marker selects no other by its tags. Markers and trigger
        often mark the same cue, so each event comes from one of the two only.
        """
        if not marks:
            return []
        texts = {marker for _, marker in marks}
        keys = match_markers(self.whole_markers | texts, self._events)
        self.whole_markers = {marker for marker, key in keys.items() if fold(marker) == fold(key)}
        if len(self._others) < _MOST_SHOWN:
            self._others |= texts - set(keys)
        return [
            (time, marker)
            for time, marker in marks
            if marker in keys and self._sources.setdefault(keys[marker], source) == source
        ]

    def report(self, seconds: float, ended: bool) -> None:
        """Say why there is no row, if none of the events has come in so much signal."""
        if self._sources:
            return
        if self._others and self._others_since is None:
            self._others_since = seconds
        if self._others_since is not None:
            due, kind = seconds > self._others_since + _WAIT_FOR_WANTED, "unwanted"
            found = (
                f"It had {some(sorted(self._others), _MOST_SHOWN)}: choose with the events option"
            )
        else:
            due, kind = seconds > _WAIT_FOR_ANY, "none"
            found = "It had no marker at all: check where they are sent, or give the every option"
        if (due or ended) and self._reported != kind:
            self._reported = kind
            warn(
                f"None of the markers {some(self._events or ())} has come in the stream's first "
                f"{seconds:.0f} s, so there is no row. {found}."
            )
