"""Run the manual's notebooks on real EEG, and store their outputs.

python -m tests.benchmarks.notebooks [NUMBER ...]
"""

import base64
import io
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image

from tests.benchmarks.timing import data_dir

NOTEBOOKS = sorted((Path(__file__).parents[2] / "docs" / "notebooks").glob("*.ipynb"))


def execute(notebook, folder):
    """Run it in a real kernel."""
    place = {"metadata": {"path": folder}}
    NotebookClient(notebook, timeout=600, record_timing=False, resources=place).execute()


def smaller(picture):
    """A PNG in base 64, with a palette: about a third of the size."""
    drawn = Image.open(io.BytesIO(base64.b64decode(picture))).convert("RGB")
    drawn.quantize(256, dither=Image.Dither.NONE).save(file := io.BytesIO(), "PNG", optimize=True)
    return base64.b64encode(file.getvalue()).decode()


def refresh(path):
    notebook = nbformat.read(path, 4)
    with tempfile.TemporaryDirectory() as folder:
        execute(notebook, folder)
    for cell in notebook.cells:
        for output in list(cell.get("outputs", [])):
            if output.get("name") == "stderr":  # warnings name this computer's paths
                print(f"{path.name}: {output.text}")
                cell.outputs.remove(output)
            elif "image/png" in output.get("data", {}):
                output.data["image/png"] = smaller(output.data["image/png"])
    nbformat.write(notebook, path)


if __name__ == "__main__":
    data_dir()  # or the outputs would be simulated
    for path in NOTEBOOKS:
        if not sys.argv[1:] or path.name[:2] in sys.argv[1:]:
            refresh(path)
