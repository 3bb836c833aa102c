"""What to tell someone whose arrays lack ids or a rate: within MOABB, they do not make them."""

import warnings
from typing import Any
from weakref import WeakKeyDictionary

from spdsk.exceptions import DomainWarning
from spdsk.trials.moabb_caller import moabb_caller

_MOABB_OPTION = "Give MOABB's evaluation return_epochs=True, or use spdsk.datasets.run_moabb."
_already_told: WeakKeyDictionary[Any, set[str]] = WeakKeyDictionary()


def how_to_describe(advice: str) -> str:
    """The ``advice``, unless it is MOABB that hands over plain arrays."""
    caller = moabb_caller()
    return _MOABB_OPTION if caller and caller.gives_arrays else advice


def warn_of_missing_ids(problem: str, advice: str) -> None:
    """Warn. A MOABB evaluation gets each piece of advice once, and not in every fold."""
    advice = how_to_describe(advice)
    if caller := moabb_caller():
        told = _already_told.setdefault(caller.evaluation, set())
        if advice in told:
            return
        told.add(advice)
    warnings.warn(f"{problem} {advice}", DomainWarning, stacklevel=4)
