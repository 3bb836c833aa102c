"""The unit in which sources are read: one file, run or object in memory."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple


class Part(NamedTuple):
    """One file or run. ``open()`` gives MNE's Raw or Epochs, or `Stored` trials."""

    name: str
    subject: Any
    session: Any
    open: Callable[[], Any]
    path: Path | None = None
    label: str | None = None  # of the whole file, from its path
    source: str = ""  # its name, if there are several
    own_source: str = ""  # if it is listed among other files, for the subjects that it names
    n_alike: float = 1  # the size of all parts together, in parts of this size


def within(source: str, subject: Any) -> Any:
    """A subject's id among several sources: subject 1 of two labs is two people."""
    return f"{source}:{subject}" if source else subject
