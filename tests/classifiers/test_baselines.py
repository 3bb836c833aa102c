import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pyriemann import classification, spatialfilters, tangentspace
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import LeaveOneGroupOut, cross_val_score
from sklearn.pipeline import make_pipeline

from spdsk import CSPLDA, MDM, TSALDA, TSLR, AdaptiveClassifier, FgMDM, RiemannianAlignment, Trials
from spdsk.base.inputs import validation
from spdsk.linear.lda import fit_shrinkage_lda
from spdsk.model_selection.inner_folds import inner_folds
from tests.support import toy_covariances


def shrinkage_lda():
    return LinearDiscriminantAnalysis("lsqr", "auto")


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (MDM(), classification.MDM()),
        (MDM("logeuclid"), classification.MDM("logeuclid")),
        (FgMDM(), classification.FgMDM()),
        (TSLR(0.3), make_pipeline(tangentspace.TangentSpace(), LogisticRegression(C=0.3))),
        (TSALDA(), make_pipeline(tangentspace.TangentSpace(), shrinkage_lda())),
        (CSPLDA(3), make_pipeline(spatialfilters.CSP(3), shrinkage_lda())),
    ],
)
def test_probabilities_equal_pyriemann(ours, theirs, n_classes):
    X, y = toy_covariances(n_classes=n_classes, n_times=12)
    expected = theirs.fit(X.data[:50], y[:50]).predict_proba(X.data[50:])
    assert_allclose(ours.fit(X[:50], y[:50]).predict_proba(X[50:]), expected, atol=1e-4)


@pytest.mark.parametrize("n_features", [10, 90])
def test_lda_equals_scikit_learn_with_few_or_many_features(n_features):
    rng = np.random.default_rng(0)
    vectors = rng.standard_normal((40, n_features)) @ rng.standard_normal((n_features, n_features))
    y = np.arange(40) % 3
    expected = shrinkage_lda().fit(vectors, y)
    coefficients, intercepts = fit_shrinkage_lda(vectors, y)
    assert_allclose(coefficients, expected.coef_, atol=1e-10)
    assert_allclose(intercepts, expected.intercept_)


@pytest.mark.parametrize(
    "model", [MDM(), FgMDM(), TSLR(), TSALDA(), CSPLDA(), AdaptiveClassifier()]
)
def test_the_informative_band_is_found(model):
    X, y = toy_covariances(n_trials=40)
    noise = X.data[np.random.default_rng(0).permutation(120)]
    bands = Trials(np.stack([noise, X], axis=1), X.domains)
    pipeline = make_pipeline(RiemannianAlignment(), model)
    assert pipeline.fit(bands[:80], y[:80]).score(bands[80:], y[80:]) > 0.9


def test_inner_folds_hold_out_whole_subjects_then_sessions():
    y, data = np.arange(48) % 2, np.zeros((48, 1))
    for X, ids in [
        (
            Trials(data, subjects=np.arange(48) // 16, sessions=np.arange(48) // 8 % 2),
            np.arange(48) // 16,
        ),
        (Trials(data, subjects=1, sessions=np.arange(48) // 16), np.arange(48) // 16),
    ]:
        folds = inner_folds(X, y)
        assert len(folds) == 3
        assert all(set(ids[train]).isdisjoint(ids[test]) for train, test in folds)


@pytest.mark.parametrize("model", [FgMDM(), TSALDA(), AdaptiveClassifier()])
def test_a_system_that_cannot_fit_is_refused_with_advice(model, monkeypatch):
    monkeypatch.setattr(validation, "_LARGEST_SYSTEM", 10)
    with pytest.raises(ValueError, match="Use TSLR"):
        model.fit(*toy_covariances())


@pytest.mark.parametrize(
    ("model", "plain", "aligned"),
    [(MDM(), 36.07, 56.25), (FgMDM(), 38.97, 56.94), (TSLR(), 38.31, 52.97)],
)
def test_reference_scores_on_2a(bci_2a, model, plain, aligned):
    X, y = bci_2a
    for pipeline, expected in [
        (model, plain),
        (make_pipeline(RiemannianAlignment(), model), aligned),
    ]:
        scores = cross_val_score(pipeline, X, y, groups=X.domains, cv=LeaveOneGroupOut())
        assert 100 * scores.mean() == pytest.approx(expected, abs=0.3)


def test_a_classical_pipeline_imports_neither_torch_nor_moabb():
    code = """
import sys
from sklearn.pipeline import make_pipeline
import spdsk
X, y = spdsk.datasets.simulate(2, 1, n_channels=4)
for last in (spdsk.MDM(), spdsk.FgMDM(), spdsk.TSLR(), spdsk.TSALDA(), spdsk.AdaptiveClassifier()):
    make_pipeline(spdsk.Covariances(), spdsk.RiemannianAlignment(), spdsk.DCT(), last).fit(X, y)
assert not {"torch", "moabb"} & set(sys.modules)
"""
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize("metric", ["riemann", "logeuclid"])
def test_mdm_distances_equal_pyriemanns(metric):
    X, y = toy_covariances(n_classes=3)
    expected = classification.MDM(metric).fit(X.data, y).transform(X.data)
    assert_allclose(MDM(metric).fit_transform(X, y), expected, rtol=1e-5)
