"""Find out whether a MOABB evaluation is the caller, without importing MOABB.

MOABB tells a pipeline neither that it is one fold of many, nor what the event codes of its
Epochs stand for. Both are read from its place in the call stack. Should a later MOABB be built
otherwise, nothing is found, and the messages are those for any other caller.
"""

import sys
from types import FrameType
from typing import Any, NamedTuple

import numpy as np


class MoabbCaller(NamedTuple):
    """The evaluation that is running."""

    evaluation: Any  # the same object in every fold that this process runs
    gives_arrays: bool
    name_by_code: dict[int, str]


def moabb_caller() -> MoabbCaller | None:
    """The evaluation that led to this call, if any."""
    if "moabb.evaluations" not in sys.modules:
        return None
    frames = []
    frame: FrameType | None = sys._getframe(1)
    while frame is not None:
        if str(frame.f_globals.get("__name__")).startswith("moabb.evaluations."):
            frames.append(frame)
        frame = frame.f_back
    fold = next((f.f_locals for f in frames if {"X", "dataset"} <= f.f_locals.keys()), None)
    if fold is None:
        return None
    events = getattr(fold["dataset"], "event_id", {})
    return MoabbCaller(
        # A worker process has no evaluation object, only the function that runs a fold.
        frames[-1].f_locals.get("self", frames[-1].f_code),
        isinstance(fold["X"], np.ndarray),
        {code: name for name, codes in events.items() for code in np.ravel(codes).tolist()},
    )
