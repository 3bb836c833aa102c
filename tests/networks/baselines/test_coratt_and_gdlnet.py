"""CorAtt and GDLNet, which share their front end and their attention weights."""

import pickle

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal

import spdsk
from spdsk import CorAttClassifier, GDLNetClassifier
from spdsk.nn.models import coratt, gdlnet

both = pytest.mark.parametrize("network", [CorAttClassifier, GDLNetClassifier])


def noise(n_channels, n_times):
    X = np.random.default_rng(0).standard_normal((8, n_channels, n_times))
    return X - X.mean(axis=1, keepdims=True), np.arange(8) % 2


def equal_weights(queries, keys):
    return torch.full((len(queries), queries.shape[1], keys.shape[1]), 1 / keys.shape[1])


def coupling_that_flips(n_trials):
    """Two channels agree in one half of a trial and oppose in the other. The class is the order."""
    X, y = np.random.default_rng(0).standard_normal((n_trials, 3, 128)), np.arange(n_trials) % 2
    signs = np.outer(2 * y - 1, np.repeat([1, -1], 64))
    X[:, 1] = 0.8 * signs * X[:, 0] + 0.6 * X[:, 1]
    return X, y


def test_only_attention_finds_the_order_of_two_correlations(monkeypatch):
    def accuracy():
        model = CorAttClassifier(
            sfreq=64,
            n_segments=2,
            n_filters=3,
            n_features=3,
            kernel_duration=0.01,
            max_epochs=30,
            learning_rate=0.02,
            random_state=0,
        )
        return model.fit(X[:96], y[:96]).score(X[96:], y[96:])

    X, y = coupling_that_flips(300)
    assert accuracy() > 0.95
    monkeypatch.setattr(coratt, "attention_weights", equal_weights)
    assert accuracy() < 0.62


def swapped_subspaces(n_trials):
    """Two groups of three channels, each loud on another axis. The class is which has which."""
    X, y = np.random.default_rng(0).standard_normal((n_trials, 6, 64)), np.arange(n_trials) % 2
    X[np.arange(n_trials), y] *= 3
    X[np.arange(n_trials), 4 - y] *= 3
    return X, y


class BranchPerGroup(GDLNetClassifier):
    """Each branch sees one group as it is. Learned filters could undo the swap by themselves."""

    def _initialize(self, module, inputs):
        module.front_end.requires_grad_(False)
        module.front_end.spatial[:] = torch.eye(6)
        module.front_end.temporal.weight[:] = torch.eye(6)[..., None]
        module.front_end.spatial_norm = module.front_end.temporal_norm = torch.nn.Identity()


def test_only_attention_finds_which_branch_has_which_subspace(monkeypatch):
    def accuracy():
        model = BranchPerGroup(
            sfreq=64,
            n_branches=2,
            n_filters=6,
            n_features=3,
            rank=2,
            subspace_size=1,
            kernel_duration=0.01,
            dropout=0.0,
            weight_decay=0.0,
            max_epochs=30,
            learning_rate=0.05,
            random_state=0,
        )
        return model.fit(X[:96], y[:96]).score(X[96:], y[96:])

    X, y = swapped_subspaces(300)
    assert accuracy() > 0.95
    monkeypatch.setattr(gdlnet, "attention_weights", equal_weights)
    assert accuracy() < 0.62


@both
@pytest.mark.parametrize(
    ("n_channels", "sfreq", "seconds"), [(3, 100, 0.8), (3, 1000, 0.8), (64, 160, 4)]
)
def test_takes_average_referenced_trials_and_predicts_each_alone(
    network, n_channels, sfreq, seconds
):
    X, y = noise(n_channels, round(sfreq * seconds))
    X[0, :, : X.shape[2] // 2] = 0  # a gap in the recording
    model = network(sfreq=sfreq, max_epochs=3, learning_rate=0.02, random_state=0).fit(X, y)
    together = model.predict_proba(X)
    assert np.isfinite(together).all()
    assert_allclose([model.predict_proba(x[None])[0] for x in X], together, atol=1e-4)


@both
def test_the_authors_preset_trains_every_weight_and_is_stored(network, tmp_path):
    X, y = noise(8, 125)
    options = {"sfreq": 125, "weight_decay": 0.0, "random_state": 0}
    # The classifier starts at zero, so the first step moves nothing else.
    start, model = (network.from_preset("paper", max_epochs=n, **options).fit(X, y) for n in (1, 2))
    for name, weight in model.module_.named_parameters():
        assert not weight.equal(start.module_.get_parameter(name)) or name.endswith("norm.bias")
    spdsk.save_model(model, tmp_path / "model.spdsk")
    for copy in (spdsk.load_model(tmp_path / "model.spdsk"), pickle.loads(pickle.dumps(model))):
        assert_array_equal(copy.predict_proba(X), model.predict_proba(X))


@pytest.mark.parametrize(
    ("network", "options", "n_times", "message"),
    [
        (CorAttClassifier, {}, 8, "n_segments=3 needs at least 9 samples"),
        (CorAttClassifier, {"n_features": 1}, 80, "n_features of at least 2"),
        (CorAttClassifier, {"regularization": 0}, 80, "regularization must be at least"),
        (GDLNetClassifier, {}, 4, "subspace_size=4 needs at least 5 samples"),
        (GDLNetClassifier, {"subspace_size": 10}, 80, "subspace_size < rank <= n_features"),
        (GDLNetClassifier, {"rank": 13}, 80, "subspace_size < rank <= n_features"),
    ],
)
def test_what_cannot_work_is_refused(network, options, n_times, message):
    with pytest.raises(ValueError, match=message):
        network(sfreq=100, **options).fit(*noise(3, n_times))
