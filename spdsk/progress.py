"""One line on the terminal that says what a slow job is doing.

Any code may name its work with `activity`, which costs a few microseconds. Nothing is drawn until
the outermost activity has lasted a while, and the line is wiped when that ends. Workers, notebooks
and pipes get no line.
"""

import multiprocessing
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field
from typing import Any

PATIENCE = 1.5  # seconds before the line appears
_REDRAW = 0.25  # seconds


@dataclass(eq=False)
class Activity:
    """Some work, and how many of its steps are done."""

    title: str
    total: int | None = None
    done: int = 0
    started: float = field(default_factory=time.monotonic)

    def advance(self, steps: int = 1) -> None:
        self.done += steps

    def __str__(self) -> str:
        if self.total is not None:
            return f"{self.title} {self.done}/{self.total}"
        return f"{self.title} ({self.done} done)" if self.done else self.title


class _Line:
    """Drawn by a thread of its own, so that its clock runs even while one step takes long."""

    def __init__(self) -> None:
        self.running: list[Activity] = []
        self.silencers = 0
        self._lock = threading.RLock()
        self._bar: Any = None
        self._drawing = False

    def add(self, work: Activity) -> None:
        with self._lock:
            self.running.append(work)
            if not self._drawing:
                self._drawing = True
                threading.Thread(target=self._keep_drawing, daemon=True).start()

    def remove(self, work: Activity) -> None:
        with self._lock:
            self.running.remove(work)
            if not self.running:
                self._wipe()

    @contextmanager
    def held_back(self) -> Iterator[None]:
        with self._lock:
            self.silencers += 1
            self._wipe()
        try:
            yield
        finally:
            with self._lock:
                self.silencers -= 1

    def _wipe(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None

    def _keep_drawing(self) -> None:
        from tqdm import tqdm  # it keeps clear of other bars, and obeys TQDM_DISABLE

        while True:
            time.sleep(_REDRAW)
            with self._lock:
                if not self.running:
                    self._drawing = False
                    return
                seconds = time.monotonic() - self.running[0].started
                if seconds < PATIENCE or self.silencers:
                    continue
                text = f"[{tqdm.format_interval(seconds)}] {self._describe()}"
                if self._bar is None:
                    self._bar = tqdm(desc=text, bar_format="{desc}", leave=False)
                self._bar.set_description_str(text)
                sys.stderr.write("\r")  # what someone else prints then takes the line's place

    def _describe(self) -> str:
        """The outermost activity, those that count their steps, and the innermost."""
        ends = (self.running[0], self.running[-1])
        return " > ".join(str(work) for work in self.running if work in ends or work.total)


_line = _Line()


def _on_terminal() -> bool:
    try:
        return sys.stderr.isatty() and multiprocessing.parent_process() is None
    except (AttributeError, ValueError):  # there is no stream, or it is closed
        return False


@contextmanager
def activity(title: str, total: int | None = None) -> Iterator[Activity]:
    """Name the work of a block. If it has steps, call ``advance`` after each."""
    work = Activity(title, total)
    if _line.silencers or not _on_terminal():
        yield work
        return
    _line.add(work)
    try:
        yield work
    finally:
        _line.remove(work)


def quiet() -> AbstractContextManager[None]:
    """A block with no line: for a user who asked for none, or to print something else."""
    return _line.held_back() if _on_terminal() else nullcontext()
