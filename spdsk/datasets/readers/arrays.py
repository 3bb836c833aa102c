"""Trials saved as NumPy (.npz) or MATLAB (.mat) arrays."""

import math
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from spdsk.datasets.readers.matlab import check_mat
from spdsk.datasets.readers.samples import make_raw
from spdsk.preprocessing.cutting import Stored
from spdsk.preprocessing.faults import check_size, parsing, some
from spdsk.trials import Trials
from spdsk.trials.domains import check_ids, id_text

_VARIABLES = {
    "X": ("x", "data", "signals", "epochs", "trials", "eeg", "covariances", "covs"),
    "y": ("y", "labels", "label", "targets", "target", "markers", "marker"),
    "subject": ("subject", "subjects", "groups", "domains", "domain"),
    "session": ("session", "sessions"),
    "sfreq": ("sfreq", "fs", "srate", "sampling_rate"),
    "ch_names": ("ch_names", "channels", "channel_names"),
    "tmin": ("tmin",),
}
_BEST_COMPRESSION = 1100  # deflate cannot pass 1032 to 1


def read_arrays(path: Path, sfreq: float | None) -> Any:
    """`Stored` trials, or MNE's Raw if there is a marker per sample."""
    found = _read_npz(path) if path.suffix.lower() == ".npz" else _read_mat(path)
    X, y = found["X"], _vector(found["y"], "y")
    if X.dtype.kind not in "fiu" or X.ndim not in (2, 3, 4) or X.size == 0:
        raise ValueError(
            f"X must hold real numbers, as (trials, channels, times) or (trials, d, d); got "
            f"{X.dtype} of shape {X.shape}."
        )
    names = None
    if "ch_names" in found:
        names = [id_text(name).strip() for name in _vector(found["ch_names"], "ch_names")]
    if sfreq is None and "sfreq" in found:
        sfreq = _number(found["sfreq"], "sfreq")
    X = _trials_first(X, len(y), names)
    if X.ndim == 2:
        return _continuous(X.T, y, names, sfreq)
    subjects, sessions = (
        _vector(found[key], key) if key in found else None for key in ("subject", "session")
    )
    trials = Trials(
        X if X.dtype.kind == "f" else X.astype(float),
        sfreq=sfreq,
        ch_names=names,
        subjects=subjects if subjects is None or len(subjects) != 1 else subjects[0],
        sessions=sessions if sessions is None or len(sessions) != 1 else sessions[0],
    )
    if subjects is None:
        trials.domains = trials._subjects = None  # left for the path to say
    check_ids(y, len(X), "y")
    return Stored(trials, y, _number(found.get("tmin", np.zeros(1)), "tmin"))


def _choose(names: list[str]) -> dict[str, str]:
    """The file's name for each variable that it has."""
    folded = {name.rpartition(".")[2].casefold(): name for name in names}
    chosen = {
        role: folded[alias]
        for role, aliases in _VARIABLES.items()
        for alias in reversed(aliases)
        if alias in folded
    }
    if missing := [role for role in ("X", "y") if role not in chosen]:
        raise ValueError(
            f"It has no variable {missing[0]}; it has {some(names)}. Save the trials as X and "
            "their labels as y."
        )
    return chosen


def _read_npz(path: Path) -> dict[str, np.ndarray]:
    npy = np.lib.format
    with parsing("a .npz file"):
        archive = zipfile.ZipFile(path)
    with archive:
        members = {name.removesuffix(".npy"): name for name in archive.namelist()}
        found, claimed = {}, 0.0
        for role, name in _choose(list(members)).items():
            with parsing("a .npz file"), archive.open(members[name]) as file:
                old = npy.read_magic(file) == (1, 0)
                shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(
                    file
                )
            if dtype.hasobject:
                raise ValueError(
                    f"{name} is an object array, which only pickle can read, and a pickle can run "
                    f"any code. Save it as np.asarray({name}, dtype=str), or as numbers."
                )
            claimed += math.prod(shape) * max(1, dtype.itemsize / 8)
            check_size(claimed)
            if claimed > _BEST_COMPRESSION * path.stat().st_size:
                raise ValueError("It is damaged: it claims more values than it can hold.")
            with parsing("a .npz file"), archive.open(members[name]) as file:
                found[role] = npy.read_array(file, allow_pickle=False)
    return found


def _read_mat(path: Path) -> dict[str, np.ndarray]:
    from pymatreader import read_mat

    check_mat(path)
    with parsing("a MATLAB file"):
        content = read_mat(path)
    variables: dict[str, Any] = {}
    for name, value in content.items():
        if isinstance(value, dict):  # a struct
            variables |= {f"{name}.{field}": item for field, item in value.items()}
        elif not name.startswith("__"):
            variables[name] = value
    chosen = _choose(list(variables))
    with parsing("arrays of one shape each"):
        return {role: np.asarray(variables[name]) for role, name in chosen.items()}


def _vector(values: np.ndarray, name: str) -> np.ndarray:
    if values.dtype.kind not in "fiubUS" or np.squeeze(values).ndim > 1:
        raise ValueError(
            f"{name} must be a vector of numbers or text, got {values.dtype} of shape "
            f"{values.shape}."
        )
    values = values.ravel()
    if values.dtype.kind in "US":  # MATLAB pads rows of text with spaces
        return np.array([id_text(value).strip() for value in values.tolist()], dtype=str)
    whole = values.dtype.kind == "f" and ((abs(values) < 2**53) & (values == values.round())).all()
    return values.astype(int) if whole else values


def _number(value: np.ndarray, name: str) -> float:
    if value.dtype.kind not in "fiu" or value.size == 0 or not (value == value.flat[0]).all():
        raise ValueError(f"{name} must be one number, got {value.dtype} of shape {value.shape}.")
    if not np.isfinite(number := float(value.flat[0])):
        raise ValueError(f"{name} must be finite, got {number}.")
    return number


def _trials_first(X: np.ndarray, n_labels: int, names: list[str] | None) -> np.ndarray:
    """MATLAB habits put the trials last, and the times before the channels."""
    axes = [axis for axis, size in enumerate(X.shape) if size == n_labels]
    if not axes or (len(axes) > 1 and axes[0] != 0):
        raise ValueError(
            f"X has shape {X.shape} and y has {n_labels} labels, so the trial axis is unclear. "
            "Save X as (trials, channels, times), with one label per trial."
        )
    X = np.moveaxis(X, axes[0], 0)
    if X.ndim == 4 and X.shape[2] != X.shape[3]:
        raise ValueError(f"X has shape {X.shape}; with four axes it must be (trials, bands, d, d).")
    if X.ndim == 3 and X.shape[1] != X.shape[2]:
        # Without names, only a length that no cap has shows which axis is time.
        times_first = X.shape[2] == len(names) if names else X.shape[1] > max(X.shape[2], 256)
        return X.swapaxes(1, 2) if times_first else X
    return X


def _continuous(X: np.ndarray, y: np.ndarray, names: list[str] | None, sfreq: float | None) -> Any:
    if sfreq is None or not 0 < sfreq < np.inf or len(X) != len(set(names or range(len(X)))):
        raise ValueError(
            "X has two axes, so it is read as a continuous recording with a marker per sample. "
            "That needs sfreq, and one of ch_names per channel if there are any."
        )
    codes, rows = np.unique(y, return_inverse=True)
    texts = ["" if (text := id_text(code)) in ("0", "nan") else text for code in codes.tolist()]
    names = names or [str(i + 1) for i in range(len(X))]
    return make_raw(X.astype(float), names, sfreq, np.array(texts)[rows])
