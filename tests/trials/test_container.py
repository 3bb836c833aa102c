import pickle

import joblib
import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from spdsk import Trials
from tests.support import toy_signals


@pytest.fixture
def X():
    return toy_signals(n_trials=4)[0]


@pytest.mark.parametrize(
    "rows", [slice(2, 9, 3), [7, 0, 0], np.arange(12) % 5 == 0, (np.array([5, 1]), ...), []]
)
def test_rows_keep_their_ids(X, rows):
    assert_array_equal(X[rows], X.data[rows])
    assert_array_equal(X[rows].domains, X.domains[rows])


def test_selecting_channels_and_samples_updates_the_description(X):
    assert X[:, [2, 0]].ch_names == ["Cz", "C3"]
    assert X[..., ::2].sfreq == 64
    for key in (0, (slice(None), 0), (..., None), ([0, 1], [0, 1])):
        assert type(X[key]) is np.ndarray


def test_arithmetic_and_copies_keep_the_ids(X):
    for result in (
        X * 2,
        1 - X,
        X.copy(),
        X.astype("f4"),
        pickle.loads(pickle.dumps(X)),
        Trials(X),
    ):
        assert_array_equal(result.domains, X.domains)
        assert result.ch_names == X.ch_names
    assert type(X @ X.mT) is np.ndarray


def test_ids_are_part_of_the_cache_key(X):
    assert joblib.hash(X) != joblib.hash(Trials(X, domains=0))


def test_a_domain_is_subject_by_session():
    X = Trials(np.zeros((4, 1)), subjects=["a/b", "a", "a", "a"], sessions=["c", "b/c", 1, 1.0])
    assert sorted(rows.tolist() for rows in X.domain_rows().values()) == [[0], [1], [2, 3]]
    assert X[1:].subjects.tolist() == ["a"] * 3


@pytest.mark.parametrize(
    "ids",
    [[1, "1", "b"], [1.0, 1, 2], pd.Categorical(["x", "x", "y"]), [(1, "T"), (1, "T"), (1, "E")]],
)
def test_ids_of_any_type(ids):
    groups = Trials(np.zeros((3, 1)), ids).domain_rows().values()
    assert sorted(rows.tolist() for rows in groups) == [[0, 1], [2]]


@pytest.mark.parametrize(
    "ids", [[1, np.nan, 2], ["a", None, "b"], ["a", np.nan, "b"], pd.array([1, None, 2], "Int64")]
)
def test_missing_ids_are_named(ids):
    with pytest.raises(ValueError, match=r"missing .* at trial 1"):
        Trials(np.zeros((3, 1)), ids)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"domains": [1, 2]}, "one id per trial"),
        ({"sfreq": 0}, "positive"),
        ({"ch_names": ["a"]}, "one per channel"),
        ({"ch_names": ["a", "a"]}, "repeats"),
        ({"positions": np.zeros((2, 2))}, "positions"),
    ],
)
def test_bad_descriptions(options, message):
    with pytest.raises(ValueError, match=message):
        Trials(np.zeros((3, 2, 5)), **options)


def test_trials_may_differ_in_length_but_not_in_channels():
    X = Trials([np.ones((2, 5)), np.ones((2, 6)), np.ones((2, 7))], [1, 2, 3], 128, ["C3", "C4"])
    assert (X[1:] * 2.0).domains.tolist() == [2, 3]
    X.copy()[0][:] = 2
    assert (X[0].max(), X.astype(np.float32)[2].dtype) == (1, np.float32)
    assert (X[1].shape, Trials(X[[0, 2]]).ch_names) == ((2, 6), ["C3", "C4"])
    with pytest.raises(ValueError, match="differ in shape"):
        Trials([np.ones((2, 5)), np.ones((3, 5))])


def test_epochs_give_ids_and_lose_stimulus_and_bad_channels(X):
    info = mne.create_info(X.ch_names, 128, ["eeg"] * 4 + ["stim"])
    info["bads"] = ["C4"]
    metadata = pd.DataFrame({"subject": X.domains, "session": ["a", "b"] * 6})
    epochs = mne.EpochsArray(X.data, info, metadata=metadata, verbose="error")
    for source in (epochs, [epochs[i] for i in range(12)]):
        trials = Trials(source)
        assert_array_equal(trials, X.data[:, [0, 2, 3]])
        assert (trials.ch_names, trials.sfreq, len(trials.domain_rows())) == (
            ["C3", "Cz", "FC3"],
            128,
            6,
        )
