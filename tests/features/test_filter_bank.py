import numpy as np
import pytest
from numpy.testing import assert_allclose
from pyriemann.estimation import Covariances as PeerCovariances
from scipy.signal import butter, sosfiltfilt

from spdsk import FilterBankCovariances

SIGNALS = np.random.default_rng(0).standard_normal((7, 3, 150)) + 2
BANDS = [(8, 13), (20, 30)]


def filtered(signals):
    sections = (butter(4, band, "bandpass", fs=128, output="sos") for band in BANDS)
    reach = signals.shape[-1] - 1
    return [sosfiltfilt(sos, signals, padtype="even", padlen=reach) for sos in sections]


@pytest.mark.parametrize("estimator", ["oas", "scm", "cov", "lwf"])
def test_equals_scipy_and_pyriemann_without_a_fit(estimator):
    bank, peer = FilterBankCovariances(BANDS, estimator, sfreq=128), PeerCovariances(estimator)
    expected = np.stack([peer.transform(band) for band in filtered(SIGNALS)], axis=1)
    assert_allclose(bank.transform(SIGNALS), expected, atol=1e-12)
    expected = peer.transform(np.concatenate(filtered(SIGNALS), axis=1))
    assert_allclose(bank.set_params(stack=True).transform(SIGNALS), expected, atol=1e-12)


def test_trials_of_unequal_length_are_each_filtered_whole():
    bank = FilterBankCovariances(BANDS, sfreq=128)
    trials = [SIGNALS[0], SIGNALS[1, :, :90], SIGNALS[2]]
    assert_allclose(bank.fit_transform(trials), [bank.transform(x[None])[0] for x in trials])


def test_a_callable_sets_the_size():
    bank = FilterBankCovariances(BANDS, lambda x: np.cov(x[:2]), sfreq=128)
    whole = FilterBankCovariances(BANDS, "cov", sfreq=128).transform(SIGNALS)
    assert_allclose(bank.fit_transform(SIGNALS), whole[..., :2, :2])


def test_an_open_edge_is_refused():
    with pytest.raises(ValueError, match="list of"):
        FilterBankCovariances([(None, 30)], sfreq=128).fit(SIGNALS)
