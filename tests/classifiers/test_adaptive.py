import copy

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge
from sklearn.model_selection import LeaveOneGroupOut, LeaveOneOut, cross_val_predict

from spdsk import AdaptiveClassifier
from spdsk.classifiers.self_training import Prior, leave_one_out_ridge, match_prior
from tests.support import toy_covariances


@pytest.mark.parametrize("n_features", [4, 30])
def test_no_trial_votes_for_itself(n_features):
    rng = np.random.default_rng(0)
    F, targets = rng.standard_normal((12, n_features)), rng.standard_normal((12, 3))
    expected = cross_val_predict(Ridge(0.3), F, targets, cv=LeaveOneOut())
    assert_allclose(leave_one_out_ridge(F - F.mean(axis=0), 0.3)(targets), expected, atol=1e-10)


def test_a_firm_prior_is_met():
    logits, shares = np.random.default_rng(0).standard_normal((50, 3)), np.array([0.7, 0.2, 0.1])
    assert_allclose(np.exp(match_prior(logits, Prior(shares, 1.0))).mean(axis=0), shares)


@pytest.fixture(scope="module")
def split():
    X, y = toy_covariances(n_domains=4, n_trials=60, n_classes=3, n_times=40)
    return AdaptiveClassifier().fit(X[:180], y[:180]), X[180:], y[180:]


def test_a_missing_class(split):
    model, X, y = split
    X, y = X[y != 2], y[y != 2]
    assert model.score(X, y) > 0.8
    told = copy.copy(model).set_params(class_prior={0: 1, 1: 1, 2: 0})
    assert told.score(X, y) > 0.95
    assert told.predict_proba(X)[:, 2].max() < 1e-3


def test_a_rare_class():
    X, y = toy_covariances(n_domains=4, n_trials=120, n_times=40)
    keep = (y == 0) | (np.arange(480) % 10 == 1)
    X, y, new = X[keep], y[keep], X.domains[keep] == 4
    predicted = AdaptiveClassifier().fit(X[~new], y[~new]).predict(X[new])
    assert min(np.mean(predicted[y[new] == label] == label) for label in (0, 1)) > 0.8


@pytest.mark.parametrize("prior", [[1, 1], [1, -1, 1], [0, 0, 0], {0: 1, 1: 1, 7: 1}])
def test_bad_priors(split, prior):
    with pytest.raises(ValueError, match="class_prior"):
        AdaptiveClassifier(prior).fit(*split[1:])


def test_target_labels_overrule_the_sources(split):
    model, X, y = split
    swapped = (y + 1) % 3
    calibrated = (
        copy.copy(model).partial_fit(X[:50], swapped[:50]).partial_fit(X[:50], swapped[:50])
    )
    assert calibrated.score(X[50:], swapped[50:]) > 0.7 > 0.2 > model.score(X[50:], swapped[50:])
    with pytest.raises(ValueError, match=r"labels \[5\]"):
        calibrated.partial_fit(X[:2], [0, 5])


def test_single_trials_need_calibration(split):
    model, X, _ = split
    with pytest.raises(ValueError, match="partial_fit"):
        model.predict(X[-1:])
    single = copy.copy(model).partial_fit(X[:-1]).predict_proba(X[-1:])
    assert_allclose(single, model.predict_proba(X)[-1:], atol=1e-6)


def test_2a_accuracy_and_calibration(bci_2a):
    X, y = bci_2a
    options = {"groups": X.domains, "cv": LeaveOneGroupOut(), "method": "predict_proba"}
    probabilities = cross_val_predict(AdaptiveClassifier(), X, y, **options)
    right, confidence = np.unique(y)[probabilities.argmax(axis=1)] == y, probabilities.max(axis=1)
    assert right.mean() >= 0.61
    gaps = np.bincount((confidence * 10).astype(int), confidence - right)
    assert abs(gaps).sum() / len(y) <= 0.05


def test_one_real_artefact_trial_changes_little(bci_2a):
    X, y = bci_2a
    model = AdaptiveClassifier().fit(X[288:1152], y[288:1152])
    spoilt = X[:288].copy()
    spoilt[3] = spoilt[3] * 1e6
    assert np.mean(model.predict(spoilt) == model.predict(X[:288])) > 0.95
