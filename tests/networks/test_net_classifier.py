import copy
import pickle

import mne
import numpy as np
import pytest
import spd_learn
import torch
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from torch import nn

from spdsk import NetClassifier, Trials
from tests.support import toy_covariances, toy_signals

X, y = toy_signals()


class Shallow(nn.Module):
    """braindecode's convention, with batch normalisation and a penalty of its own."""

    def __init__(self, n_chans=None, n_outputs=None, n_times=None, sfreq=None, n_filters=4):
        super().__init__()
        self.facts = n_chans, n_outputs, n_times, sfreq
        self.filters = nn.Conv1d(n_chans, n_filters, 1)
        self.head = nn.Sequential(nn.BatchNorm1d(n_filters), nn.LazyLinear(n_outputs))

    def forward(self, signals):
        logits = self.head(self.filters(signals).var(dim=-1).log())
        return logits, {"size_loss": 1e-3 * logits.square().mean(), "peak": logits.max()}


def test_sizes_come_from_epochs_and_a_last_trial_is_never_alone():
    epochs = mne.EpochsArray(X.data[:65] * 1e-6, mne.create_info(5, 128, "eeg"), verbose=False)
    net = NetClassifier(Shallow, learning_rate=0.05, max_epochs=20, random_state=0)
    assert net.fit(epochs, y[:65]).module_.facts == (5, 2, 128, 128)
    assert pickle.loads(pickle.dumps(net)).score(epochs, y[:65]) > 0.95
    row = net.history_[-1]
    assert row["train_loss"] == pytest.approx(
        row["train_cross_entropy_loss"] + row["train_size_loss"]
    )
    assert row["train_peak"] > 0
    with pytest.raises(ValueError, match="128 Hz"):
        net.predict(Trials(X.data, sfreq=256))


def test_grid_search_reaches_the_module():
    net = NetClassifier(Shallow, max_epochs=1)
    best = GridSearchCV(net, {"module__n_filters": [7]}, cv=2).fit(X, y).best_estimator_
    assert clone(best).fit(X, y).module_.filters.out_channels == 7
    assert net.module_params is None


@pytest.mark.filterwarnings("ignore:subspacedim")
@pytest.mark.parametrize("name", ["TSMNet", "MAtt", "SPDNet", "instance", "TensorCSPNet"])
def test_spd_learn_models_train_and_pickle(name):
    data, arguments = X[:16], None
    module = spd_learn.TSMNet(5, n_outputs=2) if name == "instance" else getattr(spd_learn, name)
    if name == "SPDNet":
        data = toy_covariances()[0][:16]
    if name == "TensorCSPNet":
        data, arguments = np.stack([data, data], axis=1), {"dims": (5, 6, 6, 4)}
    net = NetClassifier(module, module_params=arguments, max_epochs=2).fit(data, y[:16])
    for twin in (pickle.loads(pickle.dumps(net)), copy.deepcopy(net), copy.copy(net)):
        assert_array_equal(twin.predict_proba(data), net.predict_proba(data))
    assert_allclose(net.predict_proba(data[:1]), net.predict_proba(data)[:1], atol=1e-4)


def test_an_instance_gives_its_weights_and_precision_and_is_not_changed():
    module = nn.Linear(3, 2).double()
    vectors, start = X.data[:, 0, :3] * 5, module.weight.detach().clone()
    net = NetClassifier(module, normalize=False, max_epochs=1, learning_rate=1e-9).fit(vectors, y)
    expected = module(torch.tensor(vectors)).softmax(dim=1).detach()
    assert_allclose(net.predict_proba(vectors), expected, atol=1e-6)
    assert torch.equal(module.weight, start)
    assert not torch.equal(net.module_.weight, start)


def test_the_default_module_learns_from_signals():
    net = NetClassifier(learning_rate=0.05, max_epochs=10, random_state=0)
    counts = (X.data * 100).astype(np.int16)
    assert net.fit(counts, y).score(counts, y) > 0.95


@pytest.mark.parametrize(
    ("net", "message"),
    [
        (NetClassifier(print), "subclass or instance"),
        (NetClassifier(nn.Flatten), "no weights"),
        (NetClassifier(nn.Linear(128, 2)), "logits of shape"),
        (NetClassifier(nn.Linear(128, 2), module_params={"bias": False}), "not an instance"),
    ],
)
def test_unusable_modules_are_explained(net, message):
    with pytest.raises(ValueError, match=message):
        net.fit(X, y)
