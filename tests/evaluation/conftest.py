import pytest

from spdsk import Trials
from tests.support import toy_covariances


@pytest.fixture(scope="module")
def data():
    """Four subjects of two sessions of 20 trials, noisy enough that scores differ."""
    X, y = toy_covariances(n_domains=8, n_trials=20, n_times=12)
    trials = Trials(X, subjects=(X.domains + 1) // 2, sessions=X.domains % 2)
    return trials, y
