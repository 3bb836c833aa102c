import tracemalloc

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pyriemann import estimation

from spdsk import Covariances, FilterBankCovariances, Trials
from tests.support import toy_signals


@pytest.mark.parametrize("name", ["oas", "lwf", "scm", "cov", "corr", "sch", "hub", "stu", "tyl"])
def test_equal_pyriemann_in_any_unit(name):
    X = toy_signals(n_trials=2)[0].data
    expected = estimation.Covariances(name).transform(X)
    tolerance = 0.02 if name in ("hub", "stu", "tyl") else 1e-12  # those stop at a loose tolerance
    assert_allclose(Covariances(name).fit_transform(X), expected, atol=tolerance)
    unit = 1 if name in ("corr", "tyl") else 1e-12
    assert_allclose(Covariances(name).fit_transform(X * 1e-6) / unit, expected, atol=tolerance)


def evoked():
    X, y = toy_signals(n_channels=8)
    return X + y[:, None, None] * np.linspace(1, 2, 8)[:, None] * np.hanning(128), y


def test_erp_form_equals_pyriemann():
    X, y = evoked()
    expected = estimation.ERPCovariances(estimator="oas").fit_transform(X.data, y)
    assert_allclose(Covariances(form="erp").fit_transform(X, y), expected, atol=1e-12)
    with pytest.raises(ValueError, match="training window"):
        Covariances(form="erp").fit(X, y).transform(X[..., :99])


def test_xdawn_form_equals_pyriemann_up_to_signs():
    X, y = evoked()
    expected = estimation.XdawnCovariances(2, estimator="oas").fit_transform(X.data, y)
    result = Covariances(form="xdawn", n_filters=2).fit_transform(X, y)
    assert_allclose(abs(result), abs(expected), atol=1e-9)
    assert result.ch_names is None


@pytest.mark.filterwarnings("ignore:.*rank-deficient")
def test_xdawn_takes_an_average_reference():
    X, y = evoked()
    result = Covariances(form="xdawn").fit_transform(X - X.mean(axis=1, keepdims=True), y)
    assert np.linalg.eigvalsh(result).min() > 0


def test_a_memory_map_is_read_in_chunks(tmp_path):
    signals = np.lib.format.open_memmap(tmp_path / "x.npy", "w+", np.float32, (2000, 4, 1000))
    signals[:] = np.random.default_rng(0).standard_normal(signals.shape, np.float32)
    tracemalloc.start()
    result = Covariances().fit_transform(Trials(signals, np.arange(2000) // 100))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < signals.nbytes / 8
    assert_allclose(result[-1], Covariances().fit_transform(np.array(signals[-1:]))[0])


def test_filter_bank_matches_mne_filtering():
    X = toy_signals(n_trials=2, n_times=2048)[0]
    bank = FilterBankCovariances([(8, 13), (20, 30)], "scm")
    result = bank.fit_transform(X)
    for index, (low, high) in enumerate(bank.bands):
        filtered = mne.filter.filter_data(X.data, 128, low, high, method="iir", verbose="error")
        expected = estimation.Covariances().transform(filtered)
        assert_allclose(result[:, index], expected, atol=0.03 * expected.max())
    stacked = bank.set_params(stack=True).fit_transform(X)
    assert_allclose(stacked.data[:, 5:, 5:], result[:, 1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "needs the sampling rate"),
        ({"sfreq": 50}, "half the sampling rate"),
        ({"sfreq": 128, "bands": (8, 30)}, "list of"),
        ({"sfreq": 128, "estimator": "best"}, "must be one of"),
    ],
)
def test_filter_bank_refuses_bad_settings(options, message):
    with pytest.raises(ValueError, match=message):
        FilterBankCovariances(**options).fit(toy_signals()[0].data)


def test_a_callable_may_return_any_size_but_must_return_matrices():
    X, _ = toy_signals()
    small = Covariances(lambda trial: np.cov(trial[:2])).fit_transform(X)
    assert (small.shape, small.ch_names) == ((72, 2, 2), None)
    assert_allclose(small, Covariances("cov").transform(X)[:, :2, :2])
    with pytest.raises(ValueError, match="square matrix"):
        Covariances(lambda trial: trial).fit_transform(X)


def test_a_bad_trial_of_unequal_length_is_named_by_its_own_number():
    trials = [np.random.default_rng(0).random((2, length)) for length in (9, 8, 9, 7)]
    expected = [np.cov(trial) for trial in trials]
    assert_allclose(Covariances("cov").transform(trials), expected)
    trials[3][0, 0] = np.nan
    with pytest.raises(ValueError, match="Trial 3 holds NaN"):
        Covariances().fit(trials)
