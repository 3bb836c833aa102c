"""Training on one source and testing on another."""

from typing import Any

import numpy as np
from sklearn.model_selection import ParameterGrid

from spdsk.alignment.any_montage.classifier import AnyMontage
from spdsk.base.inputs.validation import encode_labels, holds_matrices
from spdsk.evaluation.data_checks import trial_keys
from spdsk.evaluation.planning import Method
from spdsk.evaluation.protocols import subjects_of
from spdsk.evaluation.targets import Target, as_numbers
from spdsk.model_selection.inner_folds import is_per_subject
from spdsk.reporting.data_summary import hertz
from spdsk.trials.container import Trials
from spdsk.trials.ids import id_text, join_ids


def target_of_test(test: Trials, y: Any, trained: Target) -> Target:
    """The test labels as indices into the training classes."""
    if trained.continuous:
        return as_numbers(test, y)
    known = {id_text(label): label for label in trained.classes.tolist()}
    texts = [id_text(label) for label in np.ravel(y).tolist()]
    if new := sorted(set(texts) - set(known)):
        raise ValueError(
            f"The test source has the classes {new[:12]}, but training has {list(known)}. Keep and "
            "rename its classes with its own events: test_on={'source': ..., 'events': ...}, or "
            "--test-events OLD=NEW."
        )
    truth = encode_labels([known[text] for text in texts], len(test), trained.classes)
    return Target(trained.classes, truth, trained.per_person and is_per_subject(test, truth))


def with_other_ids(train: Trials, test: Trials) -> Trials:
    """The training trials under ids that no test trial has: both sources may count from 1."""
    taken = [*test.domain_rows(), *map(id_text, np.unique(subjects_of(test)).tolist())]
    prefix = "training"
    while any(name.startswith(f"{prefix}/") for name in taken):
        prefix += "'"
    prefixes = np.full(len(train), prefix)
    domains, subjects = (join_ids(prefixes, ids) for ids in (train.domains, subjects_of(train)))
    return Trials(train, domains, subjects=subjects)


def find_shared_trials(train: Trials, test: Trials) -> str | None:
    """Describe test trials that are training trials too, if any are."""
    if train.shape[1:] != test.shape[1:]:
        return None
    seen = set(trial_keys(train))
    if not (shared := sum(key in seen for key in trial_keys(test))):
        return None
    return (
        f"{shared} of the {len(test)} test trials are in the training source too, which inflates "
        "the scores. Leave those recordings out of one source."
    )


def find_other_bands(trained: dict[str, Any] | None, tested: dict[str, Any] | None) -> str | None:
    """Describe a difference in how the two sources' signals were filtered, if one is known."""
    if not (trained and tested and trained["window"] and tested["window"]):
        return None
    ours, theirs = (", ".join(map(hertz, r["bands"])) or "no band" for r in (trained, tested))
    if ours == theirs:
        return None
    return (
        f"The training source was filtered to {ours} and the test source to {theirs}. Unless it "
        "was stored so, read both with the same preset or band."
    )


def across_caps(method: Method, test: Trials, continuous: bool) -> Method:
    """The method inside `AnyMontage`, if the test trials are not like its training trials."""
    train = method.trials
    same_kind = holds_matrices(train.data) == holds_matrices(test.data)
    same_rate = holds_matrices(test.data) or train.sfreq == test.sfreq
    if train.ch_names is None or test.ch_names is None:
        same_cap = train.shape[1:-1] == test.shape[1:-1]
        if not same_cap:
            raise ValueError(
                f"The sources have {train.shape[-2]} and {test.shape[-2]} channels, and matching "
                "them needs the names of both. Use Trials(X, ch_names=...), or save ch_names."
            )
    else:
        same_cap = train.ch_names == test.ch_names
    if same_cap and same_kind and (same_rate or continuous):
        return method
    if continuous:
        raise ValueError(
            "A continuous target needs the same channels in both sources, and signals in both or "
            "covariances in both. Choose the shared channels with the channels option."
        )
    grid = method.grid and [
        {f"estimator__{name}": values for name, values in part.items()}
        for part in ParameterGrid(method.grid).param_grid
    ]
    description = f"AnyMontage({method.description})"
    return method._replace(
        estimator=AnyMontage(method.estimator), grid=grid, description=description
    )
