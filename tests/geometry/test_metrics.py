import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pyriemann.geometry import distance as peer_distance
from pyriemann.geometry import geodesic as peer_geodesic
from pyriemann.geometry import mean as peer_mean
from pyriemann.geometry.tangentspace import tangent_space

from spdsk.geometry import (
    distance,
    expm,
    from_tangent,
    geodesic,
    invsqrtm,
    karcher,
    logm,
    mean,
    to_tangent,
)
from tests.support import random_spd

PEER_NAMES = {
    "riemann": "riemann",
    "logeuclid": "logeuclid",
    "euclid": "euclid",
    "bures": "wasserstein",
}
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture(params=PEER_NAMES)
def metric(request):
    return request.param


@pytest.mark.parametrize("count", [1, 4, 90])
def test_equal_pyriemann(metric, count):
    X, weights, name = random_spd(count, 7, dof=2), np.arange(1.0, count + 1), PEER_NAMES[metric]
    at = random_spd(1, 7, seed=1)[0]
    expected = peer_mean.gmean(X, metric=name, sample_weight=weights)
    assert_allclose(mean(X, metric, weights), expected, atol=1e-7)
    assert_allclose(distance(X, at, metric), peer_distance.distance(X, at, name).ravel())
    assert_allclose(geodesic(X[0], at, 0.3, metric), peer_geodesic.geodesic(X[0], at, 0.3, name))


def test_tangent_maps_keep_distance_and_invert(metric):
    X, at = random_spd(60, 7), random_spd(1, 7, seed=1)[0]
    vectors = to_tangent(X, at, metric)
    assert_allclose(np.linalg.norm(vectors, axis=1), distance(X, at, metric))
    assert_allclose(from_tangent(vectors, at, metric), X, atol=1e-12)
    assert_allclose(to_tangent(X, mean(X, metric), metric).mean(axis=0), 0, atol=1e-8)


def test_distances_broadcast(metric):
    X = random_spd(9, 6)
    pairs = distance(X[:, None], X, metric, squared=True)
    assert_allclose(pairs, pairs.T, atol=1e-12)
    assert_allclose(pairs[2], distance(X[2], X, metric) ** 2, atol=1e-12)


@pytest.mark.parametrize("scale", [1e-30, 1e30])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_means_follow_the_scale(metric, scale, dtype):
    X = random_spd(60, 7)
    assert_allclose(mean((X * scale).astype(dtype), metric) / scale, mean(X, metric), atol=1e-6)


@given(st.integers(0, 2**32 - 1), st.integers(1, 9), st.integers(1, 60))
def test_riemannian_geometry_is_affine_invariant(seed, d, count):
    X, W = random_spd(count, d, seed), random_spd(1, d, seed + 1)[0] @ np.tri(d)
    moved = W @ X @ W.T
    assert_allclose(mean(moved), W @ mean(X) @ W.T, atol=1e-8)
    assert_allclose(distance(moved, moved[0]), distance(X, X[0]), atol=1e-8)


@pytest.mark.parametrize("count", [2, 5, 80])
@pytest.mark.parametrize("spread", [0.01, 0.5, 1.5])
def test_the_mean_of_widely_spread_matrices_has_no_gradient(count, spread):
    S = np.random.default_rng(0).standard_normal((count, 8, 8))
    X = expm(spread * (S + S.mT))
    whitener = invsqrtm(mean(X))
    assert np.linalg.norm(logm(whitener @ X @ whitener).mean(axis=0)) < 1e-5
    assert distance(karcher.karcher_mean(X, np.full(count, 1 / count))[0], mean(X)) < 1e-5


@pytest.mark.parametrize("unit", [1e-50, 1e-6, 1e40])
@pytest.mark.parametrize("condition", [1, 1e5, 1e7])
@pytest.mark.parametrize("spread", [0, 0.2])
def test_the_float32_first_pass_costs_the_mean_no_accuracy(spread, condition, unit):
    # Matrices in inverse pairs have the identity as their mean. 150 leave a block half full.
    rng = np.random.default_rng(0)
    S = spread * rng.standard_normal((75, 22, 22))
    axes = np.linalg.qr(rng.standard_normal((22, 22)))[0] * unit
    axes *= np.geomspace(1, condition**-0.5, 22)
    X = axes @ expm(np.concatenate([S + S.mT, -S - S.mT])) @ axes.T
    found = karcher.karcher_mean(X, np.full(150, 1 / 150))[0]
    assert distance(found, axes @ axes.T) < karcher.TOLERANCE


def test_non_convergence_warns(monkeypatch):
    monkeypatch.setattr(karcher, "_MAX_STEPS", 1)
    with warnings.catch_warnings(), pytest.warns(RuntimeWarning, match="did not converge"):
        mean(random_spd(9, 5, dof=2))


@pytest.mark.parametrize("weights", [[1, -1, 1], [0, 0, 0], [1, np.nan, 1], [1, 1]])
def test_bad_weights_are_refused(weights):
    with pytest.raises(ValueError, match=r"[Ww]eights"):
        mean(random_spd(3, 2), weights=weights)


def test_real_means_and_tangent_vectors_equal_pyriemann(bci_2a):
    X = bci_2a[0].data[:288]
    expected = peer_mean.mean_riemann(X)
    assert_allclose(mean(X), expected, rtol=1e-6)
    assert_allclose(to_tangent(X, expected), tangent_space(X, expected), atol=1e-9)
