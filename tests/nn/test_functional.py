from functools import partial

import numpy as np
import pytest
import scipy.linalg
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.autograd import gradcheck
from torch.testing import assert_close

from spdsk import geometry, nn
from spdsk.nn import functional, spectral
from tests.support import random_spd

FUNCTIONS = {
    "logm": (nn.logm, np.log),
    "floored logm": (partial(nn.logm, floor=0.7), lambda x: np.log(np.maximum(x, 0.7))),
    "expm": (nn.expm, np.exp),
    "sqrtm": (nn.sqrtm, np.sqrt),
    "invsqrtm": (nn.invsqrtm, lambda x: x**-0.5),
    "powm": (partial(nn.powm, exponent=1.7), lambda x: x**1.7),
    "rectify": (partial(nn.rectify, floor=0.7), lambda x: np.maximum(x, 0.7)),
}


@pytest.fixture(params=FUNCTIONS)
def function(request):
    return FUNCTIONS[request.param][0]


@pytest.fixture(params=["kernel", "operator", "torch.linalg.eigh"], autouse=True)
def _either_path(request, monkeypatch):
    """The last is what a GPU runs."""
    if request.param != "kernel":
        for module in (functional, spectral):
            monkeypatch.setattr(module, "is_plain_cpu", lambda X: False)
    if request.param == "torch.linalg.eigh":
        monkeypatch.setattr(spectral, "_by_kernel", spectral._by_torch)


def gradient(function, X, direction):
    X = X.clone().requires_grad_()
    return torch.autograd.grad(function(X), X, direction.to(X))[0]


def with_spectrum(values, count):
    Q = np.linalg.qr(np.random.default_rng(0).standard_normal((count, len(values), len(values))))[0]
    return torch.tensor(Q * values @ Q.mT)


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize("count", [2, 120])
def test_values_match_scipy(name, count):
    function, scalar = FUNCTIONS[name]
    X = random_spd(count, 6)
    values, U = map(np.array, zip(*map(scipy.linalg.eigh, X), strict=True))
    expected = torch.tensor(U * scalar(values)[:, None] @ U.mT)
    assert_close(function(torch.tensor(X).view(2, -1, 6, 6)), expected.view(2, -1, 6, 6))


@pytest.mark.parametrize("values", [[0.3, 0.9, 2, 3], [1, 1, 1, 1], [0.5, 0.5, 2, 2 + 1e-9]])
@pytest.mark.parametrize("count", [1, 200])  # LAPACK, and the lanes
def test_gradcheck(function, values, count):
    X = with_spectrum(values, count).requires_grad_()
    assert gradcheck(lambda X: function((X + X.mT) / 2), X, fast_mode=count > 1)


def test_gradcheck_at_the_exact_identity(function):
    assert gradcheck(function, torch.eye(3, dtype=torch.float64, requires_grad=True))


@given(st.sampled_from([1e-6, 1e6, np.nan]), st.integers(0, 99))
def test_a_gradient_ignores_its_batch_mates(factor, seed):
    X = torch.tensor(random_spd(100, 6, seed)).float()
    direction = torch.tensor(random_spd(100, 6, seed + 1)) - 1
    mixed = torch.cat([X[:1], X[1:] * factor])
    expected = gradient(nn.logm, X[:1].double(), direction[:1]).float()
    assert_close(gradient(nn.logm, mixed, direction)[:1], expected, atol=1e-4, rtol=1e-4)


def test_float32_gradients_are_accurate_at_near_ties(function):
    X = with_spectrum([0.2, 1, 1 + 1e-6, 1 + 1e-4, 1.01, 3], 100)
    direction = torch.tensor(random_spd(100, 6))
    result = gradient(function, X.float(), direction)
    assert result.dtype == torch.float32
    assert_close(result, gradient(function, X, direction).float(), atol=2e-4, rtol=2e-4)


def test_rectify_passes_matrices_above_the_floor_and_lifts_one_below():
    X = with_spectrum([0.11, 1, 2, 3], 200)
    assert_close(nn.rectify(X, 0.1), X)
    X[150] = with_spectrum([0.09, 1, 2, 3], 1)
    assert torch.linalg.eigvalsh(nn.rectify(X, 0.1))[150, 0] == pytest.approx(0.1)


def test_eigenvalues():
    X = torch.tensor(random_spd(3, 4), requires_grad=True)
    assert_close(nn.eigvalsh(X), torch.linalg.eigvalsh(X))
    assert gradcheck(nn.eigvalsh, X)


@pytest.mark.parametrize("shape", [(4, 2), (4, 6), (3, 4, 2), (5, 3, 4, 4), (2, 1, 1, 4, 3)])
def test_congruence_broadcasts(shape):
    X = torch.tensor(random_spd(15, 4).reshape(5, 3, 4, 4), requires_grad=True)
    W = torch.tensor(np.random.default_rng(0).standard_normal(shape), requires_grad=True)
    assert_close(nn.congruence(X, W), W.mT @ X @ W)
    assert gradcheck(lambda X, W: nn.congruence((X + X.mT) / 2, W), (X, W), fast_mode=True)


def test_vectorize_matches_numpy():
    X = random_spd(3, 5)
    assert_close(nn.vectorize(torch.tensor(X)), torch.tensor(geometry.vectorize(X)))


def test_mixed_precision_is_suspended():
    X, W = torch.tensor(random_spd(3, 4)).float(), torch.eye(4)[:, :3] + 0.1
    with torch.autocast("cpu", torch.bfloat16):
        result = nn.logm(nn.congruence(X, W))
        assert nn.logm(X.bfloat16()).dtype == torch.float32
    assert_close(result, nn.logm(W.T @ X @ W))


def test_signals_are_refused():
    with pytest.raises(ValueError, match="square"):
        nn.logm(torch.ones(2, 3, 50))
