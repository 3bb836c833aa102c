"""What a learned, transductive step does with too few trials to measure a domain."""

import warnings
from collections.abc import Iterable
from typing import Any

from spdsk.base.domains.identity import DomainWarning
from spdsk.trials.container import NO_ID, Trials, domain_rows

FEWEST_TRIALS = 5


def takes_training_statistics(owner: Any, trials: Trials, trained_on: Iterable[str]) -> bool:
    """Whether these are too few, and neither they nor the training trials have ids. If so, warn."""
    few = len(trials) < FEWEST_TRIALS and list(trained_on) == list(domain_rows(trials)) == [NO_ID]
    if few:
        warnings.warn(
            f"{type(owner).__name__} was fitted with no domain ids and got fewer than "
            f"{FEWEST_TRIALS} trials, so it normalises them as it did the training trials. That is "
            "right only within one session: if so, give all trials the same domain id.",
            DomainWarning,
            stacklevel=3,
        )
    return few
