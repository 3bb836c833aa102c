"""`Follower`: the one interface for adapting to a person trial by trial."""

import copy
from typing import Self

import numpy as np

from spdsk.trials.container import Trials

ENOUGH_TO_RECOGNISE = 8
"""After this many trials, a stream is compared with what is stored under its id."""


class Follower:
    """What an adapting step remembers of one person's trials so far.

    A follower never changes: `advance` returns the next one. Whoever holds it can therefore wait
    until every later step has accepted the trial, and a refused trial leaves no trace.
    """

    def advance(self, trial: Trials, learn: bool) -> tuple[Trials | None, Self]:
        """The output for one valid trial, and the follower to ask next time.

        The output is None while too few trials have come. A classifier's is its probabilities.
        """
        successor = copy.copy(self)
        # A live loop may refill one array for every trial.
        output = successor._take(trial.astype(np.float64, copy=True), learn)
        return output, successor if learn else self

    def _take(self, trial: Trials, learn: bool) -> Trials | None:
        """Take in a trial. It runs on a shallow copy: assign attributes, never change them."""
        raise NotImplementedError
