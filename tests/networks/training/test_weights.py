import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.utils import get_tags

import spdsk
from spdsk import Trials
from tests.support import toy_covariances, toy_signals

X, y = toy_covariances()
COPIES = np.random.default_rng(0).integers(4, size=len(y))
FULL_BATCH = {"max_epochs": 5, "batch_size": 1000, "learning_rate": 0.03, "random_state": 0}
ESTIMATORS = [
    spdsk.DCT(2),
    spdsk.DCT(criterion="diagonal", learning_rate=0.03),
    spdsk.DLDCT(widths=(2,), **FULL_BATCH),
    spdsk.DDCTUNet(**FULL_BATCH),
    spdsk.DCTClassifier(criterion="diagonal", reference="identity", C=None, **FULL_BATCH),
    spdsk.DLDCTClassifier(reference="identity", max_epochs=0),
    spdsk.SPDNetClassifier(**FULL_BATCH),
]


def output(estimator, rows=slice(None), **weights):
    # With one determinant, the scale that a network divides by is the same for any rows.
    C = Trials(X / np.linalg.det(X.data)[:, None, None] ** 0.2, X.domains)
    estimator.fit(C[rows], y[rows], **weights)
    if hasattr(estimator, "predict"):
        return estimator.predict_proba(C)
    return np.linalg.eigvalsh(estimator.transform(C))  # an eigenvector's sign is arbitrary


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=lambda estimator: type(estimator).__name__)
def test_a_weight_acts_like_copies_and_a_class_weight_like_its_trials_weights(estimator):
    weighted = output(estimator, sample_weight=COPIES)
    assert_allclose(weighted, output(estimator, np.repeat(range(72), COPIES)), atol=2e-3)
    assert abs(weighted - output(estimator, COPIES > 0)).max() > 5e-3
    expected = output(estimator, sample_weight=1 + 4 * y)
    assert_allclose(output(clone(estimator).set_params(class_weight={1: 5})), expected, atol=1e-6)


@pytest.mark.parametrize(
    "name", ["NetClassifier", "TokenMLPClassifier", "RepSPDClassifier", "TSMNetClassifier"]
)
def test_heavy_trials_overrule_as_many_mislabelled_light_ones_in_small_batches(name):
    estimator = getattr(spdsk, name)(max_epochs=4, batch_size=8, learning_rate=0.02, random_state=0)
    toy = toy_signals if get_tags(estimator).input_kind == "signals" else toy_covariances
    trials, truth = toy(n_domains=1, n_trials=16)
    twice, labels = trials[np.tile(range(16), 2)], np.concatenate([truth, 1 - truth])
    scores = [
        estimator.fit(twice, labels, sample_weight=np.repeat(weights, 16)).score(trials, truth)
        for weights in ((20, 1), (1, 20))
    ]
    assert scores[0] > 0.75 > 0.25 > scores[1]
