import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import butter, sosfilt

from spdsk.preprocessing.causal import CausalFilter, clean_causally, resample
from spdsk.preprocessing.recipe import make_recipe

NOISE = np.random.default_rng(0).standard_normal((2, 900))


@pytest.mark.parametrize("old", [100, 128, 250.03, 1000])
def test_resampling_keeps_a_sine_and_its_phase_on_a_large_offset(old):
    def sine(rate):
        return 1e4 + np.sin(2 * np.pi * 23 * np.arange(round(2 * rate)) / rate)

    assert_allclose(resample(sine(old), old, 160)[20:-20], sine(160)[20:-20], rtol=0, atol=2e-3)


def test_resampling_does_not_alias():
    fast = np.sin(2 * np.pi * 140 * np.arange(2000) / 1000)  # it would fold to 20 Hz
    assert abs(resample(fast, 1000, 160)[20:-20]).max() < 1e-3


def test_the_band_is_scipys_forward_filter():
    expected = sosfilt(butter(4, (8, 30), "bandpass", fs=128, output="sos"), NOISE - NOISE[:, :1])
    assert_allclose(clean_causally(NOISE, 128, make_recipe(None), (8, 30)), expected, atol=1e-10)


@given(st.lists(st.integers(0, 900), max_size=12), st.sampled_from([100, 160, 250, 512.5]))
def test_chunks_give_what_the_whole_recording_gives(cuts, sfreq):
    recipe = make_recipe(None, band=[(8, 12), (12, 30)], notch=50, resample=160)
    chain = CausalFilter(sfreq, recipe)
    chunks = [chain.push(chunk) for chunk in np.split(NOISE, sorted(cuts), axis=1)]
    streamed = np.concatenate(chunks, axis=-1)
    length = streamed.shape[-1]
    assert chain.resampler.needs(length) <= 900 < chain.resampler.needs(length + 1)
    whole = np.stack([clean_causally(NOISE, sfreq, recipe, band) for band in recipe.bands])
    assert_array_equal(streamed, whole[..., :length])
