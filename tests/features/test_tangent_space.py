import numpy as np
import pytest
from numpy.testing import assert_allclose
from pyriemann import tangentspace
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from spdsk import Covariances, RiemannianAlignment, TangentSpace
from tests.support import random_spd, toy_signals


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


def test_a_pipeline_names_each_feature_for_its_channels():
    X, _ = toy_signals()
    X[:, 4] = X.data[:, 1] * np.repeat([1, -1], 36)[:, None] + X.data[:, 4]
    pipeline = make_pipeline(Covariances(), TangentSpace(), StandardScaler(with_std=False))
    table = pipeline.set_output(transform="pandas").fit_transform(X)
    assert table.std().idxmax() == "C4*FC4"
    assert list(table.columns) == list(pipeline.get_feature_names_out())
