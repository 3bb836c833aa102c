import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline
from sklearn.utils.class_weight import compute_sample_weight

from spdsk import CSPLDA, MDM, Covariances, FgMDM, RiemannianAlignment, TangentSpace
from spdsk.base.inputs.weights import merge_weights
from tests.support import toy_covariances, toy_signals


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([1, -1, 1, 1], "-1.0 at trial 1"),
        ([1, 1, np.nan, 1], "nan at trial 2"),
        ([0, 0, 0, 0], "zero for every trial"),
        ([0, 1, 0, 1], r"classes \[0\]"),
        (list("abcd"), "must hold numbers"),
    ],
)
def test_bad_weights_are_refused(weights, message):
    X, y = toy_covariances()
    with pytest.raises(ValueError, match=message):
        MDM().fit(X[:4], y[:4], sample_weight=weights)


def test_class_weights_equal_scikit_learns_on_repeated_trials():
    classes, y, repeats = np.array(["a", "b", "c"]), np.array([0, 0, 1, 2]), np.array([1, 2, 4, 1])
    for class_weight in ("balanced", {"a": 2.0, "b": 1.0, "c": 0.5}):
        each = compute_sample_weight(class_weight, classes[y].repeat(repeats))
        expected = np.bincount(np.arange(4).repeat(repeats), each)
        assert_allclose(merge_weights(class_weight, y, classes, repeats * 1.0), expected)


@pytest.mark.parametrize(
    "model",
    [MDM(), FgMDM(), CSPLDA(3), TangentSpace(), Covariances(form="erp"), Covariances(form="xdawn")],
    ids=repr,
)
def test_weights_equal_repeated_trials_with_three_classes(model):
    X, y = (toy_signals if isinstance(model, Covariances) else toy_covariances)(n_classes=3)
    weights = np.random.default_rng(0).integers(0, 4, len(y))
    rows, method = np.arange(len(y)).repeat(weights), "transform"
    method = "decision_function" if isinstance(model, CSPLDA) else method
    weighted = getattr(model.fit(X, y, sample_weight=weights), method)(X)
    assert_allclose(weighted, getattr(model.fit(X[rows], y[rows]), method)(X), 1e-3, 1e-4)


def test_routed_weights_reach_only_the_last_step_unless_requested():
    X, y = toy_covariances()
    weights = np.random.default_rng(0).random(len(y))
    expected = MDM().fit(RiemannianAlignment().fit_transform(X), y, sample_weight=weights)
    with sklearn.config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(RiemannianAlignment(), MDM()).fit(X, y, sample_weight=weights)
    assert_allclose(pipeline[-1].means_, expected.means_)
