from types import SimpleNamespace

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from skorch.history import History

from spdsk import StiefelGraphClassifier, Trials
from spdsk.networks.stiefel_graph import _Plateau
from spdsk.networks.training.callbacks import StopTraining
from spdsk.trials.electrodes import positions_of
from tests.support import toy_signals

X, Y = toy_signals(n_domains=1, n_trials=60)
LINE = np.outer([0, 1, 3, 7, 15], [1, 0, 0])


def quick(**parameters):
    return StiefelGraphClassifier(**{"max_epochs": 1, "sfreq": 128, "random_state": 0} | parameters)


def test_positions_come_from_names_as_people_write_them():
    written = ["Fc5.", "EEG FP1-REF", "T3", "cz", "C4.."]
    expected = positions_of(["FC5", "Fp1", "T7", "Cz", "C4"])
    assert_array_equal(quick().fit(Trials(X.data, ch_names=written), Y).positions_, expected)
    assert_array_equal(quick(ch_names=written).fit(X.data, Y).positions_, expected)


def test_given_positions_win_over_the_datas_which_win_over_its_names():
    placed = Trials(X, positions=LINE)
    assert_array_equal(quick().fit(placed, Y).positions_, LINE)
    assert_array_equal(quick(positions=2 * LINE).fit(placed, Y).positions_, 2 * LINE)


def test_positions_come_from_the_montage_of_epochs():
    names, places = list("abcde"), positions_of(X.ch_names)
    epochs = mne.EpochsArray(X.data, mne.create_info(names, 128, "eeg"), verbose="error")
    montage = mne.channels.make_dig_montage(
        dict(zip(names, places, strict=True)), coord_frame="head"
    )
    assert_allclose(quick().fit(epochs.set_montage(montage), Y).positions_, places)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({}, "where the electrodes are.*ch_names"),
        ({"ch_names": ["C3", "Left AUX", "C4", "X9", "Cz"]}, r"\['Left AUX', 'X9'\]"),
        ({"ch_names": ["C3", "C4"]}, "Got 2 ch_names"),
        ({"positions": LINE[:, :2]}, r"shape \(5, 3\)"),
        ({"pooling": "max"}, "pooling must be one of"),
    ],
)
def test_missing_or_wrong_settings_are_explained(parameters, message):
    with pytest.raises(ValueError, match=message):
        quick(**parameters).fit(X.data, Y)


def test_attention_is_zero_off_the_graph():
    weights = quick(positions=LINE, n_neighbors=1).fit(X, Y).attention(X)
    chain = abs(np.subtract.outer(range(5), range(5))) <= 1
    assert ((weights > 0) == chain).all()


def test_one_electrode_is_a_graph_too():
    model = quick().fit(X[:, :1], Y)
    assert_array_equal(model.attention(X[:3, :1]), np.ones((3, 1, 1)))


def test_each_trial_is_z_scored():
    model = quick().fit(X, Y)
    gains = np.geomspace(1e-12, 1e6, len(X))[:, None, None]
    assert_allclose(model.decision_function(X * gains), model.decision_function(X), atol=1e-4)


@pytest.mark.parametrize(
    "ablation",
    [{"graph": False}, {"orthonormal": False}, {"regularization": 0}, {"pooling": "average"}],
    ids=str,
)
def test_the_ablations_of_table_v_learn_and_differ(ablation):
    full, reduced = (quick(max_epochs=3, **p).fit(X[:40], Y[:40]) for p in ({}, ablation))
    assert reduced.score(X[40:], Y[40:]) >= 0.8
    assert abs(reduced.decision_function(X) - full.decision_function(X)).max() > 1e-3


def test_without_a_graph_there_are_neither_positions_nor_attention():
    model = quick(graph=False).fit(X.data, Y)
    assert model.positions_ is None
    with pytest.raises(ValueError, match="no graph layer"):
        model.attention(X)


def test_the_rates_decay():
    frozen, decayed = (quick(max_epochs=n, rate_decay=1e9).fit(X, Y).module_ for n in (1, 3))
    for before, after in zip(frozen.parameters(), decayed.parameters(), strict=True):
        assert_allclose(after.detach(), before.detach(), atol=1e-5)


@pytest.mark.parametrize(("last", "stops"), [(0.9996, True), (0.9994, False)])
def test_the_stopping_rule_compares_moving_averages(last, stops):
    history = History({"train_loss": loss} for loss in [9, 1, 1, 1, 1, 1, last])
    try:
        _Plateau(1e-4).on_epoch_end(SimpleNamespace(history=history))
    except StopTraining:
        assert stops
    else:
        assert not stops


def test_a_plateau_ends_the_fit():
    lengths = [len(quick(max_epochs=8, tol=tol).fit(X[:8], Y[:8]).history) for tol in (1, None)]
    assert lengths == [6, 8]
