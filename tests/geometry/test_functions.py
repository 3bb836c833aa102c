import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

from spdsk import geometry
from spdsk.geometry import scalar, spectral
from tests.support import random_spd

# Three matrices go to LAPACK, and seventy to the lanes.
BOTH_ENGINES = pytest.mark.parametrize("count", [3, 70])


@BOTH_ENGINES
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-12), (np.float32, 5e-5)])
@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (geometry.logm, scipy.linalg.logm),
        (geometry.expm, scipy.linalg.expm),
        (geometry.sqrtm, scipy.linalg.sqrtm),
        (geometry.invsqrtm, lambda A: np.linalg.inv(scipy.linalg.sqrtm(A))),
        (lambda A: geometry.powm(A, 3), lambda A: A @ A @ A),
    ],
)
def test_equal_scipy(ours, theirs, dtype, tolerance, count):
    A = random_spd(count, 9)
    result = ours(A.astype(dtype))
    assert result.dtype == dtype
    assert_allclose(result[::9], [theirs(a) for a in A[::9]], atol=tolerance)


@BOTH_ENGINES
@pytest.mark.parametrize(
    "function", [scalar.LOG, scalar.EXP, scalar.SQRT, scalar.Function(scalar.IDENTITY, floor=0.7)]
)
def test_backward_equals_finite_differences(function, count):
    A, step = random_spd(count, 9), 1e-6 * random_spd(count, 9, seed=1)
    A[0], A[1] = np.eye(9), np.diag([1.0, 1, 1, 2, 2, 2 + 1e-9, 3, 3, 4])
    expected = spectral.forward(A + step, function)[0] - spectral.forward(A - step, function)[0]
    assert_allclose(
        spectral.backward(spectral.forward(A, function)[1], 2 * step), expected, atol=1e-13
    )


def test_a_batch_of_several_slabs(monkeypatch):
    A = random_spd(100, 9)
    expected = geometry.logm(A)
    monkeypatch.setattr(spectral, "_SLAB_ENTRIES", 1)
    assert_allclose(geometry.logm(A), expected, atol=1e-13)


@BOTH_ENGINES
def test_bad_matrices_are_named(count):
    A = random_spd(count, 9)
    for function, bad, message in [
        (geometry.logm, -A[2], "not positive definite"),
        (geometry.sqrtm, -A[2], "not positive definite"),
        (geometry.invsqrtm, 0, "not positive definite"),
        (geometry.logm, np.nan, "NaN"),
        (geometry.logm, np.triu(A[2]), "not symmetric"),
        (geometry.expm, 1e4 * A[2], "too large"),
    ]:
        B = A.copy()
        B[2] = bad
        with pytest.raises(ValueError, match=f"Matrix 2 .*{message}"):
            function(B)
