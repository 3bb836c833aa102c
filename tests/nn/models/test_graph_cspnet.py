import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from pyriemann.geometry.mean import mean_riemann
from scipy.linalg import block_diag, inv, sqrtm

from spdsk.nn.models.graph_cspnet import GraphCSPNet
from tests.support import random_spd


def spectral(function, matrix):
    values, vectors = np.linalg.eigh(matrix)
    return vectors * function(np.maximum(values, 1e-4)) @ vectors.T


@pytest.mark.parametrize(("hidden_size", "rank"), [(6, 4), (3, 2)], ids=["grows", "shrinks"])
def test_it_equals_the_layers_one_by_one(hidden_size, rank):
    torch.manual_seed(0)
    X = random_spd(15, 4).reshape(5, 3, 4, 4)
    X[0] *= 1e-4  # under ReEig's threshold
    module = GraphCSPNet(4, 2, 3, hidden_size=hidden_size, rank=rank).double().eval()
    with torch.no_grad():
        for weight in (module.adjacency, module.bias.weight, *module.linear.parameters()):
            weight += torch.rand_like(weight)
        module.norm.calibrate(module.matrices(torch.tensor(X)))
    w = {name: value.numpy() for name, value in module.state_dict().items()}

    matrices = []
    for trial in X:
        for shares, first, second in zip(
            w["adjacency"], w["first.weight"], w["second.weight"], strict=True
        ):
            mixed = sum(share * node for share, node in zip(shares, trial, strict=True))
            grown = block_diag(mixed, np.eye(len(first) - 4))
            matrices.append(second.T @ spectral(np.asarray, first.T @ grown @ first) @ second)
    move = inv(sqrtm(mean_riemann(np.array(matrices)))) @ w["bias.weight"]
    logs = np.array([spectral(np.log, move.T @ matrix @ move) for matrix in matrices])
    rows, columns = np.triu_indices(rank)
    vectors = (logs[:, rows, columns] * np.where(rows == columns, 1, 2**0.5)).reshape(5, -1)
    expected = vectors @ w["linear.weight"].T + w["linear.bias"]
    assert_allclose(module(torch.tensor(X)).detach(), expected, atol=1e-4)
