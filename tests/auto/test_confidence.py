"""Probabilities mean what they say, however few the training trials. The data is simulated."""

import numpy as np
import pytest
from sklearn.metrics import log_loss

from spdsk import AutoClassifier, Covariances
from spdsk.datasets import simulate


def loss_over_guessing(model, n_trials, effect, seed):
    X, y = simulate(1, 1, n_trials + 80, 6, effect=effect, random_state=seed)
    train = np.sort([np.flatnonzero(y == label)[: n_trials // 2] for label in np.unique(y)], None)
    test = np.delete(np.arange(len(y)), train)
    return log_loss(y[test], model.fit(X[train], y[train]).predict_proba(X[test])) / np.log(2)


@pytest.mark.parametrize("paradigm", ["motor-imagery", "erp"])
@pytest.mark.parametrize("n_trials", [10, 20, 40, 120, 1000])
def test_with_no_effect_the_loss_is_that_of_guessing(paradigm, n_trials):
    seeds = range(1 if n_trials == 1000 else 5)
    ratios = [loss_over_guessing(AutoClassifier(paradigm), n_trials, 0, seed) for seed in seeds]
    assert np.mean(ratios) < 1.1


def test_a_view_that_learns_the_labels_does_not_make_it_sure():
    model = AutoClassifier(extra_views={"xdawn": Covariances(form="xdawn")})
    assert np.mean([loss_over_guessing(model, 20, 0, seed) for seed in range(3)]) < 1.1


def test_a_clear_effect_in_few_trials_is_believed():
    assert loss_over_guessing(AutoClassifier(), 20, 4, 0) < 0.4


@pytest.mark.parametrize("counts", [(2, 2), (9, 1)])
def test_too_few_trials_to_test_never_make_it_sure(counts):
    y = np.repeat([0, 1], counts)
    for seed in range(4):
        X, _ = simulate(1, 1, 50, 6, effect=0, random_state=seed)
        assert AutoClassifier().fit(X[: len(y)], y).predict_proba(X[10:]).max(axis=1).mean() < 0.6


def test_a_session_that_lacks_a_class_does_not_make_it_sure():
    X, y = simulate(1, 2, 90, 6, n_classes=3, effect=0)
    early = np.arange(len(y)) % 90 < 45
    train, test = early & ((X.sessions == 1) | (y != "feet")), ~early & (X.sessions == 1)
    probabilities = AutoClassifier().fit(X[train], y[train]).predict_proba(X[test])
    assert log_loss(y[test], probabilities) < 1.15 * np.log(3)
