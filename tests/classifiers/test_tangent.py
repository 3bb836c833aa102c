import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pyriemann.tangentspace import TangentSpace
from scipy.special import softmax
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline

from spdsk import TSALDA, TSLR, Trials
from spdsk.classifiers.ridge import TSRidge
from spdsk.linear.ridge_path import held_out_errors
from spdsk.linear.softmax import fit_logistic
from spdsk.model_selection.inner_folds import enough_folds, inner_folds
from tests.support import toy_covariances


def problem(n_trials, n_features, n_classes):
    rng = np.random.default_rng(0)
    vectors = 3 + rng.standard_normal((n_trials, n_features)) * np.geomspace(2, 0.1, n_features)
    y = (vectors[:, :n_classes] + 2 * rng.standard_normal((n_trials, n_classes))).argmax(axis=1)
    return vectors, y, rng.uniform(0.2, 3, n_trials)


def exact(C):
    return LogisticRegression(C=C, tol=1e-9, max_iter=9999)


@pytest.mark.parametrize("n_classes", [2, 4])
@pytest.mark.parametrize("shape", [(200, 10), (40, 90), (3000, 100), (300, 1000)])
def test_the_solver_reaches_scikit_learns_optimum(shape, n_classes):
    vectors, y, weights = problem(*shape, n_classes)
    coefficients, intercepts = fit_logistic(vectors, y, 0.1, weights)
    centred = vectors - vectors.mean(axis=0)  # or scikit-learn needs thousands of steps
    expected = exact(0.1).fit(centred, y, weights).predict_proba(centred)
    assert_allclose(softmax(vectors @ coefficients.T + intercepts, axis=1), expected, atol=3e-4)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("C", [1e-12, 1e12])
def test_the_solver_survives_separable_and_constant_features(C):
    y = np.arange(40) % 2
    vectors = np.column_stack([y, y, np.ones(40)]).astype(float)
    coefficients, intercepts = fit_logistic(vectors, y, C)
    right = softmax(vectors @ coefficients.T + intercepts, axis=1)[np.arange(40), y]
    assert_allclose(right, 0.5 if C < 1 else 1, atol=1e-3)


@pytest.mark.parametrize("model", [TSLR(), TSLR("auto"), TSALDA(), TSRidge(), TSRidge(3.0)])
@pytest.mark.parametrize("n_channels", [3, 16])
def test_a_weight_acts_like_copies(model, n_channels):
    X, y = toy_covariances(n_trials=16, n_channels=n_channels, n_times=40)
    # The same in each domain, so that copies leave the inner folds as they are.
    weights = np.tile(np.random.default_rng(0).integers(0, 4, 16), 3)
    copies, ask = np.repeat(np.arange(48), weights), getattr(model, "decision_function", None)
    ask = ask or model.predict
    model.fit(X[copies], y[copies])
    expected = ask(X)
    model.fit(X, y, sample_weight=weights)
    assert_allclose(ask(X), expected, rtol=2e-3, atol=2e-3)
    model.fit(X, y)
    assert abs(ask(X) - expected).max() > 0.02


def test_class_weights_go_by_label():
    X, y = toy_covariances(n_times=12)
    y, weights = np.array(["a", "b"])[y], {"b": 5}
    theirs = make_pipeline(TangentSpace(), exact(1).set_params(class_weight=weights))
    expected = theirs.fit(X.data, y).predict_proba(X.data)
    assert_allclose(TSLR(class_weight=weights).fit(X, y).predict_proba(X), expected, atol=2e-4)
    plain, tilted = (TSALDA(class_weight=w).fit(X, y).predict(X) for w in (None, {"b": 50}))
    assert (tilted == "b").sum() > (plain == "b").sum()


def test_a_tsalda_from_before_class_weights_opens():
    model = TSALDA()
    del model.class_weight
    assert pickle.loads(pickle.dumps(model)).get_params()["class_weight"] is None


@pytest.mark.parametrize("n_features", [5, 70])
def test_held_out_ridge_errors_equal_scikit_learns(n_features):
    vectors, _, weights = problem(40, n_features, 2)
    y, alphas = vectors[:, 0] + weights, np.array([0.1, 30])
    train, test = np.arange(25), np.arange(28, 40)
    ((_, errors),) = held_out_errors(vectors, y, weights, [(train, test)], alphas)
    for alpha, found in zip(alphas, errors.T, strict=True):
        model = Ridge(alpha).fit(vectors[train], y[train], weights[train])
        assert_allclose(found, model.predict(vectors[test]) - y[test], atol=1e-9)


def test_ridge_equals_pyriemann_and_is_tuned_by_subject():
    X, _ = toy_covariances(n_domains=10, n_trials=12, n_times=400)
    power = np.log(X.data[:, 0, 0])
    expected = make_pipeline(TangentSpace(), Ridge(2.0)).fit(X.data, power).predict(X.data)
    assert_allclose(TSRidge(2.0).fit(X, power).predict(X), expected, atol=1e-5)
    assert TSRidge().fit(X[:96], power[:96]).score(X[96:], power[96:]) > 0.8
    # Trials tell who they are from, and so a number that was drawn for each person.
    drawn = np.random.default_rng(0).standard_normal(11)[X.subjects]
    mixed = np.random.default_rng(0).permutation(120)
    assert TSRidge().fit(X, drawn).alpha_ > 30 * TSRidge().fit(X.data[mixed], drawn[mixed]).alpha_


def test_inner_folds_are_stratified_over_people_with_one_label():
    subjects = np.repeat(np.arange(10), 4)
    for _, test in inner_folds(Trials(np.zeros((40, 1)), subjects), y := (subjects % 5 < 2) * 1):
        assert len(set(subjects[test])) == 2
        assert y[test].sum() <= 4


def test_inner_folds_keep_overlapping_windows_apart():
    starts = np.arange(60.0)
    X = Trials(np.zeros((60, 1)), spans=np.column_stack([0 * starts, starts, starts + 3]))
    for y in (np.arange(60) // 10 % 2, starts):
        folds = inner_folds(X, y)
        assert len(folds) == 5
        assert all(abs(train[:, None] - test).min() == 3 for train, test in folds)


@pytest.mark.parametrize(("n_subjects", "n_folds"), [(9, 5), (45, 2), (100, 1)])
def test_a_large_study_needs_fewer_inner_folds(n_subjects, n_folds):
    rows = np.arange(100 * n_subjects)
    assert len(enough_folds(Trials(rows[:, None], rows // 100), rows % 2)) == n_folds
