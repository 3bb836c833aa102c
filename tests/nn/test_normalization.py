import numpy as np
import pytest
import torch
from pyriemann.geometry.distance import distance_riemann
from pyriemann.geometry.mean import mean_riemann
from torch.testing import assert_close

from spdsk import nn
from tests import congruence_paper as paper
from tests.support import random_spd

DOMAINS = torch.arange(40) % 2
MIXING = np.eye(3) + np.random.default_rng(0).normal(0, 0.5, (2, 3, 3))
RAW = np.stack([random_spd(20, 3, dof=2), random_spd(20, 3, dof=20)], axis=1)
X = torch.tensor(MIXING @ RAW @ MIXING.mT).flatten(0, 1)


def assert_normalised(result, tolerance):
    first, second = (result[domain::2].detach().numpy() for domain in (0, 1))
    for matrices in (first, second):
        np.testing.assert_allclose(mean_riemann(matrices), np.eye(3), atol=tolerance)
    spreads = [distance_riemann(M, np.eye(3), squared=True).mean() for M in (first, second)]
    assert spreads[0] == pytest.approx(spreads[1], rel=10 * tolerance)


def test_new_domains_are_normalised_by_their_own_trials():
    assert_normalised(nn.DomainBatchNorm(3).double().eval()(X, DOMAINS + 5), 1e-5)


def test_running_statistics_converge_and_then_serve_single_trials():
    layer = nn.DomainBatchNorm(3, 3, momentum=0.5).double()
    for _ in range(25):
        trained = layer(X, DOMAINS)
    assert_normalised(trained, 1e-5)
    assert layer.seen.flatten().tolist() == [True, True, False]
    assert_close(layer.eval()(X[1:2], DOMAINS[1:2]), trained[1:2])


def test_an_absent_domain_keeps_its_statistics():
    layer = nn.DomainBatchNorm(3, 2).double()
    layer.calibrate(X[1::2], 1)
    before = layer.log_means[1].clone(), layer.spreads[1].clone()
    layer(X[::2], DOMAINS[::2])
    assert_close((layer.log_means[1], layer.spreads[1]), before)


@pytest.mark.parametrize("metric", ["riemann", "logeuclid"])
def test_gradcheck_through_the_batch_statistics(metric):
    def normalise(matrices):
        layer = nn.DomainBatchNorm(3, 3, momentum=0.5, metric=metric).double()
        for domain in (0, 1):
            layer.calibrate(X[domain::2], domain)
        return layer((matrices + matrices.mT) / 2, DOMAINS[:6])

    assert torch.autograd.gradcheck(normalise, X[:6].clone().requires_grad_(), fast_mode=True)


@pytest.mark.parametrize("training", [True, False])
def test_the_head_is_the_papers_for_each_domain(training):
    head = nn.TangentHead(3, 4, n_domains=2).double().train(training)
    weight, bias = (torch.nn.init.normal_(p) for p in head.linear.parameters())
    logits = head(X, DOMAINS)
    for domain in (0, 1):
        assert_close(logits[domain::2], paper.head(X[domain::2], weight, bias))
