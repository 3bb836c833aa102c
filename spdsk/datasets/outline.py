"""What reading one of MOABB's public datasets would give, from its description alone."""

from itertools import product
from typing import Any, NamedTuple

import numpy as np

from spdsk.datasets import loading
from spdsk.preprocessing.recipe import Recipe, as_list
from spdsk.trials import Trials

_TRIALS_PER_CLASS = 50  # of the stand-ins: enough for any usual number of folds


class Outline(NamedTuple):
    recipe: Recipe
    trials: Trials  # stand-ins without data, with the ids that the splits depend on
    labels: np.ndarray
    listed: dict[str, Any]  # the dataset's row in MOABB's summary, such as "#Chan"


def needs_download(dataset: Any) -> bool:
    """Whether it is a public dataset. Only by fetching one does MOABB find if it is on disk."""
    module = type(dataset).__module__
    return module.startswith("moabb.datasets.") and module != "moabb.datasets.fake"


def outline(dataset: Any, **options: Any) -> Outline:
    """The options are those of `load`. They are checked, and nothing is read."""
    parts, recipe, _ = loading.plan(dataset, **options)
    wanted = as_list(options.get("sessions")) or range(1, dataset.n_sessions + 1)
    classes = dict.fromkeys(recipe.events.values() if recipe.events else dataset.event_id)
    rows = product([part.subject for part in parts.listed], wanted, classes)
    subjects, sessions, labels = (
        np.repeat(column, _TRIALS_PER_CLASS) for column in zip(*rows, strict=True)
    )
    trials = Trials(np.empty((len(labels), 0)), subjects=subjects, sessions=sessions)
    # MOABB offers this row under no public name.
    return Outline(recipe, trials, labels, getattr(dataset, "_summary_table", {}))
