import warnings

import numpy as np
import pandas as pd
import pytest
from pyriemann import classification, estimation, spatialfilters, tangentspace
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    LeaveOneGroupOut,
    ShuffleSplit,
    cross_val_predict,
    cross_val_score,
)
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC

from spdsk import MDM, TSLR, Covariances, RiemannianAlignment, TangentSpace, Trials
from spdsk.evaluation import ComparisonWarning
from tests.evaluation.models import BatchNormalised, LogPower, Noisy, Scripted, compare
from tests.support import toy_signals

pytestmark = pytest.mark.filterwarnings("error::spdsk.ComparisonWarning")


@pytest.mark.parametrize(
    ("name", "classifier", "reference"), [("ra+mdm", MDM(), 56.25), ("ra+tslr", TSLR(), 52.97)]
)
def test_scores_on_2a_equal_scikit_learns(bci_2a, name, classifier, reference):
    X, y = bci_2a
    pipe = make_pipeline(RiemannianAlignment(), classifier)
    splits = {"groups": X.subjects, "cv": LeaveOneGroupOut()}
    result = compare(X, y, name)
    search = GridSearchCV(pipe, {}, cv=LeaveOneGroupOut(), scoring="accuracy", refit=False)
    searched = search.fit(X, y, groups=X.subjects).cv_results_
    scores = result.scores[name].tolist()
    assert scores == cross_val_score(pipe, X, y, **splits).tolist()
    assert scores == [searched[f"split{fold}_test_score"][0] for fold in range(9)]
    predicted = result.predictions.sort_values("trial")["predicted"]
    assert predicted.tolist() == cross_val_predict(pipe, X, y, **splits).tolist()
    assert 100 * np.mean(scores) == pytest.approx(reference, abs=0.3)


@pytest.mark.parametrize(("paradigm", "form"), [("motor-imagery", "spatial"), ("erp", "xdawn")])
def test_named_methods_on_signals_equal_the_whole_pipeline(paradigm, form):
    X, y = toy_signals(n_times=16)
    pipe = make_pipeline(Covariances(form=form), RiemannianAlignment(), TSLR())
    result = compare(X, y, "ra+tslr", paradigm=paradigm)
    assert result.metric == {"erp": "roc_auc", "motor-imagery": "accuracy"}[paradigm]
    expected = cross_val_score(
        pipe, X, y, groups=X.subjects, cv=LeaveOneGroupOut(), scoring=result.metric
    )
    np.testing.assert_allclose(result.scores["ra+tslr"], expected)


def test_other_libraries_estimators_get_plain_arrays():
    X, y = toy_signals(n_times=16)
    csp = [spatialfilters.CSP(2), LinearDiscriminantAnalysis()]
    methods = {
        "csp": make_pipeline(estimation.Covariances(), *csp),
        "mdm": make_pipeline(estimation.Covariances(), classification.MDM()),
        "svm": make_pipeline(estimation.Covariances(), tangentspace.TangentSpace(), SVC()),
    }
    mixed = {"mixed": make_pipeline(Covariances("cov"), *csp)}
    result = compare(X, y, methods | mixed)
    for name, pipe in (methods | mixed).items():
        expected = cross_val_score(pipe, X.data, y, groups=X.subjects, cv=LeaveOneGroupOut())
        np.testing.assert_allclose(result.scores[name], expected)
    assert not hasattr(csp[0], "filters_")


def test_a_method_that_overwrites_its_input_spoils_nothing(data):
    class Vandal(LogPower):
        def predict_proba(self, X):
            probabilities = super().predict_proba(X)
            X[...] = 1
            return probabilities

    scores = compare(*data, {"vandal": Vandal(), "sound": LogPower()}).scores
    assert scores["vandal"].equals(scores["sound"])


@pytest.mark.parametrize("how", ["braces", "param_grid", "own search"])
def test_nested_search_holds_out_whole_subjects(data, how):
    X, y = data
    pipe, grid = make_pipeline(RiemannianAlignment(), TSLR()), {"tslr__C": [1e-4, 0.1, 100]}
    search = GridSearchCV(pipe, grid, cv=GroupKFold(3))
    result = {
        "braces": lambda: compare(X, y, {"m": "ra+tslr(C={1e-4, 0.1, 100})"}),
        "param_grid": lambda: compare(X, y, {"m": pipe}, param_grid={"m": grid}),
        "own search": lambda: compare(X, y, {"m": search}),
    }[how]()
    for fold, (train, test) in enumerate(LeaveOneGroupOut().split(X, y, X.subjects)):
        search.fit(X[train], y[train], groups=X.subjects[train])
        assert result.folds["chosen"][fold] == str(search.best_params_)
        assert result.scores["m"].iloc[fold] == search.score(X[test], y[test])


def test_test_labels_reach_neither_fit_nor_search(data):
    X, y = data
    flipped = np.where(X.subjects == 1, 1 - y, y)
    methods = ["ra+tslr-auto", "ra+tslr(C={0.01, 1})"]
    first, second = (
        compare(X, labels, methods).predictions.query("subject == 1") for labels in (y, flipped)
    )
    assert first["p(1)"].equals(second["p(1)"])


def test_the_result_says_who_used_test_data(data):
    updating = make_pipeline(tangentspace.TangentSpace(tsupdate=True), LogisticRegression())
    methods = {"mdm": "mdm", "ra": "ra+mdm", "batch": BatchNormalised(), "update": updating}
    assert compare(*data, methods).summary["uses_test_data"].tolist() == [False, True, True, True]
    within = compare(*data, ["ra+mdm"], "within-session", n_splits=2)
    assert not within.summary["uses_test_data"].any()  # the training trials give the reference


def test_repeats_seed_only_what_the_user_left_unseeded(data):
    def by_repeat(method, **options):
        with warnings.catch_warnings():  # its noise can tip a whole fold to one class
            warnings.filterwarnings("ignore", "m answered one class")
            table = compare(*data, {"m": method}, repeats=2, **options).predictions
        return [part["p(1)"].tolist() for _, part in table.groupby("repeat")]

    first, second = by_repeat(Noisy())
    assert first != second
    assert by_repeat(Noisy(), random_state=1)[0] == second
    assert by_repeat(Noisy(random_state=1)) == [second, second]


def test_a_failing_method_is_reported_and_the_others_kept(data, tmp_path):
    methods = {"flaky": Scripted(tmp_path, "raise", [2]), "sound": LogPower()}
    methods["regressor"] = make_pipeline(TangentSpace(), LinearRegression())
    with pytest.warns(ComparisonWarning, match="failed on"):
        result = compare(*data, methods)
    assert "1 of 4 folds. RuntimeError: planted fault (models.py, line" in result.failures["flaky"]
    assert "must be a classifier" in result.failures["regressor"]
    assert result.summary["n_subjects"].tolist() == [3, 4, 0]
    assert result.scores["flaky"].equals(result.scores["sound"].mask(result.scores.index == 2))
    assert "not comparable" in str(result)
    with pytest.raises(ValueError, match=r"Every method failed.*planted fault"):
        compare(*data, [Scripted(tmp_path, "raise", range(99))])


def test_a_methods_warning_is_given_once(data, tmp_path):
    with pytest.warns(ComparisonWarning) as caught:
        result = compare(*data, {"loud": Scripted(tmp_path, "warn", range(9))})
    assert [str(warning.message) for warning in caught] == result.notes == ["loud: planted warning"]


def test_compare_runs_the_cheap_checks(data):
    X, y = data
    rows = [*np.lexsort((y, X.domains)), 0]
    with pytest.warns(ComparisonWarning):
        notes = compare(X[rows], y[rows], "mdm").notes
    assert ["repeat an earlier" in notes[0], "Labels follow the order" in notes[1]] == [True, True]


def test_a_tiny_subject_costs_only_its_own_fold(data):
    X, y = data
    keep = (X.subjects != 4) | (np.arange(len(y)) >= len(y) - 2)
    with pytest.warns(ComparisonWarning):
        result = compare(X[keep], y[keep], ["mdm", "ra+mdm"])
    assert "Cannot centre" in result.failures["ra+mdm"]
    assert result.summary["n_subjects"].tolist() == [4, 3]
    assert result.tests["n_subjects"].tolist() == [3]


def test_classes_missing_from_a_subject_or_from_training(data):
    X, y = data
    y = np.array(["b", "c"])[y]
    y[(X.subjects == 1) & (np.arange(len(y)) % 3 == 0)] = "a"
    y[X.subjects == 2] = "c"
    with pytest.warns(ComparisonWarning, match="lack a class"):
        result = compare(X, y, ["tslr"])
    unseen = result.predictions.query("subject == 1")
    assert (unseen["p(a)"] == 0).all()
    assert (unseen["predicted"] == np.where(unseen["p(b)"] > 0.5, "b", "c")).all()
    auroc = result.rescore("roc_auc")
    assert auroc.scores["tslr"].isna().tolist() == [False, True, False, False]
    assert "undefined" in str(auroc)


def test_numpy_integers_serve_as_arguments(data):
    one = np.int64(1)
    result = compare(*data, "mdm", repeats=one, random_state=one, warmup=one)
    assert "warm-up of 2 trials" in str(result.rescore(warmup=2 * one))


def test_ids_and_labels_of_any_type(data):
    X, y = data
    expected = compare(X, y, "ra+mdm").scores.to_numpy()
    names = [{1: 2, 2: 10.0, 3: "S2", 4: "S10"}[subject] for subject in X.subjects]
    renamed = Trials(X.data, subjects=names, sessions=X.sessions)
    labels = pd.Series(y.astype(object), index=np.arange(len(y))[::-1])
    result = compare(renamed, labels, {"ra": "ra+mdm", "own": LogPower()})
    assert result.scores.index.tolist() == ["2", "10", "S2", "S10"]
    np.testing.assert_array_equal(result.scores[["ra"]], expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"methods": []}, "empty"),
        ({"methods": ["mdm", "mdm"]}, "Two methods"),
        ({"methods": {"m": MDM}}, "such as spdsk.MDM"),
        ({"methods": np.ones(160)}, "classifier or Pipeline"),
        ({"methods": ["cov+mdm"]}, "needs signals"),
        ({"protocol": "loso"}, "cross-subject"),
        ({"metric": "auc"}, "roc_auc"),
        ({"baseline": "svm"}, "baseline must be one of"),
        ({"paradigm": "p300"}, "erp"),
        ({"param_grid": {"tslr__C": [1]}}, "names of methods"),
        ({"param_grid": {"tslr": {"tslr__c": [1]}}}, "Invalid parameter"),
        ({"param_grid": {"tslr": {"tslr__C": 1}}}, "list"),
        ({"repeats": 0}, "repeats"),
        ({"repeats": 10**9}, "repeats=1000000000 needs about"),
        ({"protocol": "subject-holdout", "n_splits": 10**12}, "n_splits=1000000000000 needs"),
        ({"protocol": ShuffleSplit(10**12)}, "1,000,000,000,000 splits needs"),
        ({"param_grid": {"tslr": {"tslr__C": range(10**12)}}}, "param_grid of 'tslr', with"),
        ({"metric": "r2", "methods": ["mdm"]}, "is a classifier"),
        ({"random_state": -1}, "random_state"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"n_splits": 5}, "With 4 subjects"),
        ({"warmup": 20}, "recordings of 20 trials"),
        ({"forgetting": 0.1}, "online"),
        ({"scheduler": ""}, "Dask scheduler"),
    ],
)
def test_bad_arguments_are_named(data, options, message):
    with pytest.raises(ValueError, match=message):
        compare(*data, **options)


@pytest.mark.parametrize(("value", "message"), [(np.nan, "NaN"), (-9.0, "indefinite")])
def test_a_bad_trial_is_named_by_its_place_in_the_whole_data(data, value, message):
    X = data[0].copy()
    X[77, 0, 0] = value
    with pytest.raises(ValueError, match=f"Trial 77 .*{message}"):
        compare(X, data[1])
