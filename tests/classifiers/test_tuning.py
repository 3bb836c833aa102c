"""A setting that is chosen on little data must not be worse than leaving it alone."""

import numpy as np
import pytest
from sklearn.metrics import log_loss
from sklearn.model_selection import LeaveOneGroupOut, cross_val_predict

from spdsk import TSLR, AdaptiveClassifier, Covariances, RiemannianAlignment, Trials
from tests.support import load_physionet, toy_covariances


def log_diagonal(vectors, domains=None):
    return Trials(np.exp(0.2 * vectors)[:, None] * np.eye(vectors.shape[1]), domains)


def test_a_weak_effect_in_many_noisy_features_gets_a_small_C_and_gains():
    rng = np.random.default_rng(0)
    y = np.arange(3000) % 2
    X = log_diagonal(5 * (rng.standard_normal((3000, 60)) + 0.2 * y[:, None]))
    tuned, plain = (TSLR(C).fit(X[:160], y[:160]) for C in ("auto", 1))
    assert tuned.C_ < 0.1
    assert tuned.score(X[160:], y[160:]) > plain.score(X[160:], y[160:]) + 0.02


def test_an_effect_that_loud_noise_must_cancel_out_of_keeps_a_large_C():
    rng = np.random.default_rng(0)
    y = np.arange(400) % 2
    vectors = 10 * rng.standard_normal((400, 1)) + 0.2 * rng.standard_normal((400, 2))
    vectors[:, 0] += y
    model = TSLR("auto").fit(log_diagonal(vectors[:200]), y[:200])
    assert model.C_ >= 1
    assert model.score(log_diagonal(vectors[200:]), y[200:]) > 0.9


@pytest.mark.parametrize("model", [TSLR("auto"), AdaptiveClassifier(single_domain=True)])
@pytest.mark.parametrize("seed", range(4))
def test_one_trial_more_of_a_class_does_not_decide_every_prediction(model, seed):
    X, _ = toy_covariances(n_domains=1, n_trials=141, seed=seed)
    y = np.random.default_rng(seed).permutation(41) % 2
    predicted = model.fit(X.data[:41], y).predict(X.data[41:])
    assert 0.1 < predicted.mean() < 0.9


def test_tuned_probabilities_are_modest_on_noise_and_bold_on_signal():
    X, y = toy_covariances(n_domains=1, n_trials=240)
    assert log_loss(y[40:], TSLR("auto").fit(X[:40], y[:40]).predict_proba(X[40:])) < 0.15
    y = np.random.default_rng(0).permutation(y)
    loss = log_loss(y[40:], TSLR("auto").fit(X[:40], y[:40]).predict_proba(X[40:]))
    assert loss < 1.05 * np.log(2)


def test_tuning_on_three_real_people_keeps_up_with_C_of_one(data_dir):
    X, y = load_physionet(data_dir)
    four = np.isin(X.subjects, np.unique(X.subjects)[:4])
    X, y = RiemannianAlignment().fit_transform(Covariances().fit_transform(X[four])), y[four]
    tuned, plain = (
        cross_val_predict(TSLR(C), X, y, groups=X.subjects, cv=LeaveOneGroupOut())
        for C in ("auto", 1)
    )
    assert all(len(set(tuned[X.subjects == person])) == 2 for person in set(X.subjects))
    assert (tuned == y).mean() >= (plain == y).mean() - 0.01
