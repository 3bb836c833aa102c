import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
SWITCH = re.compile(r"^# (.*(?:BNCI2014_001|PhysionetMI).*)$", re.MULTILINE)


@pytest.fixture(autouse=True)
def inline_plots(monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)  # the kernel would inherit it


def execute(notebook, folder):
    """The outputs of a run in a real kernel."""
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": folder}}).execute()
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_and_shows_its_tables_and_plots(path, tmp_path):
    notebook = nbformat.read(path, 4)
    code = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "code")
    assert len(SWITCH.findall(code)) == 1
    shown = [kind for output in execute(notebook, tmp_path) for kind in output.get("data", {})]
    assert shown.count("image/png") == code.count(".plot_")
    assert "text/html" in shown


def test_one_line_switches_to_real_eeg(data_dir, tmp_path):
    notebook = nbformat.read(NOTEBOOKS[0], 4)
    options = "preset='motor-imagery', events=['T1', 'T2'], subjects=[1, 2], channels=['C3', 'C4']"
    for cell in notebook.cells:
        cell.source = SWITCH.sub(r"\1", cell.source).replace(
            '"BNCI2014_001"', f"{str(data_dir / 'physionet_mi')!r}, {options}"
        )
    assert "2 subjects, 90 trials" in str(execute(notebook, tmp_path))
