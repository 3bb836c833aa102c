"""What the two classifiers of signals have in common."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

from spdsk import RepSPDClassifier, StiefelGraphClassifier, Trials
from spdsk.datasets import simulate
from spdsk.nn import Congruence
from tests.support import CHANNELS, toy_signals

pytestmark = pytest.mark.parametrize("network", [StiefelGraphClassifier, RepSPDClassifier])


def quick(network, **parameters):
    return network(max_epochs=1, random_state=0, **parameters)


def noise(n_times, sfreq, n_channels=3):
    X = np.random.default_rng(0).standard_normal((8, n_channels, n_times))
    return Trials(X, sfreq=sfreq, ch_names=CHANNELS[:n_channels]), np.arange(8) % 2


def projections(model):
    return [m.weight.detach() for m in model.module_.modules() if isinstance(m, Congruence)]


def test_learns_an_easy_simulated_subject_and_stays_orthonormal(network):
    X, y = simulate(n_subjects=1, n_sessions=1, n_trials=160, n_channels=8, effect=4)
    model = network(random_state=0).fit(X[:100], y[:100])
    assert model.score(X[100:], y[100:]) >= 0.8
    start = quick(network, stiefel_learning_rate=0).fit(X[:100], y[:100])
    for W, initial in zip(projections(model), projections(start), strict=True):
        assert_allclose(W.T @ W, np.eye(W.shape[1]), atol=1e-5)
        assert not torch.allclose(W, initial, atol=1e-5)


def test_the_unconstrained_ablation_leaves_the_manifold(network):
    model = quick(network, orthonormal=False).fit(*toy_signals())
    assert min(abs(W.T @ W - torch.eye(W.shape[1])).max() for W in projections(model)) > 1e-4


@pytest.mark.parametrize(("n_times", "sfreq"), [(9, 10), (37, 100), (1001, 250), (700, 2048)])
def test_any_length_and_rate(network, n_times, sfreq):
    X, y = noise(n_times, sfreq)
    model = quick(network).fit(X, y)
    for length in (n_times - 1, 3 * n_times):
        assert np.isfinite(model.predict_proba(noise(length, sfreq)[0])).all()


def test_too_short_a_trial_names_the_true_minimum(network):
    with pytest.raises(ValueError, match=r"at least \d+ samples per trial at 1000 Hz") as error:
        quick(network).fit(*noise(5, 1000))
    minimum = int(str(error.value).split("at least ")[1].split()[0])
    model = quick(network).fit(*noise(minimum, 1000))
    with pytest.raises(ValueError, match=f"at least {minimum} samples"):
        model.predict(noise(minimum - 1, 1000)[0])


def test_the_sampling_rate_is_needed_and_must_not_change(network):
    X, y = noise(64, 128)
    with pytest.raises(ValueError, match="needs the sampling rate"):
        quick(network).fit(Trials(X.data, ch_names=X.ch_names), y)
    with pytest.raises(ValueError, match="expects 128 Hz"):
        quick(network).fit(X, y).predict(noise(64, 256)[0])


def test_amplifier_offsets_do_not_matter(network):
    X, y = noise(64, 128)
    shifted = X + np.array([[3e6], [-1e7], [0]])
    expected = quick(network).fit(X, y).decision_function(X)
    assert_allclose(quick(network).fit(shifted, y).decision_function(shifted), expected, atol=5e-3)


def test_flat_and_bridged_channels_and_an_artefact(network):
    X, y = noise(128, 128, n_channels=5)
    X[:, 0], X[:, 1] = 0, X.data[:, 2]
    X[3, 4, 50] = 1e5
    assert np.isfinite(network(max_epochs=3, random_state=0).fit(X, y).predict_proba(X)).all()


def test_attention_depends_on_neither_order_nor_batch_mates(network):
    X, y = toy_signals()
    model = quick(network).fit(X, y)
    weights = model.attention(X)
    assert_allclose(weights.sum(axis=-1), 1, atol=1e-5)
    assert_allclose(model.attention(X[[40, 3]]), weights[[40, 3]], atol=1e-4)
    assert abs(weights[40] - weights[3]).max() > 1e-3


def test_the_printed_size_trains(network):
    X, y = noise(250, 250)
    model = network.from_preset("paper", max_epochs=2, random_state=0).fit(X, y)
    assert projections(model)[0].shape == {RepSPDClassifier: (20, 8)}.get(network, (64, 48))
    assert np.isfinite(model.predict_proba(X)).all()


def test_mixed_precision_spares_the_spd_operations(network):
    X, y = toy_signals()
    module, signals = quick(network).fit(X, y).module_, torch.tensor(X.data[:8]).float()
    expected = module(signals)[0]
    with torch.autocast("cpu", torch.bfloat16):
        assert module.encoder(signals).dtype == torch.bfloat16
        assert module.attention(signals).dtype == torch.float32
        assert_allclose(module(signals)[0].detach().float(), expected.detach(), atol=0.05)
        logits, terms = module.train()(signals)
    (logits.sum() + sum(terms.values())).backward()
    assert all(weight.grad.isfinite().all() for weight in module.parameters())


def test_no_tensor_strays_from_the_device(network):
    module = quick(network).fit(*toy_signals()).module_.to("meta").train()
    logits, terms = module(torch.empty(4, 5, 128, device="meta"))
    (logits.sum() + sum(terms.values())).backward()
    assert {weight.grad.device.type for weight in module.parameters()} == {"meta"}


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"rank": 40}, "rank, which n_features bounds"),
        ({"kernel_duration": 64}, "kernel_duration, in seconds"),
        ({"initial_band": (30, 8)}, "high edge of initial_band"),
        ({"initial_band": 8}, r"must be \(low, high\)"),
        ({"feature_rate": 0}, "feature_rate must be"),
        ({"n_neighbors": 0}, "n_neighbors must be"),
    ],
)
def test_bad_parameters_are_named(network, parameters, message):
    with pytest.raises(ValueError, match=message):
        quick(network, **parameters).fit(*noise(64, 128))
