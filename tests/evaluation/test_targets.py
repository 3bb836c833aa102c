"""Continuous targets, and one label per person."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn import metrics
from sklearn.linear_model import Ridge
from sklearn.model_selection import KFold, LeaveOneGroupOut, cross_validate
from sklearn.pipeline import make_pipeline

from spdsk import RiemannianAlignment, TangentSpace, Trials, TSRidge
from spdsk.evaluation import ComparisonWarning
from spdsk.evaluation.protocols import make_splits
from tests.evaluation.models import compare
from tests.support import toy_covariances

pytestmark = pytest.mark.filterwarnings("error::spdsk.ComparisonWarning")


def scaled(X, gains):
    """The first channel's amplitude times each trial's gain."""
    factors = np.ones(X.shape[:2])
    factors[:, 0] = gains
    return X * factors[:, None] * factors[:, :, None]


@pytest.fixture(scope="module")
def people():
    return toy_covariances(n_domains=15, n_trials=6, n_channels=3)[0]


@pytest.fixture(scope="module")
def diagnosed(people):
    """Nine controls and six patients, whom the methods tell apart with some mistakes."""
    y = np.where(people.subjects % 5 < 2, "patient", "control")
    return compare(scaled(people, np.where(y == "patient", 1.45, 1)), y)


def test_continuous_metrics_equal_scikit_learns(data):
    X, target = data[0], np.log(data[0].data[:, 0, 0])
    methods = {
        "theirs": make_pipeline(TangentSpace(), Ridge()),
        "ours": make_pipeline(RiemannianAlignment(), TSRidge()),
    }
    scoring = {"r2": "r2", "mae": "neg_mean_absolute_error", "rmse": "neg_root_mean_squared_error"}
    scoring["correlation"] = metrics.make_scorer(lambda a, b: stats.pearsonr(a, b).statistic)
    result = compare(X, target, methods)
    assert (result.metric, result.chance) == ("r2", 0)
    for name, model in methods.items():
        right = cross_validate(
            model, X, target, groups=X.subjects, cv=LeaveOneGroupOut(), scoring=scoring
        )
        for metric in scoring:
            found = result.rescore(metric).scores[name]
            np.testing.assert_allclose(abs(found), abs(right[f"test_{metric}"]), atol=1e-5)
    with pytest.raises(ValueError, match="metric must be one of"):
        result.rescore("accuracy")


def test_a_continuous_target_is_searched_saved_and_resumed(data, tmp_path):
    X, milliseconds = data[0], np.round(500 + 100 * np.log(data[0].data[:, 0, 0])).astype(int)
    assert list(compare(X, milliseconds.astype(str)).scores) == ["ridge", "ra+ridge"]
    options = {"metric": "mae", "checkpoint": tmp_path / "folds", "n_splits": 2}
    first, again = (
        compare(X, milliseconds, "ridge(alpha={1e6, 0.1})", "within-session", **options)
        for _ in range(2)
    )
    assert first.folds["chosen"].eq("{'ridge__alpha': 0.1}").all()
    assert first.summary.equals(again.summary)
    assert "Mean absolute error" in first.save(tmp_path).read_text("utf-8")
    assert len(list(tmp_path.glob("figures/predicted-*.pdf"))) == 1


def test_folds_are_stratified_over_people(people):
    y = (people.subjects % 5 < 2).astype(int)
    for protocol, n_splits in (
        ("cross-subject", 3),
        ("cross-subject", None),
        ("subject-holdout", 4),
    ):
        splits = make_splits(protocol, people, y, n_splits, 0)[0]
        assert len(splits) == (n_splits or 6)
        for train, test in splits:
            assert not set(people.subjects[train]) & set(people.subjects[test])
            assert 1 / 3 <= y[test].mean() <= 1 / 2


def test_a_person_is_scored_once_from_pooled_trials(diagnosed):
    assert list(diagnosed.scores) == ["mdm", "fgmdm", "tslr", "tslr-auto"]
    assert "Chance: 60.00." in str(diagnosed)
    trials = diagnosed.predictions.query("method == 'tslr'").groupby("subject")
    share, patient = trials["p(patient)"].mean(), trials["label"].first() == "patient"
    np.testing.assert_allclose(diagnosed.people.query("method == 'tslr'")["p(patient)"], share)
    right = (share > 0.5) == patient
    assert diagnosed.scores["tslr"].tolist() == right.tolist()
    assert 0.6 < right.mean() < 1
    row = diagnosed.summary.loc["tslr"]
    wilson = stats.binomtest(int(right.sum()), 15).proportion_ci(method="wilson")
    np.testing.assert_allclose(row[["mean", "ci_low", "ci_high"]].tolist(), [right.mean(), *wilson])
    fisher = stats.fisher_exact(pd.crosstab(patient, share > 0.5), alternative="greater")
    assert row["p_chance"] == pytest.approx(fisher.pvalue, abs=0.01)
    auroc = diagnosed.rescore("roc_auc").summary.loc["tslr", "mean"]
    assert auroc == pytest.approx(metrics.roc_auc_score(patient, share))


def test_methods_are_compared_by_mcnemars_test(people):
    y = people.subjects % 2
    with pytest.warns(ComparisonWarning, match="blind answered one class"):
        result = compare(scaled(people, 1 + 9 * y), y, {"sound": "tslr", "blind": "tslr(C=1e-9)"})
    lost = (result.scores["blind"] < result.scores["sound"]).sum()
    assert lost > 4
    assert result.tests.loc["blind", "p"] == pytest.approx(2 * 0.5**lost)
    kappa = result.rescore("kappa")
    difference = kappa.summary["mean"].diff()["blind"]
    assert kappa.tests.loc["blind", "difference"] == pytest.approx(difference)


def test_a_number_per_person_is_scored_over_people(people, tmp_path):
    age = np.random.default_rng(0).permutation(np.arange(20, 68, 3))[people.subjects]
    result = compare(scaled(people, np.exp(age / 20)), age, repeats=2)
    runs = [part for _, part in result.people.groupby("repeat")]
    assert not np.allclose(*(run["predicted"] for run in runs))
    r2 = np.mean([metrics.r2_score(run["label"], run["predicted"]) for run in runs])
    assert result.summary.loc["ridge", "mean"] == pytest.approx(r2)
    assert r2 > 0.7
    assert result.summary.loc["ridge", "p_chance"] < 0.001
    assert result.rescore("mae").summary["mean"].item() == pytest.approx(
        result.scores.mean().item()
    )
    assert compare(people, age).summary.loc["ridge", "p_chance"] > 0.05
    assert len(pd.read_csv(result.save(tmp_path).with_name("people.csv"))) == 2 * 15


def test_designs_that_only_recognise_people_are_refused_or_noted(people):
    y = people.subjects % 2
    with pytest.warns(ComparisonWarning, match="people can be recognised"):
        compare(people, y, "mdm", KFold(2, shuffle=True, random_state=0))
    with pytest.raises(ValueError, match="nothing to tell apart"):
        compare(
            Trials(people, sessions=np.arange(90) % 2, subjects=people.subjects),
            y,
            "mdm",
            "cross-session",
        )
    with pytest.raises(ValueError, match="at least two subjects"):
        compare(people, people.subjects == 1, "mdm")
    with pytest.raises(ValueError, match="'mdm' is a classifier"):
        compare(people, 20 + people.subjects, "mdm")


@pytest.mark.parametrize("method", ["ra+tslr", "ra+ridge"])
def test_aligning_away_a_persons_label_is_noted(people, method):
    y = people.subjects % 2 if method == "ra+tslr" else people.subjects / 7
    with pytest.warns(ComparisonWarning) as caught:
        compare(people, y, method, n_splits=2)
    assert any("erases" in str(warning.message) for warning in caught)
