import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from sklearn.utils import get_tags

from spdsk import RiemannianAlignment, SPDNetClassifier, Trials
from tests.support import toy_covariances

X, y = toy_covariances(n_domains=4, n_channels=6)
TRAIN = X.domains != 4


def test_bimaps_learn_the_subspace_and_stay_orthonormal():
    C = RiemannianAlignment().fit_transform(X)
    net = SPDNetClassifier(widths=(4, 2), stiefel_learning_rate=1.0, random_state=0).fit(
        C[TRAIN], y[TRAIN]
    )
    assert net.score(C[~TRAIN], y[~TRAIN]) > 0.95
    first, second = (layer.weight.detach() for layer in net.module_.layers[::2])
    assert_allclose((first @ second).T @ first @ second, torch.eye(2), atol=1e-5)
    assert (first @ second)[:2].square().sum(dim=1).max() > 0.9  # a class channel is kept


def test_batch_norm_removes_a_shift_that_the_plain_network_cannot():
    gains = np.array([4.0, 1, 1, 1, 1, 1])
    shifted = Trials(X.data[~TRAIN] * gains * gains[:, None], domains=4)
    plain, normalised = (
        SPDNetClassifier(widths=(1.0,), batch_norm=on, random_state=0).fit(X[TRAIN], y[TRAIN])
        for on in (False, True)
    )
    assert normalised.score(shifted, y[~TRAIN]) > 0.9 > 0.7 > plain.score(shifted, y[~TRAIN])
    assert get_tags(normalised).transductive
    both = Trials(np.concatenate([X[:1], shifted]), [1] + [4] * len(shifted))
    expected = np.vstack([normalised.predict_proba(X)[:1], normalised.predict_proba(shifted)])
    assert_allclose(normalised.predict_proba(both), expected, atol=1e-5)
    with pytest.raises(ValueError, match="new domain '4' from 2 trial"):
        normalised.predict(shifted[:2])


@pytest.mark.parametrize("batch_norm", [False, True])
def test_bands_and_growing_layers(batch_norm):
    bands = Trials(np.stack([X.data, X.data * 1e-9], axis=1), X.domains)
    net = SPDNetClassifier(widths=(8, 4), batch_norm=batch_norm, random_state=0)
    assert net.fit(bands, y).score(bands, y) > 0.9


@pytest.mark.parametrize(("size", "width"), [(3, 3), (4, 4), (5, 4), (22, 16)])
def test_the_default_width_spares_none_of_a_few_channels(size, width):
    net = SPDNetClassifier(max_epochs=1).fit(*toy_covariances(n_channels=size))
    assert net.architecture_["widths"] == [size, width]
