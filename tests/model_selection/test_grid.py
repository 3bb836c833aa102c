"""A search that shares its first steps gives what ``GridSearchCV`` gives."""

import numpy as np
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose
from sklearn.ensemble import RandomTreesEmbedding
from sklearn.feature_selection import SelectKBest
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.svm import SVC

from spdsk import (
    MDM,
    TSLR,
    TSSVM,
    Covariances,
    RiemannianAlignment,
    TangentSpace,
    TimeDelayCovariances,
    Trials,
)
from spdsk.datasets import SubjectGridSearch
from spdsk.model_selection import grid
from spdsk.model_selection.inner_folds import inner_folds
from spdsk.model_selection.span import SpanCoordinates
from tests.evaluation.models import compare
from tests.support import toy_signals

DELAYS = {"first__delays": [2, 4], "first__lag": [1, 2]}
SVM = {"last__C": [0.1, 1], "last__kernel": ["rbf", "linear"]}


def piped(*steps):
    names = ["first", *(f"step{i}" for i in range(1, len(steps) - 1)), "last"]
    return Pipeline(list(zip(names, steps, strict=True)))


def margin(model, X, y):
    return float(np.mean(model.decision_function(X) * (2 * y - 1)))


def weak_signals(n_domains):
    X, y = toy_signals(n_domains=n_domains, n_trials=60 // n_domains, n_times=24)
    return X.with_data(X.data + np.random.default_rng(1).normal(0, 2, X.shape)), y


def in_place(X):
    X[:] = X[:, ::-1] * np.arange(X.shape[1])
    return X


CASES = {
    "our SVM": (piped(TimeDelayCovariances(), TSSVM()), DELAYS | SVM),
    "their SVM": (piped(TimeDelayCovariances(), TangentSpace(), SVC()), DELAYS | SVM),
    "aligned": (
        piped(TimeDelayCovariances(), RiemannianAlignment(), TSSVM()),
        {"step1__metric": ["riemann", "euclid"], "last__metric": ["riemann", "logeuclid"]},
    ),
    "labels in a first step": (
        piped(Covariances(), TangentSpace(), SelectKBest(), LogisticRegression()),
        {"step2__k": [2, 5], "last__C": [0.01, 1]},
    ),
    "whole steps": (
        piped(Covariances(), RiemannianAlignment(), MDM()),
        [{"step1": ["passthrough", RiemannianAlignment()]}, {"last": [TSLR(), TSLR(0.01)]}],
    ),
    "a step that writes into its input": (
        piped(Covariances(), TangentSpace(), FunctionTransformer(), LogisticRegression()),
        {"step2__func": [in_place, None]},
    ),
    "a table between steps": (
        piped(
            Covariances(), TangentSpace(), StandardScaler().set_output(transform="pandas"), SVC()
        ),
        {"last__gamma": ["scale", "auto", 0.1]},
    ),
}


@pytest.mark.parametrize("n_domains", [1, 3])
@pytest.mark.parametrize("case", CASES)
def test_the_results_are_scikit_learns(case, n_domains):
    (model, settings), (X, y) = CASES[case], weak_signals(n_domains)
    ours = SubjectGridSearch(model, settings, scoring="roc_auc").fit(X, y)
    theirs = GridSearchCV(model, settings, scoring="roc_auc", cv=inner_folds(X, y)).fit(X, y)
    assert list(ours.cv_results_) == list(theirs.cv_results_)
    for name, expected in theirs.cv_results_.items():
        if name.endswith("_score"):
            assert_allclose(ours.cv_results_[name], expected, atol=1e-9)
        elif name.startswith("param_"):
            assert ours.cv_results_[name].tolist() == expected.tolist()
    assert ours.best_params_ == theirs.best_params_
    assert ours.best_score_ == pytest.approx(theirs.best_score_)
    assert np.array_equal(ours.predict(X), theirs.predict(X))


@pytest.mark.parametrize("kernel", ["linear", "rbf", "poly"])
def test_an_svm_cannot_tell_span_coordinates_from_the_vectors(kernel):
    rng, y = np.random.default_rng(0), np.arange(20) % 2
    train, test = rng.normal(0.5, 1, (2, 20, 300))
    short = make_pipeline(SpanCoordinates(), SVC(kernel=kernel, tol=1e-9)).fit(train, y)
    assert short[-1].n_features_in_ <= 22
    expected = SVC(kernel=kernel, tol=1e-9).fit(train, y).decision_function(test)
    assert_allclose(short.decision_function(test), expected, atol=1e-5)


@pytest.fixture
def calls(monkeypatch):
    """How many trials each call of the slow steps gets."""
    seen = {"delays": [], "means": []}
    transform, fit = TimeDelayCovariances._transform, TangentSpace._fit_transform
    monkeypatch.setattr(
        TimeDelayCovariances,
        "_transform",
        lambda step, X: seen["delays"].append(len(X)) or transform(step, X),
    )
    monkeypatch.setattr(
        TangentSpace, "_fit_transform", lambda s, X, y: seen["means"].append(len(X)) or fit(s, X, y)
    )
    return seen


@pytest.mark.parametrize("budget", [0, 2**29])
def test_each_first_step_runs_once_and_each_mean_once_in_a_fold(calls, budget, monkeypatch):
    monkeypatch.setattr(grid, "BUDGET", budget)
    # These names sort so that a grid lists the candidates of one first step apart.
    model = Pipeline([("z", TimeDelayCovariances()), ("a", TSSVM())])
    SubjectGridSearch(model, {"z__delays": [2, 3], "a__C": [0.1, 1, 10]}).fit(*weak_signals(1))
    assert [size for size in calls["delays"] if size > 1] == [60] * 3  # one is the final fit
    assert calls["means"] == [48] * 10


def test_the_grids_of_compare_share_their_first_steps(calls):
    X, y = weak_signals(3)
    model, settings = CASES["our SVM"]
    result = compare(X, y, {"m": model}, param_grid={"m": settings}, metric="accuracy")
    assert calls["means"] == [20] * (3 * 2 * 4)
    for person, chosen in zip((1, 2, 3), result.folds["chosen"], strict=True):
        train = X.subjects != person
        theirs = GridSearchCV(model, settings, cv=inner_folds(X[train], y[train]))
        assert chosen == str(theirs.fit(X[train], y[train]).best_params_)


def test_frozen_steps_that_learned_different_things_stay_apart():
    X, y = weak_signals(3)
    X = TangentSpace().fit_transform(Covariances().fit_transform(X))
    frozen = [FrozenEstimator(SelectKBest(k=1).fit(X, labels)) for labels in (y, np.sort(y))]
    model, settings = piped(frozen[0], LogisticRegression()), {"first": frozen}
    scores = SubjectGridSearch(model, settings, scoring="roc_auc").fit(X, y).cv_results_
    assert scores["mean_test_score"][0] > scores["mean_test_score"][1]


def test_compare_searches_after_a_sparse_step():
    forest = RandomTreesEmbedding(5, random_state=0)
    model = piped(Covariances(), TangentSpace(), forest, LogisticRegression())
    assert not compare(
        *weak_signals(3), {"m": model}, param_grid={"m": {"last__C": [1, 9]}}
    ).failures


def test_a_function_that_scores_gets_the_whole_pipeline_and_the_trials():
    def looks_inside(model, X, y):
        assert isinstance(X, Trials)
        assert X.shape[1:] == (5, 24)
        return margin(model, X, y) + model["first"].lag

    search = SubjectGridSearch(CASES["our SVM"][0], DELAYS, scoring=looks_inside)
    assert search.fit(*weak_signals(1)).best_params_["first__lag"] == 2


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_more_workers_than_folds_change_nothing(backend):
    model, (X, y) = CASES["our SVM"][0], weak_signals(2)
    expected = SubjectGridSearch(model, SVM).fit(X, y).cv_results_["mean_test_score"]
    with parallel_config(backend):
        search = SubjectGridSearch(model, SVM, n_jobs=4 if backend == "threading" else 2).fit(X, y)
    assert_allclose(search.cv_results_["mean_test_score"], expected)


def test_scores_that_are_not_one_number_are_reported():
    model, (X, y) = CASES["our SVM"][0], weak_signals(1)
    with pytest.raises(ValueError, match="one number"):
        SubjectGridSearch(model, SVM, scoring=["accuracy", "roc_auc"]).fit(X, y)

    def undefined_for_rbf(model, X, y):
        return np.nan if model["last"].kernel == "rbf" else -1.0

    with pytest.warns(UserWarning, match="2 of 4 candidates have no finite score"):
        search = SubjectGridSearch(model, SVM, scoring=undefined_for_rbf).fit(X, y)
    assert search.best_params_["last__kernel"] == "linear"
