"""MOABB's leading pipelines by name, against those that its benchmark builds."""

import numpy as np
import pytest
from mne.decoding import Vectorizer
from moabb.evaluations import WithinSessionEvaluation
from moabb.paradigms import P300, LeftRightImagery
from moabb.pipelines.features import AugmentedDataset
from numpy.testing import assert_allclose, assert_array_equal
from pyriemann import classification, estimation, spatialfilters, tangentspace
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC

from spdsk import TSSVM, TSElasticNet, XdawnLDA
from spdsk.datasets import as_moabb
from spdsk.methods import parse_method
from tests.planted import evoked_targets
from tests.support import toy_covariances

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*penalty.* was deprecated",
    "ignore:Concatenation of Annot",
    "ignore:Creating a dataset",
)


def elastic_net():
    return LogisticRegression(
        penalty="elasticnet", l1_ratio=0.7, solver="saga", max_iter=1000, random_state=0
    )


def imagery_pipelines():
    tangent = tangentspace.TangentSpace
    return {
        "time-delay(delays=3, lag=2, estimator=cov, trim=True)+svm": make_pipeline(
            AugmentedDataset(3, 2), estimation.Covariances("cov"), tangent(), SVC()
        ),
        "cov+svm(kernel=linear, C=0.5)": make_pipeline(
            estimation.Covariances("oas"), tangent(), SVC(kernel="linear", C=0.5)
        ),
        "cov+elastic-net": make_pipeline(estimation.Covariances("oas"), tangent(), elastic_net()),
    }


def erp_pipelines():
    return {
        "xdawn(estimator=scm)+svm": make_pipeline(
            estimation.XdawnCovariances(), tangentspace.TangentSpace(), SVC()
        ),
        "xdawn+mdm": make_pipeline(
            estimation.XdawnCovariances(estimator="oas"), classification.MDM()
        ),
        "xdawn-lda(shrinkage=False)": make_pipeline(
            spatialfilters.Xdawn(), Vectorizer(), LinearDiscriminantAnalysis()
        ),
    }


def assert_equal_scores(paradigm, dataset, theirs, folder):
    ours = {f"ours {name}": parse_method(name).pipeline for name in theirs}
    run = WithinSessionEvaluation(paradigm, [dataset], hdf5_path=folder, random_state=42)
    table = run.process(theirs | ours).pivot(
        index=["subject", "session"], columns="pipeline", values="score"
    )
    assert table.std().min() > 0.005  # scores that were all 0.5 or all 1 would prove nothing
    for name in theirs:
        assert_allclose(table[f"ours {name}"], table[name], atol=1e-6, err_msg=name)


def test_imagery_scores_equal_moabbs_on_real_eeg(data_dir, tmp_path):
    dataset = as_moabb(
        data_dir / "physionet_mi",
        events={"T1": "left_hand", "T2": "right_hand"},
        channels=["FC3", "FC4", "C3", "Cz", "C4", "CP3", "CP4"],
        subjects=[1, 2, 4],
    )
    assert_equal_scores(LeftRightImagery(), dataset, imagery_pipelines(), tmp_path)


def test_p300_scores_equal_moabbs(tmp_path):
    people = [evoked_targets(120, size=size, seed=seed) for seed, size in enumerate((0.4, 0.6))]
    dataset = as_moabb(people, preset="erp")
    assert_equal_scores(P300(), dataset, erp_pipelines(), tmp_path)


def test_with_four_classes_the_svm_breaks_tied_votes_as_svc_does():
    X = toy_covariances(n_domains=6, n_trials=40, n_times=12)[0].data
    y = np.random.default_rng(0).integers(4, size=len(X))
    theirs = make_pipeline(tangentspace.TangentSpace(), SVC(kernel="linear")).fit(X[:80], y[:80])
    expected = theirs.predict(X[80:])
    assert (theirs.decision_function(X[80:]).argmax(axis=1) != expected).any()
    assert_array_equal(TSSVM(kernel="linear").fit(X[:80], y[:80]).predict(X[80:]), expected)


def test_the_elastic_net_drops_features_and_gives_scikit_learns_probabilities():
    X = toy_covariances(n_trials=30, n_times=12)[0].data
    y = np.argsort(np.argsort(X[:, 0, 0])) * 3 // len(X)
    ours = TSElasticNet().fit(X, y)
    theirs = make_pipeline(tangentspace.TangentSpace(), elastic_net()).fit(X, y)
    assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), atol=1e-3)
    assert (ours.coef_ == 0).mean() > 0.1


def test_shrinkage_rescues_xdawn_lda_from_few_trials():
    X, y = evoked_targets(400, size=0.6)

    def ranking(model):
        scores = model.fit(X[:150], y[:150]).decision_function(X[150:])
        later = y[150:] == model.classes_[1]
        return (scores[later][:, None] > scores[~later]).mean()

    assert ranking(XdawnLDA()) > ranking(XdawnLDA(shrinkage=False)) + 0.02
