import re

import mne
import moabb.datasets
import nbformat
import numpy as np
import pytest
from matplotlib import pyplot

from tests.benchmarks.notebooks import NOTEBOOKS, execute

SWITCH = re.compile(r"^# (.*?(BNCI\w+|PhysionetMI|Kalunga2016|Thielen2021).*)$", re.MULTILINE)
SESSIONS = {"BNCI2014_001": ["0train"], "BNCI2014_004": ["0train", "1train", "2train"]}
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def code_of(path):
    return [cell.source for cell in code_cells(nbformat.read(path, 4))]


def ends_in_a_picture(notebook):
    return "image/png" in notebook.cells[-1].outputs[-1].get("data", {})


def run_here(sources, folder, monkeypatch):
    """Without a kernel, which is quicker and sees the test's patches. Returns the last figure."""
    monkeypatch.chdir(folder)
    monkeypatch.setattr("tempfile.tempdir", str(folder))
    namespace = {"__name__": "__main__"}
    try:
        for source in sources:
            exec(source, namespace)
        return pyplot.gcf()
    finally:
        pyplot.close("all")


@each_notebook
def test_a_stored_notebook_is_small_and_credits_its_data(path):
    notebook, text = nbformat.read(path, 4), path.read_text("utf8")
    assert re.match(r"# .*\?\n", notebook.cells[0].source)
    assert re.search(r"The stored run uses .*(et al|Kalunga)", notebook.cells[0].source)
    assert ends_in_a_picture(notebook)
    counts = [cell.execution_count for cell in code_cells(notebook)]
    assert counts == list(range(1, len(counts) + 1))
    assert len(text) < 150_000
    assert not re.search(r'"stderr"|site-packages|Traceback', text)


@each_notebook
@pytest.mark.filterwarnings(
    *(f"error::spdsk.{kind}Warning" for kind in ("Comparison", "Domain", "Load", "Rank")),
    "ignore:TSLR answered one class",  # without alignment, which is the first notebook's lesson
)
def test_a_notebook_runs_on_simulated_data(path, tmp_path, monkeypatch):
    monkeypatch.delenv("SPDSK_DATA", raising=False)
    assert run_here(code_of(path), tmp_path, monkeypatch).axes


@pytest.mark.parametrize("path", NOTEBOOKS[2:4], ids=lambda path: path.stem)
def test_workers_and_classes_of_a_notebook_work_in_a_real_kernel(path, tmp_path, monkeypatch):
    monkeypatch.delenv("SPDSK_DATA", raising=False)
    monkeypatch.delenv("MPLBACKEND", raising=False)  # the kernel would inherit it
    execute(notebook := nbformat.read(path, 4), tmp_path)
    assert ends_in_a_picture(notebook)
    assert "failed on" not in nbformat.writes(notebook)


@each_notebook
def test_a_notebook_runs_on_real_eeg(path, data_dir, tmp_path, monkeypatch):
    assert run_here(code_of(path), tmp_path, monkeypatch).axes


def serve_noise(dataset, monkeypatch):
    """MOABB's own class, with its events and interval, on three made-up people."""
    asked, create = [], dataset.__init__
    names = ["Fz", "FC1", "FC2", "FC3", "FC4", "C3", "Cz", "C4", "CP3", "CP4", "Pz", "Oz"]

    def with_three_people(self, *arguments, **options):
        create(self, *arguments, **options)
        self.subject_list = [1, 2, 3]

    def read(self, subject):
        asked.append(subject)
        info = mne.create_info([*names, "stim"], 128, ["eeg"] * len(names) + ["stim"])
        samples = np.random.default_rng(subject).normal(0, 1e-5, (len(names) + 1, 128 * 330))
        samples[-1] = 0
        samples[-1, 128 : 128 * 320 : 128 * 8] = np.resize(list(self.event_id.values()), 40)
        sessions = SESSIONS.get(dataset.__name__, ["0"])
        return {name: {"0": mne.io.RawArray(samples, info, verbose="error")} for name in sessions}

    monkeypatch.setattr(dataset, "__init__", with_three_people)
    monkeypatch.setattr(dataset, "_get_single_subject_data", read)
    monkeypatch.setattr(dataset, "data_path", lambda *_, **__: [])
    return asked


@each_notebook
@pytest.mark.filterwarnings("ignore")  # of a decoder that is given noise
def test_one_line_switches_to_a_moabb_set(path, offline, tmp_path, monkeypatch):
    monkeypatch.delenv("SPDSK_DATA", raising=False)
    sources = code_of(path)
    ((_, name),) = SWITCH.findall("\n".join(sources))
    asked = serve_noise(getattr(moabb.datasets, name), monkeypatch)
    assert run_here([SWITCH.sub(r"\1", one) for one in sources], tmp_path, monkeypatch).axes
    assert asked
