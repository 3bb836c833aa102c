"""Several sources, sliding windows, and the account of what was read."""

import json
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spdsk import Trials
from spdsk.datasets import LoadWarning, load
from spdsk.datasets.loading import read
from spdsk.trials.overlap import apart, overlapping
from tests.datasets.files import LABELS, NAMES, ONSETS, make_raw, save, second, trials_of

pytestmark = pytest.mark.filterwarnings("error::spdsk.LoadWarning")


@pytest.fixture(scope="module")
def labs(tmp_path_factory):
    root = tmp_path_factory.mktemp("labs")
    for seed, name in enumerate(["a/S01/run1", "a/S01/run2", "a/S02/run1", "b/S01/run1"]):
        save(make_raw([*NAMES, "EOG"], seed=seed), root / f"{name}_raw.fif")
    return root


def test_several_sources_keep_their_subjects_apart(labs):
    sources = [labs / "a", labs / "b", make_raw()]
    X, _ = second(sources)
    assert X.subjects[::4].tolist() == ["a:1", "a:1", "a:2", "b:1", "3:1"]
    np.testing.assert_array_equal(X[:12], second(labs / "a")[0])
    assert set(second(sources, subjects=["a:2", "3:1"])[0].subjects) == {"a:2", "3:1"}
    assert set(second(sources, subjects=1)[0].subjects) == {"a:1", "b:1", "3:1"}
    with pytest.raises(ValueError, match="in two of the sources"):
        second([labs, labs / "a"])


def test_the_files_of_one_study_are_one_source(labs):
    X, _ = second(sorted(labs.glob("a/*/*.fif")))
    assert X.subjects.tolist() == second(labs / "a")[0].subjects.tolist()


def test_arrays_with_their_own_ids_and_units(tmp_path):
    signals = trials_of(make_raw())
    for name, unit in (("a", 1), ("b", 1e6)):
        np.savez(tmp_path / name, X=signals * unit, y=LABELS, subject=[1, 1, 2, 2])
    with pytest.warns(LoadWarning, match="b.npz.* seem to be in microvolts"):
        X, _ = load([tmp_path / "a.npz", tmp_path / "b.npz"])
    np.testing.assert_allclose(X[4:], signals)
    assert X.subjects[::2].tolist() == ["a:1", "a:2", "b:1", "b:2"]


def test_listed_arrays_without_ids_are_named_by_their_paths(tmp_path):
    for name in ("A01T", "A01E", "A02T"):
        np.savez(tmp_path / name, X=trials_of(make_raw()), y=LABELS)
    (tmp_path / "notes.json").touch()
    assert load(sorted(tmp_path.iterdir()))[0].subjects[::4].tolist() == [1, 1, 2]


def test_sessions_listed_as_sources_get_a_warning(tmp_path):
    days = [save(make_raw(), tmp_path / day / "ann_raw.fif").parent for day in ("day1", "day2")]
    with pytest.warns(LoadWarning, match="name the folder above them"):
        second(days)


def test_the_record_says_what_was_read(labs):
    loaded = read(labs / "a", preset="erp", resample=100)
    record = json.loads(json.dumps(loaded.record))
    assert [(f["subject"], f["n_trials"]) for f in record["files"]] == [(1, 4), (1, 4), (2, 4)]
    assert record["pooled"][0]["files"] == sorted(map(str, labs.glob("a/S01/*")))
    facts = ("sfreq", "recorded_sfreq", "channels", "left_out", "bands", "window")
    assert [record[key] for key in facts] == [100, [128], NAMES, ["EOG"], [[1, 30]], [0, 0.8]]
    assert (loaded.onsets.tolist(), loaded.files[-1]) == (3 * ONSETS, record["files"][-1]["name"])


def test_a_second_band_has_the_very_same_trials():
    raw = make_raw()
    raw._data[0, 5 * 128 + 60] += 1e-3
    raw._data[0, 8 * 128 :] += 2e-4 * np.sin(np.arange(6 * 128) * 2 * np.pi / 128)  # only broad
    with pytest.warns(LoadWarning, match="1 swung"):
        loaded = read(raw, window=(0, 1), band=(8, 30), reject=150, broad=(0.5, 70))
    np.testing.assert_array_equal(loaded.X, second(raw, band=(8, 30))[0][[0, 2, 3]])
    np.testing.assert_array_equal(loaded.broad, second(raw, band=(0.5, None))[0][[0, 2, 3]])


def test_windows_labelled_by_their_path(tmp_path):
    raws = [make_raw(seed=seed).set_annotations(None) for seed in range(3)]
    for raw, name in zip(raws, ["rest/ann", "rest/bo", "task/ann"], strict=True):
        save(raw, tmp_path / f"{name}_raw.fif")
    X, y = load(tmp_path, pattern="{label}/*.fif", window=(0, 2), every=0.5)
    windows = np.lib.stride_tricks.sliding_window_view(raws[2].get_data(), 256, axis=1)[:, ::64]
    np.testing.assert_array_equal(X[50:], windows.swapaxes(0, 1))
    assert (y[::25].tolist(), X.subjects[::25].tolist()) == (
        ["rest", "rest", "task"], ["ann", "bo", "ann"],
    )  # fmt: skip
    assert (X.spans[51, 1:].tolist(), len(set(X.spans[:, 0]))) == ([0.5, 2.5], 3)
    np.testing.assert_array_equal(load((X, y), events="task")[0].spans, X.spans[50:])
    with pytest.raises(ValueError, match="with the every option"):
        load(tmp_path, pattern="{label}/*.fif", window=(0, 2))
    with pytest.raises(ValueError, match=r"No markers were found.*every.*\{label\}"):
        load(tmp_path, window=(0, 2), every=1)


def test_real_recordings_without_markers(data_dir):
    options = {"pattern": "{subject}_{label}.edf", "events": {1: "rest", 2: "task"}}
    X, y = load(data_dir / "unmarked", window=(0, 2), every=1, resample=125, **options)
    assert (X.shape[1:], set(X.subjects)) == ((20, 250), {0, 2})
    assert np.unique(y[X.subjects == 0], return_counts=True)[1].tolist() == [181, 61]


def test_windows_stay_within_their_marker():
    raw = make_raw()
    raw.annotations.duration[:] = [2, 0, 2.5, 0]
    loaded = read(raw, window=(0.5, 1.5), every=1, events=["right"])
    assert loaded.onsets.tolist() == [5.5, 6.5, 8.5, 9.5]
    assert not overlapping(loaded.X)
    everything = read(raw, window=(0, 2), every=1, labelled=False)
    assert "".join(label[:1] or "-" for label in everything.y) == "--l--rr-r--ll"


@given(st.lists(st.tuples(st.integers(0, 1), st.integers(0, 20), st.booleans()), min_size=1))
def test_no_training_window_shares_a_sample_with_a_test_window(windows):
    recordings, starts, tested = np.array(windows).T
    X = Trials(np.zeros((len(windows), 1)), spans=np.c_[recordings, starts / 10, starts / 10 + 0.3])
    shares = (recordings[:, None] == recordings) & (abs(starts[:, None] - starts) < 3)
    train, test = np.flatnonzero(tested == 0), np.flatnonzero(tested)
    assert apart(X, train, test).tolist() == [row for row in train if not shares[row, test].any()]
    assert overlapping(X) == (shares.sum() > len(windows))


UNDER_A_CAP = """
import resource, sys
import psutil
from spdsk.datasets import load, simulate, simulate_recordings

study, _ = simulate_recordings(sys.argv[1], 8, 8)
cap = psutil.Process().memory_info().vms + 500 * 2**20
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
for request in (
    lambda: load(study, preset="erp", resample=160000),
    lambda: load(simulate(1, 1, 8, 3), resample=1e300),
    lambda: load(study, window=(0, 2), every=0.008),  # one file would fit
    lambda: load(study, window=(0, 2), every=1e-12),
    lambda: simulate(n_trials=10**9),
    lambda: simulate(duration=1e300),
    lambda: simulate_recordings(sys.argv[1], sfreq=1e7),
    lambda: simulate_recordings(sys.argv[1], n_subjects=10**12),
):
    try:
        request()
    except ValueError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the cap is Linux's")
def test_what_cannot_fit_is_refused_before_it_is_allocated(tmp_path):
    run = [sys.executable, "-c", UNDER_A_CAP, tmp_path]
    said = subprocess.run(run, capture_output=True, text=True, check=True).stdout.splitlines()
    named = ["resample=160000", "resample=1e+300", "every=0.008", "every=1e-12"]
    named += ["n_trials=1000000000", "duration=1e+300", "sfreq=10000000", "n_subjects=1000000000"]
    assert [option in line for option, line in zip(named, said, strict=True)] == [True] * 8
    assert "subject1_raw" in said[2]
