"""Turn the rows of one recording into commands: the same way for a file and for a stream."""

import math
from collections import deque
from typing import Any

import numpy as np
from scipy.special import log_softmax, logsumexp

from spdsk.decoding.commands.responses import code_responses
from spdsk.decoding.commands.rules import Rules
from spdsk.decoding.evidence import SUREST, Accumulator
from spdsk.decoding.table import Row

_IDLE_SHARE = 0.5  # of the time, before any evidence
_MEMORY = 30.0  # seconds after which earlier evidence has mostly lapsed
# The classifier has seen the same response, so it counts by half in the choice of a class.
_DETECTOR_WEIGHT = 0.5


class Commander:
    """Weighs the classes, and "none of them", through the rows of one recording in turn.

    No sample counts twice. A sliding window adds its evidence to that of the latest window that
    it does not overlap, and a command uses up every sample so far. A trial at a marker answers a
    cue of its own, so it stands alone.
    """

    def __init__(self, rules: Rules) -> None:
        self._rules = rules
        self._earlier: deque[tuple[float, Accumulator]] = deque()  # by each window's end
        self._used_until = -math.inf

    def command(self, row: Row, responses: np.ndarray | None) -> Any:
        """The class that this row commands, or None. ``responses`` are the detector's."""
        rules, start = self._rules, row.onset + 1e-6
        if row.probabilities is None or start < self._used_until:
            return None
        prior, log_likelihoods = self._weigh(row.probabilities, responses)
        while len(self._earlier) > 1 and self._earlier[1][0] <= start:
            self._earlier.popleft()
        evidence, change = Accumulator(prior), 0.0
        if rules.seconds is not None and self._earlier and self._earlier[0][0] <= start:
            end, evidence = self._earlier[0]
            change = -math.expm1((end - row.onset - rules.seconds) / _MEMORY)
        evidence = evidence.after(log_likelihoods, change)
        best, probability = evidence.best()
        idle = best == len(rules.classes) or rules.resting[best]
        enough = probability >= rules.confidence and not idle
        if rules.seconds is not None:
            self._earlier.append((row.onset + rules.seconds, evidence))
            if enough:
                self._used_until = self._earlier[-1][0]
                self._earlier.clear()
        return rules.classes[best] if enough else None

    def _weigh(
        self, probabilities: np.ndarray, responses: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each hypothesis's prior and log-likelihood. If "none" is one, it is the last."""
        rules = self._rules
        floor = SUREST * (probabilities > 0)  # a class that is ruled out stays so
        scores = np.log(np.maximum(probabilities, floor + 1e-300) / rules.shares)
        if responses is not None:
            tested, weight = rules.flickering, _DETECTOR_WEIGHT
        elif rules.coded:
            tested, weight = list(range(len(scores))), 0.0
            responses = code_responses(probabilities)
        else:
            return rules.shares, scores
        some_response = logsumexp(scores[tested] + responses)
        which = log_softmax(scores[tested] + weight * responses)
        scores[rules.resting] = -np.inf  # "none" stands for these
        scores[tested] = some_response + which
        each = (1 - _IDLE_SHARE) / np.sum(~rules.resting)
        return np.r_[np.full(len(scores), each), _IDLE_SHARE], np.r_[scores, 0.0]
