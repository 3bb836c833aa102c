"""Trials or recordings saved as NumPy (.npz) or MATLAB (.mat) arrays.

The user's ``sfreq`` comes first. Then an even time axis wins over a stated rate that differs from
it by more than 1%.
"""

from pathlib import Path
from typing import Any

import mne
import numpy as np

from spdsk.base.inputs.validation import holds_matrices
from spdsk.datasets.readers.arrays.continuous import MOST_CHANNELS, read_continuous
from spdsk.datasets.readers.arrays.roles import Roles, columns, names_channels, number, vector
from spdsk.datasets.readers.arrays.variables import Variable, held, mat_variables, npz_variables
from spdsk.datasets.readers.clock import measure
from spdsk.datasets.readers.hints import Hints
from spdsk.preprocessing.cutting import Stored
from spdsk.preprocessing.faults import warn
from spdsk.trials import Trials
from spdsk.trials.ids import check_ids, id_text


def read_arrays(path: Path, hints: Hints) -> Any:
    """`Stored` trials, or MNE's Raw if the signal is continuous."""
    matlab = path.suffix.lower() == ".mat"
    variables, runs = mat_variables(path) if matlab else (npz_variables(path), [])
    chosen = {role.lower(): name for role, name in (hints.variables or {}).items()}.get("x", "")
    if not runs or any(part.isdecimal() for part in chosen.split(".")):
        return _read(Roles(variables, hints.variables), hints, matlab)
    raws = [_read(Roles(run, hints.variables), hints, matlab) for run in runs]
    if any(isinstance(raw, Stored) for raw in raws):
        Roles(variables, None).refuse("It holds several sets of trials, perhaps of several people")
    warn(f"Its {len(raws)} cells were joined as the runs of one recording.")
    return mne.concatenate_raws(raws, verbose="error")


def _read(roles: Roles, hints: Hints, matlab: bool) -> Any:
    X = roles.find("X", None, _may_be_signals)
    if X is None and (named := [v for v in roles.candidates("X") if v.field == "x"]):
        X = named[0]  # so that the error says what is wrong with it
    if X is None:
        roles.refuse("It has no variable X")
    X = X if X.cells else held(X.name, X.read())
    if not _may_be_signals(X):
        roles.refuse(
            f"{X.name} must hold real numbers, as (trials, channels, times), (trials, d, d) or "
            "(channels, times)"
        )
    stored = _channel_names(roles, X)  # even if they are replaced, they are no classes
    names = list(hints.ch_names) or stored
    if hints.ch_names and len(hints.ch_names) not in X.shape:
        raise ValueError(f"ch_names has {len(hints.ch_names)} names, which fits no axis of {X}.")
    if X.cells and len(X.shape) == 2 and names is not None and len(names) == 1:
        cells = [np.atleast_2d(cell) for cell in X.read()]  # one channel has lost its axis
        X = X._replace(shape=(X.shape[0], 1, X.shape[1]), read=lambda: cells)
    times = _times(roles, X)
    if len(X.shape) == 2:
        _refuse_roles(roles, ("subject", "session", "tmin"), "a continuous recording")
        sfreq = hints.sfreq or _rate(roles, X, times, max(X.shape))
        return read_continuous(roles, X, names, sfreq, hints.labelled, first=int(matlab))
    _refuse_roles(roles, ("onsets",), "trials that are already cut")
    y = _labels(roles, X, hints.labelled)
    if X.cells:
        sfreq = hints.sfreq or _rate(roles, X, times, None)
        data, start = _align_cells(X, times, sfreq)
        data = _trials_first(roles, X, data, y, names, matlab)
    else:
        data = _trials_first(roles, X, X.read(), y, names, matlab)
        sfreq = hints.sfreq or _rate(roles, X, times, data.shape[-1])
        start = _start(times, sfreq)
    subjects, sessions = (_ids(roles, role, X) for role in ("subject", "session"))
    trials = Trials(
        data if data.dtype.kind == "f" else data.astype(float),
        sfreq=sfreq,
        ch_names=names,
        subjects=subjects,
        sessions=sessions,
    )
    if subjects is None:
        trials.domains = trials._subjects = None  # left for the path to say
    y = np.full(len(data), "") if y is None else y
    check_ids(y, len(data), "y")
    tmin = roles.find("tmin", X, lambda v: _is_near(v, X))
    return Stored(trials, y, start if tmin is None else number(tmin))


def _refuse_roles(roles: Roles, unused: tuple[str, ...], content: str) -> None:
    if given := [role for role in unused if role in roles.given]:
        raise ValueError(
            f"It holds {content}, to which {given[0]} in the variables option does not apply. "
            "Leave it out."
        )


def _rate(
    roles: Roles, X: Variable, times: list[np.ndarray] | None, n_times: int | None
) -> float | None:
    """That of the time axis, or else the stated one, which may date from before a resampling."""
    found = roles.find("sfreq", X, lambda v: v.size > 0)
    stated = None if found is None else number(found)
    if times is None or "sfreq" in roles.given or n_times not in (None, len(times[0])):
        return stated
    steps = np.diff(times[0])
    if X.field == "trial":  # FieldTrip's are seconds
        timed = 1 / steps.mean()
    elif (steps == 1).all() or np.ptp(steps) > np.median(steps):  # sample numbers, or events
        return stated
    else:
        timed = measure(times[0])[0]
    if np.isnan(timed) or (stated is not None and abs(timed - stated) <= 0.01 * timed):
        return stated
    timed = float(round(timed) if abs(timed - round(timed)) < 0.1 else round(timed, 6))
    if found is not None and found.struct == X.struct:  # FieldTrip's hdr is of the file on disk
        warn(
            f"{found.name} is {stated:g} Hz, but its times give {timed:g} Hz, which was used. The "
            "sfreq option sets the rate."
        )
    return timed


def _may_be_signals(variable: Variable) -> bool:
    shaped = len(variable.shape) in (2, 3, 4) and variable.size > 0
    # g.tec's recorders call the signal y.
    long = variable.field != "y" or (not variable.is_vector and max(variable.shape) > 1000)
    return variable.kind in "fiuO" and shaped and long


def _is_near(variable: Variable, X: Variable) -> bool:
    """Whether it may describe X. FieldTrip's cfg describes the data of earlier steps."""
    beside = variable.name.startswith(f"{X.struct}.") and ".cfg." not in variable.name
    return beside or variable.name.count(".") < 2


def _channel_names(roles: Roles, X: Variable) -> list[str] | None:
    def fits(variable: Variable) -> bool:
        if variable.field in ("label", "labels"):
            fieldtrip = X.field == "trial" and variable.struct == X.struct and variable.kind == "U"
            return fieldtrip or (names_channels(variable) and variable.size in X.shape)
        text = variable.kind in "USO" and _is_near(variable, X)  # a number may be their count
        return text or (variable.is_vector and variable.size in X.shape and variable.size > 1)

    if (found := roles.find("ch_names", X, fits)) is None:
        return None
    names = [id_text(name) for name in vector(found).tolist()]
    if len(names) not in X.shape and not (X.cells and len(names) == 1):
        roles.refuse(f"{found.name} names {len(names)} channels, which fits no axis of {X.name}")
    return names


def _ids(roles: Roles, role: str, X: Variable) -> Any:
    found = roles.find(role, X, lambda v: _is_near(v, X) and v.size > 0)
    ids = None if found is None else vector(found)
    return ids[0] if ids is not None and len(ids) == 1 else ids


def _labels(roles: Roles, X: Variable, needed: bool) -> np.ndarray | None:
    lengths = X.shape[:1] if X.cells else X.shape

    def fits(variable: Variable) -> bool:
        if variable.field == "trialinfo" and len(variable.shape) == 2:
            return variable.shape[0] in lengths
        shaped = variable.is_vector and variable.size in lengths and _is_near(variable, X)
        return shaped and not counts(variable)

    def counts(variable: Variable) -> bool:
        """Labels 1, 2, 3, ... along another axis than the first number the channels."""
        if variable.field == "y" or variable.kind not in "fiu" or variable.size in (2, X.shape[0]):
            return False
        return bool((np.diff(vector(variable)) == 1).all())

    if (found := roles.find("y", X, fits)) is None:
        if not needed:
            return None
        if not (
            named := [
                v
                for v in roles.candidates("y", X)
                if _is_near(v, X) and not (v.is_vector and counts(v))
            ]
        ):
            roles.refuse("It has no variable y")
        found = named[0]
    elif found.field == "trialinfo" and not found.is_vector:
        warn(
            f"The first of the {found.shape[1]} columns of {found.name} was taken as the classes. "
            f"The variables option chooses another, as in y={found.name}.2."
        )
        found = held(found.name, np.asarray(found.read())[:, 0])
    elif len(found.shape) == 2 and not found.is_vector and found.kind != "O":
        found = found if max(found.shape) not in lengths else _ask_for_column(roles, found)
    y = vector(found)
    if len(y) not in lengths:
        roles.refuse(f"{found.name} does not have one label per trial of {X.name}")
    return y


def _ask_for_column(roles: Roles, table: Variable) -> Variable:
    roles.refuse(
        f"y must be a vector, such as {table.name}.1, the first of {len(columns(table))} columns"
    )


def _times(roles: Roles, X: Variable) -> list[np.ndarray] | None:
    """FieldTrip's time axis of each trial, or one axis for all."""

    def fits(v: Variable) -> bool:
        alike = v.cells == X.cells and len(v.shape) == 1 + v.cells and v.shape[-1] in X.shape
        return v.struct == X.struct and v.kind in "fi" and alike and v.shape[-1] > 1

    if (found := next(filter(fits, roles.candidates("time", X)), None)) is None:
        return None
    times = found.read() if found.cells else [found.read()]
    steady = all(np.isfinite(t).all() and len(t) > 1 and (np.diff(t) > 0).all() for t in times)
    matching = not X.cells or [len(t) for t in times] == [c.shape[-1] for c in X.read()]
    return times if steady and matching else None


def _start(times: list[np.ndarray] | None, sfreq: float | None) -> float:
    """The first sample's time in seconds, if the time axis starts before the marker."""
    if times is None or sfreq is None or times[0][0] > 0:
        return 0.0
    per_second = float(np.median(np.diff(times[0]))) * sfreq
    unit = next((u for u in (1, 1000) if abs(per_second - u) < 0.01 * u), None)
    return 0.0 if unit is None else float(times[0][0]) / unit


def _align_cells(
    X: Variable, times: list[np.ndarray] | None, sfreq: float | None
) -> tuple[np.ndarray, float]:
    """The stretch that all trials have, and when it starts."""
    cells = X.read()
    firsts, start = np.zeros(len(cells), dtype=int), 0.0
    if times is not None and sfreq is not None and X.field == "trial":
        starts = np.array([axis[0] for axis in times])
        if starts.max() < min(axis[-1] for axis in times):  # or they count from the recording's
            firsts, start = np.round((starts.max() - starts) * sfreq).astype(int), starts.max()
    length = min(cell.shape[-1] - first for cell, first in zip(cells, firsts, strict=True))
    if length < X.shape[-1]:
        warn(
            f"Its trials have up to {X.shape[-1]} samples, and were cut to the {length} they share."
        )
    kept = [cell[..., first : first + length] for cell, first in zip(cells, firsts, strict=True)]
    return np.stack(kept), float(start)


def _trials_first(
    roles: Roles, X: Variable, data: np.ndarray, y: Any, names: list[str] | None, matlab: bool
) -> np.ndarray:
    """MATLAB habits put the trials last, and the times before the channels."""
    axes = [0] if X.cells else [a for a, n in enumerate(data.shape) if y is None or n == len(y)]
    options = [_channels_second(np.moveaxis(data, axis, 0), names) for axis in axes]
    if matrices := [o for o in options if o.shape[-1] == o.shape[-2] > 1 and holds_matrices(o)]:
        return matrices[0]
    if data.ndim == 4:
        raise ValueError(f"X has shape {X.shape}; with four axes it must be (trials, bands, d, d).")
    fitting = {
        axis: option
        for axis, option in zip(axes, options, strict=True)
        if (option.shape[1] == len(names) if names else option.shape[1] <= MOST_CHANNELS)
    }
    if y is None:  # with nothing to count the trials by, time is the longest axis
        longest = {axis: o for axis, o in fitting.items() if o.shape[2] == max(o.shape)}
        fitting = longest or fitting
    if not fitting:
        roles.refuse(f"{X.name} cannot be trials of EEG channels, with one label per trial")
    # The habit of EEGLAB is (channels, times, trials).
    last = matlab and 2 in fitting and data.shape[1] == max(data.shape)
    data = fitting[2] if last else next(iter(fitting.values()))
    if len(fitting) > 1 and (last or 0 not in fitting):
        warn(f"The axes of {X} are in doubt. It was read as {_reading(data)}.")
    elif not names and data.shape[1] > data.shape[2]:
        warn(f"{X} was read as {_reading(data)}. If that is wrong, save its ch_names too.")
    return data


def _reading(data: np.ndarray) -> str:
    return "{} trials of {} channels and {} samples".format(*data.shape)


def _channels_second(data: np.ndarray, names: list[str] | None) -> np.ndarray:
    if data.ndim == 4:
        bands_last = data.shape[1] == data.shape[2] and not holds_matrices(data)
        return np.moveaxis(data, 3, 1) if bands_last else data
    if data.shape[1] == data.shape[2]:
        return data
    # Without names, only a length that no cap has shows which axis is time.
    times_first = data.shape[2] == len(names) if names else data.shape[1] > max(data.shape[2], 256)
    return data.swapaxes(1, 2) if times_first else data
