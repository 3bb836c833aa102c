import copy

import pytest
import torch
from torch.testing import assert_close

from spdsk import nn
from spdsk.networks.training.state import seeded
from tests import congruence_paper as paper
from tests.support import random_spd

C = torch.tensor(random_spd(12, 6))


def perturbed(widths, **options):
    with seeded(0):
        network = nn.DeepCongruence(widths, **options).double()
        for weight in network.parameters():
            weight.data += 0.1 * torch.randn_like(weight)
    return network


@pytest.mark.parametrize("widths", [[6, 12, 12, 6], [6, 12, 18, 12, 6], [6, 4], [6, 3, 8]])
def test_a_composed_stack_equals_its_layers(widths):
    network = perturbed(widths)
    assert_close(network(C), paper.dldct(C, network.parameters()))


@pytest.mark.parametrize("widths", [[6, 4, 2, 4, 6], [6, 3, 6], [6, 6, 5, 3, 5, 6, 6], [6, 9, 6]])
def test_the_unet_equals_section_6_in_value_and_slope(widths):
    network = perturbed(widths, skips=True)
    weights = list(network.parameters())
    assert_close(network(C), paper.unet(C, weights))
    # Finite differences, since the transcription's own gradient fails at repeated eigenvalues.
    ends = [paper.unet(C, [W + step * W.sin() for W in weights]).sum() for step in (1e-6, -1e-6)]
    gradients = torch.autograd.grad(network(C).sum(), weights)
    slope = sum((G * W.sin()).sum() for G, W in zip(gradients, weights, strict=True))
    assert_close(slope, (ends[0] - ends[1]) / 2e-6, rtol=1e-4, atol=0)


@pytest.mark.parametrize("widths", [[6, 12, 12, 6], [6, 4, 2, 4, 6], [6, 18, 9, 4]])
def test_the_basis_of_appendix_i2_cancels(widths):
    weights = [weight.double() for weight in nn.DeepCongruence(widths).parameters()]
    assert_close(weights, paper.initial_weights(C, widths), atol=1e-6, rtol=0)


def test_a_grown_output_is_compared_on_the_subspace_of_the_input():
    network = nn.DeepCongruence([6, 12]).double()
    assert network.reconstruction(nn.logm(network(C)), nn.logm(C)) < 1e-5
    assert network.reconstruction(nn.logm(network(2 * C)), nn.logm(C)) > 2


@pytest.mark.parametrize("skips", [False, True])
def test_bands_are_separate_networks(skips):
    network = perturbed([6, 4, 6], skips=skips, n_bands=3)
    X, forward = C.view(4, 3, 6, 6), paper.unet if skips else paper.dldct
    assert_close(network(X)[:, 2], forward(X[:, 2], [W[2] for W in network.parameters()]))


def test_fisher_scatters_with_an_absent_class():
    Z, groups = C.clone().requires_grad_(), torch.tensor([0, 3, 3, 1] * 3)
    assert_close(nn.fisher_scatters(Z, groups, 5), paper.scatters(Z, groups))
    assert torch.autograd.gradcheck(nn.fisher_scatters, (Z, groups, 5), fast_mode=True)


def test_a_lopsided_unet_is_refused():
    with pytest.raises(ValueError, match="mirror"):
        nn.DeepCongruence([6, 4, 5], skips=True)


@pytest.mark.parametrize("skips", [False, True])
def test_mixed_precision_changes_nothing(skips):
    network = torch.nn.Sequential(perturbed([6, 4, 6], skips=skips), nn.DomainBatchNorm(6)).float()
    expected = copy.deepcopy(network)(C.float())
    with torch.autocast("cpu"):
        assert torch.equal(network(C.float()), expected)
