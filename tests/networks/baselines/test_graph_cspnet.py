import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import eigvalsh

from spdsk import GraphCSPNetClassifier, Trials
from tests.support import toy_signals


def test_the_graph_links_near_nodes_of_one_rhythm_by_their_mean_covariances():
    X, y = toy_signals(n_domains=1, n_times=512)
    model = GraphCSPNetClassifier(kernel_width=0.1, max_epochs=1).fit(X, y)
    graph, means = model.module_.adjacency.numpy(), model._inputs(X).mean(axis=0, dtype=float)
    index = {(band, window): row for row, (_, band, window) in enumerate(model.nodes_.tolist())}
    assert len(index) == 6 * 4 + 3 * 8
    neighbours = {
        (1, 0): [(1, 0), (1, 1), (1, 2)],
        (4, 3): [(band, window) for band in (2, 3, 4) for window in (1, 2, 3)] + [(5, 3)],
        (8, 0): [(6, 0), (7, 0)] + [(8, window) for window in range(5)],
    }
    for node, linked in neighbours.items():
        expected = np.zeros(len(index))
        for other in linked:
            logs = np.log(eigvalsh(means[index[node]], means[index[other]]))
            expected[index[other]] = np.exp(-(logs**2).sum() / 0.1)
        assert_allclose(graph[index[node]], expected / expected.sum(), rtol=1e-3)


def test_only_the_graph_finds_power_that_moves_between_windows():
    # One class is loud in either window and as much quieter in the other. The logarithms of
    # the two cancel, but that of their mean does not.
    rng = np.random.default_rng(0)
    y = np.arange(300) % 2
    gains = 1.8 ** (y[:, None] * rng.choice([-1, 1], (300, 1)) * [1, -1])
    signals = rng.standard_normal((300, 3, 2, 128)) * gains[:, None, :, None]
    X = Trials(signals.reshape(300, 3, -1), sfreq=64)

    def score(reach):
        model = GraphCSPNetClassifier(bands=[(12, 28)], window=2, hidden_size=3, reach=reach)
        model.set_params(max_epochs=10, learning_rate=0.03, random_state=0)
        return model.fit(X[:150], y[:150]).score(X[150:], y[150:])

    assert score(reach=1) > 0.95
    assert score(reach=0) < 0.75


def test_the_authors_preset_trains_at_their_size():
    X, y = toy_signals(n_domains=1, n_trials=4, n_channels=22, n_times=512)
    module = GraphCSPNetClassifier.from_preset("paper", max_epochs=1).fit(X, y).module_
    assert module.first.weight.shape == (48, 36, 36)
    assert module.second.weight.shape == (48, 36, 22)
    assert module.linear.weight.abs().sum() > 0


@pytest.mark.parametrize("setting", [{"reach": -1}, {"kernel_width": 0}, {"rank": 0}])
def test_a_setting_out_of_range_is_named(setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        GraphCSPNetClassifier(**setting).fit(*toy_signals())
