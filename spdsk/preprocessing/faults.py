"""How loading reports what is wrong with a file."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

MAX_BYTES = 16 * 2**30
"""The most that one file may hold, or claim to hold, as float64."""


class LoadWarning(UserWarning):
    """Loading left something out or repaired it."""


def warn(message: str) -> None:
    """Tell the user what was done to their data."""
    warnings.warn(message, LoadWarning, stacklevel=3)


def check_size(n_values: float) -> None:
    """Refuse a claim before anything is allocated for it."""
    if 8 * n_values > MAX_BYTES:
        raise ValueError(
            f"It claims {8 * n_values / 2**30:.3g} GiB of samples, and the limit for one file is "
            f"{MAX_BYTES // 2**30} GiB. If its header is sound, split or downsample it."
        )


def some(items: Iterable[Any], most: int = 12) -> str:
    """A list for a message, cut short."""
    shown = [str(item)[:80] for item in items]
    more = f" and {len(shown) - most} more" if len(shown) > most else ""
    return f"{shown[:most]}{more}"


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Another library's parser fails on a damaged file with any exception; make it one."""
    try:
        yield
    except (PermissionError, Warning):
        raise
    except Exception as error:
        raise ValueError(
            f"It cannot be read as {kind}: it is truncated, damaged or in another format "
            f"({type(error).__name__}: {str(error)[:300]}). Export it again, or leave it out."
        ) from error


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Put ``name`` before the errors and warnings of the block."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            yield
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from error
    about_data = (w for w in caught if issubclass(w.category, RuntimeWarning | UserWarning))
    for message in dict.fromkeys(str(w.message) for w in about_data):
        warn(f"{name}: {message}")
