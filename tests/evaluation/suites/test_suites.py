import json
import re

import mne
import numpy as np
import pytest
from moabb import datasets

import spdsk
from spdsk import cli, compare
from spdsk.datasets import simulate
from spdsk.datasets.catalogue import find_dataset
from spdsk.evaluation.preparation import Request
from spdsk.evaluation.suites import moabb
from spdsk.evaluation.suites.choosing import PAPERS, SUITES
from spdsk.methods import parse_method
from spdsk.preprocessing.presets import PRESETS
from tests.planted import evoked_targets

pytestmark = pytest.mark.filterwarnings("ignore::spdsk.ComparisonWarning", "ignore::FutureWarning")
FOUR_CLASSES = ["left_hand", "right_hand", "feet", "tongue"]


@pytest.fixture(autouse=True)
def offline(monkeypatch, tmp_path):
    monkeypatch.setenv("MOABB_DOWNLOAD_PROVIDER", "upstream")
    monkeypatch.setenv("MNE_DATA", str(tmp_path))
    monkeypatch.setenv("_MNE_FAKE_HOME_DIR", str(tmp_path))
    monkeypatch.setattr("socket.getaddrinfo", lambda *_, **__: pytest.fail("it tried to download"))


@pytest.fixture(scope="module")
def signals():
    return simulate(n_subjects=2, n_trials=12, n_channels=4, effect=4)


@pytest.fixture
def made_up_2a(monkeypatch):
    """MOABB's class for BCI Competition IV-2a, giving simulated recordings."""

    def session(seed):
        data = np.random.default_rng(seed).normal(0, 1e-5, (4, 250 * 7 * 21))
        for trial in range(20):
            data[trial % 4, 250 * 7 * trial : 250 * 7 * (trial + 1)] *= 3
        info = mne.create_info(["C3", "Cz", "C4", "Pz"], 250, "eeg")
        raw = mne.io.RawArray(data, info, verbose="error")
        return {"0": raw.set_annotations(mne.Annotations(7 * np.arange(20), 0, FOUR_CLASSES * 5))}

    def subject(self, number):
        return {"0train": session(number), "1test": session(number + 10)}

    monkeypatch.setattr(datasets.BNCI2014_001, "_get_single_subject_data", subject)


@pytest.fixture
def run(capsys):
    def run(*arguments):
        code = cli.main(["compare", *map(str, arguments)])
        out, err = capsys.readouterr()
        assert code == 0, err
        return out

    return run


@pytest.mark.parametrize(
    "suite", [*PAPERS.values(), *moabb.SUITES.values()], ids=lambda s: s.source
)
def test_every_method_has_a_name_and_every_figure_a_method(suite):
    assert list(suite.methods)[-1] == "auto"
    for name in suite.methods.values():
        parse_method(name)
    for code, table in suite.tables.items():
        assert set(table.figures) <= {*suite.methods, *suite.left_out}
        dataset = find_dataset(code.replace("MotorImagery", "MI"))
        assert dataset.code == code
        assert set(table.settings.get("events", ())) <= set(dataset.event_id)


def test_a_papers_suite_has_the_name_of_its_preset():
    assert {name: suite.settings["preset"] for name, suite in PAPERS.items()} == {
        name: name for name in PRESETS if name in SUITES
    }
    left_out = {name for suite in PAPERS.values() for name in suite.left_out}
    assert left_out == {"G-CRAM", "SSDA", "DCRNN", "CNN-LSTM"}


def printed_rows(data_dir, paper):
    """The cells such as "52.43 ± 16.61" on each line of a paper."""
    path = data_dir.parent / "papers" / f"{paper}.txt"
    if not path.exists():
        pytest.skip("the papers are not beside the recordings")
    text = re.sub(r"<[^<>\n]*>|\\pm", "", path.read_text("utf8"))
    return [
        (line, [" ± ".join(cell) for cell in re.findall(r"([\d.]+) ?± ?([\d.]+)", line)])
        for line in text.splitlines()
    ]


def test_the_figures_are_those_of_the_congruence_paper(data_dir):
    rows = printed_rows(data_dir, "congruence-networks")
    names = ["BCI-IV-2a", "BCI-IV-2b", "BNCI2014", "BNCI2015", "Ofner2017"]
    for name, table in zip(names, PAPERS["congruence-networks"].tables.values(), strict=True):
        one, two = [n for n, (line, cells) in enumerate(rows) if line.startswith(f"{name}\t")][:2]
        aligners = [cell for _, cells in rows[one : one + 3] for cell in cells[1:]]
        assert list(table.figures.values()) == rows[two][1] + aligners


def test_the_figures_are_those_of_the_other_papers(data_dir):
    rows = printed_rows(data_dir, "token-transformer")
    for start, table in zip(
        ("BCI2a 9", "MAMEM 11"), PAPERS["token-transformer"].tables.values(), strict=True
    ):
        assert list(table.figures.values()) == next(c for line, c in rows if line.startswith(start))
    rows = printed_rows(data_dir, "stiefel-graph")
    titles = {"stiefel-graph": "proposed", "procrustes+mdm": "rpa"}
    for column, table in zip((0, 2), PAPERS["stiefel-graph"].tables.values(), strict=True):
        for method, figure in table.figures.items():
            start = titles.get(method, method).replace("-convnet", "convnet").lower()
            found = next(c for line, c in rows if line.lower().startswith(start) and len(c) == 6)
            assert figure == found[column]
    text = " ".join(line for line, _ in printed_rows(data_dir, "repspd")).lower()
    for method, figure in PAPERS["repspd"].tables["BNCI2014-001"].figures.items():
        assert ("accuracy of " if method == "repspd" else f"{method} (") + f"{figure}%" in text


def test_a_suite_is_its_arguments_spelled_out(signals):
    ran = compare(*signals, ["mdm", "tslr"], suite="token-transformer", progress=False)
    spelled = compare(
        *signals, ["mdm", "tslr"], "last-session", preset="token-transformer", repeats=5,
        random_state=42, progress=False,
    )  # fmt: skip
    assert ran.predictions.equals(spelled.predictions)
    assert ran.settings["data"] == spelled.settings["data"]
    assert ran.settings["suite"]["changed"] == []
    assert "authors report" not in str(ran)


def test_what_is_given_beside_a_suite_wins_even_if_it_is_the_usual_default(signals):
    given = {"protocol": "cross-subject", "repeats": 1, "random_state": 0, "band": (8, 20)}
    result = compare(*signals, "mdm", suite="token-transformer", metric="kappa", **given)
    settings = result.settings
    assert [settings[name] for name in list(given)[:3]] == ["cross-subject", 1, 0]
    assert (result.metric, settings["read"]["data"]["bands"]) == ("kappa", [[8, 20]])
    assert set(settings["suite"]["changed"]) == {*given, "metric"}
    assert "not the suite's set-up" in str(result)


def test_the_word_suite_and_its_titles_stand_for_its_methods(signals):
    mine, theirs = spdsk.MDM(), moabb.SUITES["motor-imagery"].methods
    assert Request.of(*signals, "moabb").methods == theirs
    added = Request.of(*signals, "moabb", methods={"mine": mine, "others": "suite"}).methods
    assert added == {"mine": mine, **theirs}
    chosen = Request.of(*signals, "moabb", methods=["TS+EL", "ra+mdm"]).methods
    assert chosen == {"TS+EL": theirs["TS+EL"], "ra+mdm": "ra+mdm"}
    with pytest.raises(ValueError, match=r"suite must be.*'repspd'"):
        compare(*signals, suite="repspdd")


def flickers():
    y = np.arange(24) % 3
    X = np.random.default_rng(0).standard_normal((24, 4, 256))
    X += np.sin(2 * np.pi * (10 + 3 * y[:, None, None]) * np.arange(256) / 128)
    return spdsk.Trials(X, subjects=1, sfreq=128), (10 + 3 * y).astype(str)


def imagery():
    return simulate(n_subjects=1, n_sessions=1, n_trials=24, n_channels=4, effect=4)


@pytest.mark.parametrize(
    ("paradigm", "make", "metric", "bands"),
    [
        ("motor-imagery", imagery, "roc_auc", [[8, 32]]),
        ("erp", lambda: evoked_targets(80, 4, size=2), "roc_auc", [[1, 24]]),
        ("ssvep", flickers, "accuracy", [[4, 45]]),
    ],
)
def test_the_moabb_suite_runs_whole_in_each_paradigm(paradigm, make, metric, bands):
    X, y = make()
    result = compare(X, y, suite="moabb", preset=paradigm, n_splits=2, progress=False)
    assert not result.failures
    assert list(result.scores) == list(moabb.SUITES[paradigm].methods)
    assert (result.metric, result.settings["protocol"]) == (metric, "within-session")
    assert result.settings["read"]["data"]["bands"] == bands
    assert result.settings["read"]["data"]["broad"]  # the suite's band is not forced on auto
    assert result.scores.max(axis=None) > 0.8


def test_on_matrices_a_suite_leaves_out_what_needs_signals_and_says_so(signals):
    matrices = spdsk.Covariances().fit_transform(signals[0])
    result = compare(matrices, signals[1], suite="moabb", n_splits=2, progress=False)
    assert list(result.scores) == ["TS+LR", "TS+EL", "TS+SVM", "FgMDM", "MDM", "CSP+LDA"]
    assert "Left out: ACM+TS+SVM, auto (for signals" in str(result)
    with pytest.raises(ValueError, match="needs signals"):
        compare(matrices, signals[1], ["suite", "eegnet"], suite="moabb")


def test_on_the_papers_dataset_the_authors_figures_stand_beside_ours(made_up_2a, run, tmp_path):
    flags = ["--suite", "congruence-networks", "--subjects", 1, 2, "--out", tmp_path / "out"]
    methods = ["ra+mdm", "ra+dct(preset=paper)+tslr", "fgmdm"]
    out = run("BNCI2014_001", *flags, "--metric", "kappa", "--methods", *methods)
    assert re.search(r"ours +the authors report\n +ra\+mdm +100.00 +52.43 ± 16.61", out)
    assert re.search(r"preset=paper\)\+tslr +100.00 +53.01 ± 17.73\n +fgmdm +100.00 +-\n", out)
    assert re.search(r"csp-lda \(not run\) +- +40.82 ± 15.16", out)
    assert re.search("You set (metric, subjects|subjects, metric)", out)
    assert "Sessions    1: 0train" in out
    page = (tmp_path / "out" / "report.html").read_text("utf8")
    assert all(text in page for text in ("the authors report", "52.43 ± 16.61", "did not measure"))
    settings = json.loads((tmp_path / "out" / "settings.json").read_text("utf8"))
    assert settings["suite"]["published"]["accuracy"]["ra+mdm"] == "52.43 ± 16.61"
    saved = {path: path.stat().st_mtime_ns for path in (tmp_path / "out" / "folds").iterdir()}
    run("BNCI2014_001", *flags, "--metric", "kappa", "--methods", *methods)
    assert {path: path.stat().st_mtime_ns for path in saved} == saved  # it resumed


def test_the_moabb_suite_cuts_a_datasets_whole_interval(made_up_2a):
    result = compare("BNCI2014_001", methods="MDM", suite="moabb", subjects=1, progress=False)
    read = result.settings["read"]["data"]
    assert (read["window"], read["bands"], result.metric) == ([0, 4], [[8, 32]], "accuracy")


@pytest.mark.parametrize("suite", SUITES)
def test_a_dry_run_plans_every_method_and_trains_none(suite, run, monkeypatch, tmp_path):
    monkeypatch.setattr("spdsk.evaluation.comparison.run_tasks", None)
    out = run("--suite", suite, "--dry-run", "--n-jobs", 2, "--out", tmp_path / "out")
    for title in (PAPERS.get(suite) or moabb.SUITES["motor-imagery"]).methods:
        assert f"\n  {title} " in out
    assert "Trials      576" in out
    assert re.search(r"Folds: \d+, .*tests on \d+.* runs in all", out)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("dataset", "suite", "expected"),
    [
        ("BNCI2014_001", "repspd", ["Folds: 90, within-session", "81.05", "DCRNN, CNN-LSTM"]),
        ("BNCI2014_001", "token-transformer", ["Folds: 9, last-session", "seeds 42 to 46"]),
        ("PhysionetMI", "stiefel-graph", ["Subjects    105", "Folds: 10,", "79.1 ± 6.8"]),
        ("BNCI2014_009", "moabb", ["XDAWNCov+TS+SVM", "roc_auc", "1-24 Hz"]),
    ],
)
def test_a_dry_run_of_a_public_dataset_downloads_nothing(dataset, suite, expected, run):
    out = run(dataset, "--suite", suite, "--dry-run")
    assert [text for text in expected if text not in out] == []


def test_a_figure_goes_to_its_own_variant_of_a_network(run):
    methods = ["token-transformer(max_epochs=2, embedding='bures')", "ra+mdm"]
    out = run("BNCI2014_001", "--suite", "token-transformer", "--dry-run", "--methods", *methods)
    assert re.search(r"'bures'\) +63.97", out)
    assert re.search(r"token-transformer \(not run\) +95.37", out)
    assert re.search(r"\n  mdm \(not run\) +60.49", out)


def test_a_few_subjects_need_no_ten_folds(run):
    flags = ["--suite", "stiefel-graph", "--dry-run", "--subjects", 1, 2, 3]
    assert "Folds: 3, cross-subject" in run("PhysionetMI", *flags)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("BNCI2014_001 --test-on BNCI2014_004", "downloads nothing"),
        ("BNCI2014_001 BNCI2014_004", "downloads nothing"),
        ("{folder} --test-on BNCI2014_004", "downloads nothing"),
        ("BNCI2014_001 --events left_hand rihgt", "no class 'rihgt'"),
        ("BNCI2014_001 --methods eegnett", "Did you mean 'eegnet'"),
        ("BNCI2014_001 --methods eegnet(preset=paper)", "has no presets"),
        ("BNCI2014_001 --methods suite", "Name one as well"),
    ],
)
def test_a_dry_run_refuses_what_it_cannot_plan(arguments, message, capsys, tmp_path):
    assert cli.main(["compare", *arguments.format(folder=tmp_path).split(), "--dry-run"]) == 2
    assert message in capsys.readouterr().err


def test_a_preset_that_cuts_a_dataset_otherwise_is_a_change(run):
    flags = ["BNCI2014_001", "--suite", "moabb", "--dry-run"]
    assert "You set" not in run(*flags)
    assert "You set preset" in run(*flags, "--preset", "motor-imagery")


def test_a_network_that_gets_the_stacked_flicker_bands_is_named():
    options = {"preset": "ssvep", "events": ["10", "13"], "n_splits": 2, "progress": False}
    methods = ["mdm", "cca", "coratt(max_epochs=1)"]

    def notes(**band):
        result = compare(*flickers(), methods, "within-session", **options, **band)
        return [note for note in result.notes if "stacked" in note]

    [note] = notes()
    assert note.startswith("coratt(max_epochs=1) got 2 narrow bands stacked as 8 channels")
    assert not notes(band=(4, 45))


def test_an_option_that_is_none_yields_to_the_suite_but_must_exist(signals):
    assert Request.of(*signals, "repspd", preset=None).options["preset"] == "repspd"
    with pytest.raises(TypeError, match="no option 'metrc'"):
        compare(*signals, "mdm", metrc=None)
