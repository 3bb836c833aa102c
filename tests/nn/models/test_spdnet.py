import torch
from torch.testing import assert_close

from spdsk import nn
from tests import congruence_paper as paper
from tests.support import random_spd


def test_fused_layers_equal_bimap_reeig_logeig():
    network = nn.SPDNet([6, 4, 5], 3, floor=0.6).double()
    torch.nn.init.normal_(network.linear.weight)
    X = expected = torch.tensor(random_spd(8, 6))
    for layer in network.layers[::2]:
        expected = layer.weight.T @ expected @ layer.weight
        expected = paper.spectral(expected, lambda values: values.clamp(min=0.6))
    assert_close(network(X), network.linear(nn.vectorize(paper.log(expected))))
