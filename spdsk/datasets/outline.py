"""What reading one of MOABB's public datasets would give, from its description alone."""

from itertools import product
from typing import Any, NamedTuple

import numpy as np

from spdsk.datasets import loading
from spdsk.datasets.sources import only_dataset
from spdsk.preprocessing.markers import fold
from spdsk.preprocessing.recipe import Recipe, as_list
from spdsk.trials import Trials

_TRIALS_PER_CLASS = 50  # of the stand-ins: enough for any usual number of folds


class Outline(NamedTuple):
    recipe: Recipe
    trials: Trials  # stand-ins without data, with the ids that the splits depend on
    labels: np.ndarray
    listed: dict[str, Any]  # the dataset's row in MOABB's summary, such as "#Chan"


def public_datasets(source: Any) -> list[Any]:
    """The datasets among the sources that MOABB may have to download.

    Only by fetching one does MOABB find whether it is on the disk.
    """
    sources = source if isinstance(source, list | tuple) else [source]
    datasets = [only_dataset(item) for item in sources]
    homes = [type(dataset).__module__ for dataset in datasets]
    return [
        dataset
        for dataset, home in zip(datasets, homes, strict=True)
        if home.startswith("moabb.datasets.") and home != "moabb.datasets.fake"
    ]


def outline(dataset: Any, **options: Any) -> Outline:
    """The options are those of `load`. They are checked, and nothing is read."""
    parts, recipe, _ = loading.plan(dataset, **options)
    known = {fold(name) for name in dataset.event_id}
    if unknown := [name for name in recipe.events or () if fold(name) not in known]:
        raise ValueError(
            f"{dataset.code} has no class {unknown[0]!r}, only {list(dataset.event_id)}."
        )
    wanted = as_list(options.get("sessions")) or range(1, dataset.n_sessions + 1)
    classes = dict.fromkeys(recipe.events.values() if recipe.events else dataset.event_id)
    rows = product([part.subject for part in parts.listed], wanted, classes)
    subjects, sessions, labels = (
        np.repeat(column, _TRIALS_PER_CLASS) for column in zip(*rows, strict=True)
    )
    trials = Trials(np.empty((len(labels), 0)), subjects=subjects, sessions=sessions)
    # MOABB offers this row under no public name.
    return Outline(recipe, trials, labels, getattr(dataset, "_summary_table", {}))
