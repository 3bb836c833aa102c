"""The panel kernels, mostly at sizes far below their own so that the tests stay quick."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pyriemann.tangentspace import TangentSpace

from spdsk.geometry import distance, eigh, expm, lapack, logm, mean, scalar, spectral, threads, wide
from spdsk.geometry.karcher import TOLERANCE
from spdsk.geometry.lanes import batch
from spdsk.geometry.tangent import mean_and_tangent_vectors, tangent_vectors
from tests.geometry.test_eigh import DTYPES, assert_decomposes, hard_matrices
from tests.support import random_spd


@pytest.fixture
def narrow(monkeypatch):
    monkeypatch.setattr(spectral, "LARGEST_LANE_SIZE", 6)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("d", [7, 16, 33, 70])
def test_hard_spectra_at_any_scale(d, dtype, monkeypatch):
    monkeypatch.setattr(lapack, "decompose", lambda *_: pytest.fail("fell back to LAPACK"))
    for scale in (1e-30, 1e30):
        A = (hard_matrices(d) * scale).astype(dtype)
        assert_decomposes(A, *wide.eigh(np.tril(A)))


def test_a_matrix_depends_on_neither_lane_mates_nor_threads(monkeypatch):
    A = hard_matrices(40).astype(np.float32)
    expected, order = wide.eigh(A), np.random.default_rng(0).permutation(len(A))
    A[order[0], 4, 2] = np.nan
    monkeypatch.setattr(threads, "thread_count", lambda: 3)
    values, vectors = wide.eigh(A[order])
    assert np.isnan(values[0]).all()
    assert_array_equal(values[1:], expected[0][order[1:]])
    assert_array_equal(vectors[1:], expected[1][order[1:]])


def test_what_does_not_converge_goes_to_lapack(monkeypatch):
    monkeypatch.setattr(batch, "SWEEPS_PER_EIGENVALUE", 1)
    A = hard_matrices(10)
    assert_decomposes(A, *wide.eigh(A))


@pytest.mark.parametrize("dtype", DTYPES)
def test_every_operation_equals_lapack(dtype):
    X, G = random_spd(11, 37).astype(dtype), random_spd(11, 37, seed=1).astype(dtype)
    X[0] = np.eye(37)
    weights, whitener = np.arange(11) / 55, np.linalg.cholesky(G[0])

    def results(engine):
        values, vectors = engine.decompose(X, None, 0.0)
        yield engine.karcher_hessian(vectors, values, weights)(G[1]), 1e-5
        values, vectors = engine.decompose(X, whitener, 0.0)
        rounding = 1e3 * np.finfo(dtype).eps
        yield np.sort(engine.eigenvalues(X, whitener)), rounding
        yield engine.compose(vectors, np.log(values), False), rounding
        yield engine.compose(vectors, np.log(values), True), rounding
        yield engine.compose_sum(vectors, np.log(values)), rounding
        yield engine.differentiate(vectors, values, scalar.LOG, G), 1e2 * rounding

    for (ours, tolerance), (expected, _) in zip(results(wide), results(lapack), strict=True):
        assert_allclose(ours, expected, atol=tolerance)


@pytest.mark.parametrize("unit", [1e-50, 1e40])
@pytest.mark.parametrize(("spread", "condition"), [(0, 1), (0.02, 1e3), (0.1, 1e7), (0.4, 1)])
def test_the_shortcuts_cost_no_accuracy(narrow, spread, condition, unit):
    rng = np.random.default_rng(0)
    S, weights = spread * rng.standard_normal((40, 34, 34)), rng.uniform(1, 3, 40)
    S -= np.average(S, axis=0, weights=weights)  # so that the identity is the mean
    axes = np.linalg.qr(rng.standard_normal((34, 34)))[0] * np.geomspace(1, condition**-0.5, 34)
    X = unit * axes @ expm(S + S.mT) @ axes.T
    reference, vectors = mean_and_tangent_vectors(X, "riemann", weights)
    assert distance(reference, unit * axes @ axes.T) < TOLERANCE
    errors = vectors - tangent_vectors(X, reference, "riemann")
    assert np.linalg.norm(errors, axis=1).max() < TOLERANCE


@pytest.mark.parametrize("culprit", [np.zeros((20, 20)), np.diag([-1.0] + [1] * 19)])
def test_an_indefinite_matrix_is_named(narrow, culprit):
    X = random_spd(12, 20)
    X[5] = culprit
    with pytest.raises(ValueError, match="Matrix 5 is not positive definite"):
        mean(X)


def test_tangent_vectors_of_wide_matrices_equal_pyriemann(monkeypatch):
    X, moved, move = random_spd(9, 131), [], wide.move_logs
    monkeypatch.setattr(wide, "move_logs", lambda *arguments: moved.append(move(*arguments)))
    vectors = mean_and_tangent_vectors(5 * X, "riemann")[1]
    assert moved
    assert_allclose(vectors, TangentSpace().fit_transform(X), atol=1e-7)
    assert_allclose(expm(logm(X)), X, atol=1e-12)
    assert eigh(X).eigenvectors.flags.c_contiguous
