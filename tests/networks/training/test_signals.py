import math
import pickle

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

from spdsk.base import check_estimator
from spdsk.networks import SignalNetwork


class Power(torch.nn.Module):
    def __init__(self, n_channels, n_classes, n_times, width, dropout):
        super().__init__()
        self.filters = torch.nn.Conv1d(n_channels, width, 1)
        self.head = torch.nn.Sequential(
            torch.nn.Dropout(dropout), torch.nn.Linear(width, n_classes)
        )

    def forward(self, signals):
        return self.head(self.filters(signals).var(dim=-1).log())


class PowerClassifier(SignalNetwork):
    _module_class = Power
    width: int = 4
    dropout: float = 0.1


def noise(n_trials):
    return np.random.default_rng(0).standard_normal((n_trials, 3, 20)), np.arange(n_trials) % 2


def test_a_subclass_on_public_names_keeps_the_contract():
    check_estimator(PowerClassifier(max_epochs=3, random_state=0))


def test_the_module_gets_the_settings_and_facts_that_it_names():
    model = PowerClassifier(width=2, sfreq=100, max_epochs=1).fit(*noise(8))
    facts = {"n_channels": 3, "n_classes": 2, "n_times": 20}
    assert model.architecture_ == {"width": 2, "dropout": 0.1, **facts}
    X = noise(8)[0]
    assert_allclose(pickle.loads(pickle.dumps(model)).predict_proba(X), model.predict_proba(X))
    with pytest.raises(ValueError, match="fitted on trials of 20 samples, got 10"):
        model.predict(X[..., :10])


@pytest.mark.parametrize(("n_trials", "n_epochs"), [(8, 300), (320, 100), (1920, 20)])
def test_the_default_budget_is_a_thousand_steps_within_bounds(n_trials, n_epochs):
    assert PowerClassifier()._n_epochs(math.ceil(n_trials / 32)) == n_epochs


@pytest.mark.parametrize("setting", [{"width": 0}, {"width": 1.5}, {"dropout": 1.0}])
def test_a_setting_is_checked_by_its_annotation(setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        PowerClassifier(sfreq=100, **setting).fit(*noise(8))


def test_a_default_without_an_annotation_is_refused():
    with pytest.raises(TypeError, match="would ignore learning_rate"):

        class Hasty(PowerClassifier):
            learning_rate = 0.5


def test_a_setting_that_nothing_reads_is_refused():
    class Misspelt(PowerClassifier):
        widht: int = 9

    with pytest.raises(ValueError, match="has the setting widht"):
        Misspelt(sfreq=100).fit(*noise(8))
