import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import LeaveOneGroupOut, cross_val_score
from sklearn.pipeline import make_pipeline

from spdsk import MDM, TSLR, Covariances, RiemannianAlignment, TangentSpace
from tests.support import random_spd, toy_covariances, toy_signals


@pytest.mark.parametrize(
    ("y", "message"),
    [
        ([0, 1, np.nan, 1], "trial 2 is NaN"),
        (["a", "b", None, "a"], "trial 2 is NaN"),
        (["a", 1, "a", 1], "several types"),
        ([0.1, 0.7, 0.3, 0.9], "continuous"),
        (np.eye(4), "one label per trial"),
        (None, "requires y"),
    ],
)
def test_bad_labels(y, message):
    with pytest.raises(ValueError, match=message):
        MDM().fit(random_spd(4, 3), y)


def test_labels_of_another_type_do_not_score_zero_in_silence():
    X, y = toy_covariances()
    with pytest.raises(ValueError, match="one type of label"):
        MDM().fit(X, y).score(X, y.astype(str))


def test_a_flat_trial_and_a_changed_rate_are_refused():
    X, _ = toy_signals()
    with pytest.raises(ValueError, match="64 Hz"):
        Covariances().fit(X).transform(X[..., ::2])
    X[5] = 3.0
    with pytest.raises(ValueError, match="Trial 5 is flat"):
        Covariances().fit(X)


def test_a_bad_band_names_its_trial():
    X = random_spd(120, 6).reshape(40, 3, 6, 6)
    X[11, 2] *= -1
    with pytest.raises(ValueError, match="Trial 11 is indefinite"):
        TangentSpace().fit(X)


@pytest.mark.filterwarnings("error")
def test_unequal_channel_gains_are_not_taken_for_rank_deficiency():
    gains = np.logspace(0, -4, 6)
    X, y = toy_covariances(n_channels=6)
    scaled = X * gains * gains[:, None]
    expected = MDM().fit(X, y).predict_proba(X)
    assert_allclose(MDM().fit(scaled, y).predict_proba(scaled), expected, atol=1e-5)


@pytest.mark.parametrize("estimator", ["oas", "scm"])
@pytest.mark.parametrize("fault", ["average reference", "bridge", "few samples"])
def test_a_pipeline_on_singular_data_is_accurate_and_says_so_once(estimator, fault):
    X, y = toy_signals(n_channels=8, n_trials=60)
    if fault == "average reference":
        X = X - X.mean(axis=1, keepdims=True)
    elif fault == "bridge":
        X[:, 7] = X[:, 6]
    else:
        X = X[..., :7]
    pipeline = make_pipeline(Covariances(estimator), RiemannianAlignment(), TSLR(0.1))
    train = X.domains != 3
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        score = pipeline.fit(X[train].astype("f4"), y[train]).score(
            X[~train].astype("f4"), y[~train]
        )
    assert len(caught) == 1
    assert "rank-deficient" in str(caught[0].message)
    assert score > (0.75 if fault == "few samples" else 0.95)


@pytest.mark.filterwarnings("ignore:.*rank-deficient")
def test_average_referenced_real_covariances_keep_their_accuracy(bci_2a):
    X, y = bci_2a
    X = X.copy()
    X[:] = (np.eye(22) - 1 / 22) @ X.data @ (np.eye(22) - 1 / 22)
    pipeline = make_pipeline(RiemannianAlignment(), MDM())
    scores = cross_val_score(pipeline, X.astype("f4"), y, groups=X.domains, cv=LeaveOneGroupOut())
    assert scores.mean() > 0.55
