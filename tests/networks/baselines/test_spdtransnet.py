import numpy as np
from numpy.testing import assert_allclose
from pyriemann.geometry.mean import mean_riemann
from pyriemann.geometry.tangentspace import tangent_space
from sklearn.covariance import oas
from torch import nn

from spdsk import SPDTransNetClassifier
from spdsk.preprocessing.filters import butterworth, zero_phase
from tests.planted import one_marked_segment
from tests.support import toy_signals


def test_tokens_are_logarithms_of_augmented_and_whitened_covariances():
    def augmented(C):
        a = 0.25 * np.diag(C)[:, None]
        return np.block([[C + a @ a.T, a], [a.T, np.ones((1, 1))]])

    X, y = toy_signals(n_domains=1, n_times=256)
    model = SPDTransNetClassifier(bands=[(8, 30)], unfiltered=True, max_epochs=1).fit(X, y)
    tokens = model._inputs(X).reshape(len(X), 2, 2, -1)
    for band, signals in enumerate([X.data, zero_phase(butterworth(128, 8, 30), X.data, "even")]):
        signals = signals / np.exp(np.log(signals.var(axis=2).mean(axis=1)).mean() / 2)
        reference = augmented(mean_riemann(np.array([oas(trial.T)[0] for trial in signals])))
        late = np.array([augmented(oas(trial[:, 128:].T)[0]) for trial in signals])
        assert_allclose(tokens[:, band, 1], tangent_space(late, reference), atol=1e-3)


class AttentionAlone(SPDTransNetClassifier):
    """Without the layers that could single a token out by themselves."""

    uniform: bool = False

    def _initialize(self, module, inputs):
        block = module.encoder.blocks[0]
        module.encoder.place = block.first_norm = block.second_norm = nn.Identity()
        silenced = [block.feed_forward, *[block.attention.query] * self.uniform]
        for weight in nn.ModuleList(silenced).parameters():
            nn.init.zeros_(weight.requires_grad_(False))


def test_only_learned_attention_finds_the_marked_window():
    X, y = one_marked_segment(600, n_segments=8)

    def score(uniform):
        model = AttentionAlone(uniform=uniform, bands=[(2, 30)], window=1, augmentation=0)
        model.set_params(token_size=4, dropout=0, max_epochs=12, learning_rate=5e-3, random_state=0)
        return model.fit(X[:400], y[:400]).score(X[400:], y[400:])

    assert score(uniform=False) > 0.95
    assert score(uniform=True) < 0.75


def test_the_authors_preset_trains_at_their_size():
    X, y = toy_signals(n_domains=1, n_trials=4, n_channels=8, n_times=256)
    module = SPDTransNetClassifier.from_preset("paper", max_epochs=1).fit(X, y).module_
    assert module.embed.weight.shape == (351, 45)
    assert module.head[0].weight.shape == (1035, 10 * 351)
    assert module.head[-1].weight.abs().sum() > 0
