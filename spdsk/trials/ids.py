"""Ids of subjects, sessions and domains."""

from typing import Any

import numpy as np


def id_text(value: Any) -> str:
    """One spelling per id: 1, 1.0 and "1" are the same subject."""
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    if isinstance(value, tuple):
        return "/".join(id_text(part) for part in value)
    return str(value)


def is_missing(value: Any) -> bool:
    """Whether ``value`` is None, NaN, NaT or pandas' NA."""
    try:
        return value is None or bool(value != value)
    except TypeError:  # pandas' NA has no truth value
        return True


def check_ids(ids: Any, n_trials: int, name: str) -> np.ndarray | None:
    """One id per trial. A scalar is repeated; columns are joined; mixed types become strings."""
    if ids is None:
        return None
    # Through objects, or NumPy would turn the NaN in ["a", nan] into the id "nan".
    ids = np.array(ids, dtype=object if isinstance(ids, list | tuple) else None)
    if ids.ndim == 0:
        ids = np.repeat(ids, n_trials)
    if ids.ndim > 2 or len(ids) != n_trials:
        raise ValueError(
            f"{name} has shape {ids.shape} but there are {n_trials} trials. Give one id per trial."
        )
    if ids.ndim == 2:
        columns = [check_ids(column, n_trials, name) for column in ids.T]
        return columns[0] if len(columns) == 1 else join_ids(*columns)
    if ids.dtype.kind in "OfMm":
        missing = [is_missing(value) for value in ids] if ids.dtype == object else ids != ids
        if np.any(missing):
            raise ValueError(
                f"{name} is missing (NaN or None) at trial {np.argmax(missing)}. "
                "Give every trial an id, or drop the trials that have none."
            )
    if ids.dtype == object and all(isinstance(value, int | np.integer) for value in ids):
        return np.array(ids.tolist())
    if ids.dtype.kind in "OS":
        return np.array([id_text(value) for value in ids], dtype=str)
    return ids


def join_ids(*columns: Any) -> np.ndarray:
    """One id per combination of the columns' ids, such as ``"3/T"``."""
    # Escaped, so that ("a/b", "c") and ("a", "b/c") stay apart.
    rows = zip(*(column.tolist() for column in columns), strict=True)
    return np.array(["/".join(id_text(part).replace("/", "\\/") for part in row) for row in rows])


def rows_by_id(ids: np.ndarray) -> dict[str, np.ndarray]:
    """The rows of each distinct id, in order of id."""
    distinct, codes, counts = np.unique(ids, return_inverse=True, return_counts=True)
    rows = np.split(np.argsort(codes, kind="stable"), np.cumsum(counts)[:-1])
    return {id_text(value): part for value, part in zip(distinct.tolist(), rows, strict=False)}
