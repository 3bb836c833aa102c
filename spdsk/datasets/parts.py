"""The unit in which sources are read: one file, run or object in memory."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from spdsk.preprocessing.faults import some, warn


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
    unchosen_task: str | None = None  # its BIDS task, if the user named none


def within(source: str, subject: Any) -> Any:
    """A subject's id among several sources: subject 1 of two labs is two people."""
    return f"{source}:{subject}" if source else subject


def warn_of_pooled_tasks(parts: list[Part]) -> None:
    """Real and imagined movements often have the same markers."""
    labels = {part.label for part in parts}  # a task may be a class
    for source in dict.fromkeys(part.source for part in parts):
        found = {part.unchosen_task for part in parts if part.source == source} - labels
        if len(tasks := sorted(filter(None, found))) > 1:
            warn(
                f"The tasks {some(tasks)} were read together, and markers of one name are one "
                "class in all of them. Choose with the tasks option (--task)."
            )
