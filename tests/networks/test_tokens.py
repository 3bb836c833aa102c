from unittest import mock

import numpy as np
import pytest
from sklearn.pipeline import make_pipeline

from spdsk import (
    TSLR,
    FilterBankCovariances,
    RiemannianAlignment,
    TokenMLPClassifier,
    TokenTransformerClassifier,
)
from spdsk.networks import tokens
from tests.support import load_2a, random_spd, toy_covariances, toy_signals


@pytest.mark.parametrize(
    ("preset", "n_channels", "n_classes", "printed"),
    [("paper", 22, 4, 827_908), ("paper-small", 8, 5, 136_581)],
)
def test_the_papers_parameter_counts(preset, n_channels, n_classes, printed):
    model = TokenTransformerClassifier.from_preset(preset, max_epochs=1)
    weights = model.fit(random_spd(10, n_channels), np.arange(10) % n_classes).module_
    left_out = ("positions", "embedding_norm")
    counts = [w.numel() for name, w in weights.named_parameters() if not name.startswith(left_out)]
    assert sum(counts) == printed


@pytest.mark.parametrize(
    "model",
    [
        TokenTransformerClassifier(),
        TokenTransformerClassifier(embedding="bures", batch_norm=False),
        TokenTransformerClassifier(embedding="euclid", depth=1, n_heads=2, width=16),
        TokenMLPClassifier(),
    ],
    ids=repr,
)
def test_learns_matrices_that_are_not_aligned(model):
    X, y = toy_covariances(n_domains=1, n_trials=90, n_classes=3)
    model.set_params(random_state=0).fit(X[:60], y[:60])
    assert model.score(X[60:], y[60:]) > 0.9


@pytest.fixture(scope="module")
def bands():
    X, y = toy_signals(n_domains=1, n_trials=90, n_times=512)
    return FilterBankCovariances().fit_transform(X), y


def test_geometric_attention_learns_and_keeps_trials_apart(bands):
    X, y = bands
    standard, geometric = (
        TokenTransformerClassifier(geometry_weight=weight, max_epochs=20, random_state=0).fit(
            X[:60], y[:60]
        )
        for weight in (0.0, 0.5)
    )
    assert geometric.score(X[60:], y[60:]) > 0.9
    odds = geometric.decision_function(X)
    assert abs(odds - standard.decision_function(X)).max() > 1e-3
    assert geometric.decision_function(X[7:8]) == pytest.approx(odds[7], abs=1e-4)
    rescaled = TokenTransformerClassifier(**geometric.get_params()).fit(X[:60] * 1e-12, y[:60])
    assert rescaled.decision_function(X * 1e-12) == pytest.approx(odds, abs=1e-2)


def test_tokens_and_distances_are_computed_once_per_fit(bands):
    with (
        mock.patch.object(tokens, "tokenize", wraps=tokens.tokenize) as tokenize,
        mock.patch.object(tokens, "token_distances", wraps=tokens.token_distances) as distances,
    ):
        TokenTransformerClassifier(geometry_weight=0.5, max_epochs=3).fit(*bands)
    assert (tokenize.call_count, distances.call_count) == (1, 1)


def test_geometric_attention_on_one_token_warns():
    with pytest.warns(UserWarning, match="one token.*FilterBankCovariances"):
        TokenTransformerClassifier(geometry_weight=0.5, max_epochs=1).fit(*toy_covariances())


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"embedding": "log"}, "embedding must be one of"),
        ({"width": 30}, "multiple of n_heads"),
        ({"depth": 0}, "depth must be an integer"),
        ({"geometry_weight": 2}, "geometry_weight must be"),
        ({"token_dropout": 1}, "token_dropout must be"),
        ({"batch_size": 1}, "batch_norm=True, batch_size"),
    ],
)
def test_bad_parameters_are_named(parameters, message):
    with pytest.raises(ValueError, match=message):
        TokenTransformerClassifier(**parameters).fit(*toy_covariances())


def test_close_to_tslr_from_one_real_session_to_the_next(data_dir):
    (X, y), (test, truth) = (load_2a(data_dir, session) for session in "TE")
    train, held = X.domains == 3, test.domains == 3
    ours, baseline = (
        make_pipeline(RiemannianAlignment(), model)
        .fit(X[train], y[train])
        .score(test[held].data, truth[held])
        for model in (TokenTransformerClassifier(random_state=0), TSLR())
    )
    assert ours > baseline - 0.05


def test_learns_which_band_holds_the_response():
    y = np.arange(120) % 3
    X = random_spd(360, 6, dof=8).reshape(120, 3, 6, 6)
    X[np.arange(120), y, 0, 0] *= 4
    model = TokenTransformerClassifier(random_state=0).fit(X[:90], y[:90])
    assert model.score(X[90:], y[90:]) > 0.9
