"""Arrays in the form that kernels want."""

import threading
from math import prod
from typing import Any

import numpy as np

_buffers = threading.local()


def aligned(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """An array that starts on a cache line, so that no register straddles two."""
    raw = np.empty(prod(shape) + 64, dtype)
    start = -raw.__array_interface__["data"][0] % 64 // raw.itemsize
    return raw[start : start + prod(shape)].reshape(shape)


def reused(name: str, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """This thread's buffer of that name. Fresh pages would cost as much as small matrices do."""
    size = prod(shape) * dtype.itemsize
    if len(vars(_buffers).get(name, ())) < size:
        vars(_buffers)[name] = aligned((size,), np.uint8)
    return np.ndarray(shape, dtype, vars(_buffers)[name])


def frozen(array: np.ndarray, dtype: Any) -> np.ndarray:
    """Contiguous and read-only: Numba would compile again for each other kind of array."""
    view = np.ascontiguousarray(array, dtype).view()
    view.flags.writeable = False
    return view
