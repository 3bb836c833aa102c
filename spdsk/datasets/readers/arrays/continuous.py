"""A continuous signal in an array, with a trigger per sample or a table of events."""

import re
from typing import Any

import numpy as np

from spdsk.datasets.readers.arrays.roles import Roles, columns, vector
from spdsk.datasets.readers.arrays.variables import Variable, held
from spdsk.datasets.readers.columns import sort_columns
from spdsk.datasets.readers.samples import make_raw
from spdsk.preprocessing.faults import warn
from spdsk.preprocessing.triggers import without_idle_zeros
from spdsk.trials.ids import id_text

MOST_CHANNELS = 1024
_MOST_CODES = 1024
_CUT_SHORT = 4  # events may go on for this many times the length of the recording
_TRIGGER = re.compile(r"trig|stim|mark|event|^sti\b", re.IGNORECASE)


def read_continuous(
    roles: Roles,
    X: Variable,
    names: list[str] | None,
    sfreq: float | None,
    labelled: bool,
    first: int,
) -> Any:
    """MNE's Raw. ``first`` is the number of the first sample: 1 in MATLAB."""
    n_channels, n_samples = sorted(X.shape)
    if n_channels > MOST_CHANNELS or (names and len(names) != n_channels):
        roles.refuse(f"{X.name} has two axes, but is no recording of {n_channels} EEG channels")
    if X.cells and len({len(cell) for cell in X.read()}) > 1:
        roles.refuse(f"The cells of {X.name} differ in length")
    y = roles.find("y", X, lambda v: _may_mark(roles, v, n_samples))
    carriers = [i for i, name in enumerate(names or ()) if _TRIGGER.search(name)]
    if y is None and len(carriers) == 1:
        y = held(f"{X.name}.{carriers[0] + 1}", columns(X)[carriers[0]])
    if y is None and labelled:
        roles.refuse(
            f"{X.name} has two axes, so it is a continuous recording, but no variable y holds a "
            "marker per sample or a table of events"
        )
    if sfreq is None or not 0 < sfreq < np.inf:
        roles.refuse(
            f"{X.name} is a continuous recording, which needs the sfreq option or variable"
        )
    signals = np.array(columns(X), dtype=float, order="C")
    names = names or [str(i + 1) for i in range(n_channels)]
    table = None if y is None else roles.table_of(y)
    if table is not None and table[0].name == X.name:  # the triggers would give the classes away
        signals, names = np.delete(signals, table[1], axis=0), np.delete(names, table[1]).tolist()
    not_eeg = sort_columns(names, signals, range(len(names)))[1]
    if y is None or y.size == 0:
        return make_raw(signals, names, sfreq, not_eeg=not_eeg)
    if y.is_vector and y.size == n_samples:
        return make_raw(signals, names, sfreq, _per_sample(roles, y), not_eeg=not_eeg)
    onsets, codes = _events(roles, y)
    raw = make_raw(signals, names, sfreq, not_eeg=not_eeg)
    known = np.isfinite(onsets) & ~np.isin(codes, ["", "nan"])
    if not known.all():
        warn(
            f"{(~known).sum()} of its {len(known)} events lack a time or class, and were left out."
        )
    seconds = _seconds(roles, onsets[known], n_samples, sfreq, first)
    raw.annotations.append(seconds, 0.0, codes[known].tolist())
    return raw


def _may_mark(roles: Roles, variable: Variable, n_samples: int) -> bool:
    if variable.is_vector:
        return variable.size == n_samples or bool(_onsets_for(roles, variable))
    return len(variable.shape) == 2 and not variable.cells and bool(_onset_columns(variable))


def _onsets_for(roles: Roles, y: Variable) -> list[Variable]:
    return [v for v in roles.candidates("onsets", y) if v.is_vector and v.size == y.size]


def _texts(values: np.ndarray) -> np.ndarray:
    distinct, rows = np.unique(values, return_inverse=True)
    return np.array([id_text(value) for value in distinct.tolist()], dtype=str)[rows]


def _per_sample(roles: Roles, y: Variable) -> np.ndarray:
    values = vector(y)
    if len(np.unique(values)) > min(_MOST_CODES, max(8, len(values) / 2)):
        roles.refuse(f"{y.name} has too many different values to be a marker per sample")
    texts = _texts(values)
    return without_idle_zeros(np.where(np.isin(texts, ["nan", "False"]), "", texts))


def _numbers(column: np.ndarray) -> np.ndarray:
    try:
        return column.astype(float)
    except ValueError:
        return np.full(len(column), np.nan)


def _onset_columns(table: Variable) -> list[int]:
    """The columns that rise as times do, and do not just count the rows."""
    if table.kind not in "fiuU" or table.size == 0:
        return []
    steps = [np.diff(_numbers(column)) for column in columns(table)]
    return [
        i
        for i, step in enumerate(steps)
        if (step >= 0).all() and np.mean(step > 0) > 0.5 and not (step == 1).all()
    ]


def _events(roles: Roles, y: Variable) -> tuple[np.ndarray, np.ndarray]:
    """The onset and the class of each event."""
    if y.is_vector and (found := _onsets_for(roles, y)):
        return _numbers(vector(found[0])), _texts(vector(y))
    table, chosen = roles.table_of(y) or (y, None)
    if table.is_vector or len(table.shape) != 2 or not (rising := _onset_columns(table)):
        roles.refuse(f"{y.name} has no marker per sample, and no onsets go with it")
    values = columns(table)
    if "onsets" in roles.given:
        rising = [i for i in rising if np.array_equal(values[i], roles.given["onsets"].read())]
    rising = [i for i in rising if i != chosen]
    others = [i for i, column in enumerate(values) if i not in _onset_columns(table)]
    varied = [i for i in others if 1 < len(np.unique(values[i])) < len(values[i])] or others[-1:]
    if len(values) == 3 and varied == [1, 2] and np.mean(values[1] == 0) > 0.5:
        varied = [2]  # MNE's middle column is the trigger's previous value
    if len(rising) != 1 or (chosen is None and len(varied) != 1):
        roles.refuse(
            f"The columns of {table.name} are in doubt (name them, as in onsets={table.name}.1 "
            f"y={table.name}.2)"
        )
    return _numbers(values[rising[0]]), _texts(values[varied[0] if chosen is None else chosen])


def _seconds(
    roles: Roles, onsets: np.ndarray, n_samples: int, sfreq: float, first: int
) -> np.ndarray:
    """Onsets are samples, unless as samples they would all crowd the very start."""
    seconds = n_samples / sfreq
    # The recording may have stopped long before the last event.
    if len(onsets) == 0 or (onsets.min() <= seconds and onsets.max() <= _CUT_SHORT * seconds):
        return onsets
    may_be_milliseconds = 0.6 < onsets.max() / (1000 * seconds) <= 1
    if np.mean(onsets > n_samples) > (0.1 if may_be_milliseconds else 1 - 1 / _CUT_SHORT):
        roles.refuse(
            f"The onsets reach {onsets.max():g}, past its {n_samples} samples, so they are "
            "neither samples nor seconds"
        )
    return (onsets - (first if onsets.min() > 0 else 0)) / sfreq
