import warnings

import mne
import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from pyriemann import classification, estimation, spatialfilters, tangentspace
from pyriemann.geometry.mean import gmean
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import LeaveOneGroupOut, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.svm import SVC

from spdsk import MDM, Covariances, RiemannianAlignment, TangentSpace, Trials
from spdsk.geometry import invsqrtm, mean
from tests.support import toy_covariances, toy_signals


@pytest.fixture
def X():
    return toy_covariances()[0]


def centred(X, reference):
    return invsqrtm(reference) @ X @ invsqrtm(reference)


@pytest.mark.parametrize("metric", ["riemann", "logeuclid", "euclid"])
def test_each_domain_is_centred_by_its_own_mean(X, metric):
    aligned = RiemannianAlignment(metric).fit_transform(X)
    for domain in (1, 2, 3):
        own = X.data[X.domains == domain]
        assert_allclose(
            aligned[X.domains == domain], centred(own, gmean(own, metric=metric)), atol=1e-6
        )


def test_bands_are_centred_one_by_one(X):
    bands = Trials(np.stack([X, X @ X], axis=1), X.domains)
    expected = RiemannianAlignment().fit_transform(Trials(X @ X, X.domains))
    assert_allclose(RiemannianAlignment().fit_transform(bands)[:, 1], expected, atol=1e-9)


def test_known_domains_use_their_reference_and_others_their_own_mean(X):
    model = RiemannianAlignment().fit(X[:48])
    assert_allclose(
        model.transform(X.data[:1], groups=["1"]), centred(X.data[:1], mean(X[:24])), atol=1e-6
    )
    for new in (X[48:], X.data[48:]):
        assert_allclose(mean(model.transform(new)), np.eye(5), atol=1e-6)


@pytest.mark.parametrize("plain", [False, True])
def test_a_single_new_trial_is_refused_until_calibration(X, plain):
    model, new = RiemannianAlignment("logeuclid").fit(X[:48]), X.data[48:] if plain else X[48:]
    for calibration in (new[:2], new[2:20]):
        with pytest.raises(ValueError, match="partial_fit"):
            model.transform(new[-1:])
        model.partial_fit(calibration)
    assert_allclose(model.transform(new[-1:]), centred(X.data[-1:], mean(new[:20], "logeuclid")))


def test_no_ids_warns_unless_declared_one_domain(X):
    with pytest.warns(UserWarning, match="Trials"):
        pooled = RiemannianAlignment().fit_transform(X.data)
    with warnings.catch_warnings(action="error"):
        assert_allclose(
            RiemannianAlignment(single_domain=True).fit(X.data).transform(X.data[:1]), pooled[:1]
        )


def test_a_few_trials_use_the_training_mean_if_nothing_had_ids(X):
    with pytest.warns(UserWarning, match="no domain ids"):
        model = RiemannianAlignment().fit(X.data[:20])
    with pytest.warns(UserWarning, match="by the training mean"):
        aligned = model.transform(X.data[20:24])
    assert_allclose(aligned, centred(X.data[20:24], mean(X[:20])), atol=1e-6)


def test_a_tiny_training_domain_warns(X):
    with pytest.warns(UserWarning, match=r"Domains \['3'\] have fewer"):
        RiemannianAlignment().fit(X[:49])


@pytest.mark.filterwarnings("error:.*no domain ids")
def test_ids_arrive_by_every_route():
    X, y = toy_signals()
    pipeline = make_pipeline(Covariances(), RiemannianAlignment(), MDM())
    options = {"cv": LeaveOneGroupOut(), "method": "predict_proba"}
    expected = cross_val_predict(pipeline, X, y, groups=X.domains, **options)
    info, metadata = mne.create_info(5, 128, "eeg"), pd.DataFrame({"subject": X.domains})
    epochs = mne.EpochsArray(X.data, info, metadata=metadata, verbose="error")
    assert_allclose(cross_val_predict(pipeline, epochs, y, groups=X.domains, **options), expected)
    pipeline.fit(X.data[:48], y[:48], riemannianalignment__groups=X.domains[:48])
    assert_allclose(pipeline.predict_proba(X.data[48:]), expected[48:])
    with sklearn.config_context(enable_metadata_routing=True):
        routed = cross_val_predict(pipeline, X.data, y, params={"groups": X.domains}, **options)
        pipeline.fit(X.data[:48], y[:48], subjects=X.domains[:48])
        assert_allclose(pipeline.predict_proba(X.data, groups=X.domains)[48:], expected[48:])
    assert_allclose(routed, expected)


@pytest.mark.parametrize(
    "ending",
    [
        [classification.MDM()],
        [classification.FgMDM()],
        [classification.TSClassifier()],
        [classification.SVC()],
        [classification.KNearestNeighbor()],
        [estimation.Shrinkage(), MDM()],
        [tangentspace.TangentSpace(), SVC()],
        [TangentSpace(), StandardScaler(), SVC()],
        [FunctionTransformer(np.asarray), spatialfilters.CSP(), LinearDiscriminantAnalysis()],
    ],
)
def test_other_libraries_steps_take_trials(ending):
    X, y = toy_signals()
    pipeline = make_pipeline(Covariances(), RiemannianAlignment(), *ending)
    assert_array_equal(pipeline.fit(X[:48], y[:48]).predict(X[48:]), y[48:])


def test_pyriemann_covariances_may_come_first():
    X, y = toy_signals()
    pipeline = make_pipeline(estimation.Covariances("oas"), RiemannianAlignment(), MDM())
    pipeline.fit(X[:48], y[:48], riemannianalignment__groups=X.domains[:48])
    assert_array_equal(pipeline.predict(X[48:]), y[48:])
