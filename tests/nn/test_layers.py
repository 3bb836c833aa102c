import numpy as np
import pytest
import torch
from pyriemann.geometry.geodesic import geodesic_logeuclid
from torch.testing import assert_close

from spdsk import nn
from spdsk.networks.training.state import seeded
from tests.support import random_spd

X = torch.tensor(random_spd(6, 4))


@pytest.mark.parametrize("size", [2, 4, 7])
def test_congruence_stays_positive_definite(size):
    layer = nn.Congruence(4, size, epsilon=1e-3).double()
    assert_close(layer(X), layer.weight.T @ X @ layer.weight + 1e-3 * torch.eye(size))
    assert torch.linalg.eigvalsh(layer(X)).min() > 0.99e-3


def test_a_floored_logeig_is_reeig_then_logeig():
    assert_close(nn.LogEig(0.8)(X), nn.LogEig()(nn.ReEig(0.8)(X)))
    assert not torch.allclose(nn.LogEig(0.8)(X), nn.LogEig()(X))


def test_merge_is_the_log_euclidean_midpoint():
    expected = geodesic_logeuclid(X[:3].numpy(), X[3:].numpy(), 0.5)
    assert_close(nn.LogEuclideanMerge()(X[:3], X[3:]), torch.tensor(expected))


def test_stiefel_steps_find_the_leading_subspace():
    with seeded(0):
        layer = nn.Congruence(4, 2, stiefel=True, n_bands=6).double()
    optimizer = nn.StiefelAdam(layer, stiefel_lr=0.3)
    for _ in range(300):
        optimizer.zero_grad()
        (-torch.einsum("bii", layer(X)).sum()).backward()
        optimizer.step()
    assert_close(layer.weight.mT @ layer.weight, torch.eye(2).double().expand(6, 2, 2))
    leading = torch.linalg.eigvalsh(X)[:, -2:].sum(dim=1)
    assert_close(torch.einsum("bii", layer(X)), leading, atol=1e-4, rtol=0)


def test_each_kind_of_weight_gets_its_own_step():
    layers = torch.nn.ModuleList(
        [nn.Congruence(3, 5, stiefel=True), nn.Congruence(3, 3), torch.nn.Linear(3, 3, bias=False)]
    ).double()
    copies = [layer.weight.detach().clone().requires_grad_() for layer in layers]
    rng = np.random.default_rng(0)
    for layer, copy in zip(layers, copies, strict=True):
        copy.grad = torch.tensor(rng.normal(0, 0.1, copy.shape))
        layer.weight.grad = copy.grad.clone()
    nn.StiefelAdam(layers, 0.1, stiefel_lr=0.3, weight_decay=5).step()

    torch.optim.Adam([{"params": copies[1]}, {"params": copies[2], "weight_decay": 5}], 0.1).step()
    W, G = copies[0].detach().T, copies[0].grad.T
    moved = W - 0.3 * (G - W @ (W.T @ G + G.T @ W) / 2)
    gram_schmidt = moved @ torch.linalg.inv(torch.linalg.cholesky(moved.T @ moved).T)
    assert_close([layer.weight for layer in layers], [gram_schmidt.T, *copies[1:]])
