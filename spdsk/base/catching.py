"""Catch warnings without disturbing other threads."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def caught_warnings(*, every: bool = True, locked: bool = False) -> Iterator[list[Warning]]:
    """A list that gets this thread's warnings in the block, in place of their being shown.

    With ``every=False``, the user's filters still decide which are raised or ignored.

    Python keeps one set of filters for the whole process, and threads that swap it at once
    corrupt it. So other threads than the main one catch nothing, unless the caller holds a lock.
    """
    caught: list[Warning] = []
    if not locked and threading.current_thread() is not threading.main_thread():
        yield caught
        return
    catching: int | None = threading.get_ident()
    shown = warnings.showwarning

    def show(message: Any, *place: Any, **more: Any) -> None:
        if threading.get_ident() == catching:
            caught.append(message)
        else:
            shown(message, *place, **more)

    try:
        with warnings.catch_warnings():
            warnings.showwarning = show
            if every:
                warnings.simplefilter("always")
            yield caught
    finally:
        catching = None  # a library in another thread may yet put `show` back


def one_line(message: Any) -> str:
    """A message without its line breaks."""
    return " ".join(str(message).split())
