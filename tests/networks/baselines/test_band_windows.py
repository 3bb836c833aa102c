import numpy as np
import pytest

from spdsk import GraphCSPNetClassifier, SPDTransNetClassifier, Trials
from spdsk.preprocessing.filters import butterworth, zero_phase
from tests.support import toy_signals


@pytest.fixture(params=[GraphCSPNetClassifier, SPDTransNetClassifier])
def model(request):
    return request.param(max_epochs=2, random_state=0)


@pytest.mark.parametrize(
    ("n_channels", "sfreq", "seconds"), [(3, 1000, 0.8), (3, 100, 10), (64, 100, 0.8)]
)
def test_narrow_band_average_referenced_signals_with_faults_work(model, n_channels, sfreq, seconds):
    signals = np.random.default_rng(0).standard_normal((8, n_channels, round(sfreq * seconds)))
    signals = zero_phase(butterworth(sfreq, 8, 13), signals - signals.mean(axis=1, keepdims=True))
    signals[0, :, 10:] = 0
    signals[1, 0, 40] = 1e6
    X = Trials(signals, sfreq=sfreq)
    assert np.isfinite(model.fit(X, [0, 1] * 4).predict_proba(X)).all()
    assert np.isfinite(model.history[:, "train_loss"]).all()


def test_default_bands_that_the_rate_cannot_carry_are_left_out_but_chosen_ones_refused(model):
    X, y = toy_signals()
    X = Trials(X.data, sfreq=50)
    assert 20 < model.fit(X, y).bands_.max() < 25
    with pytest.raises(ValueError, match="must end under 25 Hz"):
        model.set_params(bands=[(20, 30)]).fit(X, y)


def test_other_lengths_and_tiny_windows_are_refused(model):
    X, y = toy_signals()
    with pytest.raises(ValueError, match="fitted on trials of 128 samples"):
        model.fit(X, y).predict(X[..., :100])
    with pytest.raises(ValueError, match="window"):
        model.set_params(window=0.01).fit(X, y)
