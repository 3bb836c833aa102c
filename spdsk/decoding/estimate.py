"""How well a decoder will do on a new person, judged on its training subjects."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from sklearn.base import clone

from spdsk.alignment.any_montage.classifier import AnyMontage
from spdsk.base.catching import caught_warnings
from spdsk.decoding.table import scores
from spdsk.decoding.training import TrainingData
from spdsk.trials.container import Trials

MOST_FOLDS = 5


class HeldOut(NamedTuple):
    """One subject's true class indices, and the probabilities of a model that never saw them."""

    subject: str
    codes: np.ndarray
    probabilities: np.ndarray


def subjects_of(study: TrainingData) -> list[np.ndarray]:
    """Each set's subjects, as text."""
    return [np.array(X.subjects).astype(str) for X in study.sets]


def hold_out(model: AnyMontage, study: TrainingData) -> Iterator[list[HeldOut]]:
    """Fold by fold, with whole subjects held out. Whatever the method tunes is tuned afresh."""
    ids = subjects_of(study)
    everyone = list(dict.fromkeys(np.concatenate(ids).tolist()))
    for fold in range(min(MOST_FOLDS, len(everyone))):
        held = everyone[fold::MOST_FOLDS]
        parts = list(zip(study.sets, study.labels, ids, strict=True))
        kept = [(X[rows], y[rows]) for X, y, own in parts if (rows := ~np.isin(own, held)).any()]
        with caught_warnings():  # the decoder's own fit has given them
            fitted = clone(model).fit(*map(list, zip(*kept, strict=True)))
            if len(fitted.classes_) < len(model.classes_):
                raise ValueError(f"Only the subjects {held} have every class.")
            results = [
                HeldOut(subject, np.searchsorted(model.classes_, y[rows]), _ask(fitted, X[rows]))
                for X, y, own in parts
                for subject in held
                if (rows := own == subject).any()
            ]
        yield results


def _ask(model: AnyMontage, X: Trials) -> np.ndarray:
    return model.predict_proba(
        Trials(X, domains=np.char.add("held out ", np.array(X.domains, str)))
    )


def summarise(results: list[HeldOut]) -> dict[str, tuple[np.ndarray, float]]:
    """Each score by subject, and its chance level. All trials together decide which are given."""
    pooled = scores(*(np.concatenate(column) for column in list(zip(*results, strict=True))[1:]))
    each = [scores(own.codes, own.probabilities, every=True) for own in results]
    return {
        name: (np.array([own[name][0] for own in each if name in own]), chance)
        for name, (_, chance) in pooled.items()
    }
