import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import butter, sosfilt, sosfilt_zi, sosfiltfilt

from spdsk.geometry import threads
from spdsk.preprocessing import filters
from spdsk.preprocessing.filters import band_scatters, butterworth, causal, zero_phase

BANDS = [(8, 30), (12.5, 13.5), (None, 30), (0.5, None), (0, 20), (52, 48)]
SECTIONS = [butterworth(250, *band) for band in BANDS]
STEEP = butter(7, [0.1, 0.3], "bandpass", output="sos")  # more sections than one pass holds


def signals(*shape):
    return np.random.default_rng(0).standard_normal(shape) + 3


@pytest.fixture(params=["kernel", "scipy"])
def engine(request, monkeypatch):
    if request.param == "scipy":
        monkeypatch.setattr(filters, "can_compile", lambda: False)
        monkeypatch.setattr(filters, "_kernels", None)


def mirrored(sos, x):
    return sosfiltfilt(sos, x.astype(float), padtype="even", padlen=x.shape[-1] - 1)


def naive_scatters(sections, x, windows):
    return np.array([
        [[np.atleast_2d(np.cov(mirrored(sos, trial)[:, a:b], bias=True)) for a, b in windows]
         for sos in sections]
        for trial in x
    ])  # fmt: skip


@pytest.mark.parametrize("shape", [(11, 3000), (2, 3, 40), (2,)])
def test_zero_phase_matches_mne_and_scipy(engine, shape):
    x = signals(*shape)
    for band, sos in zip(BANDS, SECTIONS, strict=True):
        expected = mne.filter.filter_data(x, 250, *band, method="iir", verbose="error")
        assert_allclose(zero_phase(sos, x), expected, atol=1e-10)
    for sos in (*SECTIONS, STEEP):
        assert_allclose(zero_phase(sos, x, "even"), mirrored(sos, x), atol=1e-10)
    assert_array_equal(x, signals(*shape))


def test_open_edges_change_nothing():
    x = signals(3, 50)
    assert_array_equal(zero_phase(butterworth(100, None, None), x), x)
    assert_allclose(zero_phase(SECTIONS[2], x[:, :1]), x[:, :1])


def test_causal_matches_scipy_from_a_steady_start(engine):
    x = signals(2, 5, 300)
    for sos in (*SECTIONS, STEEP):
        start = sosfilt_zi(sos)[:, None, None] * x[..., :1]
        for ours, expected in zip(causal(sos, x), sosfilt(sos, x, zi=start), strict=True):
            assert_allclose(ours, expected, atol=1e-10)


@given(st.lists(st.integers(0, 90), max_size=12), st.sampled_from([SECTIONS[0], STEEP]))
def test_causal_output_does_not_depend_on_the_chunks(cuts, sos):
    x, state, parts = signals(9, 90).astype(np.float32), None, []
    for chunk in np.split(x, sorted(cuts), axis=1):
        part, state = causal(sos, chunk, state)
        parts.append(part)
    assert_array_equal(np.hstack(parts), causal(sos, x)[0])


def test_causal_leaves_its_state_alone_and_refuses_another():
    x = signals(3, 20)
    state = causal(STEEP, x)[1]
    assert_array_equal(causal(STEEP, x, state)[0], causal(STEEP, x, state)[0])
    with pytest.raises(ValueError, match="same signal"):
        causal(STEEP, x[:2], state)


@pytest.mark.parametrize("sections", [SECTIONS, [STEEP]])
def test_band_scatters_match_scipy(engine, sections):
    x, windows = signals(3, 22, 200).astype(np.float32), [(0, 200), (0, 80), (40, 120), (190, 200)]
    expected = naive_scatters(sections, x, windows)
    assert_allclose(band_scatters(sections, x, windows), expected, atol=1e-10)


@settings(max_examples=25)
@given(st.integers(1, 10), st.integers(1, 19), st.integers(1, 40), st.data())
def test_band_scatters_of_any_shape(n_trials, d, n_times, data):
    span = st.sets(st.integers(0, n_times), min_size=2, max_size=2).map(sorted)
    x, windows = signals(n_times, d, n_trials).T, data.draw(st.lists(span, min_size=1, max_size=3))
    ours = band_scatters(SECTIONS[::2], x, windows)
    assert_allclose(ours, naive_scatters(SECTIONS[::2], x, windows), atol=1e-11)
    assert_array_equal(ours, ours.mT)


def test_a_trial_does_not_depend_on_its_lane_mates_or_on_threads(monkeypatch):
    x = signals(400, 3, 250)
    expected = band_scatters(SECTIONS[:1], x, [(0, 250)])
    assert_array_equal(band_scatters(SECTIONS[:1], x[7:8], [(0, 250)]), expected[7:8])
    monkeypatch.setattr(threads, "thread_count", lambda: 3)
    x[0, 2, 9] = np.nan
    assert_array_equal(band_scatters(SECTIONS[:1], x, [(0, 250)])[1:], expected[1:])


def test_a_large_offset_costs_no_digits():
    x = signals(2, 4, 200).astype(np.float32).astype(float)
    plain, raised = (band_scatters(SECTIONS, x + level, [(0, 200)]) for level in (0, 2**20))
    assert_allclose(raised, plain, atol=1e-9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: butterworth(100, 8, 50), "half the sampling rate"),
        (lambda: butterworth(100, 8, 8), "must differ"),
        (lambda: zero_phase(np.ones((2, 5)), signals(9)), "second-order sections"),
        (lambda: zero_phase(STEEP, signals(9), "zero"), "'odd' or 'even'"),
        (lambda: band_scatters(SECTIONS, signals(1, 2, 9), [(0, 10)]), "outside trials"),
        (lambda: band_scatters(SECTIONS, signals(1, 2, 9), [(4, 4)]), "empty"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
