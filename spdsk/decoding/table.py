"""Decisions as a DataFrame, and their scores."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score

_OWN_COLUMNS = ("file", "onset", "label", "predicted", "usable", "problem", "marker")


class Row(NamedTuple):
    onset: float
    label: Any
    probabilities: np.ndarray | None
    problem: str = ""
    marker: str | None = None
    command: Any = None


def class_columns(classes: np.ndarray, commands: bool = False) -> list[Any]:
    """Each class names its column, unless the table has such a column of its own."""
    taken = (*_OWN_COLUMNS, *["command"] * commands)
    return [f"p({label})" if label in taken else label for label in classes.tolist()]


def has_commands(table: pd.DataFrame) -> bool:
    """A class named "command" has a column of that name too, but never the last."""
    return bool(table.columns[-1] == "command")


def tabulate(
    rows: Sequence[Row],
    classes: np.ndarray,
    files: Sequence[str] | None = None,
    commands: bool = False,
) -> pd.DataFrame:
    """An unusable row has no prediction and no probabilities."""
    usable = np.array([row.probabilities is not None for row in rows], dtype=bool)
    values, labels = np.full((len(rows), len(classes)), np.nan), classes.tolist()
    for number in np.flatnonzero(usable).tolist():
        values[number] = rows[number].probabilities
    best = [
        labels[own.argmax()] if good else None for own, good in zip(values, usable, strict=True)
    ]

    index = pd.RangeIndex(len(rows))

    def objects(items: Sequence[Any]) -> pd.Series:
        """One type for a column in every table, whatever it happens to hold."""
        return pd.Series(np.array(items, dtype=object), index, object, copy=False)

    return pd.DataFrame(
        {
            **({} if files is None else {"file": objects(files)}),
            "onset": np.array([row.onset for row in rows], dtype=float),
            "label": objects([row.label for row in rows]),
            "predicted": objects(best),
            **dict(zip(class_columns(classes, commands), values.T, strict=True)),
            "usable": usable,
            "problem": objects([row.problem for row in rows]),
            "marker": objects([row.marker or None for row in rows]),
            **({"command": objects([row.command for row in rows])} if commands else {}),
        },
        index,
        copy=False,
    )


def scores(
    codes: np.ndarray, probabilities: np.ndarray, *, every: bool = False
) -> dict[str, tuple[float, float]]:
    """Each score of the true class indices, and what guessing gives.

    Accuracy flatters a rare class, so uneven classes get balanced accuracy and ROC AUC too.
    """
    right, counts = probabilities.argmax(axis=1) == codes, np.bincount(codes)
    present = np.flatnonzero(counts)
    even = len(present) > 1 and counts.max() <= 1.5 * counts[present].min()
    chance = 1 / probabilities.shape[1] if even else counts.max() / len(codes)
    result = {"accuracy": (float(right.mean()), float(chance))}
    if len(present) > 1 and (every or not even):
        recall = np.mean([right[codes == code].mean() for code in present])
        result["balanced accuracy"] = float(recall), 1 / probabilities.shape[1]
        if probabilities.shape[1] == 2:
            result["ROC AUC"] = float(roc_auc_score(codes, probabilities[:, 1])), 0.5
    return result
