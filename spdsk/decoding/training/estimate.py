"""How well a decoder will do, judged on the subjects, runs or blocks of its study."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np
from sklearn.base import clone

from spdsk.alignment.any_montage.classifier import AnyMontage
from spdsk.base.catching import caught_warnings
from spdsk.base.domains.policy import FEWEST_TRIALS
from spdsk.decoding.table import scores
from spdsk.decoding.training.study import TrainingData
from spdsk.model_selection.inner_folds import Fold, blocks_in_time, inner_folds
from spdsk.trials.container import Trials
from spdsk.trials.ids import rows_by_id
from spdsk.trials.overlap import apart, time_order, with_spans
from spdsk.trials.spans import end_to_end

_MOST_FOLDS = 5


class Plan(NamedTuple):
    """What an estimate holds out. Rows count through the study's sets in turn."""

    unit: Literal["subjects", "runs", "blocks"]
    n_units: int
    folds: list[Fold]
    cues: np.ndarray  # a number for each row, which the windows of one trial have in common
    sliding: bool  # whether the user cut windows
    lone_class: bool  # whether all the rows of some class are one trial


class HeldOut(NamedTuple):
    """One subject's rows in one fold, with the probabilities of a model that never saw them."""

    codes: np.ndarray
    probabilities: np.ndarray
    cues: np.ndarray


def plan_folds(study: TrainingData) -> Plan:
    """Whole subjects; of a single one, whole runs; failing that, contiguous blocks with a gap."""
    places, y = _places(study), np.unique(np.concatenate(study.labels), return_inverse=True)[1]
    cues, subjects = _cues(places, y, study.recipe.every), _subjects(study)
    firsts = np.unique(cues, return_index=True)[1]
    facts = cues, study.recipe.every is not None, bool(np.bincount(y[firsts]).min() < 2)
    if len(everyone := list(dict.fromkeys(subjects.tolist()))) > 1:
        count = min(_MOST_FOLDS, len(everyone))
        held = (np.isin(subjects, everyone[fold::_MOST_FOLDS]) for fold in range(count))
        folds = [(np.flatnonzero(~test), np.flatnonzero(test)) for test in held]
        return Plan("subjects", len(everyone), folds, *facts)
    runs = np.concatenate(study.runs)
    if folds := _folds_of_runs(Trials(places, runs), y):
        return Plan("runs", len(np.unique(runs)), folds, *facts)
    folds = _folds_of_blocks(places, y, cues)
    return Plan("blocks", len(folds), folds, *facts)


def _subjects(study: TrainingData) -> np.ndarray:
    return np.concatenate([np.array(X.subjects).astype(str) for X in study.sets])


def _places(study: TrainingData) -> Trials:
    """Trials that hold only their spans. Those of unknown origin are as if laid end to end."""
    spans = []
    for number, X in enumerate(study.sets, 1):
        own = with_spans(X).spans
        spans.append(end_to_end(len(X), number) if own is None else own)
    return Trials(np.empty((sum(map(len, spans)), 0)), spans=np.concatenate(spans))


def _cues(places: Trials, y: np.ndarray, every: float | None) -> np.ndarray:
    """Windows of one class that overlap, or that slide on from each other, are one trial."""
    assert places.spans is not None
    order, cues = time_order(places), np.empty(len(y), dtype=int)
    recording, start, stop = places.spans[order].T
    close = (start[1:] < stop[:-1] - 1e-7) | (np.diff(start) < 1.5 * (every or 0))
    goes_on = close & (np.diff(recording) == 0) & (np.diff(y[order]) == 0)
    cues[order] = np.r_[0, np.cumsum(~goes_on)]
    return cues


def _folds_of_runs(places: Trials, y: np.ndarray) -> list[Fold]:
    """No folds unless every run is held out, among trials that can be aligned by themselves."""
    runs, folds = np.asarray(places.domains), inner_folds(places, y)
    whole = not any(np.isin(runs[test], runs[train]).any() for train, test in folds)
    mixed = all(len(test) >= FEWEST_TRIALS and np.ptp(y[test]) > 0 for _, test in folds)
    return folds if whole and mixed and sum(len(test) for _, test in folds) == len(y) else []


def _folds_of_blocks(places: Trials, y: np.ndarray, cues: np.ndarray) -> list[Fold]:
    """Blocks end between trials, unless a class is one long stretch."""
    firsts = np.unique(cues, return_index=True)[1]
    if np.bincount(y[firsts]).min() < 2:
        firsts = cues = np.arange(len(y))
    if (count := min(_MOST_FOLDS, np.bincount(y[firsts]).min())) < 2:
        raise ValueError("A class has only one trial. Record more.")
    held = (np.isin(cues, test) for _, test in blocks_in_time(places[firsts], y[firsts], count))
    folds = ((np.flatnonzero(~test), np.flatnonzero(test)) for test in held)
    return [(apart(places, train, test), test) for train, test in folds]


def hold_out(model: AnyMontage, study: TrainingData, plan: Plan) -> Iterator[list[HeldOut]]:
    """Fold by fold. Whatever the method tunes is tuned afresh."""
    labels, subjects = np.concatenate(study.labels), _subjects(study)
    for train, test in plan.folds:
        if lacking := np.setdiff1d(model.classes_, labels[train]).tolist():
            raise ValueError(
                f"Holding out some {plan.unit} leaves no trial of {lacking} to train on. Record "
                "more of each class."
            )
        parts = list(_by_set(study, train))
        with caught_warnings():  # the decoder's own fit has given them
            fitted = clone(model).fit([X for X, _ in parts], [labels[rows] for _, rows in parts])
            results = [
                HeldOut(
                    np.searchsorted(model.classes_, labels[rows]),
                    fitted.predict_proba(X if plan.unit == "blocks" else _as_new(X)),
                    plan.cues[rows],
                )
                for own in rows_by_id(subjects[test]).values()
                for X, rows in _by_set(study, test[own])
            ]
        yield results


def _by_set(study: TrainingData, rows: np.ndarray) -> Iterator[tuple[Trials, np.ndarray]]:
    """The trials of those rows in each set that has some, and their rows."""
    first = 0
    for X in study.sets:
        if len(own := rows[(first <= rows) & (rows < first + len(X))]):
            yield X[own - first], own
        first += len(X)


def _as_new(X: Trials) -> Trials:
    """As `Decoder.predict` takes another recording."""
    return Trials(X, domains=np.char.add("held out ", np.array(X.domains, str)))


def pooled_scores(results: list[HeldOut]) -> dict[str, tuple[float, float]]:
    """Each score of all held-out rows together, and its chance level."""
    codes, probabilities, _ = map(np.concatenate, zip(*results, strict=True))
    return scores(codes, probabilities)


def summarise(results: list[HeldOut]) -> dict[str, tuple[np.ndarray, float]]:
    """Each score by subject, and its chance level. All trials together decide which are given."""
    each = [scores(own.codes, own.probabilities, every=True) for own in results]
    return {
        name: (np.array([own[name][0] for own in each if name in own]), chance)
        for name, (_, chance) in pooled_scores(results).items()
    }
