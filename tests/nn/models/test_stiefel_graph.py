import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import correlate
from sklearn.neighbors import kneighbors_graph
from torch.nn import functional as F
from torch.optim.swa_utils import update_bn
from torch.testing import assert_close

from spdsk.datasets import simulate
from spdsk.networks.training.state import seeded
from spdsk.nn import GraphAttention, StiefelGraph
from spdsk.nn.scalp_graph import nearest_neighbors
from spdsk.nn.signals import band_pass_kernels
from tests.nn import naive_stiefel_graph as naive
from tests.support import random_spd

POSITIONS = torch.tensor(np.random.default_rng(0).standard_normal((7, 3)))
ADJACENCY = nearest_neighbors(POSITIONS, 2)
SIGNALS = torch.tensor(np.random.default_rng(1).standard_normal((3, 7, 90)))


def make_layer():
    with seeded(0):
        return GraphAttention(ADJACENCY, 4).double()


def make_network(**options):
    options = {"n_neighbors": 2, "kernel_size": 9, "standardize": False} | options
    with seeded(0):
        network = StiefelGraph(7, 3, POSITIONS, **options).double().eval()
        network.encoder.spatial.data += 0.2 * torch.randn_like(network.encoder.spatial)
    return network


def make_nodes(seed=0):
    return torch.tensor(random_spd(14, 4, seed, dof=2)).view(2, 7, 4, 4)


@pytest.mark.parametrize("k", [1, 3, 6])
def test_the_graph_is_scikit_learns_made_symmetric_with_self_loops(k):
    directed = kneighbors_graph(POSITIONS, k).toarray()
    assert (
        nearest_neighbors(POSITIONS, k).numpy() == (directed + directed.T + np.eye(7) > 0)
    ).all()


def test_ties_between_neighbours_do_not_depend_on_the_unit():
    grid = torch.cartesian_prod(*[torch.arange(3.0).double()] * 3)
    assert torch.equal(nearest_neighbors(grid, 2), nearest_neighbors(grid * 0.0137 + 0.3, 2))


def test_the_layer_and_its_gradients_equal_a_loop_over_nodes():
    layer, nodes = make_layer(), make_nodes().requires_grad_()
    ours = layer(nodes)
    loops = [naive.graph_layer(trial, ADJACENCY, *layer.parameters()) for trial in nodes]
    theirs = tuple(torch.stack(part) for part in zip(*loops, strict=True))
    assert_close(ours, theirs)
    (by_nodes, *by_weights), (expected, *expected_by_weights) = (
        torch.autograd.grad(result.sin().sum(), [nodes, *layer.parameters()])
        for result in (ours[0], theirs[0])
    )
    assert_close(by_nodes + by_nodes.mT, expected + expected.mT)
    assert_close(by_weights, expected_by_weights)


@given(st.integers(0, 10_000))
def test_lemma_4_outputs_are_spd_and_a_node_like_its_neighbours_is_fixed(seed):
    nodes, node = make_nodes(seed), seed % 7
    nodes[:, ADJACENCY[node]] = nodes[:, node, None].clone()
    updated = make_layer()(nodes.requires_grad_())[0]
    assert_close(updated[:, node], nodes[:, node])
    assert_close(updated, updated.mT)
    assert torch.linalg.eigvalsh(updated).min() > 0
    assert torch.autograd.grad(updated.sum(), nodes)[0].isfinite().all()


@pytest.mark.parametrize(("activation", "phi"), [("elu", F.elu), ("relu", F.relu)])
def test_the_network_equals_the_naive_one(activation, phi):
    network = make_network(stride=3, activation=activation)
    with seeded(0):
        update_bn([SIGNALS], network)
    weights = network.state_dict()
    expected = [naive.logits(weights, trial, ADJACENCY, 1e-3, 3, phi) for trial in SIGNALS]
    assert_close(network(SIGNALS)[0], torch.stack(expected))


def test_the_encoder_equals_equations_1_to_6():
    encoder, X = make_network(stride=2).encoder, SIGNALS[0].numpy()
    temporal, spatial, depthwise, pointwise = (
        weight.detach().numpy().squeeze()
        for weight in (encoder.temporal.weight, encoder.spatial, *encoder.separable.parameters())
    )

    def activate(Y):  # untrained batch normalisation, then ELU
        Y = np.array(Y) / np.sqrt(1 + 1e-5)
        return np.where(Y > 0, Y, np.expm1(Y))

    X = (X - X.mean()) / np.sqrt(X.var() + 1e-8)
    Y = activate([correlate(X, kernel[None], "same")[:, ::2] for kernel in temporal])
    Y = activate(spatial @ Y)
    Y = [correlate(rows, kernel[None], "same") for rows, kernel in zip(Y, depthwise, strict=True)]
    expected = activate(np.einsum("df,fct->cdt", pointwise, Y))
    assert_close(encoder(SIGNALS[:1])[0], torch.tensor(expected))


def test_initial_filters_peak_in_their_own_bands():
    peaks = np.abs(np.fft.rfft(band_pass_kernels(4, 65, (0.1, 0.3)), 1000)).argmax(axis=1) / 1000
    assert peaks == pytest.approx([0.125, 0.175, 0.225, 0.275], abs=0.01)


def test_the_floor_penalty_is_equation_20():
    network = make_network(floor=0.5, floor_weight=0.1, dropout=0.0).train()
    smallest = torch.linalg.eigvalsh(network.nodes(SIGNALS))[..., 0]
    expected = 0.1 * (0.5 - smallest).clamp(min=0).square().sum() / len(SIGNALS)
    ours = network(SIGNALS)[1]["floor_loss"]
    assert ours > 0
    assert_close(ours, expected)
    assert_close(
        *(torch.autograd.grad(loss, network.projection.weight) for loss in (ours, expected))
    )
    assert make_network(dropout=0.0).train()(SIGNALS)[1]["floor_loss"] == 0  # κ is below ε


def test_float32_is_enough_at_the_printed_size():
    network = make_network(n_filters=16, n_features=64, rank=48, regularization=1e-5)
    signals = torch.tensor(simulate(1, 1, n_trials=2, n_channels=7)[0].data * 1e6).double()
    with seeded(0):
        update_bn([signals], network)
    expected = network(signals)[0]
    assert_close(network.float()(signals.float())[0].double(), expected, atol=0.02, rtol=0)
