"""Our CPU convolutions and fused loops against torch's layers."""

import copy

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch import nn
from torch.nn.functional import conv1d
from torch.testing import assert_close

from spdsk.networks.training.state import seeded
from spdsk.nn import RepSPD, StiefelGraph
from spdsk.nn.convolution import convolve, filter_rows
from spdsk.nn.fused import activate, filter_depthwise
from tests.nn.stock_layers import stock_layers


@pytest.fixture(autouse=True)
def _seed():
    with seeded(0):
        yield


def assert_same(ours, theirs, inputs, their_inputs=None, **tolerances):
    assert_close(ours, theirs, **tolerances)
    direction = torch.randn(ours.shape, dtype=ours.dtype)
    expected = torch.autograd.grad(theirs, their_inputs or inputs, direction)
    assert_close(torch.autograd.grad(ours, inputs, direction), expected, **tolerances)


@given(st.integers(1, 40), st.integers(0, 25), st.integers(1, 9))
def test_long_convolutions_at_any_length_and_stride(n_times, half, stride):
    x = torch.randn(2, 3, n_times, dtype=torch.float64, requires_grad=True)
    w = torch.randn(4, 3, 2 * half + 1, dtype=torch.float64, requires_grad=True)
    assert_same(convolve(x, w, stride), conv1d(x, w, None, stride, half), [x, w])
    expected = conv1d(x[:, :1], w[:, :1], None, stride, half).transpose(0, 1)
    assert_same(filter_rows(x[:, 0], w[:, 0], stride), expected, [x, w])


@pytest.mark.parametrize("n_times", [1, 2, 3, 37])
def test_the_depthwise_loop(n_times):
    layer = nn.Conv1d(3, 3, 5, padding="same", groups=3, bias=False)
    x = torch.randn(3, 4, n_times, requires_grad=True)
    expected = layer(x.transpose(0, 1)).transpose(0, 1)
    assert_same(filter_depthwise(x, layer), expected, [x, layer.weight], atol=2e-5, rtol=1e-5)


@pytest.mark.parametrize("momentum", [0.1, None])
def test_the_fused_normalisation_and_elu(momentum):
    ours = nn.Sequential(nn.BatchNorm1d(3, momentum=momentum), nn.ELU())
    ours[0].weight.data, ours[0].bias.data = torch.tensor([[0.01, 1, 9], [0, -1, 2]])
    theirs, x = copy.deepcopy(ours), (30 + torch.randn(3, 2500)).requires_grad_()
    for _ in range(2):
        results = activate(x, ours), theirs(x[None])[0]
    assert_same(*results, [x, *ours.parameters()], [x, *theirs.parameters()], atol=3e-4, rtol=1e-4)
    assert_close(ours.state_dict(), theirs.state_dict())
    assert activate(x * torch.tensor([[1], [torch.nan], [1]]), ours)[1].isnan().all()


@pytest.mark.parametrize("cls", [StiefelGraph, RepSPD])
def test_a_training_pass_equals_that_on_stock_layers(cls):
    options = (
        {"positions": torch.randn(5, 3)} if cls is StiefelGraph else {"temperature": "learned"}
    )
    network, signals = cls(5, 2, stride=3, dropout=0.0, **options), torch.randn(4, 5, 256)
    nn.init.normal_(network.head[-1].weight, std=0.1)

    twin = copy.deepcopy(network)

    def loss(network):
        logits, terms = network(signals)
        return logits + sum(terms.values())

    with stock_layers():
        expected = loss(twin)
    weights = (list(module.parameters()) for module in (network, twin))
    assert_same(loss(network), expected, *weights, atol=5e-3, rtol=5e-3)
