"""`Stream`: samples in, decisions out."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from spdsk.alignment.any_montage.levels import measure
from spdsk.base.inputs.validation import check_number
from spdsk.decoding.fitted import Fitted
from spdsk.decoding.live.clock import Clock
from spdsk.decoding.personal import Personal
from spdsk.decoding.table import Row, tabulate
from spdsk.decoding.windows import Window
from spdsk.preprocessing.channels import brain_channels, find_channels, spell
from spdsk.preprocessing.faults import naming
from spdsk.preprocessing.markers import fold, match_markers
from spdsk.trials.ids import id_text

_OTHER_GAIN = 10.0


class Stream:
    """One person's live signal, decoded as it comes. `Decoder.stream` makes it.

    Attributes
    ----------
    classes_ : array of shape (n_classes,)
    match : Match
        How the channels were matched with those of training.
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
    ) -> None:
        check_number("forgetting", forgetting, 0, 0.2)
        self._fitted, self._forgetting, self._sfreq = fitted, forgetting, sfreq
        self._person = person, calibration
        self._n_channels, self.classes_ = len(ch_names), fitted.model.classes_
        names = spell([str(name) for name in ch_names])
        if len(set(names)) < len(names):
            raise ValueError("ch_names repeats a name. Give each channel its own.")
        places = None if positions is None else np.asarray(positions, dtype=float)
        if places is not None and places.shape != (len(names), 3):
            raise ValueError(f"positions must have shape ({len(names)}, 3), got {places.shape}.")
        with naming("The stream"):
            unused = self._unused(names, find_channels(bads, names))
            kept, reference = fitted.choose(names, places, unused)
            self._windows, self._rows = fitted.windows(names, sfreq, kept, reference)
        self._names = [names[index] for index in kept]
        self._positions = None if places is None else places[kept]
        self._match_montage(None)
        fitted.matcher.report(self.match)
        self._clock: Clock | None = None
        self._started = self._finished = False
        self._amplitude: float | None = None
        self._whole_markers: set[str] = set()
        self._empty = tabulate([], self.classes_)

    def _unused(self, names: list[str], bads: list[int]) -> list[str]:
        """The bad channels, and those that are no EEG."""
        eeg = []
        with suppress(ValueError):
            eeg = brain_channels(names)
        unused = [n for i, n in enumerate(names) if i not in eeg and not self._fitted.knows(n)]
        return unused + [names[i] for i in bads]

    def _match_montage(self, levels: Any) -> None:
        fitted = self._fitted
        cap = fitted.cap(self._names, self._positions)
        locked = fitted.recipe.every is None
        self._personal = Personal(fitted.model, cap, levels, *self._person, locked=locked)
        self._follower = self._personal.follower(self._forgetting)
        self.match = self._personal.match

    def push(
        self,
        samples: ArrayLike,
        markers: Iterable[tuple[float, Any]] = (),
        *,
        times: ArrayLike | None = None,
    ) -> pd.DataFrame:
        """Take in the next samples, and give the rows that are now due, often none.

        A call that is refused leaves the stream as it was.

        Parameters
        ----------
        samples : array of shape (n_channels, n_samples)
            Unfiltered, in any unit and of any length. NaN stands for a lost sample.
        markers : list of (time, marker)
            Each may come before its samples, or up to 10 s after its trial has ended. Its
            time is in seconds since the first sample, or on the clock of ``times``. Markers
            that are not among the decoder's events are ignored.
        times : array of shape (n_samples,), optional
            The samples' time stamps in seconds, in every call or in none. A jump of more
            than 0.1 s is a gap.

        Returns
        -------
        pandas.DataFrame
            The columns of `Decoder.predict`, without ``file``.
        """
        values, marks, stamps = self._check(samples, markers, times)
        if stamps is not None and not self._started:
            start, stop = self._fitted.recipe.window or (0, 0)
            self._clock = Clock(self._sfreq, max(stop, stop - start))
        self._started = True
        for time, marker in marks:
            (self._clock or self._windows).mark(time, marker)
        if self._clock is None:
            return self._table(self._decode(self._windows.push(values)))
        rows: list[Row] = []
        pieces = self._clock.push(values, np.empty(0) if stamps is None else stamps)
        for piece in pieces if values.shape[1] else [values]:
            for mark in self._clock.placed():
                self._windows.mark(*mark)
            rows += self._decode(self._windows.push(piece))
        return self._table(rows)

    def finish(self) -> pd.DataFrame:
        """End the stream. Gives the last rows, and an unusable one for each unfinished trial."""
        if self._finished:
            return self._table([])
        self._finished = True
        for mark in () if self._clock is None else self._clock.placed(everything=True):
            self._windows.mark(*mark)
        return self._table(self._decode(self._windows.finish()))

    def _check(self, samples: Any, markers: Any, times: Any) -> tuple[np.ndarray, list, Any]:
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
        return values[self._rows].astype(np.float64, copy=False), self._wanted(marks), stamps

    def _wanted(self, marks: list[tuple[float, str]]) -> list[tuple[float, str]]:
        """As in a file, an event that has come as a whole marker selects no other by its tags."""
        if not marks or self._fitted.recipe.every:
            return []
        present = self._whole_markers | {marker for _, marker in marks}
        keys = match_markers(present, self._fitted.recipe.events)
        self._whole_markers = {marker for marker, key in keys.items() if fold(marker) == fold(key)}
        return [mark for mark in marks if mark[1] in keys]

    def _decode(self, windows: Iterable[Window]) -> list[Row]:
        rows = []
        for window in windows:
            result = None if window.fault else self._decide(window)
            problem = "" if result is not None else str(window.fault or "warming up")
            label = self._fitted.label(window.marker and self._fitted.key(window.marker))
            rows.append(Row(window.onset, label, result, problem, window.marker))
        return rows

    def _decide(self, window: Window) -> np.ndarray | None:
        trials = self._fitted.trials(np.array(window.data)[None], self._names, self._positions)
        ratio = window.amplitude / (self._amplitude or np.inf)
        if not 1 / _OTHER_GAIN < ratio < _OTHER_GAIN:  # the first window, or another amplifier
            if self._follower is None:  # alignment absorbs another reference; this model cannot
                self._match_montage(measure(trials.data, False))
                self._personal.try_steps(self._personal.convert(trials, window.amplitude))
                self._follower = self._personal.follower(self._forgetting)
            elif self._amplitude is not None:
                self._follower = self._personal.follower(self._forgetting)
            self._amplitude = window.amplitude
        trials = self._personal.convert(trials, self._amplitude or 1.0)
        if window.fresh:
            self._personal.watch_for_calibration(trials)
            if self._personal.watch_stream_for_another_day(trials):
                self._follower = self._personal.follower(self._forgetting)
        if self._follower is None:
            return self._personal.probabilities(trials)[0]
        return self._follower.decide(trials, window.fresh or not self._follower.n_trials_)

    def _table(self, rows: list[Row]) -> pd.DataFrame:
        return tabulate(rows, self.classes_) if rows else self._empty.copy(deep=False)
