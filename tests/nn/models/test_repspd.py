import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from scipy import linalg, signal
from scipy.spatial.distance import cdist
from scipy.special import softmax
from scipy.stats import zscore
from torch.testing import assert_close

from spdsk.networks.training.state import seeded
from spdsk.nn import RepSPD
from spdsk.nn.dynamic_graph import GramLift, GraphEncoder, log_spectra, strongest_links
from spdsk.nn.models.repspd import QUERIES, GraphProjector, ManifoldCrossAttention, geotop_loss
from spdsk.nn.signals import split_segments
from tests.support import random_spd


@pytest.fixture(autouse=True)
def _seed():
    with seeded(0):
        yield


def noise(*shape):
    return torch.randn(shape, dtype=torch.float64)


def test_segments_are_consecutive_and_centred():
    signals = noise(2, 3, 23)
    part = signals[:, :, 10:15]
    assert_close(split_segments(signals, 4)[:, 2], part - part.mean(dim=-1, keepdim=True))


@pytest.mark.parametrize("length", [32, 80, 20])
def test_spectra_equal_scipys(length):
    segments = noise(2, 3, length)
    options = {"nperseg": min(32, length), "nfft": 32, "detrend": False, "return_onesided": False}
    power = signal.welch(segments.numpy(), window="hamming", **options)[1]
    assert_allclose(log_spectra(segments, 32, 10), np.log1p(np.sqrt(power[..., 1:11])))


@pytest.mark.parametrize("tau", [1, 3, 20])
def test_graphs_keep_each_channels_strongest_links(tau):
    spectra = noise(7, 12).abs()
    similarity = 1 - cdist(spectra, spectra, "cosine")
    expected = np.zeros((7, 7))
    for i in range(7):
        for j in np.argsort(-similarity[i])[1 : tau + 1]:
            expected[i, j] = expected[j, i] = similarity[i, j]
    assert_allclose(strongest_links(spectra, tau), expected)


def test_the_graph_encoder_equals_a_loop_over_nodes_and_edges():
    encoder, spectra = GraphEncoder(5, 6, 8).double(), noise(2, 3, 5, 6).abs()
    adjacency = strongest_links(spectra, 2)
    ours = encoder(spectra, adjacency)[0]
    node_gru, edge_gru = torch.nn.GRU(6, 8).double(), torch.nn.GRU(1, 2).double()
    node_gru.load_state_dict(encoder.node_gru.state_dict())
    edge_gru.load_state_dict(encoder.edge_gru.state_dict())
    for trial, t, i in np.ndindex(2, 3, 5):
        nodes = [node_gru(spectra[trial, :, j])[0][t] for j in range(5)]
        messages = []
        for j in adjacency[trial, t, i].nonzero()[:, 0]:
            edge = edge_gru(adjacency[trial, :, i, j, None])[0][t]
            messages.append(torch.cat([encoder.gate(edge).sigmoid() * nodes[j], edge]))
        expected = encoder.update(torch.cat([nodes[i], torch.stack(messages).mean(dim=0)])).tanh()
        assert_close(ours[trial, t, i], expected)


def test_the_lift_is_spd_and_ignores_absent_items():
    lift, items = GramLift(3, 6, 1e-4).double(), noise(4, 3)
    present = torch.tensor([[1.0], [0.0], [1.0], [0.0]]).double()
    assert_close(lift(items, present), lift(items[::2]))
    assert torch.linalg.eigvalsh(lift(items))[0].item() == pytest.approx(1e-4)


def attention_case(metric):
    layer = ManifoldCrossAttention(5, 3, metric, 0.1, True).double().requires_grad_(False)
    C, S = random_spd(8, 5, dof=2).reshape(2, 4, 5, 5)
    Wq, Wk, Wv = (weight.numpy() for weight in layer.parameters())
    tangents, weights = layer(torch.tensor(C)[None], torch.tensor(S)[None])
    return tangents[0], weights[0], Wq.T @ C @ Wq, Wk.T @ S @ Wk, Wv.T @ S @ Wv


def test_cross_attention_equals_equations_1_to_3_then_reeig_and_logeig():
    tangents, weights, Q, K, V = attention_case("logeuclid")
    for t, query in enumerate(Q):
        distances = np.array([linalg.norm(linalg.logm(key) - linalg.logm(query)) for key in K])
        a = softmax(1 / (1 + np.log(1 + distances)) / 0.1)
        values, U = linalg.eigh(linalg.expm(np.tensordot(a, [linalg.logm(v) for v in V], 1)))
        assert_allclose(weights[t], a)
        assert_allclose(tangents[t], U * np.log(np.maximum(values, 1e-5)) @ U.T, atol=1e-10)


def test_the_euclidean_ablation_is_dot_product_attention():
    tangents, _, *matrices = attention_case("euclid")
    flat = (torch.tensor(M).reshape(1, 4, 9) for M in matrices)
    means = torch.nn.functional.scaled_dot_product_attention(*flat).reshape(4, 3, 3)
    assert_allclose(tangents, [linalg.logm(mean) for mean in means.numpy()], atol=1e-10)


def test_cross_attention_has_the_full_gradient():
    layer = ManifoldCrossAttention(4, 3, "logeuclid", 0.1, True).double()
    views = torch.tensor(random_spd(6, 4)).view(2, 1, 3, 4, 4).requires_grad_()
    assert torch.autograd.gradcheck(lambda both: layer(*both)[0], views)


def test_geotop_is_equation_4():
    g, u = noise(2, 6, 4)
    ratios = np.exp((1 - cdist(g, u, "cosine")) / 0.5)
    assert geotop_loss(g, u, 0.5) == pytest.approx(
        -np.log(ratios.diagonal() / ratios.sum(1)).mean()
    )


def test_the_four_queries_differ():
    mixed, signals, found = RepSPD(5, 2, query="node+edge"), noise(2, 5, 256).float(), []
    for query in QUERIES:
        network = RepSPD(5, 2, query=query).eval()
        assert not network.load_state_dict(mixed.state_dict(), strict=False).missing_keys
        found.append(network.attention(signals).flatten())
    assert torch.pdist(torch.stack(found)).min() > 1e-3


@pytest.mark.parametrize("query", QUERIES)
def test_every_weight_gets_a_gradient(query):
    network = RepSPD(5, 2, query=query)
    torch.nn.init.normal_(network.head[-1].weight)
    logits, terms = network(noise(4, 5, 256).float())
    (logits.square().mean() + terms["geotop_loss"]).backward()
    assert [name for name, weight in network.named_parameters() if not weight.grad.any()] == []


def test_learned_attention_is_equation_1_on_standardised_logarithms():
    layer = (
        ManifoldCrossAttention(5, 3, "logeuclid", "learned", True).double().requires_grad_(False)
    )
    offset, cooling = (weight.normal_(std=0.05).numpy() for weight in layer.scores.parameters())
    C, S = random_spd(8, 5, dof=2).reshape(2, 4, 5, 5)
    Wq, Wk = layer.query.weight.numpy(), layer.key.weight.numpy()
    Q, K = (
        zscore([linalg.logm(W.T @ M @ W).ravel() for M in view])
        for W, view in ((Wq, C + 0.1 * np.eye(5)), (Wk, S))
    )
    distances = np.sqrt(2 * cdist(Q + 10 * offset, K, "cosine"))
    expected = softmax(4 * np.exp(10 * cooling) / (1 + np.log1p(distances)), axis=1)
    assert_allclose(layer(torch.tensor(C)[None], torch.tensor(S)[None])[1][0], expected, atol=1e-3)


@pytest.mark.parametrize("kind", ["qr", "svd"])
def test_a_projector_sees_the_covariance_on_its_graphs_basis(kind):
    layer, (C, S) = GraphProjector(5, 3, kind, True).double(), random_spd(2, 5, dof=2)
    spanning = (C + np.eye(5)) @ layer.query.weight.detach().numpy()
    (Q, R), (U, _, Vt) = np.linalg.qr(spanning), np.linalg.svd(spanning, full_matrices=False)
    basis = Q * np.sign(np.diag(R)) if kind == "qr" else U @ Vt
    found = layer(torch.tensor(C), torch.tensor(S))[0].detach()
    assert_allclose(found, linalg.logm(basis.T @ S @ basis), atol=1e-10)
