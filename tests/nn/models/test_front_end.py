import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from scipy.signal import correlate

from spdsk.networks.training.state import seeded
from spdsk.nn.models.front_end import FrontEnd


def front_end(**options):
    settings = {
        "sfreq": 250,
        "kernel_duration": 0.1,
        "initial_band": (6, 34),
        "feature_rate": 80,
        "elu": False,
    }
    with seeded(0):
        return FrontEnd(3, 4, 5, **settings | options).double().requires_grad_(False)


@pytest.mark.parametrize("elu", [False, True])
def test_equals_scipys_filters(elu):
    def normalize(rows):
        rows = rows - rows.mean(axis=(0, 2), keepdims=True)
        rows = rows / np.sqrt(rows.var(axis=(0, 2), keepdims=True) + 1e-5)
        return np.where(elu & (rows < 0), np.expm1(rows), rows)

    layer, signals = front_end(elu=elu), np.random.default_rng(0).standard_normal((2, 3, 100))
    sources = np.pad(normalize(layer.spatial.numpy() @ signals), [(0, 0), (0, 0), (12, 12)])
    kernels = layer.temporal.weight.numpy()
    filtered = np.array([[correlate(x, k, "valid")[0, ::3] for k in kernels] for x in sources])
    assert_allclose(layer(torch.tensor(signals)), normalize(filtered), atol=1e-9)


@pytest.mark.parametrize("sfreq", [100, 1000])
def test_filters_start_in_the_same_bands_at_any_rate(sfreq):
    kernels = front_end(sfreq=sfreq, kernel_duration=0.5).temporal.weight[:4, 0]
    hertz = np.abs(np.fft.rfft(kernels, sfreq)).argmax(axis=1)
    assert_allclose(hertz, [9.5, 16.5, 23.5, 30.5], atol=2)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("kernel_duration", 0),
        ("kernel_duration", 64),
        ("feature_rate", 0),
        ("initial_band", 8),
        ("initial_band", (30, 8)),
        ("initial_band", (1, 2, 3)),
    ],
)
def test_a_bad_setting_is_named(name, value):
    with pytest.raises(ValueError, match=name):
        front_end(**{name: value})
