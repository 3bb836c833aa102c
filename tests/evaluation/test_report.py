import base64
import csv
import json
import pickle
import re
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from spdsk import Trials
from spdsk.evaluation import ComparisonWarning
from spdsk.reporting.text import latex_text
from tests.evaluation.models import Scripted, compare
from tests.support import toy_signals

VERSION_1 = Path(__file__).parent / "version_1"
SHEETS = ["scores", "summary", "tests", "folds", "predictions"]
SUBJECTS = ["=1+1", "<script>alert(1)</script>", "$\\frac$ 被験者\x1b[2J"]
LABELS = ["@SUM(A1)", '"><img src=x>']
METHODS = ["-<b>bold</b>", "_{{ 7 * 7 }}", "<i>broken</i>"]


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """A comparison in which every name from the user could be taken for code."""
    folder = tmp_path_factory.mktemp("report")
    X, y = toy_signals(n_times=16)
    X = Trials(X, np.array(SUBJECTS)[X.domains - 1])
    methods = dict(
        zip(METHODS, ["mdm", "ra+tslr", Scripted(folder, "raise", range(9))], strict=True)
    )
    with pytest.warns(ComparisonWarning):
        result = compare(X, np.array(LABELS)[y], methods)
    return result, result.save(folder / "out").parent


def test_the_page_is_self_contained_and_names_stay_text(saved):
    result, folder = saved
    for page in (Page(result._repr_html_()), Page((folder / "report.html").read_text("utf-8"))):
        assert not page.tags & {"script", "i", "link"}
        assert all(name in page.text for name in [*METHODS, *SUBJECTS[:2], "planted fault"])
    assert all(link.startswith("data:image/svg+xml;base64,") for link in page.links)
    pictures = [ElementTree.fromstring(base64.b64decode(link[26:])) for link in page.links]
    assert len(pictures) == 2 + 1 + 2 + 1 + 1 + 1  # scores, paired, confusion, and one of the rest
    drawn = "".join(text for picture in pictures for text in picture.itertext())
    assert all(name in drawn for name in [*METHODS, *LABELS, "$\\frac$"])
    assert "\x1b" not in str(result)


def test_no_cell_is_a_formula(saved):
    for sheet in SHEETS:
        with open(saved[1] / f"{sheet}.csv", encoding="utf-8", newline="") as file:
            rows = list(csv.reader(file))
        formulas = [cell for row in rows for cell in row if cell.startswith(tuple("=+-@"))]
        assert pd.to_numeric(pd.Series(formulas), errors="coerce").notna().all()
    assert "'=1+1" in pd.read_csv(saved[1] / "scores.csv")["subject"].tolist()


def test_the_files_hold_the_scores_and_settings(saved):
    result, folder = saved
    np.testing.assert_allclose(pd.read_csv(folder / "scores.csv", index_col=0), result.scores)
    settings = json.loads((folder / "settings.json").read_text())
    assert settings["versions"]["numpy"] == np.__version__
    assert settings["methods"][METHODS[1]] == "Covariances() > RiemannianAlignment() > TSLR()"
    assert list(settings["failures"]) == METHODS[2:]


def test_version_1_opens_and_is_still_what_is_written(saved):
    old, new = (json.loads((f / "settings.json").read_text()) for f in (VERSION_1, saved[1]))
    assert (old["version"], new.keys() - old.keys()) == (new["version"], {"read", "files"})
    assert old.keys() < new.keys()
    for sheet in SHEETS[1:]:
        old, new = (
            pd.read_csv(f / f"{sheet}.csv").filter(regex=r"^(?!p\()") for f in (VERSION_1, saved[1])
        )
        assert list(new) == list(old) + ["wins", "ties", "losses"] * (sheet == "tests")
    trials = pd.read_csv(VERSION_1 / "predictions.csv").eval("right = label == predicted")
    scores = pd.read_csv(VERSION_1 / "scores.csv", index_col="subject")
    np.testing.assert_allclose(
        trials.pivot_table("right", "subject", "method")[list(scores)], scores
    )


def test_one_method_on_one_subject_has_a_report(data, tmp_path):
    result = compare(data[0].data[:20], data[1][:20], "mdm", "within-session")
    (tmp_path / "figures").mkdir()
    earlier = ["figures/paired-2-tslr.svg", "figures/../mine.txt"]
    (tmp_path / "settings.json").write_text(json.dumps({"files": earlier}))
    for name in [*earlier, "figures/mine.svg"]:
        (tmp_path / name).touch()
    text = Page(result.save(tmp_path).read_text("utf-8")).text
    assert [(tmp_path / name).exists() for name in [*earlier, "figures/mine.svg"]] == [0, 1, 1]
    assert "1 subject," in text
    assert "nan" not in text.lower().split()


def test_a_result_survives_pickle(saved):
    assert str(pickle.loads(pickle.dumps(saved[0]))) == str(saved[0])


def test_each_picture_is_also_a_file_whose_name_is_plain(saved):
    pictures = Page((saved[1] / "report.html").read_text("utf-8")).links
    svgs, pdfs = (sorted(saved[1].glob(f"figures/*.{kind}")) for kind in ("svg", "pdf"))
    assert sorted(base64.b64decode(link[26:]) for link in pictures) == sorted(
        file.read_bytes() for file in svgs
    )
    assert [file.read_bytes()[:4] for file in pdfs] == [b"%PDF"] * len(svgs)
    assert "confusion-1-b-bold-b.svg" in [file.name for file in svgs]


def test_the_latex_table_prints_names_and_runs_none(saved):
    table = (saved[1] / "summary.tex").read_text("utf-8")
    rows = [line for line in table.splitlines() if line.endswith("\\\\")]
    assert [row.count(" & ") for row in rows] == [9] * 4
    assert rows[2].startswith(
        r"\_\{\{ 7 {*} 7 \}\} & " + f"{100 * saved[0].scores.mean().iloc[1]:.2f}"
    )
    escaped = latex_text("[1]\\input{x}$%#&^~\n")
    assert re.fullmatch(r"(\\text[a-z]+\{\}|\\[{}$%#&]|\{[][]\}|\w)+", escaped)
