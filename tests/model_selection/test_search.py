import pickle

import numpy as np
import pytest
from sklearn.linear_model import RidgeClassifier
from sklearn.model_selection import GridSearchCV, LeaveOneGroupOut
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline

from spdsk import TSLR, RiemannianAlignment, TangentSpace
from spdsk.datasets import SubjectGridSearch
from tests.support import toy_covariances

GRID = {"tslr__C": [1e-3, 10]}


@pytest.mark.parametrize("ids", [None, "groups", "subjects"])
def test_equals_a_search_that_leaves_one_subject_out(ids):
    X, y = toy_covariances()
    pipeline = make_pipeline(RiemannianAlignment(), TSLR())
    theirs = GridSearchCV(pipeline, GRID, scoring="neg_log_loss", cv=LeaveOneGroupOut())
    theirs.fit(X, y, groups=X.subjects)
    ours = SubjectGridSearch(pipeline, GRID, scoring="neg_log_loss")
    ours.fit(X.data, y, **{ids: X.subjects}) if ids else ours.fit(X, y)
    ours = pickle.loads(pickle.dumps(ours))
    np.testing.assert_allclose(
        *(search.cv_results_["mean_test_score"] for search in (ours, theirs))
    )
    np.testing.assert_allclose(ours.predict_proba(X), theirs.predict_proba(X))


def test_offers_only_what_the_estimator_has():
    X, y = toy_covariances()
    search = SubjectGridSearch(make_pipeline(TangentSpace(), RidgeClassifier()), {}).fit(X, y)
    assert not hasattr(search, "predict_proba")
    assert search.decision_function(X).shape == y.shape
    assert search.score(X, y) > 0.9


@pytest.mark.parametrize("foreign", [False, True])
def test_weights_act_like_copies_in_fits_and_scores(foreign):
    X, y = toy_covariances(n_times=10)
    weights = np.tile(np.random.default_rng(0).integers(1, 5, 24), 3)
    copies, model, grid = np.repeat(np.arange(72), weights), TSLR(), {"C": [0.01, 1]}
    if foreign:
        X = TangentSpace().fit_transform(X)
        model, grid = make_pipeline(RidgeClassifier()), {"ridgeclassifier__alpha": [1, 99]}
    weighed = SubjectGridSearch(model, grid).fit(X, y, sample_weight=weights)
    copied = SubjectGridSearch(model, grid).fit(X[copies], y[copies])
    np.testing.assert_allclose(*(s.cv_results_["mean_test_score"] for s in (weighed, copied)))
    np.testing.assert_allclose(*(s.decision_function(X) for s in (weighed, copied)), atol=1e-3)


def test_weights_that_nothing_takes_and_a_grid_that_cannot_fit_are_refused():
    X, y = toy_covariances()
    neighbours = make_pipeline(TangentSpace(), KNeighborsClassifier())
    with pytest.raises(ValueError, match="KNeighborsClassifier takes no sample_weight"):
        SubjectGridSearch(neighbours, {}).fit(X, y, sample_weight=np.ones(len(y)))
    with pytest.raises(ValueError, match="param_grid, with 1,000,000,000,000 candidates"):
        SubjectGridSearch(TSLR(), {"C": range(10**12)}).fit(X, y)
