import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pyriemann.geometry.distance import distance_wasserstein
from scipy import linalg
from scipy.stats import ortho_group

from spdsk import TokenEmbedding, nn
from spdsk.features.tokens import token_distances, tokenize
from tests.support import random_spd

seeds = st.integers(0, 10_000)


@pytest.mark.parametrize(
    ("embedding", "function"),
    [("logeuclid", linalg.logm), ("bures", linalg.sqrtm), ("euclid", np.array)],
)
def test_tokens_are_upper_triangles_row_by_row(embedding, function):
    X = random_spd(12, 4).reshape(6, 2, 4, 4) * np.array([1e-11, 3.0])[:, None, None]
    embedder = TokenEmbedding(embedding).fit(X)
    expected = [
        [
            function(C / power)[i, j]
            for C, power in zip(trial, embedder.power_, strict=True)
            for i in range(4)
            for j in range(i, 4)
        ]
        for trial in X
    ]
    assert_allclose(embedder.transform(X), expected, atol=1e-9)
    assert_allclose(embedder.power_, [1e-11, 3.0], rtol=0.2)


def test_unknown_embedding_is_refused():
    with pytest.raises(ValueError, match=r"embedding must be one of .*'bures'"):
        TokenEmbedding("riemann").fit(random_spd(3, 2))


def test_distances_between_tokens_equal_pyriemann():
    X = random_spd(12, 5).reshape(4, 3, 5, 5)
    expected = [[[distance_wasserstein(A, B) for A in trial] for B in trial] for trial in X]
    assert_allclose(token_distances(X, np.ones(3)), expected, atol=1e-6)


def with_spectrum(values, seed):
    U = ortho_group.rvs(len(values), random_state=seed)
    return U * values @ U.T


@pytest.mark.parametrize("kappa", [10.0, 1e4])
@pytest.mark.parametrize(("function", "power"), [(nn.sqrtm, 0.5), (nn.logm, 1.0)])
def test_gradient_conditioning_is_root_kappa_against_kappa(function, power, kappa):
    C = torch.tensor(with_spectrum(np.geomspace(1, kappa, 4), seed=0))
    jacobian = torch.autograd.functional.jacobian(function, C).reshape(16, 16)
    gains = torch.linalg.svdvals(jacobian)[:10]  # the other six directions are antisymmetric
    assert (gains[0] / gains[-1]).item() == pytest.approx(kappa**power, rel=1e-6)


def token_gap(A, B):
    first, second = tokenize(np.array([A, B]), np.ones(1), "bures")
    return np.linalg.norm(first - second)


def distortion(A, B):
    return token_gap(A, B) / distance_wasserstein(A, B)


def spectra(seed, size):
    return np.exp(np.random.default_rng(seed).uniform(-4, 4, (2, size)))


@given(seeds, st.integers(2, 8))
def test_commuting_matrices_keep_the_bounds_of_theorem_l3(seed, size):
    A, B = (with_spectrum(values, seed) for values in spectra(seed, size))
    assert 0.5**0.5 - 1e-6 <= distortion(A, B) <= 1 + 1e-6


def test_the_bounds_of_theorem_l3_are_tight():
    assert distortion(np.diag([1.0, 4.0]), np.diag([9.0, 2.0])) == pytest.approx(1)
    root = np.array([[1.0, 0.5], [0.5, 1.0]])
    assert distortion(root @ root, np.eye(2)) == pytest.approx(0.5**0.5)


@given(seeds, st.integers(2, 8))
def test_any_matrices_are_distorted_by_at_most_root_two(seed, size):
    """The lower bound is that of Eq. 14, and implies those of Eqs. 3 and 15."""
    A, B = (with_spectrum(values, seed + k) for k, values in enumerate(spectra(seed, size)))
    assert 0.5**0.5 - 1e-6 <= distortion(A, B) <= 2**0.5


def test_the_upper_bound_of_theorem_3_1_is_false():
    A, B = np.array([[5.0, 4.0], [4.0, 4.0]]), np.array([[4.0, 4.0], [4.0, 5.0]])
    assert distortion(A, B) == pytest.approx(1.17, abs=0.01)


def test_the_upper_bound_of_equation_14_is_false():
    A, B = 100 * np.eye(2), 400 * np.eye(2)
    printed = (4 / 2) ** 0.5 * np.linalg.norm(A - B) ** 0.5 * 100**-0.25
    assert token_gap(A, B) > 1.5 * printed


@given(seeds)
def test_the_bound_in_the_proof_of_equation_14_holds(seed):
    A, B = random_spd(2, 4, seed, dof=2)
    smallest = np.linalg.eigvalsh([A, B]).min()
    assert token_gap(A, B) <= np.linalg.norm(A - B) / (2 * smallest**0.5)
