import numpy as np
import pytest
from numpy.testing import assert_allclose
from pyriemann import tangentspace

from spdsk import RiemannianAlignment, TangentSpace
from tests.support import random_spd


@pytest.mark.parametrize("metric", ["riemann", "logeuclid", "euclid", "bures"])
def test_bands_are_separate_invertible_and_free_of_units(metric):
    X = random_spd(80, 6).reshape(40, 2, 6, 6)
    model = TangentSpace(metric)
    vectors = model.fit_transform(X)
    assert_allclose(vectors[:, 21:], TangentSpace(metric).fit_transform(X[:, 1] * 1e-12), atol=1e-6)
    assert_allclose(model.inverse_transform(vectors), X, atol=1e-10)


@pytest.mark.parametrize("aligned", [False, True])
def test_equals_pyriemann_on_real_covariances(bci_2a, aligned):
    X = bci_2a[0][:576]
    X = np.asarray(RiemannianAlignment().fit_transform(X) if aligned else X)
    ours, theirs = TangentSpace(), tangentspace.TangentSpace()
    assert_allclose(ours.fit_transform(X), theirs.fit_transform(X), atol=1e-6)
    assert_allclose(ours.reference_, theirs.reference_, atol=1e-6 * theirs.reference_.max())
