import os

import numpy as np
import pytest
from moabb.datasets import utils
from moabb.datasets.base import BaseDataset
from moabb.evaluations import CrossSessionEvaluation
from moabb.paradigms import LeftRightImagery
from sklearn.pipeline import make_pipeline

from spdsk import MDM, Covariances
from spdsk.cli import main
from spdsk.datasets import catalogue as catalogue_module
from spdsk.datasets import load, run_moabb
from spdsk.datasets.loading import paradigm_of
from tests.datasets.files import make_raw

REAL_DATASETS = utils.dataset_dict


class Mock2020(BaseDataset):
    """Stands in for a public dataset. It has no downloader."""

    def __init__(self):
        events = {"left_hand": 1, "right_hand": 2}
        super().__init__([1, 2, 3], 2, events, "Mock2020", [0.5, 2.5], "imagery")

    def _get_single_subject_data(self, subject):
        if subject == 3:
            raise ConnectionError("no route")
        assert os.path.isdir(os.environ["MNE_DATA"])  # or MOABB would write MNE's config
        raws = [make_raw(seed=2 * subject + session) for session in range(2)]
        for raw in raws:
            raw.annotations.rename({"left": "left_hand", "right": "right_hand"})
        return {"0train": {"0": raws[0]}, "1test": {"0": raws[1]}}

    def data_path(self, subject, **options):
        return []


@pytest.fixture(autouse=True)
def catalogue(monkeypatch, tmp_path):
    monkeypatch.setattr(utils, "dataset_dict", {"Mock2020": Mock2020})
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("_MNE_FAKE_HOME_DIR", str(tmp_path))
    monkeypatch.delenv("MNE_DATA", raising=False)


def test_a_dataset_by_name_gives_moabbs_trials(monkeypatch, tmp_path):
    X, y = load("mock2020", subjects=["1", 2])
    assert "MNE_DATA" not in os.environ
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]
    monkeypatch.setenv("MNE_DATA", str(tmp_path))
    theirs, labels, ids = LeftRightImagery(fmin=8, fmax=30).get_data(Mock2020(), [1, 2])
    np.testing.assert_allclose(X.data * 1e6, theirs[..., :-1], atol=1e-9)
    assert y.tolist() == labels.tolist()
    assert (X.subjects.tolist(), X.sessions.tolist()) == (list(ids.subject), list(ids.session))


def test_options_apply():
    X, y = load(Mock2020(), subjects=1, sessions="1test", events=["left_hand"], window=(0, 1))
    assert (X.shape, set(X.domains), set(y)) == ((2, 6, 128), {"1/1test"}, {"left_hand"})


def test_markers_that_are_no_class_of_the_dataset_are_no_trials():
    dataset = Mock2020()
    dataset.event_id = {"left_hand": 1}
    assert set(load(dataset, subjects=1)[1]) == {"left_hand"}


def test_run_moabb_caches_a_public_dataset_and_writes_no_config(tmp_path):
    dataset, cache = Mock2020(), tmp_path / "cache"
    for subjects in ([1, 2], [1, 2], [2]):
        dataset.subject_list = subjects
        pipelines = {"p": make_pipeline(Covariances(), MDM())}
        results = run_moabb(
            CrossSessionEvaluation, LeftRightImagery(), dataset, pipelines, cache=cache
        )
        assert len(results) == 2 * len(subjects)
    assert len(list(cache.rglob("*.hdf5"))) == 2
    assert not list(tmp_path.rglob("*.json"))


def test_a_failed_download_says_what_to_do():
    with pytest.raises(OSError, match=r"subject 3 of Mock2020 \(ConnectionError.*MNE_DATA"):
        load("Mock2020", subjects=3)


def test_the_command_takes_a_name(capsys):
    assert main(["compare", "Mock2020", "--subjects", "1", "2", "--methods", "mdm"]) == 0
    assert "2 subjects, 16 trials" in capsys.readouterr().out
    assert main(["compare", "Mock2020", "--subjects", "3"]) != 0
    assert "could not download" in capsys.readouterr().err


def test_real_names_are_known(monkeypatch):
    monkeypatch.setattr(utils, "dataset_dict", REAL_DATASETS)  # built, and never asked for data
    names = ["BNCI2014_001", "BNCI2014-009", "kalunga2016"]
    assert [paradigm_of(name, None) for name in names] == ["motor-imagery", "erp", "ssvep"]


def test_an_unknown_name_gets_suggestions():
    with pytest.raises(FileNotFoundError, match="MOABB has Mock2020"):
        load("Mock2021")


def test_paradigm(tmp_path):
    dataset = Mock2020()
    dataset.paradigm = "p300"
    assert [paradigm_of(dataset, None), paradigm_of(dataset, "ssvep")] == ["erp", "ssvep"]
    assert paradigm_of(tmp_path, None) == "motor-imagery"


def test_sessions_are_chosen_before_anything_is_cut(monkeypatch):
    opened, adopt = [], catalogue_module._adopt
    monkeypatch.setattr(catalogue_module, "_adopt", lambda *run: opened.append(run) or adopt(*run))
    load("Mock2020", subjects=[1, 2], sessions="1test")
    assert len(opened) == 2
    with pytest.raises(ValueError, match=r"no session 'T'.*0train"):  # before subject 3 fails
        load("Mock2020", sessions="T")


def test_a_dataset_beside_other_sources():
    raw = make_raw()
    raw.annotations.rename({"left": "left_hand", "right": "right_hand"})
    X, _ = load(["Mock2020", raw], subjects=1)
    assert (X.shape, set(X.subjects)) == ((12, 6, 256), {"Mock2020:1", "2:1"})
