import pickle

import numpy as np
import pytest
from sklearn.linear_model import RidgeClassifier
from sklearn.model_selection import GridSearchCV, LeaveOneGroupOut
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
