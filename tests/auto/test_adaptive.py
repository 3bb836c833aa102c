import copy

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge
from sklearn.model_selection import LeaveOneGroupOut, LeaveOneOut, cross_val_predict

from spdsk import AdaptiveClassifier, Trials, geometry
from spdsk.auto.adaptive import _centred
from spdsk.auto.self_training import Prior, leave_one_out_ridge, match_prior
from tests.support import random_spd, toy_covariances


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
    assert right.mean() >= 0.615
    gaps = np.bincount((confidence * 10).astype(int), confidence - right)
    assert abs(gaps).sum() / len(y) <= 0.05


def test_one_real_artefact_trial_changes_little(bci_2a):
    X, y = bci_2a
    model = AdaptiveClassifier().fit(X[288:1152], y[288:1152])
    spoilt = X[:288].copy()
    spoilt[3] = spoilt[3] * 1e6
    assert np.mean(model.predict(spoilt) == model.predict(X[:288])) > 0.95


def test_carrying_the_logarithms_is_parallel_transport():
    model, matrices = AdaptiveClassifier(), random_spd(9, 4)
    model.grand_mean_ = random_spd(1, 4, seed=1, dof=1)[0]
    whitener = geometry.invsqrtm(model.grand_mean_)
    moved = whitener @ matrices @ whitener
    expected = geometry.to_tangent(moved, geometry.mean(moved))
    expected /= np.linalg.norm(expected, axis=1, keepdims=True)
    expected -= expected.mean(axis=0)
    expected *= np.sqrt(9) / np.linalg.norm(expected)
    assert_allclose(model._carry(*_centred(matrices)), expected, atol=1e-5)


def people(shared, own, nuisance):
    """A faint shared contrast; beside it each person's own contrast, or their own two states."""
    rng, y = np.random.default_rng(0), np.arange(10 * 60) % 2
    domains, sign = np.repeat(np.arange(10), 60), 2 * y[:, None] - 1
    directions = np.linalg.qr(rng.standard_normal((21, 11)))[0].T
    logs = shared * sign * directions[10] + rng.standard_normal((len(y), 21))
    logs += (own * sign + nuisance * rng.choice([-1, 1], (len(y), 1))) * directions[domains]
    return Trials(geometry.expm(geometry.unvectorize(0.2 * logs)), domains), y


@pytest.mark.parametrize(("sizes", "better"), [((0.9, 2.5, 0), 1), ((0.7, 0, 8), 0)])
def test_self_training_is_trusted_only_where_it_helps_the_sources(sizes, better):
    X, y = people(*sizes)
    new = X.domains >= 6
    models = [AdaptiveClassifier(target_weight=w).fit(X[~new], y[~new]) for w in (0, 1, "auto")]
    *fixed, learned = (model.score(X[new], y[new]) for model in models)
    assert fixed[better] > fixed[1 - better] + 0.02
    assert learned >= fixed[better] - 0.01
    assert models[2].trust_[0, 1] == 0  # a dozen trials never vote


def test_weights_give_the_source_model_of_repeated_trials():
    X, y = toy_covariances()
    weights = np.random.default_rng(0).integers(1, 4, len(y))
    rows = np.repeat(np.arange(len(y)), weights)
    weighted = AdaptiveClassifier().fit(X, y, sample_weight=weights)
    repeated = AdaptiveClassifier().fit(X[rows], y[rows])
    new = toy_covariances(seed=1)[0].data[:24]
    assert_allclose(weighted._evidence(new)[0], repeated._evidence(new)[0], atol=0.02)
