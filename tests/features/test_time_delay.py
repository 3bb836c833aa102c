import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from sklearn.pipeline import make_pipeline

from spdsk import MDM, Covariances, TimeDelayCovariances


def test_it_is_the_covariance_of_shifted_copies():
    X = np.random.default_rng(0).standard_normal((3, 2, 50))
    expected = [np.cov(np.vstack([x[:, 6:], x[:, 3:-3], x[:, :-6]])) for x in X]
    for delays, lag in ((3, 3), ([3, 6], 1)):
        assert_allclose(TimeDelayCovariances(delays, lag, "cov").transform(X), expected)


def test_it_finds_a_difference_in_spectrum_that_spatial_covariances_miss():
    X, y = np.random.default_rng(0).standard_normal((120, 2, 200)), np.arange(120) % 2
    X = np.array([lfilter([1], [1, label - 0.5], x) for x, label in zip(X, y, strict=True)])
    spatial, delayed = (
        make_pipeline(step, MDM()).fit(X[:60], y[:60]).score(X[60:], y[60:])
        for step in (Covariances(), TimeDelayCovariances(2))
    )
    assert spatial < 0.7 < 0.95 < delayed


@pytest.mark.parametrize("options", [{"delays": 10**12}, {"lag": 17}, {"delays": [-1]}, {"lag": 0}])
def test_impossible_delays_are_refused(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        TimeDelayCovariances(**options).fit(np.random.default_rng(0).random((3, 2, 50)))
