"""Missing and clashing ids. The contract test holds every estimator to the same rules."""

import warnings

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn.model_selection import GroupKFold, LeaveOneGroupOut, cross_val_score
from sklearn.pipeline import make_pipeline

from spdsk import MDM, Covariances, DomainWarning, RiemannianAlignment, Trials
from spdsk.datasets import simulate
from tests.benchmarks.id_checks import clashes

pytestmark = pytest.mark.filterwarnings("error::spdsk.DomainWarning")


@pytest.fixture(scope="module")
def study():
    X, y = simulate(n_subjects=7, n_sessions=1, n_channels=8, effect=4)
    X = Covariances().transform(X)
    return X, y, RiemannianAlignment().fit(X[X.subjects <= 4])


def test_one_class_of_a_known_domain_keeps_its_reference(study):
    X, y, model = study
    for label in np.unique(y):
        rows = (X.subjects == 1) & (y == label)
        assert_allclose(model.transform(X[rows]), model.transform(X)[rows], atol=1e-10)


def test_only_the_stranger_of_a_batch_is_moved_and_the_ids_stay(study):
    X, _, model = study
    batch = X[np.isin(X.subjects, (1, 6))]
    clashing = Trials(
        batch.data, np.where(batch.subjects == 6, X.domains[X.subjects == 2][0], batch.domains)
    )
    with pytest.warns(DomainWarning, match="another person"):
        aligned = model.transform(clashing)
    assert_allclose(aligned, model.transform(batch), atol=1e-10)
    assert (aligned.domains == clashing.domains).all()
    assert len(aligned.domain_rows().keys() - clashing.domain_rows().keys()) == 1  # for later steps


def test_calibration_without_ids_does_not_serve_the_next_person(study):
    X = study[0]
    model = RiemannianAlignment().fit(X[X.subjects <= 4]).partial_fit(X.data[X.subjects == 5])
    with pytest.warns(DomainWarning, match="without ids"):
        aligned = model.transform(X.data[X.subjects == 6])
    assert_allclose(aligned, study[2].transform(X[X.subjects == 6]), atol=1e-10)


def test_two_people_are_noticed_in_any_order_and_one_is_not(study):
    X, _, model = study
    for person in (5, 6, 7):
        model.transform(X.data[X.subjects == person])
    two = np.random.default_rng(0).permutation(X.data[X.subjects >= 6])
    for batch in (two, two[::2]):
        with pytest.warns(DomainWarning, match="several people"):
            model.transform(batch)


def test_a_named_scorer_that_loses_routed_groups_is_reported(study):
    X, y, _ = study
    pipeline = make_pipeline(RiemannianAlignment(), MDM())
    options = {"params": {"groups": X.subjects}, "scoring": "accuracy", "error_score": "raise"}
    with sklearn.config_context(enable_metadata_routing=True):
        cross_val_score(pipeline, X.data, y, cv=LeaveOneGroupOut(), **options)
        with pytest.warns(DomainWarning, match="named scorer"):
            cross_val_score(pipeline, X.data, y, cv=GroupKFold(2), **options)


def test_a_continuous_target_per_person_is_reported_but_a_few_pure_domains_are_not(study):
    X, y, _ = study
    with pytest.warns(DomainWarning, match="only one class or value"):
        RiemannianAlignment().fit(X, 20.5 + X.subjects)
    RiemannianAlignment().fit(X, np.where(X.subjects <= 2, y[0], y))


def test_real_people_are_told_apart_without_false_alarms(bci_2a):
    X, y = bci_2a
    with warnings.catch_warnings(action="default"):
        rates = clashes(X[X.domains <= 5], y[X.domains <= 5])
    assert set(rates.values()) == {0}
