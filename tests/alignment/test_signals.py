import numpy as np
import pytest
from numpy.testing import assert_allclose
from pyriemann.geometry.base import invsqrtm
from pyriemann.geometry.covariance import covariances
from pyriemann.geometry.mean import mean_euclid, mean_riemann

from spdsk import DomainWarning, SignalAlignment
from tests.support import toy_signals

X = toy_signals()[0]
TRAIN, NEW = X[X.domains < 3], X[X.domains == 3]


def whitened(signals, mean=mean_riemann):
    return invsqrtm(mean(covariances(signals, estimator="oas"))) @ signals


@pytest.mark.parametrize(("metric", "mean"), [("riemann", mean_riemann), ("euclid", mean_euclid)])
def test_known_and_new_domains_equal_pyriemann(metric, mean):
    aligned = SignalAlignment(metric).fit(TRAIN).transform(X)
    for domain in (1, 2, 3):
        rows = X.domains == domain
        assert_allclose(aligned.data[rows], whitened(X.data[rows], mean), atol=1e-5)
    assert (aligned.ch_names, aligned.sfreq) == (X.ch_names, X.sfreq)


def test_one_new_trial_needs_calibration():
    alignment = SignalAlignment().fit(TRAIN)
    with pytest.raises(ValueError, match="partial_fit"):
        alignment.transform(NEW[:1])
    assert_allclose(
        alignment.partial_fit(NEW).transform(NEW[:1]), whitened(NEW.data)[:1], atol=1e-5
    )


def test_without_ids_it_warns_and_whitens_the_pool():
    with pytest.warns(DomainWarning, match="no domain ids"):
        aligned = SignalAlignment().fit_transform(X.data)
    assert_allclose(aligned, whitened(X.data), atol=1e-5)


def test_an_average_reference_is_not_blown_up():
    with pytest.warns(UserWarning, match="rank 4 on 5"):
        aligned = SignalAlignment().fit_transform(X - X.mean(axis=1, keepdims=True))
    spectrum = np.linalg.eigvalsh(np.cov(np.hstack(aligned.data)))
    assert spectrum == pytest.approx([0, 1, 1, 1, 1], abs=0.25)
