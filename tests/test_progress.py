"""The line that says what a slow job is doing. The tests wait for it, and time nothing."""

import io
import sys
import threading

import numpy as np
import pytest

from spdsk import MDM, compare, progress
from spdsk.cli import main
from spdsk.datasets import SubjectGridSearch, simulate_recordings
from spdsk.geometry.lanes import simd
from spdsk.progress import activity, quiet
from tests.support import toy_covariances


class Terminal(io.StringIO):
    def __init__(self):
        super().__init__()
        self.changed = threading.Condition()

    def isatty(self):
        return True

    def write(self, text):
        with self.changed:
            self.changed.notify_all()
            return super().write(text)

    def shows(self, text):
        with self.changed:
            return self.changed.wait_for(lambda: text in self.getvalue(), timeout=60)


@pytest.fixture
def on_terminal(monkeypatch):
    """Call it within the test: pytest puts its own streams back after the fixtures."""

    def switch():
        monkeypatch.setattr(sys, "stderr", terminal := Terminal())
        monkeypatch.setattr(progress, "PATIENCE", 0)
        monkeypatch.setattr(progress, "_REDRAW", 0.01)
        return terminal

    return switch


@pytest.fixture
def titles(monkeypatch):
    """Every activity that could be shown."""
    seen, add = [], progress._line.add
    monkeypatch.setattr(progress._line, "add", lambda work: seen.append(work) or add(work))
    return seen


def test_the_line_counts_steps_and_is_wiped_even_after_an_error(on_terminal):
    terminal = on_terminal()
    with pytest.raises(KeyError), activity("outer"), activity("inner", 3) as inner:  # noqa: PT012
        inner.advance()
        assert terminal.shows("] outer > inner 1/3")
        raise KeyError
    assert terminal.getvalue().rstrip("\r").rpartition("\r")[2].strip() == ""
    assert "\n" not in terminal.getvalue()


def test_a_slow_step_within_a_search_is_named(on_terminal):
    terminal = on_terminal()

    class Slow(MDM):
        def _fit(self, X, y):
            assert terminal.shows("searching 0/3 > fitting Slow")
            super()._fit(X, y)

    SubjectGridSearch(Slow(), {}).fit(*toy_covariances())


def test_nothing_is_shown_in_a_pipe_or_to_a_user_who_asked_for_none(on_terminal, titles):
    MDM().fit(*toy_covariances())
    on_terminal()
    with quiet():
        X, y = toy_covariances()
    compare(X, y, ["ra+mdm"], progress=False)
    assert titles == []
    compare(X, y, ["ra+mdm"])
    assert "comparing" in [work.title for work in titles]


def test_compiling_is_announced(on_terminal, titles):
    def doubled(values):
        return 2 * values[0]

    doubled.__module__ = "spdsk.progress"
    on_terminal()
    assert simd.numba.njit(doubled)(np.ones(1)) == 2
    assert [work.title for work in titles] == ["compiling for this processor, once"]


def test_training_counts_its_files_views_and_folds(on_terminal, titles, tmp_path):
    study, _ = simulate_recordings(tmp_path, n_subjects=2, n_trials=12)
    on_terminal()
    flags = ["--preset", "motor-imagery", "--out", str(tmp_path / "decoder.spdsk")]
    assert main(["train", str(study), *flags]) == 0
    assert titles[0].title == "train"
    assert {"reading (2 done)", "views 14/14", "estimating 2/2"} <= set(map(str, titles))
