import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SNIPPET = re.compile(r"(?<!<!-- not run -->\n)^```python\n(.*?)^```", re.M | re.S)
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
    if SNIPPET.search(page.read_text("utf8"))
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_snippets_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for snippet in SNIPPET.findall(page.read_text("utf8")):
        exec(compile(snippet, str(page), "exec"), namespace)


@pytest.mark.parametrize(
    "package", ["", ".base", ".datasets", ".evaluation", ".geometry", ".networks", ".nn"]
)
def test_the_reference_lists_every_public_name(package):
    listed = set(re.findall(r"^   (\w+)$", (ROOT / "docs" / "api.md").read_text("utf8"), re.M))
    assert set(import_module(f"spdsk{package}").__all__) <= listed


def test_the_manual_builds_without_warnings(tmp_path):
    pytest.importorskip("myst_parser", reason="the dev extra is not installed")
    command = [sys.executable, "-m", "sphinx", "-W", "-q", ROOT / "docs", tmp_path]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
