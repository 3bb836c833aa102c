"""MOABB's real dataset classes, each reading files that are made here. Nothing is downloaded."""

import zipfile

import mne
import numpy as np
import pytest
from moabb import datasets, paradigms
from moabb.datasets.bnci import bnci_2003
from scipy.io import savemat

from spdsk.datasets import LoadWarning, load
from spdsk.datasets.loading import read
from tests.datasets.files import NAMES, make_raw, save

pytestmark = [
    pytest.mark.filterwarnings("error::spdsk.LoadWarning", "ignore::FutureWarning"),
    pytest.mark.usefixtures("offline"),
]
NOISE = np.random.default_rng(0).normal(0, 10, (15000, 19))


def files_of(monkeypatch, dataset, path):
    monkeypatch.setattr(dataset, "data_path", lambda *_, **__: [path])


@pytest.fixture
def kojima(monkeypatch, tmp_path):
    """Its interval starts 0.5 s before the stimulus, and its first stimulus is at 0.25 s."""
    raw = make_raw([*NAMES, "vEOG", "hEOG"])
    marks = ["Stimulus/S  2", "Stimulus/S  8", "Stimulus/S 32", "Stimulus/S  2"]
    raw.set_annotations(mne.Annotations([0.25, 3, 6, 9], 0, marks))
    path = save(raw, tmp_path / "sub-A_task-low_run-1_eeg.vhdr")
    files_of(monkeypatch, datasets.Kojima2024A, path)
    return raw.pick(NAMES)


def test_a_preset_counts_from_the_stimulus(kojima):
    X, y = load("Kojima2024A", subjects=1, preset="erp")
    signal = kojima.filter(1, 30, method="iir", verbose="error").get_data()
    np.testing.assert_allclose(X, [signal[:, s : s + 102] for s in (32, 384, 768, 1152)], atol=1e-9)
    assert y.tolist() == ["Target", "NonTarget", "NonTarget", "Target"]


def test_a_marker_too_near_the_start_gives_no_shifted_trial(kojima):
    with pytest.warns(LoadWarning, match="1 ran outside"):
        X, _ = load("Kojima2024A", subjects=1, band=False)
    signal = kojima.get_data()
    np.testing.assert_allclose(X, [signal[:, s : s + 218] for s in (320, 704, 1088)], atol=1e-9)


def test_a_window_counts_as_moabbs_does_and_says_so(kojima):
    with pytest.warns(LoadWarning, match="from 0 to 0.5 s after the stimulus"):
        X, _ = load("Kojima2024A", subjects=1, window=(0.5, 1))
    paradigm = paradigms.P300(fmin=1, fmax=30, tmin=0.5, tmax=1)
    theirs = paradigm.get_data(datasets.Kojima2024A(), [1])[0]
    np.testing.assert_allclose(1e6 * X.data[1:], theirs[1:, :, :-1], atol=1e-6)


def test_every_channel_that_the_dataset_calls_eeg_is_kept(monkeypatch, tmp_path):
    marks = {"pos": [[100, 500]], "y": [[1.0, 2]], "className": np.array([["right", "foot"]], "O")}
    signal = np.random.default_rng(0).normal(0, 10, (1000, 118))
    savemat(tmp_path / "aa.mat", {"cnt": signal, "mrk": marks, "nfo": {"fs": 100}})
    with zipfile.ZipFile(tmp_path / "aa.zip", "w") as archive:
        archive.write(tmp_path / "aa.mat", "aa.mat")
    files_of(monkeypatch, bnci_2003, tmp_path / "aa.zip")
    X, y = load("BNCI2003_004", subjects=1)
    paradigm = paradigms.MotorImagery(fmin=8, fmax=30)
    theirs, labels, _ = paradigm.get_data(datasets.BNCI2003_004(), [1])
    np.testing.assert_allclose(1e6 * X.data, theirs[..., :-1], atol=1e-6)
    assert (X.shape[1], y.tolist()) == (118, labels.tolist())


def test_resting_state_is_filtered_as_in_moabb(monkeypatch, tmp_path):
    signal = NOISE.copy()
    signal[:, 17:] = 0
    signal[[1000, 8000], [17, 18]] = 1
    (tmp_path / "one").mkdir()
    savemat(tmp_path / "one/subject_01.mat", {"SIGNAL": signal})
    files_of(monkeypatch, datasets.Rodrigues2017, tmp_path / "one")
    X, y = load("Rodrigues2017", subjects=1)
    paradigm = paradigms.RestingStateToP300Adapter(
        events=["closed", "open"], tmin=0, tmax=10, resample=None
    )
    theirs = paradigm.get_data(datasets.Rodrigues2017(), [1])[0]
    np.testing.assert_allclose(1e6 * X.data, theirs[..., :-1], atol=1e-6)
    assert y.tolist() == ["closed", "open"]
    _, y = load("Rodrigues2017", subjects=1, preset="resting-state", every=2)
    assert y.tolist() == ["closed"] * 5 + ["open"] * 5


def test_c_vep_is_filtered_as_in_moabb_and_is_evoked(monkeypatch):
    def one_run(self, subject):
        raw = make_raw([*NAMES, "stim_epoch"])
        raw.set_channel_types({"stim_epoch": "stim"}, on_unit_change="ignore")
        raw._data[-1] = 0
        raw._data[-1, 200:400:2] = np.resize(list(self.event_id.values()), 100)
        return {"0": {"0": raw}}

    monkeypatch.setattr(datasets.CastillosCVEP40, "_get_single_subject_data", one_run)
    loaded = read("CastillosCVEP40", subjects=1)
    theirs, labels, _ = paradigms.CVEP().get_data(datasets.CastillosCVEP40(), [1])
    np.testing.assert_allclose(1e6 * loaded.X.data, theirs[..., :-1], atol=1e-6)
    assert (loaded.y.tolist(), loaded.paradigm) == (labels.tolist(), "erp")
