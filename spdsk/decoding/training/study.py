"""From a source and a method to training sets and a classifier."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone, is_regressor

from spdsk import methods
from spdsk.alignment.any_montage.caps import Cap
from spdsk.alignment.any_montage.classifier import AnyMontage
from spdsk.alignment.any_montage.levels import measure
from spdsk.alignment.any_montage.matcher import are_matrices
from spdsk.base import wrapping
from spdsk.datasets.assembly import Loaded, assemble
from spdsk.datasets.loading import paradigm_of, plan, warn_if_not_bits
from spdsk.datasets.paths import is_among
from spdsk.model_selection.search import SubjectGridSearch
from spdsk.preprocessing.faults import some, warn
from spdsk.preprocessing.recipe import Recipe
from spdsk.trials.container import Trials
from spdsk.trials.ids import join_ids


class TrainingData(NamedTuple):
    """The causally filtered trials of each source, in volts, and how they were made."""

    sets: list[Trials]
    labels: list[np.ndarray]
    recipe: Recipe
    paradigm: str
    records: list[dict[str, Any]]
    runs: list[np.ndarray]  # of each trial: its session, its file and any run within that


def read_study(source: Any, method: Any, options: dict[str, Any]) -> TrainingData:
    """Each source is read apart, so that a small cap costs the others none of their channels."""
    for_codes = methods.options_for_codes([method], options)
    options = options if for_codes is None else for_codes
    broad = methods.BROAD_BAND if _wants_broad_band(method, options) else None
    parts, recipe, preset = plan(
        source, **options, broad=broad, causal=True, volts=True, warn_of_tasks=False
    )
    subjects, sessions = options.get("subjects"), options.get("sessions")
    names = list(dict.fromkeys(part.source for part in parts.listed))
    if len(names) == 1:
        every = [assemble(parts, recipe, subjects, sessions)]
    else:
        # Each lab has its own markers, so none needs to have them all.
        lenient = replace(recipe, labelled=recipe.every is not None)
        groups = ([part for part in parts.listed if part.source == name] for name in names)
        every = [assemble(replace(parts, listed=group), lenient) for group in groups]
    sets, labels, records, runs = [], [], [], []
    for loaded in every:
        X, wanted = _model_input(loaded), np.ones(len(loaded.y), dtype=bool)
        if len(every) > 1:
            wanted = _among(X.subjects, subjects, "subject") & _among(
                X.sessions, sessions, "session"
            )
        if wanted.any():
            runs.append(_runs_of(X)[wanted])
            X.metadata = None  # new recordings come without it, since a marker is the label
            sets.append(_without_dead(X if wanted.all() else X[wanted]))
            labels.append(loaded.y[wanted])
            records.append(loaded.record)
    found = {label for y in labels for label in y.tolist()}
    if not found:
        raise ValueError("None of those subjects has any of those sessions.")
    if lost := sorted(set((recipe.events or {}).values()) - found):
        raise ValueError(f"No trial of the classes {some(lost)} is left. Check the events option.")
    slowest = min(every, key=lambda loaded: loaded.X.sfreq or np.inf).record
    recipe = replace(recipe, window=slowest["window"], broad=slowest["broad"])
    if preset == "c-vep":
        warn_if_not_bits(np.concatenate(labels))
    paradigm = paradigm_of(source, preset) if for_codes is None else "c-vep"
    return TrainingData(sets, labels, recipe, paradigm, records, runs)


def _runs_of(X: Trials) -> np.ndarray:
    columns = [X.metadata[name] for name in ("file", "run") if name in X.metadata]
    return join_ids(*(np.array(column, dtype=str) for column in (X.domains, *columns)))


def _wants_broad_band(method: Any, options: dict[str, Any]) -> bool:
    return options.get("band") is None and methods.wants_broad_band(method)


def _model_input(loaded: Loaded) -> Trials:
    return loaded.X if loaded.broad is None else loaded.broad


def _among(ids: np.ndarray | None, wanted: Any, name: str) -> Any:
    return wanted is None if ids is None else is_among(ids.tolist(), wanted, name, strict=False)


def _without_dead(X: Trials) -> Trials:
    """Less the electrodes that are flat in every trial, as a recorded reference is."""
    if X.ch_names is None or are_matrices(X) or not np.isfinite(X.data).all():
        return X
    cap = Cap(X.ch_names)
    dead = measure(X.data, False).dead[: len(cap.names)]
    if not dead.any() or dead.all():
        return X
    warn(f"The channels {some(np.array(cap.names)[dead])} are flat, and were left out.")
    return X[:, np.tile(~dead, len(cap.bands))]


def check_method(method: Any) -> None:
    """Refuse a mistake before any file is read."""
    model = methods.parse_method(method).pipeline if isinstance(method, str) else method
    able = not isinstance(model, type) and all(hasattr(model, n) for n in ("fit", "predict"))
    if not able or (hasattr(model, "__sklearn_tags__") and is_regressor(model)):
        raise ValueError(
            "method must be a name such as 'auto' or 'ra+tslr', or a scikit-learn classifier such "
            f"as spdsk.MDM(). Got {method!r}."
        )


def build_model(method: Any, study: TrainingData, keep_trials: bool) -> AnyMontage:
    """The unfitted model: features if the method needs them, the method, and `AnyMontage`."""
    model = clone(method) if isinstance(method, AnyMontage) else AnyMontage(method)
    if model.estimator is not None:
        model.estimator = _classifier(model.estimator, study)
    if study.recipe.average:
        model.reference = "average"
    return model.set_params(keep_trials=keep_trials and model.keep_trials)


def _classifier(method: Any, study: TrainingData) -> Any:
    X, grid = study.sets[0], None
    if isinstance(method, str):
        parsed = methods.parse_method(method, study.paradigm)
        estimator, grid = wrapping.seeded(parsed.pipeline, 0), parsed.grid
        on_matrices = not parsed.takes_signals
        if are_matrices(X) and not on_matrices:
            raise ValueError(
                f"The method {method!r} needs signals, but the source holds covariance matrices. "
                "Choose a method such as 'adaptive'."
            )
    else:
        estimator = clone(method)
        on_matrices = wrapping.wants_matrices(estimator)
    if study.recipe.every:
        methods.refuse_sliding_windows(estimator, np.unique(np.concatenate(study.labels)), X.sfreq)
    if on_matrices and not are_matrices(X):
        features = methods.feature_step(study.paradigm, np.unique(study.labels[0]), X)
        estimator = wrapping.with_first_step("signal-features", features, estimator)
    return SubjectGridSearch(estimator, grid) if grid else estimator
