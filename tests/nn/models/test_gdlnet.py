import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from scipy import linalg
from scipy.spatial.distance import cdist
from scipy.special import softmax

from spdsk.networks.training.state import seeded
from spdsk.nn.functional import leading_subspace
from spdsk.nn.models.gdlnet import GDLNet, GrassmannAttention


@pytest.fixture(autouse=True)
def _seed():
    with seeded(0):
        yield


def network():
    sizes = {"n_branches": 3, "n_filters": 4, "n_features": 6, "rank": 5, "subspace_size": 2}
    filters = {"kernel_duration": 0.1, "initial_band": None, "feature_rate": None}
    module = GDLNet(3, 2, 90, 100, **sizes, **filters, dropout=0.0)
    torch.nn.init.normal_(module.linear.weight)
    return module.eval()


def projector(spanning):
    Q = linalg.qr(spanning, mode="economic")[0]
    return Q @ Q.T


def test_forward_equals_the_equations():
    module, signals = network().double().requires_grad_(False), torch.randn(2, 3, 90).double()
    factors = [linalg.qr(W, mode="economic") for W in module.attention.maps.numpy()]
    maps = [Q * np.sign(np.diag(R)) for Q, R in factors]
    for features, found in zip(module.front_end(signals).numpy(), module(signals), strict=True):
        bases = [linalg.svd(np.cov(branch))[0][:, :2] for branch in np.split(features, 3)]
        queries, keys, values = ([projector(W.T @ U).ravel() for U in bases] for W in maps)
        weights = softmax(1 / (1 + np.log(1 + cdist(queries, keys))), axis=1)
        means = (weights @ values).reshape(3, 5, 5) * np.sqrt(2 - np.eye(5))
        entries = np.concatenate([mean[np.triu_indices(5)] for mean in means])
        assert_allclose(found, module.linear.weight.numpy() @ entries, atol=5e-4)


@pytest.mark.parametrize("eigenvalues", [[1, 2, 3, 4], [0, 0, 3, 3]])
def test_the_gradient_of_the_span_is_exact_even_with_ties_on_either_side(eigenvalues):
    def span(X):
        basis = leading_subspace(X, 2)
        return basis @ basis.mT

    U = torch.linalg.qr(torch.randn(4, 4).double())[0]
    assert torch.autograd.gradcheck(span, (U * torch.tensor(eigenvalues) @ U.T).requires_grad_())


@pytest.mark.parametrize("gap", [0, 1e-7, 1e-3])
def test_the_gradient_is_bounded_at_a_tie_across_the_edge(gap):
    X = torch.diag(torch.tensor([1.0, 1 + gap])).requires_grad_()
    leading_subspace(X, 1).sum().backward()
    assert X.grad.abs().max() < 1e3


def test_a_subspace_that_the_maps_drop_has_finite_gradients():
    layer, bases = GrassmannAttention(4, 3), torch.eye(4)[:, 2:].repeat(2, 3, 1, 1)
    layer.maps.data[:] = torch.eye(4, 3)
    layer(bases).sum().backward()
    assert layer.maps.grad.isfinite().all()


def test_silence_has_finite_gradients():
    module = network().train()
    module(torch.zeros(2, 3, 90)).sum().backward()
    assert all(weight.grad.isfinite().all() for weight in module.parameters())


def test_an_export_predicts_the_same():
    module, signals = network(), torch.randn(2, 3, 90)
    exported = torch.export.export(module, (signals,)).module()
    torch.testing.assert_close(exported(signals), module(signals), atol=1e-3, rtol=1e-3)
