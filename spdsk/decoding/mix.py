"""Keep adaptation right while one class fills most of the time.

Adapting without labels takes the mean of a person's trials as the middle between the classes. A
run of one class drags that mean onto the class itself, and half of the run is then misjudged.
"""

import copy
from collections import deque
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import bdtrc, logit
from scipy.stats import median_abs_deviation

from spdsk.base.catching import caught_warnings
from spdsk.base.domains.policy import FEWEST_TRIALS
from spdsk.trials.container import Trials
from spdsk.trials.kept import KeptTrials

RECENT = 24
"""So many of the latest trials show the mix of classes."""

# How far one class's share has gone from its share in training toward all the trials.
_RUN_STARTS, _RUN_ENDS = 0.4, 0.25
# How seldom an even mix may look like a run: where a stream must act early, and elsewhere.
_BY_CHANCE, _SURELY_A_RUN = 0.01, 0.0005
_LEAD = 2  # trials by which a class may be ahead of its share in what is learned
# Another class alone may look a little strange. Beyond this, the day or the person is another.
_PLAINLY_STRANGE = 1.5
_NARROW = 0.6  # the spread of a run's scores, over that of a mix of classes
_SLACK = 1.3  # on those two bounds, once a run has begun

NEEDS_A_MIX = (
    "Adapting to a person needs a mix of classes: it takes their mean signal as the middle "
    "between the classes. Calibrate the decoder to this person, or start with an even mix of "
    "classes and then freeze the stream (Stream.freeze, or --freeze-after)."
)
RUN_OR_SHIFT = (
    "By this person's stored reference, nearly every trial is of the class {label!r}. If they are "
    "a mix of classes, the signal has shifted, as on another day, and the predictions are wrong. "
    "Calibrate again, or decode it as a new person's."
)


def dominant_class(
    codes: Any, shares: np.ndarray, excess: float = _RUN_STARTS, by_chance: float = _SURELY_A_RUN
) -> int | None:
    """The class that fills these class indices far beyond its share in training, if one does."""
    counts = np.bincount(np.array(codes, dtype=int), minlength=len(shares))
    beyond = counts >= (shares + excess * (1 - shares)) * len(codes)
    # A class that fills training too, as the non-targets of an ERP do, is expected to.
    beyond &= (bdtrc(counts - 1, len(codes), shares) <= by_chance) & (shares < 2 / 3)
    return int(counts.argmax()) if len(codes) >= FEWEST_TRIALS and beyond.any() else None


class Reference(NamedTuple):
    """What is known of a person."""

    key: str  # under which the model holds their statistics
    examples: Trials | None  # some of their trials, in an even mix of classes


class SteadyFollower:
    """Follows a person whose reference is known, and keeps it through a run of one class.

    Beside the usual follower runs a steady one. It starts from the same reference, and learns only
    from trials that keep the classes that it decodes in balance. It answers during a run.

    A signal that has merely shifted, as on another day, may look like a run to it. But a true run
    still resembles the reference, and its scores vary less than those of a mix of classes.
    """

    def __init__(self, usual: Any, reference: Reference, shares: np.ndarray) -> None:
        """``usual`` is a `StreamDecoder` that has seen none of this session."""
        self._usual = usual
        self._steady = self._first = usual.keeping_its_reference()
        self._reference, self._shares = reference, shares
        self._learned = np.zeros(len(shares))
        self._results: deque[np.ndarray] = deque(maxlen=RECENT)
        self._recent = KeptTrials()
        self.trusted = True  # whether the last trials that looked like a run fitted the reference
        self.in_run = False

    @property
    def n_trials_(self) -> int:
        return int(max(self._usual.n_trials_, self._steady.n_trials_))

    @property
    def commonest(self) -> int:
        """The class index that the steady follower has lately given most."""
        return int(np.bincount(np.argmax(self._results, axis=1)).argmax())

    def decide(self, trial: Trials, learn: bool) -> np.ndarray | None:
        """As `StreamDecoder.decide`."""
        if not (learn or self.in_run):
            return self._usual.decide(trial, learn)
        result = self._decide_steadily(trial, learn)
        if learn and result is not None:
            self._results.append(result)
            self._recent = self._recent.plus(trial, RECENT)
            was_in_run = self.in_run
            self.in_run = self._is_run(
                np.array(self._results), self._recent.as_trials(trial), _BY_CHANCE
            )
            if was_in_run and self.trusted and not self.in_run:
                self._usual = copy.copy(self._steady)  # the start of the run had dragged it
                return result
        return result if self.in_run else self._usual.decide(trial, learn)

    def decide_run(self, trials: Trials) -> np.ndarray | None:
        """The probabilities of a whole batch, if one class fills it. Otherwise None."""
        results = self._unadapted(some_of(trials))
        if results is None or not self._is_run(results, trials, _SURELY_A_RUN):
            return None
        return np.array([self._decide_steadily(trials[[i]], True) for i in range(len(trials))])

    def _decide_steadily(self, trial: Trials, learn: bool) -> np.ndarray | None:
        successor = copy.copy(self._steady)  # a snapshot, since it changes nothing in place
        with caught_warnings():  # the usual follower gives them
            result = successor.decide(trial, learn)
        if learn and result is None:
            self._steady = successor
        elif learn:
            due = self._shares * (self._learned / self._shares).min()
            if (self._learned - due)[code := result.argmax()] < _LEAD:
                self._steady = successor
                self._learned[code] += 1
        return result

    def _unadapted(self, trials: Trials) -> np.ndarray | None:
        """Each trial's probabilities by the reference alone, if that is enough to decide."""
        with caught_warnings():
            results = [self._first.decide(trials[[i]], False) for i in range(len(trials))]
        return None if any(result is None for result in results) else np.array(results)

    @cached_property
    def _spread_of_a_mix(self) -> np.ndarray:
        """Of each class's log-odds."""
        examples = self._reference.examples
        results = None if examples is None else self._unadapted(examples)
        return np.full(len(self._shares), np.inf) if results is None else _odds(results).std(axis=0)

    def _is_run(self, results: np.ndarray, trials: Trials, by_chance: float) -> bool:
        bounds = (_RUN_ENDS, 1.0) if self.in_run else (_RUN_STARTS, by_chance)
        if (code := dominant_class(results.argmax(axis=1), self._shares, *bounds)) is None:
            return False
        spread = median_abs_deviation(_odds(results)[:, code], scale="normal")
        slack = _SLACK if self.in_run else 1.0
        narrow = slack * _NARROW * (1 + 2 / np.sqrt(len(results)))  # few trials give a rough spread
        if spread > narrow * self._spread_of_a_mix[code]:
            return False
        strangeness = self._steady.strangeness(trials, self._reference.key)
        self.trusted = strangeness <= slack * _PLAINLY_STRANGE
        return self.trusted


def some_of(trials: Trials) -> Trials:
    """Enough of them to show their mix, from first to last."""
    return trials[np.unique(np.linspace(0, len(trials) - 1, 2 * RECENT).round().astype(int))]


def _odds(probabilities: np.ndarray) -> np.ndarray:
    return logit(np.clip(probabilities, 1e-12, 1 - 1e-12))
