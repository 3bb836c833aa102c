"""Each learned part of RepSPD, the Stiefel graph network, TSMNet and the token transformer
finds what nothing else in them can.

Every test runs the part both ways, so it shows that it fails with the part frozen or cut.
"""

import warnings
from unittest import mock

import numpy as np
import pytest
import torch
from skorch.callbacks import Callback, Freezer, Initializer

from spdsk import (
    RepSPDClassifier,
    StiefelGraphClassifier,
    TokenTransformerClassifier,
    Trials,
    TSMNetClassifier,
)
from spdsk.networks.training.state import seeded
from spdsk.nn import dynamic_graph
from tests import planted
from tests.support import random_spd

QUICK = {"learning_rate": 0.02, "batch_size": 50, "dropout": 0.0, "random_state": 0}
SMALL = QUICK | {"n_filters": 4, "n_features": 6, "rank": 4, "initial_band": None}
BLIND_TO_FREQUENCY = {"kernel_duration": 0.01}


def held_out(model, X, y, frozen=()):
    """The score on the last third. Weights that match a pattern in ``frozen`` do not learn."""
    model.set_params(callbacks=[*(model.callbacks or []), *map(Freezer, frozen)])
    cut = 2 * len(y) // 3
    return model.fit(X[:cut], y[:cut]).score(X[cut:], y[cut:])


def repspd(**settings):
    return RepSPDClassifier(**SMALL | BLIND_TO_FREQUENCY | {"max_epochs": 8} | settings)


def test_repspds_attention_beats_uniform_attention_where_one_segment_carries_the_class():
    X, y = planted.one_marked_segment(300)
    learned, uniform = repspd(), repspd(temperature=1e9)
    assert held_out(learned, X, y) > 0.95 > 0.85 > held_out(uniform, X, y)
    marked = X.data[:, 2].reshape(len(X), 6, -1).var(axis=2).argmax(axis=1)
    assert learned.attention(X)[np.arange(len(X)), :, marked].mean() > 3 / 6


def test_repspds_graph_steers_by_a_cue_that_only_its_spectra_hold():
    X, y = planted.cued_segment(300)
    model = repspd(n_segments=2, max_epochs=8)
    assert held_out(model, X, y) > 0.93
    spectra = dynamic_graph.log_spectra
    with mock.patch("spdsk.nn.models.repspd.log_spectra", lambda *a: torch.ones_like(spectra(*a))):
        assert held_out(model, X, y) < 0.87


@pytest.mark.parametrize("source", ["node", "edge"])
def test_repspds_graph_remembers_the_segment_before(source):
    y = torch.arange(40) % 2
    spectra, links = torch.ones(40, 2, 3, 1), (1 - torch.eye(3)).repeat(40, 2, 1, 1)
    (spectra if source == "node" else links)[:, 0] *= 0.1 + y[:, None, None]

    def score(remembers):
        with seeded(0):
            encoder, head = dynamic_graph.GraphEncoder(3, 1, 8), torch.nn.Linear(8, 2)
        if not remembers:
            getattr(encoder, f"{source}_gru").weight_ih_l0.requires_grad_(False).zero_()
        optimizer = torch.optim.Adam([*encoder.parameters(), *head.parameters()], 0.05)
        for _ in range(40):
            optimizer.zero_grad()
            logits = head(encoder(spectra, links)[0][:, 1, 0])
            torch.nn.functional.cross_entropy(logits, y).backward()
            optimizer.step()
        return (logits.argmax(dim=1) == y).float().mean()

    assert score(True) == 1 > 0.5 >= score(False)


def test_geotop_teaches_a_trials_graph_to_find_its_own_covariances():
    X, y = planted.one_marked_segment(100, n_segments=2)
    X = X * np.exp(np.random.default_rng(0).standard_normal((100, 1, 1)))

    def last_loss(weight):
        model = repspd(n_segments=2, geotop_weight=weight, geotop_temperature=0.1, max_epochs=12)
        return model.fit(X, y).history_[-1, "train_geotop_loss"] / weight

    assert last_loss(0.9) + 0.3 < np.log(50) < last_loss(1e-9)  # a guess among the batch


def test_appendix_cs_gru_relates_one_segment_to_the_next():
    rng = np.random.default_rng(0)
    y, first = np.arange(150) % 2, rng.standard_normal((150, 2, 32))
    X = Trials(np.dstack([first, first * (2 * y - 1)[:, None, None]]), sfreq=64)  # an echo's sign
    with_gru, without = (repspd(n_segments=2, signal_hidden=size) for size in (8, None))
    assert held_out(with_gru, X, y) > 0.9 > 0.7 > held_out(without, X, y)


def faint_rhythm():
    """The class is whether a rhythm has 20 or 28 Hz, under a slow one of random strength."""
    rng = np.random.default_rng(0)
    y, time = np.arange(150) % 2, np.arange(128) / 64
    slow, fast = (
        np.sin(2 * np.pi * (hertz * time + rng.random((150, 2, 1))))
        for hertz in (6, 20 + 8 * y[:, None, None])
    )
    X = np.exp(0.5 * rng.standard_normal((150, 1, 1))) * slow + 2 * fast
    return Trials(X + 0.3 * rng.standard_normal(X.shape), sfreq=64), y


@pytest.mark.parametrize(
    ("cls", "settings", "kernels"),
    [
        (RepSPDClassifier, {"n_segments": 1}, "encoder.2.weight"),
        (StiefelGraphClassifier, {"graph": False}, "encoder.temporal.weight"),
        (TSMNetClassifier, {"anneal": False}, "temporal"),
    ],
)
def test_temporal_filters_find_a_rhythm_outside_their_first_band(cls, settings, kernels):
    sizes = {"n_filters": 1, "n_features": 2, "rank": 2, "initial_band": (2, 10), "batch_size": 25}
    model = cls(**QUICK | sizes | settings | {"kernel_duration": 0.3, "max_epochs": 12})
    assert (
        held_out(model, *faint_rhythm()) > 0.9 > 0.75 > held_out(model, *faint_rhythm(), [kernels])
    )


def test_stiefel_spatial_filters_see_how_two_electrodes_correlate():
    rng = np.random.default_rng(0)
    y, X = np.arange(150) % 2, rng.standard_normal((150, 2, 64))
    X[:, 1] = 0.6 * X[:, 1] + 0.8 * X[:, 0] * (2 * y - 1)[:, None]
    model = StiefelGraphClassifier(**SMALL, **BLIND_TO_FREQUENCY, graph=False, sfreq=64)
    assert held_out(model, X, y) > 0.9 > 0.7 > held_out(model, X, y, ["encoder.spatial"])


class OnTheFirstFeature(Callback):
    """Features are the filters' outputs as they are, and the projection starts near the first."""

    @torch.no_grad()
    def on_train_begin(self, net, **_):
        depthwise, pointwise = net.module_.encoder.separable.parameters()
        depthwise.copy_(torch.eye(5)[2])
        pointwise.copy_(torch.eye(2)[..., None])
        waves = torch.tensor([[6.0], [20.0]]) * torch.arange(33) * (2 * np.pi / 64)
        net.module_.encoder.temporal.weight[:, 0] = waves.cos() * torch.hann_window(33)
        net.module_.projection.weight.copy_(torch.tensor([[0.995], [0.0999]]))


def test_the_stiefel_projection_turns_to_the_feature_that_holds_the_class():
    sizes = {"n_filters": 2, "n_features": 2, "rank": 1, "graph": False}
    model = StiefelGraphClassifier(**QUICK, **sizes, callbacks=[OnTheFirstFeature()])
    learned, frozen = (
        held_out(model.set_params(stiefel_learning_rate=rate), *faint_rhythm(), ["encoder.*"])
        for rate in (1, 0)
    )
    assert learned > 0.85 > 0.7 > frozen


def test_the_scalp_graph_learns_to_compare_an_electrode_with_its_neighbour():
    rng = np.random.default_rng(0)
    loud = rng.integers(2, size=(150, 4))
    X = rng.standard_normal((150, 6, 64))
    X[:, :4] *= 1 + 5 * loud[..., None]
    X[:, 4:] *= 10  # so that z-scoring tells nothing
    y, pairs = loud[:, 0] ^ loud[:, 1], np.outer([0, 1, 10, 11, 20, 21], [1, 0, 0])

    def score(*frozen, **settings):
        sizes = {"n_filters": 1, "n_features": 2, "rank": 2, "initial_band": None, "max_epochs": 25}
        model = StiefelGraphClassifier(**QUICK, **sizes, **BLIND_TO_FREQUENCY, sfreq=64)
        model.set_params(**{"positions": pairs, "n_neighbors": 1, "learning_rate": 0.05} | settings)
        return held_out(model, X, y, ["encoder.*", *frozen])

    flat = Initializer("graph_layer.score.2.weight", torch.nn.init.zeros_)
    assert score() > 0.8
    assert score("graph_layer.*", callbacks=[flat]) < 0.75
    assert score(positions=pairs[[0, 2, 1, 3, 4, 5]]) < 0.75
    assert score(graph=False) < 0.75


def transformer(**settings):
    sizes = {"width": 16, "depth": 1, "n_heads": 2, "token_dropout": 0.0, "max_epochs": 12}
    return TokenTransformerClassifier(**QUICK | sizes | settings)


def test_bures_wasserstein_distances_tell_which_bands_are_alike():
    X, y = planted.related_bands(150)
    unread = [Initializer("projection.weight", torch.nn.init.zeros_), Freezer("projection.weight")]
    model = transformer(geometry_weight=0.5, callbacks=unread)  # so that it cannot memorise tokens
    assert held_out(model, X, y) > 0.9
    with mock.patch("spdsk.networks.tokens.token_distances", lambda X, _: 0 * X[:, :, 0, :3]):
        assert held_out(model, X, y) < 0.7


def test_token_attention_learns_to_compare_two_bands():
    loud = np.random.default_rng(0).integers(2, size=(150, 2))
    X = random_spd(300, 2, dof=200).reshape(150, 2, 2, 2) * (1 + 3 * loud[..., None, None])
    y, cut = loud[:, 0] ^ loud[:, 1], Initializer("*.query_key_value.*", torch.nn.init.zeros_)
    assert held_out(transformer(max_epochs=20), X, y) > 0.9
    assert (
        held_out(transformer(max_epochs=20, callbacks=[cut]), X, y, ["*.query_key_value.*"]) < 0.85
    )


def test_only_the_positions_tell_which_band_responds():
    y, X = np.arange(90) % 3, random_spd(270, 3, dof=20).reshape(90, 3, 3, 3)
    X[np.arange(90), y, 0, 0] *= 4
    cut = [Initializer("positions", torch.nn.init.zeros_)]
    assert held_out(transformer(max_epochs=25), X, y) > 0.9
    assert held_out(transformer(max_epochs=25, callbacks=cut), X, y, ["positions"]) < 0.7


def test_bn_embed_brings_out_a_tiny_difference():
    y = np.arange(90) % 2
    X = np.eye(3) + 1e-4 * random_spd(90, 3) + 4e-3 * y[:, None, None]
    normalised, plain = (transformer(batch_norm=on, learning_rate=3e-3) for on in (True, False))
    assert held_out(normalised, X, y) > 0.9 > 0.7 > held_out(plain, X, y)


def test_tsmnets_statistics_remove_a_new_domains_gain():
    y, X = np.arange(150) % 2, np.random.default_rng(0).standard_normal((150, 1, 64))
    X *= (1 + y[:, None, None]) * np.repeat([1, 1, 2], 50)[:, None, None]

    def score(domains):
        model = TSMNetClassifier(**QUICK, n_filters=1, max_epochs=10)
        return held_out(model, Trials(X, domains, 64), y)

    assert score(np.arange(150) // 50) > 0.9
    with warnings.catch_warnings(action="ignore"):
        assert score(np.ones(150)) < 0.7
