import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import subspace_angles
from scipy.signal import butter, sosfiltfilt
from sklearn.covariance import oas

from spdsk import BandTimeCovariances, EvokedWaveform, FlickerCorrelation, Trials, geometry
from spdsk.auto.views.cap import mirror_order
from spdsk.auto.views.rhythms import mirrored_entries

SIGNALS = np.random.default_rng(0).standard_normal((3, 4, 256))


def filtered(edges, kind):
    sections = butter(4, edges, kind, fs=128, output="sos")
    return sosfiltfilt(sections, SIGNALS, padtype="even", padlen=255)


def test_band_time_covariances_match_scipy_and_scikit_learn():
    step = BandTimeCovariances([(8, 13), (20, 30)], sfreq=128)
    matrices = step.fit_transform(SIGNALS)
    for view, (low, high, start, stop) in enumerate(step.views_):
        part = filtered([low, high], "band")[1, :, int(128 * start) : int(128 * stop)]
        assert_allclose(matrices[1, view], oas(part.T)[0], atol=1e-9)


def test_the_waveform_is_the_binned_low_pass():
    step = EvokedWaveform(high=8, sfreq=128)
    vectors = step.fit_transform(SIGNALS)
    bins = filtered(8, "low").reshape(3, 4, 32, 8).mean(axis=-1)
    expected = bins - bins.mean(axis=-1, keepdims=True)
    assert_allclose(vectors * step.scale_, expected.reshape(3, -1), atol=1e-9)


@given(st.integers(0, 100))
def test_flicker_correlation_is_the_cosine_of_the_smallest_angle_in_any_mixing(seed):
    mixing = np.random.default_rng(seed).standard_normal((6, 4))  # rank-deficient too
    found = FlickerCorrelation([13.3], sfreq=128).transform(mixing @ SIGNALS)
    phases = 2 * np.pi * 13.3 * np.arange(256)[:, None] / 128 * [1, 2]
    pair = (SIGNALS[0].T, np.hstack([np.sin(phases), np.cos(phases)]))
    angles = subspace_angles(*(part - part.mean(axis=0) for part in pair))
    assert found[0, 0] == pytest.approx(np.cos(angles.min()), abs=1e-6)


def test_mirrored_entries_swap_left_and_right():
    trials = Trials(SIGNALS, ch_names=["C3..", "Cz", "EEG C4-REF", "F3"])
    order = mirror_order(trials, 4)
    assert order.tolist() == [2, 1, 0, 3]
    matrix = np.cov(SIGNALS[0])
    swapped = geometry.vectorize(matrix)[mirrored_entries(order)]
    assert_allclose(swapped, geometry.vectorize(matrix[order][:, order]))


@pytest.mark.parametrize("bands", [[(8, 64)], [(13, 8)], [8, 30], []])
def test_bad_bands(bands):
    with pytest.raises(ValueError, match="band"):
        BandTimeCovariances(bands, sfreq=128).fit(SIGNALS)
