import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.dummy import DummyRegressor
from sklearn.metrics import cohen_kappa_score, make_scorer
from sklearn.model_selection import LeaveOneGroupOut, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC

from spdsk import TSLR, TangentSpace
from spdsk.evaluation.metrics import reliability
from spdsk.evaluation.scores.statistics import holm, paired_tests, z_scores
from tests.evaluation.models import compare
from tests.support import toy_covariances


@pytest.mark.parametrize("n_classes", [2, 3])
def test_metrics_equal_scikit_learns(n_classes):
    X, y = toy_covariances(n_trials=25, n_times=10, n_classes=n_classes)
    scoring = {name: name for name in ("accuracy", "balanced_accuracy", "f1_macro")}
    scoring |= {"kappa": make_scorer(cohen_kappa_score), "mcc": "matthews_corrcoef"}
    scoring["roc_auc"] = "roc_auc" if n_classes == 2 else "roc_auc_ovr"
    expected = cross_validate(
        TSLR(), X, y, groups=X.subjects, cv=LeaveOneGroupOut(), scoring=scoring
    )
    result = compare(X, y, "tslr")
    for name in scoring:
        np.testing.assert_allclose(result.folds[name], expected[f"test_{name}"])
        np.testing.assert_allclose(result.rescore(name).scores["tslr"], expected[f"test_{name}"])
    assert result.chance == pytest.approx(np.bincount(y).max() / len(y))
    assert result.rescore("balanced_accuracy").chance == pytest.approx(1 / n_classes)


def test_decision_values_give_an_auroc_but_no_calibration(data):
    X, y = data
    svm = make_pipeline(TangentSpace(), SVC())
    expected = cross_validate(
        svm, X, y, groups=X.subjects, cv=LeaveOneGroupOut(), scoring="roc_auc"
    )
    folds = compare(X, y, [svm]).folds
    np.testing.assert_allclose(folds["roc_auc"], expected["test_score"])
    assert folds["calibration_error"].isna().all()


def test_calibration_error_of_a_worked_example():
    # Four trials at 0.95, three right; two at 0.55, both right.
    second = np.array([0.95, 0.95, 0.05, 0.05, 0.55, 0.45])
    curve = reliability(np.array([1, 1, 0, 1, 1, 0]), np.column_stack([1 - second, second]))
    assert curve.error() == pytest.approx((4 * 0.20 + 2 * 0.45) / 6)


def test_intervals_and_tests_equal_scipys(data):
    result = compare(*data, ["mdm", "ra+mdm"])
    plain, aligned = result.scores.to_numpy().T
    interval = stats.ttest_1samp(plain, 0).confidence_interval()
    np.testing.assert_allclose(result.summary.loc["mdm", ["ci_low", "ci_high"]].tolist(), interval)
    paired = stats.ttest_rel(aligned, plain).confidence_interval()
    np.testing.assert_allclose(result.tests.loc["ra+mdm", ["ci_low", "ci_high"]].tolist(), paired)
    reverse = result.rescore(baseline="ra+mdm").tests.loc["mdm", "difference"]
    assert reverse == pytest.approx(np.mean(plain - aligned))


def test_wilcoxon_and_effect_size_of_a_worked_example():
    base = np.linspace(0.3, 0.7, 6)
    gains = np.array([-1, 2, 3, 4, 5, 6]) / 100
    scores = pd.DataFrame({"base": base, "better": base + gains, "same": base + 0.1 - 0.1})
    tests = paired_tests(scores, "base")
    # Of 64 sign patterns, two have a negative rank sum of at most 1; and two the mirror image.
    assert tests["p"].tolist() == pytest.approx([4 / 64, 1])
    assert tests["p_holm"].tolist() == pytest.approx([8 / 64, 1])
    assert tests["rank_biserial"].tolist() == pytest.approx([(20 - 1) / 21, 0])
    assert paired_tests(scores[:1], "base")["p"].isna().all()


TALLY = ["wins", "ties", "losses"]


def test_ties_are_counted_and_shrink_the_effect():
    base = np.linspace(0.3, 0.7, 6)
    once = base + 0.1 - 0.1 + [0, 0, 0, 0, 0, 0.02]
    mixed = base + np.array([np.nan, 0, 0, -0.01, 0.02, 0.03])
    tests = paired_tests(pd.DataFrame({"base": base, "once": once, "mixed": mixed}), "base")
    assert tests[TALLY].to_numpy().tolist() == [[1, 5, 0], [2, 2, 1]]
    assert tests["rank_biserial"].tolist() == pytest.approx([6 / 21, (4 + 5 - 3) / 15])


@pytest.mark.parametrize("unit", [1e-15, 1, 1e9])
def test_a_lower_error_wins_in_any_unit(unit):
    base = unit * np.array([1.1, 2.3, 3.7, 4.9])
    other = base * [0.9, 0.8, 1 + 4e-16, 1.1]
    tests = paired_tests(pd.DataFrame({"base": base, "other": other}), "base", "mae")
    assert tests.loc["other", TALLY].tolist() == [2, 1, 1]


@pytest.mark.parametrize(("metric", "better"), [("accuracy", "gt"), ("calibration_error", "lt")])
def test_the_tally_is_printed_and_saved(data, metric, better, tmp_path):
    result = compare(*data, ["mdm", "ra+tslr"], metric=metric)
    ours, theirs = result.scores["ra+tslr"], result.scores["mdm"]
    wins, ties = getattr(ours, better)(theirs).sum(), ours.eq(theirs).sum()
    losses = 4 - wins - ties
    assert wins != losses
    for text in (repr(result), result._repr_html_(), result.save(tmp_path).read_text()):
        assert f"{wins}/{ties}/{losses}" in text
    assert pd.read_csv(tmp_path / "tests.csv").loc[0, TALLY].tolist() == [wins, ties, losses]


@pytest.mark.parametrize("metric", ["mae", "r2"])
def test_with_a_number_per_person_the_smaller_error_wins(metric):
    X, _ = toy_covariances(n_domains=8, n_trials=6)
    age = 20.0 + 5 * X.subjects
    X = X.with_data(X.data * np.exp(age / 5)[:, None, None])
    methods = {"blind": DummyRegressor(), "ridge": "ridge"}
    result = compare(X, age, methods, metric=metric, baseline="blind")
    errors = result.people.eval("error = abs(label - predicted)")
    errors = errors.pivot_table("error", "subject", "method")
    wins = (errors["ridge"] < errors["blind"]).sum()
    assert wins > 4
    assert result.tests.loc["ridge", TALLY].tolist() == [wins, 0, 8 - wins]


def test_a_pickle_that_holds_tests_without_the_tally_gets_it(data):
    result = compare(*data, ["mdm", "ra+mdm"])
    expected = result.tests
    vars(result)["tests"] = expected.drop(columns=TALLY)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(result)).tests, expected)


def test_holm_steps_down_and_ignores_tests_not_made():
    corrected = holm(np.array([0.04, np.nan, 0.01, 0.03, 0.6]))
    np.testing.assert_allclose(corrected, [0.09, np.nan, 0.04, 0.09, 0.6])


def test_z_scores_standardise_each_subject_across_methods():
    scores = np.random.default_rng(0).random((5, 3))
    expected = stats.zscore(scores, axis=1).sum(axis=0) / 6
    np.testing.assert_allclose(z_scores(pd.DataFrame([*scores, [0.1] * 3])), expected)
