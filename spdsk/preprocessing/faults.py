"""How loading reports what is wrong with a file."""

import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from spdsk.base.catching import caught_warnings
from spdsk.exceptions import LoadWarning

MAX_BYTES = 16 * 2**30
"""The most that one file may hold, or claim to hold, as float64."""

_held: ContextVar[list[str] | None] = ContextVar("held", default=None)
# Parsers swap the process's warning filters and log level, which two threads would corrupt.
_one_parser_at_a_time = threading.RLock()


def warn(message: str) -> None:
    """Tell the user what was done to their data."""
    if (held := _held.get()) is None:
        warnings.warn(message, LoadWarning, stacklevel=3)
    else:
        held.append(message)


@contextmanager
def held_back() -> Iterator[list[str]]:
    """A list that gets what `warn` is given in the block, in this thread, in place of the user."""
    messages: list[str] = []
    token = _held.set(messages)
    try:
        yield messages
    finally:
        _held.reset(token)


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
        with _one_parser_at_a_time:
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
    with caught_warnings() as caught, held_back() as ours:
        try:
            yield
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from error
    theirs = (str(one) for one in caught if isinstance(one, RuntimeWarning | UserWarning))
    for message in dict.fromkeys([*ours, *theirs]):
        warn(f"{name}: {message}")
