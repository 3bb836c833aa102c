"""The model of a stream: it follows the person from one window to the next."""

import warnings
from collections import deque
from typing import Any

import numpy as np

from spdsk.alignment.any_montage.caps import Match
from spdsk.alignment.any_montage.levels import Levels, measure
from spdsk.decoding.fitted import Fitted
from spdsk.decoding.mix import (
    NEEDS_A_MIX,
    RECENT,
    RUN_OR_SHIFT,
    SteadyFollower,
    dominant_class,
)
from spdsk.decoding.personal import Personal
from spdsk.decoding.windows import Window
from spdsk.exceptions import DomainWarning
from spdsk.trials.container import Trials

_OTHER_GAIN = 10.0
_ENOUGH_TO_FREEZE = 12
_KEPT_WINDOWS = 48  # from which adaptation starts again on fewer electrodes


class Session:
    """Decodes usable windows on the channels ``names``. ``whose`` is the person and calibration."""

    def __init__(
        self,
        fitted: Fitted,
        names: list[str],
        positions: np.ndarray | None,
        whose: tuple[str | None, dict[str, Any] | None],
        forgetting: float,
    ) -> None:
        self._fitted, self.names, self._positions = fitted, names, positions
        self._person, self._forgetting = whose, forgetting
        self._amplitude: float | None = None
        self._start_watching()
        self._match_montage(None)

    def _start_watching(self) -> None:
        self.frozen = self._warned = False
        self._learned: deque[np.ndarray] = deque(maxlen=_KEPT_WINDOWS)
        self._cued: deque[int] = deque(maxlen=RECENT)

    @classmethod
    def of_stored_stream(cls, state: dict[str, Any]) -> "Session":
        """Until format 2, a stream held all this itself. It is taken out of ``state``."""
        session = cls.__new__(cls)
        session._fitted, session.names = state["_fitted"], state.pop("_names")
        for name in (
            "_positions",
            "_person",
            "_forgetting",
            "_amplitude",
            "_personal",
            "_follower",
        ):
            setattr(session, name, state.pop(name))
        session._start_watching()
        return session

    @property
    def match(self) -> Match:
        return self._personal.match

    def _match_montage(self, levels: Levels | None) -> None:
        fitted = self._fitted
        cap = fitted.cap(self.names, self._positions)
        locked = fitted.recipe.every is None
        self._personal = Personal(fitted.model, cap, levels, *self._person, locked=locked)
        self._follow_afresh()

    def _follow_afresh(self) -> None:
        self._follower = self._personal.follower(self._forgetting, self._fitted.shares)

    def freeze(self, frozen: bool) -> None:
        self.frozen, unknown = frozen, self._personal.is_stranger and self._personal.adapts
        if frozen and unknown and len(self._learned) < _ENOUGH_TO_FREEZE:
            warnings.warn(
                f"The stream is frozen after learning from {len(self._learned)} windows of a new "
                f"person, so it may lean toward one class. Give it at least {_ENOUGH_TO_FREEZE}, "
                "in an even mix of classes.",
                DomainWarning,
                stacklevel=3,
            )

    def without(self, dead: list[str]) -> "Session":
        """A session on the other electrodes, which has learned from this one's latest windows."""
        kept = [index for index, name in enumerate(self.names) if name not in dead]
        positions = None if self._positions is None else self._positions[kept]
        names = [self.names[index] for index in kept]
        session = Session(self._fitted, names, positions, self._person, self._forgetting)
        session._warned, session._cued = self._warned, self._cued
        for data in self._learned:
            session.decide(Window(0.0, None, data[:, kept], None, True, self._amplitude or 1.0))
        session.frozen = self.frozen
        return session

    def decide(self, window: Window) -> np.ndarray | None:
        """The probabilities, or None while the model has seen too little of this person."""
        data = np.array(window.data, dtype=np.float64)
        trials = self._convert(self._fitted.trials(data[None], self.names, self._positions), window)
        if window.fresh:
            self._personal.watch_for_calibration(trials)
        if self._follower is None:
            return self._personal.probabilities(trials)[0]
        # Even a frozen stream must learn until it can decide.
        if self.frozen and (self._follower.n_trials_ or not self._personal.is_stranger):
            result = self._follower.decide(trials, False)
            if result is not None or not window.fresh:
                return result
        in_run = isinstance(self._follower, SteadyFollower) and self._follower.in_run
        if window.fresh and not in_run and self._personal.watch_stream_for_another_day(trials):
            self._follow_afresh()
        assert self._follower is not None
        learn = window.fresh or not self._follower.n_trials_
        result = self._follower.decide(trials, learn)
        if learn:
            self._learned.append(data.astype(np.float32))
        if learn and not self._warned and self._personal.needs_a_mix:
            self._warn(self._doubt_about_the_mix())
        return result

    def _warn(self, doubt: str | None) -> None:
        if doubt is not None:
            self._warned = True
            warnings.warn(doubt, DomainWarning, stacklevel=2)

    def _convert(self, trials: Trials, window: Window) -> Trials:
        ratio = window.amplitude / (self._amplitude or np.inf)
        if not 1 / _OTHER_GAIN < ratio < _OTHER_GAIN:  # the first window, or another amplifier
            if self._follower is None:  # alignment absorbs another reference; this model cannot
                self._match_montage(measure(trials.data, False))
                self._personal.try_steps(self._personal.convert(trials, window.amplitude))
                self._follow_afresh()
            elif self._amplitude is not None:
                self._follow_afresh()
            self._amplitude = window.amplitude
            self._learned.clear()
        return self._personal.convert(trials, self._amplitude or 1.0)

    def note_cue(self, label: Any) -> None:
        """The class of a marker. It serves a warning, and never a decision."""
        self._cued.extend(self._fitted.codes([label]))

    def _doubt_about_the_mix(self) -> str | None:
        """Why the predictions may be wrong, if there is a sign of it."""
        classes, shares = self._fitted.model.classes_.tolist(), self._fitted.shares
        steady = self._follower if isinstance(self._follower, SteadyFollower) else None
        if steady is not None and steady.in_run:
            code = steady.commonest
            contradicted = (
                len(self._cued) == RECENT and self._cued.count(code) <= RECENT * shares[code]
            )
            return RUN_OR_SHIFT.format(label=classes[code]) if contradicted else None
        if self._cued:
            if (cued := dominant_class(self._cued, shares)) is None:
                return None
            return (
                f"The class {classes[cued]!r} fills the stream's markers, so its predictions may "
                f"be poor. {NEEDS_A_MIX}"
            )
        known = steady is not None and steady.trusted
        if known or len(self._learned) < RECENT or self._fitted.paradigm == "erp":
            return None
        return (
            "The stream cannot tell whether one class, such as rest, fills most of the time. If it "
            f"does, the predictions may be poor. {NEEDS_A_MIX}"
        )
