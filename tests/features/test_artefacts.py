import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pyriemann.artifact_detection import Potato

from spdsk import ArtefactGate, Covariances
from tests.support import toy_signals

BLINKS = [3, 30, 31, 70]


@pytest.fixture(scope="module")
def X():
    signals, _ = toy_signals()
    signals[signals.domains == 2] = signals.data[signals.domains == 2] * 30
    signals[BLINKS, 0, 40:60] += 25 * signals.data[BLINKS].std(axis=(1, 2))[:, None]
    return Covariances().transform(signals)


def test_artefacts_are_found_in_known_and_new_domains_where_one_potato_fails(X):
    assert np.flatnonzero(~ArtefactGate().fit(X[:48]).predict(X)).tolist() == BLINKS
    assert np.flatnonzero(Potato().fit(X.data).predict(X.data) == 0).tolist() != BLINKS


def test_transform_puts_artefacts_on_the_threshold_and_leaves_the_rest(X):
    gate = ArtefactGate(2.5).fit(X)
    clean, tamed = gate.predict(X), gate.transform(X)
    assert_array_equal(tamed[clean], X[clean])
    assert_allclose(gate.score_samples(tamed)[~clean], 2.5, atol=1e-6)


def test_single_trials_need_calibration(X):
    gate = ArtefactGate().fit(X[:48])
    with pytest.raises(ValueError, match="partial_fit"):
        gate.predict(X[70:71])
    assert gate.partial_fit(X[48:68]).predict(X[69:71]).tolist() == [True, False]
    assert ArtefactGate().fit(X.data[48:68]).predict(X.data[69:71]).tolist() == [True, False]
