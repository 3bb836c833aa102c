import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import KFold, LeaveOneGroupOut, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import spdsk
from spdsk import DCT, MDM, TSALDA, TSLR, Covariances, RiemannianAlignment, TangentSpace, Trials
from spdsk.alignment import riemannian
from spdsk.base import Transformer
from spdsk.evaluation import ComparisonWarning
from spdsk.evaluation.running import rounds
from tests.evaluation.models import compare
from tests.support import toy_signals


@pytest.fixture
def centrings(monkeypatch):
    """The size of each domain that is centred."""
    sizes, centre = [], riemannian.centre
    monkeypatch.setattr(riemannian, "centre", lambda X, at: sizes.append(len(X)) or centre(X, at))
    return sizes


def assert_equals_scikit_learn(model, X, y, protocol="cross-subject"):
    cv = LeaveOneGroupOut() if protocol == "cross-subject" else protocol
    groups = X.subjects if protocol == "cross-subject" else None
    expected = cross_val_predict(model, X, y, groups=groups, cv=cv, method="predict_proba")
    found = compare(X, y, {"m": model}, protocol).predictions.sort_values("trial")
    np.testing.assert_allclose(found.filter(like="p("), expected, atol=2e-5)


@pytest.mark.parametrize(
    "steps",
    [
        [RiemannianAlignment(), TSLR("auto", class_weight="balanced")],
        [RiemannianAlignment(), TSALDA()],
        [RiemannianAlignment(), TSLR(metric="logeuclid")],
        [RiemannianAlignment("euclid"), TSLR()],
        [RiemannianAlignment(), DCT(n_components=3), TSLR()],
        [RiemannianAlignment(), TangentSpace(), LogisticRegression(tol=1e-8)],
        [spdsk.AdaptiveClassifier()],
    ],
    ids=lambda steps: "+".join(map(repr, steps)),
)
def test_shared_work_changes_no_prediction(steps):
    X, y = toy_signals(n_times=16, n_classes=3)
    X = Trials(X, subjects=X.domains, sessions=np.arange(len(y)) % 24 // 9)
    assert_equals_scikit_learn(make_pipeline(Covariances(), *steps), X, y)


def test_the_views_of_auto_are_shared_exactly():
    assert_equals_scikit_learn(spdsk.AutoClassifier(), *toy_signals(n_trials=12, n_channels=3))


def test_bands_are_projected_side_by_side():
    bank = spdsk.FilterBankCovariances([(8, 14), (14, 30)])
    assert_equals_scikit_learn(make_pipeline(bank, RiemannianAlignment(), TSLR()), *toy_signals())


def test_gains_of_sensor_types_come_from_each_folds_training_trials():
    X, y = toy_signals(n_times=16)
    X = Trials(X, ch_types=["mag"] * 2 + ["grad"] * 3)
    X[:24, :2] *= 5
    model = make_pipeline(Covariances(), TSLR())
    assert_equals_scikit_learn(model, X, y)
    assert compare(X, y, {"m": "tslr"}).predictions.equals(compare(X, y, {"m": model}).predictions)


def test_a_split_that_cuts_a_domain_shares_no_alignment(data):
    assert_equals_scikit_learn(make_pipeline(RiemannianAlignment(), TSLR()), *data, KFold(3))


def test_each_domain_is_centred_once_for_all_folds_methods_and_grid_points(data, centrings):
    methods = [
        "ra+mdm",
        "ra+tslr",
        "ra+tslr(C={0.1, 1})",
        make_pipeline(RiemannianAlignment(), MDM()),
    ]
    result = compare(*data, methods, repeats=2)
    assert centrings == [20] * 8
    assert result.summary["uses_test_data"].all()


def test_a_search_over_the_aligner_or_within_a_domain_is_not_shared(data, centrings):
    result = compare(*data, ["ra(metric={riemann, euclid})+mdm"])
    assert len(centrings) > 4 * 8
    assert result.folds["chosen"].str.contains("ra__metric").all()
    centrings.clear()
    compare(data[0][:40], data[1][:40], ["ra+tslr(C={0.1, 1})"], "cross-session")
    assert min(centrings) < 20


def test_past_its_budget_shared_work_is_dropped(data, centrings, monkeypatch):
    expected = compare(*data, ["ra+mdm", "ra+tslr"]).predictions
    monkeypatch.setattr(rounds, "BUDGET", 0)
    assert compare(*data, ["ra+mdm", "ra+tslr"]).predictions.equals(expected)
    assert len(centrings) == 8 + 2 * 8


def test_another_librarys_step_still_gets_the_ids(data):
    reads_ids = FunctionTransformer(lambda X: X.data + 0 * len(X.domains))
    model = make_pipeline(RiemannianAlignment(), TangentSpace(), reads_ids, LogisticRegression())
    assert not compare(*data, {"m": model}).failures


def test_the_warnings_of_shared_steps_reach_the_notes(data):
    X = data[0].copy()
    X[:, 0], X[:, :, 0] = 0, 0
    with pytest.warns(ComparisonWarning, match="ra\\+mdm, ra\\+tslr: .*rank-deficient"):
        compare(X, data[1], ["ra+mdm", "ra+tslr"])


def test_a_step_that_wrongly_says_it_learns_nothing_is_not_shared(data):
    class Centres(Transformer):
        def __sklearn_tags__(self):
            tags = super().__sklearn_tags__()
            tags.requires_fit = False
            return tags

        def _transform(self, X):
            return riemannian.centre(X.data, X.data.mean(axis=0))

    assert_equals_scikit_learn(make_pipeline(Centres(), MDM()), *data)


def test_a_random_aligner_gets_each_repeats_seed(data):
    seeds = set()

    class Random(RiemannianAlignment):
        def __init__(self, random_state=None):
            super().__init__()
            self.random_state = random_state

        def _fit_domain(self, X):
            seeds.add(self.random_state)
            return super()._fit_domain(X)

    compare(*data, [make_pipeline(Random(), MDM())], repeats=2, random_state=7)
    assert seeds == {7, 8}


@pytest.mark.parametrize("protocol", ["cross-subject", "within-session", "online"])
def test_covariances_are_estimated_once_for_all_methods(protocol, monkeypatch):
    sizes, transform = [], Covariances._transform
    monkeypatch.setattr(
        Covariances, "_transform", lambda s, X: sizes.append(len(X)) or transform(s, X)
    )
    monkeypatch.setattr(rounds, "BUDGET", 0)
    compare(*toy_signals(), ["mdm", "ra+tslr", make_pipeline(Covariances(), TSLR())], protocol)
    assert [size for size in sizes if size > 1] == [72]
