import pytest

from spdsk.datasets import simulate


@pytest.fixture(scope="session")
def simulated():
    """Three easy subjects, two sessions each."""
    return simulate(n_subjects=3, n_trials=30, n_channels=5, duration=1.0, effect=4)
