import pickle

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import spdsk
from spdsk import Covariances, Trials
from spdsk.datasets import load
from spdsk.storage.fingerprint import fingerprint
from tests.datasets.files import LABELS, ONSETS, make_raw, save, second
from tests.support import toy_signals


@pytest.fixture
def X():
    table = pd.DataFrame({"number": range(72), "day": pd.Timestamp("2020-01-01")}, range(100, 172))
    return Trials(toy_signals()[0], metadata=table)


@pytest.mark.parametrize("rows", [np.s_[3:9:2], [5, 1, 1], np.arange(72) % 7 == 0, np.s_[:0]])
def test_it_is_sliced_with_the_trials(X, rows):
    part = Covariances().transform(X)[rows]
    assert part.metadata["number"].tolist() == np.arange(72)[rows].tolist()
    assert part.metadata.index.tolist() == list(range(len(part)))
    assert pickle.loads(pickle.dumps(part)).metadata.equals(part.metadata)


def test_without_any_it_is_an_empty_table_that_takes_columns():
    X = toy_signals()[0]
    digest = fingerprint(X)
    assert X.metadata.shape == (72, 0)
    assert fingerprint(X) == digest
    X.metadata["run"] = np.arange(72) // 8
    derived = X * 2.0
    derived.metadata["other"] = 1
    assert (list(X.metadata), list(derived.metadata)) == (["run"], ["run", "other"])
    assert fingerprint(X) != digest


def test_a_table_of_another_length_is_refused(X):
    with pytest.raises(ValueError, match="3 rows but there are 72 trials"):
        X.metadata = {"run": [1, 2, 3]}


def test_with_data_keeps_names_only_while_they_can_apply(X):
    matrices = X.with_data(np.zeros((72, 5, 5)))
    assert (matrices.ch_names, matrices.sfreq) == (X.ch_names, 128)
    assert_array_equal(matrices.domains, X.domains)
    assert matrices.metadata.equals(X.metadata)
    assert X.with_data(np.zeros((72, 3, 3))).ch_names is None
    assert X[:5].with_data(np.zeros((5, 9))).ch_names is None
    assert X.with_data(X.data, same_channels=False).ch_names is None
    with pytest.raises(ValueError, match="3 rows for 72 trials"):
        X.with_data(X.data[:3])


def test_it_comes_from_epochs_even_after_a_splitter_has_cut_them(X):
    info = mne.create_info(X.ch_names, 128, "eeg")
    epochs = mne.EpochsArray(X.data, info, metadata=X.metadata, verbose="error")
    epochs.drop([0], verbose="error")
    assert Trials(epochs).metadata["number"].tolist() == list(range(1, 72))
    assert Trials([epochs[4], epochs[2]]).metadata["number"].tolist() == [5, 3]
    loaded = load(epochs)[0].metadata
    assert list(loaded) == ["file", "onset", "marker", "number", "day"]
    assert loaded["number"].tolist() == list(range(1, 72))


def test_load_says_where_each_trial_came_from(tmp_path):
    files = [save(make_raw(seed=i), tmp_path / f"{name}_raw.fif") for i, name in enumerate("ab")]
    X, y = second(tmp_path, events={"right": "R"})
    assert set(y) == {"R"}
    assert X.metadata.to_dict("list") == {
        "file": [str(file) for file in files for _ in range(2)],
        "onset": [t for t, label in zip(ONSETS, LABELS, strict=True) if label == "right"] * 2,
        "marker": ["right"] * 4,
    }
    again = load((X, y), subjects="b")[0]
    assert again.metadata.equals(X[2:].metadata)


@pytest.mark.filterwarnings("error:To load this model")
def test_a_model_that_keeps_trials_with_metadata_can_be_saved(X, tmp_path):
    y = np.arange(72) % 2
    model = spdsk.AnyMontage().fit(X[:48], y[:48])
    online = spdsk.OnlineDecoder(model)
    online.replay(X[48:56])
    spdsk.save_model(online, tmp_path / "model")
    assert_array_equal(
        spdsk.load_model(tmp_path / "model").replay(X[56:60]), online.replay(X[56:60])
    )
