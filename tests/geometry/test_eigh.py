import os
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal
from threadpoolctl import threadpool_limits

from spdsk.geometry import eigh, eigvalsh, lapack, threads
from spdsk.geometry.lanes import batch
from tests.support import random_spd

DTYPES = [np.float64, np.float32]


def with_spectrum(values, count=19):
    Q = np.linalg.qr(np.random.default_rng(0).standard_normal((count, len(values), len(values))))[0]
    return (Q * values) @ Q.mT


def hard_matrices(d):
    grades = np.logspace(0, -12, d)
    tridiagonal = np.eye(d, k=1) + np.eye(d, k=-1)
    return np.concatenate([
        with_spectrum(np.repeat([1.0, 2.0], d)[::2]),
        with_spectrum(1 + 1e-13 * np.arange(d)),
        with_spectrum(1 + 1e-7 * np.arange(d)),
        with_spectrum(np.logspace(0, -16, d)),
        with_spectrum(np.arange(d) * (np.arange(d) % 3 == 0) * 1.0),
        with_spectrum(np.linspace(-1, 1, d)),
        random_spd(3, d) * grades * grades[:, None],
        random_spd(3, d) * grades[::-1] * grades[::-1, None],
        [np.eye(d), np.zeros((d, d)), np.ones((d, d)), np.diag(grades)],
        [np.eye(d)[::-1], tridiagonal],
        [tridiagonal + np.diag(abs(np.arange(d) - d // 2)), np.eye(d) + 1e-20 * tridiagonal],
    ])  # fmt: skip


def assert_decomposes(A, values, vectors):
    """Within a small multiple of the bound that LAPACK's own test suite uses."""
    assert values.dtype == vectors.dtype == A.dtype
    tolerance = 10 * max(A.shape[-1], 4) * np.finfo(A.dtype).eps
    A, values, vectors = (np.asarray(x, np.float64) for x in (A, values, vectors))
    expected = np.linalg.eigvalsh(A)
    norm = abs(expected).max(axis=-1, keepdims=True)
    assert (abs(values - expected) <= tolerance * norm).all()
    assert (np.diff(values) >= 0).all()
    assert abs(vectors.mT @ vectors - np.eye(A.shape[-1])).max() <= tolerance
    residual = np.tril(A) @ vectors + np.tril(A, -1).mT @ vectors - vectors * values[..., None, :]
    assert (abs(residual).max(axis=-1) <= tolerance * norm).all()


@pytest.fixture
def no_rescue(monkeypatch):
    monkeypatch.setattr(lapack, "decompose", lambda *_: pytest.fail("fell back to LAPACK"))


@pytest.mark.usefixtures("no_rescue")
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("d", [1, 2, 3, 4, 5, 8, 13, 22, 64])
def test_kernel_on_hard_spectra_at_any_scale(d, dtype):
    for scale in (1e-30, 1, 1e30):
        A = (hard_matrices(d) * scale).astype(dtype)
        assert_decomposes(A, *batch.eigh(A))


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("d", [128, 256])
def test_large_matrices(d, dtype):
    A = hard_matrices(d)[::8].astype(dtype)
    assert_decomposes(A, *eigh(A))


@given(arrays(np.float64, (17, 6, 6), elements=st.sampled_from([0, 0, 1, -1, 2, 1e-9, 1e9])))
def test_kernel_on_structured_matrices(A):
    assert_decomposes(A, *batch.eigh(A))


@pytest.mark.parametrize("shape", [(), (0,), (1,), (7,), (33,), (301,), (5, 0), (4, 3, 5)])
def test_any_leading_axes(shape):
    A = random_spd(int(np.prod(shape)), 12).reshape(*shape, 12, 12)
    values, vectors = eigh(A)
    assert vectors.shape == A.shape
    assert_allclose(values, np.linalg.eigvalsh(A), atol=1e-13)
    assert_allclose(eigvalsh(A), values, atol=1e-13)
    assert_allclose((vectors * values[..., None, :]) @ vectors.mT, A, atol=1e-13)


@pytest.mark.parametrize("triangle", ["L", "U"])
def test_reads_one_triangle_and_takes_integers(triangle):
    A = np.random.default_rng(0).integers(-9, 9, (64, 9, 9))
    assert_allclose(eigh(A, triangle).eigenvalues, np.linalg.eigvalsh(A, triangle), atol=1e-12)


@pytest.mark.parametrize("count", [3, 70])
@pytest.mark.parametrize("poison", [np.nan, np.inf])
def test_a_bad_matrix_leaves_its_lane_mates_bit_for_bit(count, poison):
    A = random_spd(count, 10)
    expected = eigh(A)
    A[1, 4, 2] = poison
    values, vectors = eigh(A)
    assert np.isnan(values[1]).all()
    assert_array_equal(np.delete(values, 1, 0), np.delete(expected.eigenvalues, 1, 0))
    assert_array_equal(np.delete(vectors, 1, 0), np.delete(expected.eigenvectors, 1, 0))


def test_results_do_not_depend_on_lane_mates():
    A = hard_matrices(9)
    order = np.random.default_rng(0).permutation(len(A))
    for shuffled, plain in zip(batch.eigh(A[order]), batch.eigh(A), strict=True):
        assert_array_equal(shuffled, plain[order])


def test_what_does_not_converge_goes_to_lapack(monkeypatch):
    monkeypatch.setattr(batch, "SWEEPS_PER_EIGENVALUE", 1)
    A = hard_matrices(10)
    assert_decomposes(A, *batch.eigh(A))


def test_non_square_is_refused():
    with pytest.raises(np.linalg.LinAlgError, match="square"):
        eigh(np.zeros((100, 5, 6)))


def test_threads_change_nothing_and_follow_the_limits(monkeypatch):
    A = random_spd(900, 22)
    with threadpool_limits(1):
        assert threads.thread_count() == 1
        expected = eigh(A)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert threads.thread_count() == 1
    monkeypatch.setattr(threads, "thread_count", lambda: 3)
    assert_array_equal(eigh(A).eigenvectors, expected.eigenvectors)


def test_blas_gets_its_threads_back(monkeypatch):
    def counts():
        return [library.num_threads for library in threads._libraries()]

    monkeypatch.setattr(threads, "_cores", lambda: 2)
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    with threadpool_limits(2):
        with suppress(KeyboardInterrupt), threads.kernels_get_the_threads():
            assert (set(counts()), threads.thread_count()) == ({1}, 2)
            raise KeyboardInterrupt
        assert set(counts()) == {2}


def run_python(code, **environment):
    command = [sys.executable, "-c", code]
    result = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


def test_a_second_process_does_not_compile():
    batch.eigh(random_spd(8, 4))
    run_python(
        "import numpy as np; from spdsk.geometry.lanes import batch, kernels\n"
        "batch.eigh(np.ones((8, 4, 4))); stats = kernels.decompose.stats\n"
        "assert stats.cache_hits and not stats.cache_misses"
    )


def test_works_with_nowhere_to_cache():
    run_python(
        "from numba.core.caching import CacheImpl; CacheImpl._locator_classes = []\n"
        "import numpy as np; from spdsk.geometry.lanes import batch, kernels\n"
        "assert batch.screen(np.eye(3)[None], 0.0, 0.0, 0.0).all()\n"
        "assert kernels.screen.stats.cache_path is None"
    )


def test_without_a_compiler_lapack_and_scipy_do_the_work():
    run_python(
        "import numpy as np, spdsk\n"
        "X, y = np.random.default_rng(0).standard_normal((90, 8, 99)), np.arange(90) % 2\n"
        "X[y == 1, 0] *= 3\n"
        "C = spdsk.FilterBankCovariances(sfreq=100).fit_transform(X)\n"
        "assert spdsk.TSLR().fit(C, y).score(C, y) == 1",
        NUMBA_DISABLE_JIT="1",
    )
