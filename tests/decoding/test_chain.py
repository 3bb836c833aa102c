"""After `RiemannianAlignment`, `DCT` decodes a new person from their first trial."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC

from spdsk import (
    DCT,
    TSLR,
    OnlineDecoder,
    RiemannianAlignment,
    TangentSpace,
    compare,
    load_model,
    save_model,
)
from tests.support import toy_covariances

X, y = toy_covariances()


@pytest.fixture(scope="module")
def model():
    return make_pipeline(RiemannianAlignment(), DCT(), TSLR()).fit(X[:48], y[:48])


def test_the_first_trial_is_centred_and_takes_the_training_dispersion(model):
    centred, _ = model[0]._follow("3", 0.0).advance(X[48:49], True)
    found = OnlineDecoder(model).replay(X[48:])
    assert_allclose(found[0], model[1:].predict_proba(centred)[0], atol=1e-6)
    assert np.mean(found.argmax(axis=1) == y[48:]) > 0.9


@pytest.mark.filterwarnings("error")
def test_a_saved_decoder_goes_on_and_a_trial_not_learned_leaves_no_trace(model, tmp_path):
    decoder = OnlineDecoder(model)
    decoder.replay(X[48:56])
    decoder.step(X[71:], learn=False)
    save_model(decoder, tmp_path / "live.spdsk")
    found = load_model(tmp_path / "live.spdsk").replay(X[56:])
    assert_allclose(found, OnlineDecoder(model).replay(X[48:])[8:])


def test_the_online_protocol_takes_a_classifier_without_probabilities():
    model = make_pipeline(DCT(), TangentSpace(), SVC())
    result = compare(*toy_covariances(), {"svm": model}, "online", progress=False)
    assert result.scores["svm"].mean() > 0.8
