import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from scipy import linalg
from scipy.spatial.distance import cdist
from scipy.special import softmax

from spdsk.networks.training.state import seeded
from spdsk.nn.models.coratt import CorAtt, CorrelationAttention


@pytest.fixture(autouse=True)
def _seed():
    with seeded(0):
        yield


def network():
    sizes = {"n_segments": 3, "n_filters": 4, "n_features": 5}
    filters = {"kernel_duration": 0.1, "initial_band": None, "feature_rate": None}
    module = CorAtt(3, 2, 90, 100, **sizes, **filters, regularization=1e-3, dropout=0.0)
    torch.nn.init.normal_(module.linear.weight)
    return module.eval()


def off(matrix):
    return matrix - np.diag(np.diag(matrix))


def off_log(segment):
    covariance = np.cov(segment)
    covariance = covariance / np.trace(covariance) + 1e-3 * np.eye(5)
    deviations = np.sqrt(np.diag(covariance))
    return off(linalg.logm(covariance / np.outer(deviations, deviations)))


def test_forward_equals_the_equations():
    module, signals = network().double().requires_grad_(False), torch.randn(2, 3, 90).double()
    skews = [A - A.T for A in module.attention.generators.numpy()]
    rotations = [(np.eye(5) - A) @ linalg.inv(np.eye(5) + A) for A in skews]
    for features, found in zip(module.front_end(signals).numpy(), module(signals), strict=True):
        logs = [off_log(segment) for segment in np.split(features, 3, axis=1)]
        queries, keys, values = ([off(R.T @ L @ R).ravel() for L in logs] for R in rotations)
        weights = softmax(1 / (1 + np.log(1 + cdist(queries, keys))), axis=1)
        means = (weights @ values).reshape(3, 5, 5)
        entries = np.concatenate([mean[np.triu_indices(5, 1)] for mean in means])
        assert_allclose(found, module.linear.weight.numpy() @ entries, atol=1e-7)


def test_gradients_are_finite_when_all_eigenvalues_and_all_segments_are_equal():
    layer, identities = CorrelationAttention(4), torch.eye(4).repeat(2, 3, 1, 1).requires_grad_()
    gradients = torch.autograd.grad(layer(identities).sum(), [identities, layer.generators])
    assert all(gradient.isfinite().all() for gradient in gradients)


def test_silence_has_finite_gradients():
    module = network().train()
    module(torch.zeros(2, 3, 90)).sum().backward()
    assert all(weight.grad.isfinite().all() for weight in module.parameters())


def test_an_export_predicts_the_same():
    module, signals = network(), torch.randn(2, 3, 90)
    exported = torch.export.export(module, (signals,)).module()
    torch.testing.assert_close(exported(signals), module(signals), atol=1e-3, rtol=1e-3)
