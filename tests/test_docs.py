import json
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

from tests.benchmarks.notebooks import NOTEBOOKS

ROOT = Path(__file__).parents[1]
SNIPPET = re.compile(r"(?<!<!-- not run -->\n)^```python\n(.*?)^```", re.M | re.S)
NOT_PROSE = re.compile(r"```.*?```|`[^`]*`|\$\$.*?\$\$|\$[^$]*\$|\]\([^)]*\)", re.S)
# Products, licences, file types and spelled words, which no one needs spelled out.
NAMES = {
    "AMD", "BNCI", "BSD", "BY", "CC", "EEGLAB", "EEGMAT", "EPYC", "LUKAS",
    "MATLAB", "MIT", "ND", "ODC", "PDF", "SVG", "WATER",
}  # fmt: skip
MANUAL = sorted([*ROOT.glob("docs/*.md"), *ROOT.glob("docs/papers/*.md")])
PAGES = [page for page in [ROOT / "README.md", *MANUAL] if SNIPPET.search(page.read_text("utf8"))]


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


def prose(page):
    text = page.read_text("utf8")
    if page.suffix == ".ipynb":
        cells = json.loads(text)["cells"]
        text = "\n".join("".join(one["source"]) for one in cells if one["cell_type"] == "markdown")
    return NOT_PROSE.sub("", text.partition("\n## Data\n")[0])  # the credits are all names


def test_the_glossary_has_every_acronym():
    glossary = (ROOT / "docs" / "glossary.md").read_text("utf8")
    known = set(re.findall(r"\w+", glossary)) | NAMES
    for page in [*MANUAL, *NOTEBOOKS]:
        acronyms = set(re.findall(r"\b([A-Z]{2,})s?\b", prose(page)))
        assert acronyms <= known, page.name


def test_the_links_of_the_readme_lead_somewhere():
    targets = re.findall(r"\]\(([^)#]+)", (ROOT / "README.md").read_text("utf8"))
    assert [target for target in targets if not (ROOT / target).exists()] == []


def test_the_site_builds_without_warnings_and_is_linked(tmp_path):
    """One test, so that one worker builds it."""
    pytest.importorskip("myst_nb", reason="the docs extra is not installed")
    site = tmp_path / "html"
    command = [sys.executable, "-m", "sphinx", "-W", "-q", ROOT / "docs", site]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr

    def page(name):
        return (site / f"{name}.html").read_text("utf8")

    tslr = page("generated/spdsk.TSLR")
    assert "<strong>C_</strong>" in tslr
    assert 'href="../_modules/spdsk/classifiers/tangent.html#TSLR"' in tslr
    assert 'href="spdsk.RiemannianAlignment.html' in page(
        "generated/spdsk.evaluation.plot_alignment"
    )

    before, link, after = page("primer").partition('href="glossary.html#term-MDM"')
    assert link
    assert "MDM" not in before.partition("<article")[2]
    assert link not in after
    assert 'id="term-MDM"' in page("glossary")
    assert 'href="generated/spdsk.AutoClassifier.html' in page("auto")

    for notebook in NOTEBOOKS:
        assert f'src="_images/{notebook.stem}.png"' in page("gallery")
        assert "_images/" in page(f"notebooks/{notebook.stem}")
    row = next(row for row in page("citing").split("<tr") if "Riemannian potato" in row)
    assert "spdsk.ArtefactGate.html" in row
