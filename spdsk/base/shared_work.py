"""What an estimator is told, and what it offers, when folds can share some of its work."""

from collections.abc import Callable
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np

from spdsk.trials.container import Trials


class SharingTerms(NamedTuple):
    """What holds in every fold."""

    smallest_domain: int = 0  # in trials; 0 unless every fold keeps every domain whole
    classes: np.ndarray | None = None  # None unless every fold trains on all of them
    searched: frozenset[str] = frozenset()  # the parameters of this step that a search varies
    centred: bool = False  # whether each domain's Riemannian mean is the identity

    def hold_for_domains_of(self, min_trials: Any) -> bool:
        """Whether a step that needs so many trials may measure each domain once, for all folds.

        A smaller domain may train, but must be refused in the fold that tests it.
        """
        enough = isinstance(min_trials, int) and 0 < min_trials <= self.smallest_domain
        return enough and not self.searched


class Work(NamedTuple):
    """Work that needs no labels, and gives a trial the same values in every fold.

    ``run`` gives those values and a context. In the folds the step then gets the values as its
    input, with the context in ``trials.precomputed``.
    """

    run: Callable[[Trials], tuple[Trials, Any]]
    centres: bool = False  # whether it moves each domain's Riemannian mean to the identity
    name: str = ""  # if it is the same work whatever the step's class and parameters


def overridden(instance: Any, base: type) -> set[str]:
    """The methods of ``base`` that a subclass has replaced.

    A shortcut that was proved for ``base`` holds for a subclass only if these do not matter to it.
    """
    order = type(instance).__mro__
    return {
        name
        for subclass in order[: order.index(base)]
        for name, member in vars(subclass).items()
        if isinstance(member, FunctionType) and hasattr(base, name) and not name.startswith("__")
    }
