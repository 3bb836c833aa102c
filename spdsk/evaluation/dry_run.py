"""What a comparison would do, found without training or downloading."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from spdsk.base.optional import MissingLibraryError, import_models
from spdsk.datasets.loading import paradigm_of
from spdsk.datasets.outline import Outline, outline, public_datasets
from spdsk.datasets.sources import only_dataset
from spdsk.evaluation.planning import name_methods
from spdsk.evaluation.preparation import Request
from spdsk.evaluation.protocols import make_splits, subjects_of
from spdsk.evaluation.scores.details import readings_of
from spdsk.evaluation.targets import as_classes, kinds_of
from spdsk.methods import libraries_for
from spdsk.reporting import data_summary, suite_summary, tables
from spdsk.reporting.text import count, printable


class _Plan(NamedTuple):
    data: list[str]
    methods: dict[str, str]  # by title, what each is
    paradigm: str
    metric: str
    n_folds: int
    sizes: str  # of the folds
    notes: list[str]
    suite: dict[str, Any] | None


def dry_run(X: Any, y: Any, **arguments: Any) -> str:
    """The trials, methods, folds and missing libraries of `compare` with these arguments."""
    request = Request.of(X, y, **arguments)
    tested = request.test_on
    if isinstance(tested, Mapping):
        tested = tested.get("source")
    if not (public := public_datasets(X if y is None else None) + public_datasets(tested)):
        plan = _from_data(request, X, y)
    elif request.test_on is None and only_dataset(X) is not None:
        plan = _from_description(request, public[0])
    else:
        raise ValueError(
            f"A dry run downloads nothing, so it cannot plan {public[0].code} together with "
            "another source. Give it each source alone."
        )
    width = max(map(len, plan.methods))
    methods = [f"  {title:<{width}}  {steps}".rstrip() for title, steps in plan.methods.items()]
    heading = f"Methods ({len(methods)}), for the paradigm {plan.paradigm}:"
    n_runs = plan.n_folds * request.repeats * len(methods)
    seeds = f"seeds {request.seeds[0]} to " if request.repeats > 1 else "seed "
    folds = (
        f"Folds: {plan.n_folds}, {request.protocol_title}{plan.sizes}. "
        f"Scored by {plan.metric}, with {seeds}{request.seeds[-1]}: {count(n_runs, 'run')} in all."
    )
    needed = libraries_for((request.methods or {}).values())
    try:
        import_models(needed)
        libraries = "Libraries: none is missing."
    except MissingLibraryError as error:
        libraries = str(error)
    parts = [
        "A dry run: nothing is trained.",
        *plan.data,
        "\n".join([heading, *map(printable, methods)]),
        folds,
        tables.suite_as_text(suite_summary.summarise(plan.suite, None)) if plan.suite else "",
        "\n".join(f"Note: {printable(note)}" for note in plan.notes),
        libraries,
    ]
    return "\n\n".join(part for part in parts if part)


def _from_data(request: Request, X: Any, y: Any) -> _Plan:
    ready = request.prepare(X, y)
    study, splits = ready.study, ready.splits[request.random_state]
    readings = readings_of(study.evaluated([]), study.described())
    train, test = (_range([len(split[side]) for split in splits]) for side in (0, 1))
    return _Plan(
        [data_summary.as_text(reading) for reading in readings],
        {title: method.description for title, method in ready.planned.items()},
        study.paradigm,
        ready.metric,
        len(splits),
        f"; each trains on {train} trials and tests on {test}",
        ready.notes,
        ready.suite,
    )


def _from_description(request: Request, dataset: Any) -> _Plan:
    """From what MOABB says of a dataset, since reading it could mean gigabytes to download."""
    expected, methods = outline(dataset, **request.options), request.methods or name_methods(None)
    kinds_of(methods)  # refuses a bad name
    target = as_classes(expected.trials, expected.labels)
    splits, _ = make_splits(
        request.protocol, expected.trials, target.truth, request.n_splits, request.random_state
    )
    paradigm = request.paradigm or paradigm_of(dataset, request.options.get("preset"))
    title = f"Data, as MOABB describes {dataset.code} (a dry run downloads nothing)"
    return _Plan(
        [data_summary.facts_as_text(title, _facts(expected))],
        {title: "" if name == title else str(name) for title, name in methods.items()},
        paradigm,
        request.metric_for(len(target.classes)) or target.default_metric(paradigm),
        len(splits),
        "",
        [],
        None if request.suite is None else request.suite.described(methods, []),
    )


def _facts(expected: Outline) -> dict[str, str]:
    recipe, trials, listed = expected.recipe, expected.trials, expected.listed
    rate, per_class = recipe.resample or listed.get("Freq (Hz)"), listed.get("#Trials / class")
    lines = {
        "Subjects": len(np.unique(subjects_of(trials))),
        "Sessions": len(trials.domain_rows()) // len(np.unique(subjects_of(trials))),
        "Classes": ", ".join(dict.fromkeys(expected.labels)),
        "Trials": per_class and f"{per_class} per class, by MOABB's summary of the whole dataset",
        "Channels": len(recipe.channels) or listed.get("#Chan"),
        "Rate": rate and f"{str(rate).removesuffix('.0')} Hz",
        "Band": ", ".join(map(data_summary.hertz, recipe.bands)),
        "Window": recipe.window and "{:g} to {:g} s".format(*recipe.window),
    }
    return {name: str(line) for name, line in lines.items() if line}


def _range(sizes: list[int]) -> str:
    return str(sizes[0]) if min(sizes) == max(sizes) else f"{min(sizes)} to {max(sizes)}"
