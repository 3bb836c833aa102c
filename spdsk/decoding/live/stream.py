"""`Stream`: samples in, decisions out."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from spdsk.alignment.any_montage.caps import Match
from spdsk.base.inputs.validation import check_number
from spdsk.decoding.commands.commander import Commander
from spdsk.decoding.fitted import Fitted
from spdsk.decoding.live.clock import Clock
from spdsk.decoding.live.cues import Cues, Mark
from spdsk.decoding.live.rate import RateWatch
from spdsk.decoding.live.repeats import Repeats
from spdsk.decoding.live.session import Session
from spdsk.decoding.quality import LastingFaults
from spdsk.decoding.table import Row, tabulate
from spdsk.decoding.windows import Window
from spdsk.preprocessing.channels import brain_channels, find_channels, spell
from spdsk.preprocessing.faults import naming, some, warn
from spdsk.trials.ids import id_text


class Stream:
    """One person's live signal, decoded as it comes. `Decoder.stream` makes it.

    Attributes
    ----------
    classes_ : array of shape (n_classes,)
    match : Match
        How the channels that are in use were matched with those of training.
    """

    def __init__(
        self,
        fitted: Fitted,
        ch_names: Sequence[str],
        sfreq: float,
        *,
        bads: Sequence[str],
        positions: ArrayLike | None,
        person: str | None,
        calibration: dict[str, Any] | None,
        forgetting: float,
        marker: str | None = None,
        marker_offset: float = 0.0,
        fixed_sfreq: bool = False,
    ) -> None:
        check_number("forgetting", forgetting, 0, 0.2)
        self._fitted, self._sfreq = fitted, sfreq
        self._n_channels, self.classes_ = len(ch_names), fitted.model.classes_
        names = spell([str(name) for name in ch_names])
        if len(set(names)) < len(names):
            raise ValueError("ch_names repeats a name. Give each channel its own.")
        places = None if positions is None else np.asarray(positions, dtype=float)
        if places is not None and places.shape != (len(names), 3):
            raise ValueError(f"positions must have shape ({len(names)}, 3), got {places.shape}.")
        with naming("The stream"):
            trigger = find_channels([] if marker is None else [str(marker)], names)
            unused = self._unused(names, find_channels(bads, names) + trigger)
            kept, reference = fitted.choose(names, places, unused)
            self._windows, self._rows = fitted.windows(names, sfreq, kept, reference)
        places = None if places is None else places[kept]
        whose = person, calibration
        self._session = Session(fitted, [names[i] for i in kept], places, whose, forgetting)
        fitted.matcher.report(self.match)
        self._clock: Clock | None = None
        self._started = self._finished = False
        self._start_checks(trigger, marker, marker_offset, fixed_sfreq)

    def _start_checks(
        self, trigger: list[int], marker: str | None, marker_offset: float, fixed_sfreq: bool
    ) -> None:
        rules = self._fitted.commands
        self._trigger, self._marker_offset, self._fixed_sfreq = trigger, marker_offset, fixed_sfreq
        self._cues = Cues(self._fitted.recipe.events, self._sfreq, marker)
        self._repeats = Repeats(len(self._rows), self._sfreq)
        self._faults = LastingFaults()
        self._commander = None if rules is None else Commander(rules)
        self._empty = tabulate([], self.classes_, commands=rules is not None)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "_session" not in state:  # as format 2 stored it
            self._session = Session.of_stored_stream(vars(self))
            self._start_checks([], None, 0.0, False)
            self._cues.whole_markers = vars(self).pop("_whole_markers", set())
            del vars(self)["match"]

    @property
    def match(self) -> Match:
        return self._session.match

    def _unused(self, names: list[str], bads: list[int]) -> list[str]:
        """The bad channels, and those that are no EEG."""
        eeg = []
        with suppress(ValueError):
            eeg = brain_channels(names)
        unused = [n for i, n in enumerate(names) if i not in eeg and not self._fitted.knows(n)]
        return unused + [names[i] for i in bads]

    def push(
        self,
        samples: ArrayLike,
        markers: Iterable[tuple[float, Any]] = (),
        *,
        times: ArrayLike | None = None,
    ) -> pd.DataFrame:
        """Take in the next samples, and give the rows that are now due, often none.

        A call whose arguments are refused leaves the stream as it was.

        Parameters
        ----------
        samples : array of shape (n_channels, n_samples)
            Unfiltered, in any unit and of any length. NaN stands for a lost sample.
        markers : list of (time, marker)
            Each may come before its samples, or up to 10 s after its trial has ended. Its
            time is in seconds since the first sample, or on the clock of ``times``. Markers
            that are not among the decoder's events are ignored.
        times : array of shape (n_samples,), optional
            The samples' time stamps in seconds, in every call or in none. They show gaps,
            repeated packets and a wrong rate, as they do in a file.

        Returns
        -------
        pandas.DataFrame
            The columns of `Decoder.predict`, without ``file``.
        """
        values, marks, stamps = self._check(samples, markers, times)
        if stamps is not None and not self._started:
            start, stop = self._fitted.recipe.window or (0, 0)
            delicate = self._fitted.paradigm in ("ssvep", "c-vep")
            rate = RateWatch(self._sfreq, self._fixed_sfreq, delicate)
            self._clock = Clock(self._sfreq, max(stop, stop - start), rate)
        self._started = True
        for time, marker in self._cues.of_markers(marks):
            (self._mark if self._clock is None else self._clock.mark)(time, marker)
        if self._clock is None:
            rows = self._take(values)
        else:
            stamps = np.empty(0) if stamps is None else stamps
            new = self._repeats.are_new(values[: len(self._rows)], stamps)
            rows = self._take_stamped(values[:, new], stamps[new], ended=False)
        return self._table(rows)

    def freeze(self, frozen: bool = True) -> None:
        """Stop adapting to the person, or go on again with ``frozen=False``.

        Freeze a new person's stream after an even mix of classes, before one class fills the
        time. A stream that has not seen enough to decide goes on learning until it has.
        """
        self._session.freeze(bool(frozen))

    def finish(self) -> pd.DataFrame:
        """End the stream. Gives the last rows, and an unusable one for each unfinished trial."""
        if self._finished:
            return self._empty.copy()
        self._finished, rows = True, []
        if self._clock is not None:
            nothing = np.empty((len(self._rows) + len(self._trigger), 0))
            rows = self._take_stamped(nothing, np.empty(0), ended=True)
        return self._table(rows + self._decode(self._windows.finish()))

    def _check(
        self, samples: Any, markers: Any, times: Any
    ) -> tuple[np.ndarray, list[Mark], np.ndarray | None]:
        """The rows that are used, with the trigger last; the markers; and the stamps."""
        if self._finished:
            raise ValueError("This stream is finished. Make another with Decoder.stream.")
        values = np.asarray(samples)
        if values.ndim != 2 or len(values) != self._n_channels or values.dtype.kind not in "fiu":
            raise ValueError(
                f"samples must be numbers of shape ({self._n_channels} channels, samples), got "
                f"{values.dtype} of shape {values.shape}. Transpose them if time comes first."
            )
        stamps = None if times is None else np.asarray(times, dtype=float)
        if stamps is not None and not (
            stamps.shape == values.shape[1:] and np.isfinite(stamps).all()
        ):
            raise ValueError(f"times must be {values.shape[1]} finite stamps, one per sample.")
        if self._started and values.shape[1] and (stamps is None) != (self._clock is None):
            raise ValueError("Give times in every call of push, or in none.")
        try:
            marks = [(float(time), id_text(marker).strip()) for time, marker in markers]
        except (TypeError, ValueError) as error:
            raise ValueError("markers must be a list of (time in seconds, marker).") from error
        if not np.isfinite([time for time, _ in marks]).all():
            raise ValueError("A marker's time is NaN or inf. Give it in seconds.")
        return values[self._rows + self._trigger].astype(np.float64, copy=False), marks, stamps

    def _take_stamped(self, values: np.ndarray, stamps: np.ndarray, ended: bool) -> list[Row]:
        assert self._clock is not None
        rows: list[Row] = []
        for piece in self._clock.push(values, stamps, ended):
            if self._clock.sfreq != self._sfreq:
                self._change_rate(self._clock.sfreq)
            for mark in self._clock.placed():
                self._mark(*mark)
            rows += self._take(piece)
        for mark in self._clock.placed(everything=ended):
            self._mark(*mark)
        return rows + self._take(values[:, :0])

    def _change_rate(self, sfreq: float) -> None:
        try:
            self._fitted.check_rate(sfreq)
        except ValueError:
            self._finished = True
            raise
        self._sfreq = sfreq
        self._windows.change_rate(sfreq)

    def _mark(self, onset: float, marker: str) -> None:
        if self._fitted.recipe.every is None:
            self._windows.mark(onset + self._marker_offset, marker)
        else:
            self._session.note_cue(self._label(marker))

    def _label(self, marker: str | None) -> Any:
        return self._fitted.label(marker and self._fitted.key(marker))

    def _take(self, values: np.ndarray) -> list[Row]:
        """Decode the next samples of the even grid."""
        if self._trigger:
            for mark in self._cues.of_trigger(values[-1], self._windows.seconds, self._sfreq):
                self._mark(*mark)
        return self._decode(self._windows.push(values[: len(self._rows)]))

    def _decode(self, windows: Iterable[Window]) -> list[Row]:
        rows = []
        for window in windows:
            self._session.note_cue(label := self._label(window.marker))
            result = None if window.fault else self._session.decide(window)
            problem = "" if result is not None else str(window.fault or "warming up")
            row = Row(window.onset, label, result, problem, window.marker)
            if self._commander is not None:
                row = row._replace(command=self._commander.command(row, window.responses))
            rows.append(row)
            if window.data is not None and self._fitted.model.ch_names_ is not None:
                self._leave_out_the_dead(window)
        return rows

    def _leave_out_the_dead(self, window: Window) -> None:
        dead, finding = self._faults.add(window.onset, window.fault, len(self._windows.names))
        if not dead:
            return
        try:
            self._session = self._session.without(dead)
        except ValueError as error:
            self._faults.give_up_on(dead)
            warn(f"{finding}, and the decoder cannot do without {some(dead)}. Mend them. {error}")
            return
        self._windows.leave_out(dead)
        warn(f"{finding}, and are left out from here on. To use them again, start a new stream.")

    def _table(self, rows: list[Row]) -> pd.DataFrame:
        if self._fitted.recipe.every is None:
            self._cues.report(self._windows.seconds, self._finished)
        if not rows:
            return self._empty.copy(deep=False)
        return tabulate(rows, self.classes_, commands=self._commander is not None)
