"""The arrays in a NumPy (.npz) or MATLAB (.mat) file, under dotted names."""

import math
import warnings
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from spdsk.datasets.readers.matlab import check_mat
from spdsk.preprocessing.faults import check_size, parsing
from spdsk.trials.ids import id_text

_BEST_COMPRESSION = 1100  # deflate cannot pass 1032 to 1
_DEEPEST = 5  # FieldTrip nests the history of every step
_MOST_LISTED = 30


class Variable(NamedTuple):
    """An array, which ``read()`` gives. With ``cells``, its first axis is a MATLAB cell array."""

    name: str
    shape: tuple[int, ...]
    kind: str  # NumPy's
    read: Callable[[], Any]  # a list of arrays, if cells differ in length
    cells: bool = False

    @property
    def struct(self) -> str:
        return self.name.rpartition(".")[0]

    @property
    def field(self) -> str:
        return self.name.rpartition(".")[2].casefold().replace("_", "")

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_vector(self) -> bool:
        return sum(length != 1 for length in self.shape) <= 1

    def __str__(self) -> str:
        return f"{self.name[:60]} {self.shape}" + " of text" * (self.kind in "US")


def listing(variables: list[Variable]) -> str:
    """The variables and their shapes, for a message. Of very many, the least nested."""
    shown = sorted(variables, key=lambda v: v.name.count("."))[:_MOST_LISTED]
    more = f" and {len(variables) - len(shown)} more" * (len(variables) > len(shown))
    return (", ".join(map(str, shown)) or "none") + more


def held(name: str, array: np.ndarray, cells: bool = False) -> Variable:
    """A variable that is in memory."""
    return Variable(name, array.shape, array.dtype.kind, lambda: array, cells)


def npz_variables(path: Path) -> list[Variable]:
    """Only their headers are read."""
    npy, found = np.lib.format, []
    with parsing("a .npz file"), zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as file:
                    old = npy.read_magic(file) == (1, 0)
                    header = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
                    shape, _, dtype = header(file)
                read = partial(_read_member, path, member, shape, dtype)
                found.append(Variable(member.removesuffix(".npy"), shape, dtype.kind, read))
    return found


def _read_member(path: Path, member: str, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    if dtype.hasobject:
        name = member.removesuffix(".npy")
        raise ValueError(
            f"{name} is an object array, which only pickle can read, and a pickle can run "
            f"any code. Save it as np.asarray({name}, dtype=str), or as numbers."
        )
    claimed = math.prod(shape) * max(1, dtype.itemsize / 8)
    check_size(claimed)
    if claimed > _BEST_COMPRESSION * path.stat().st_size:
        raise ValueError("It is damaged: it claims more values than it can hold.")
    with parsing("a .npz file"), zipfile.ZipFile(path) as archive, archive.open(member) as file:
        return np.lib.format.read_array(file, allow_pickle=False)


def mat_variables(path: Path) -> tuple[list[Variable], list[list[Variable]]]:
    """All variables, with cells of structs numbered from 1. And, if one such cell array holds
    recordings, the variables as each of its runs sees them, without the number."""
    from pymatreader import read_mat

    check_mat(path)
    with parsing("a MATLAB file"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Complex objects")  # such as a date; none is used
        content = {name: v for name, v in read_mat(path).items() if not name.startswith("__")}
        found = list(_flatten("", content, 0))
        lists = [name for name, value in content.items() if _are_runs(value)]
        runs = [{**content, lists[0]: run} for run in content[lists[0]]] if len(lists) == 1 else []
        return found, [list(_flatten("", run, 0)) for run in runs]


def _are_runs(value: Any) -> bool:
    return (
        isinstance(value, list)
        and len(value) > 1
        and all(isinstance(run, dict) for run in value)
        and all(any(getattr(v, "ndim", 0) == 2 for v in run.values()) for run in value)
    )


def _flatten(name: str, value: Any, depth: int) -> Iterator[Variable]:
    if isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
        value = {str(number): item for number, item in enumerate(value, 1)}
    if isinstance(value, dict):
        for field, item in value.items() if depth < _DEEPEST else ():
            yield from _flatten(f"{name}.{field}" if name else field, item, depth + 1)
    elif isinstance(value, list):
        yield from _cells(name, value)
    elif (array := np.asarray(value)).dtype.kind in "fiubUSc":
        yield held(name, array)


def _cells(name: str, items: list[Any]) -> Iterator[Variable]:
    if any(isinstance(item, dict) for item in items):
        return
    if any(isinstance(item, list) for item in items):  # a table of cells, row by row
        rows = [next(_cells(name, i), None) if isinstance(i, list) else None for i in items]
        if all(row and len(row.shape) == 1 and row.size == len(items[0]) for row in rows):
            table = [[id_text(cell) for cell in row.read().tolist()] for row in rows if row]
            yield held(name, np.array(table))
        return
    arrays = [np.asarray(item) for item in items]
    if not arrays or any(array.dtype.kind not in "fiubUS" for array in arrays):
        return
    texts = any(array.dtype.kind in "US" and array.size for array in arrays)
    if all(array.size <= 1 for array in arrays):
        values = [array.item() if array.size else "" if texts else np.nan for array in arrays]
        yield held(name, np.array([id_text(v) for v in values] if texts else values))
    elif not texts and len({(array.ndim, array.shape[:-1]) for array in arrays}) == 1:
        shape = (len(arrays), *max(array.shape for array in arrays))
        yield Variable(name, shape, "f", lambda: arrays, cells=True)
