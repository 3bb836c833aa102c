import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pyriemann.estimation import Covariances as TheirCovariances
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import spdsk
from spdsk import MDM, TSLR, Covariances, OnlineDecoder, RiemannianAlignment
from spdsk.alignment.running_mean import RunningMean
from spdsk.base import Transformer
from spdsk.geometry import distance, invsqrtm, mean
from tests.support import random_spd, toy_covariances, toy_signals

MODELS = {
    "riemann": lambda: [Covariances(), RiemannianAlignment(), TSLR()],
    "euclid": lambda: [Covariances(), RiemannianAlignment("euclid"), MDM()],
    "bands": lambda: [
        spdsk.FilterBankCovariances([(5, 30), (30, 55)]),
        RiemannianAlignment("logeuclid"),
        TSLR(),
    ],
    "foreign": lambda: [
        Covariances(),
        RiemannianAlignment(),
        spdsk.TangentSpace(),
        LinearDiscriminantAnalysis(),
    ],
    "search": lambda: [
        GridSearchCV(make_pipeline(Covariances(), RiemannianAlignment(), TSLR()), {}, cv=2)
    ],
    "adaptive": lambda: [Covariances(), spdsk.AdaptiveClassifier()],
    "signals": lambda: [spdsk.SignalAlignment(), Covariances(), MDM()],
}


@pytest.fixture(scope="module", params=MODELS)
def case(request):
    X, y = toy_signals(n_trials=40)
    return make_pipeline(*MODELS[request.param]()).fit(X[:80], y[:80]), X[80:] * 30.0, y[80:]


def test_decodes_causally_without_changing_the_model(case):
    model, X, y = case
    before = joblib.hash(model)
    probabilities = OnlineDecoder(model).replay(X)
    assert np.mean(probabilities.argmax(axis=1)[10:] == y[10:]) > 0.9
    decoder = OnlineDecoder(model)
    assert_allclose([decoder.step(trial) for trial in X.data[:15]], probabilities[:15])
    assert joblib.hash(model) == before


@pytest.mark.parametrize("when", [0, 15])
def test_one_artefact_does_not_ruin_it(case, when):
    model, X, y = case
    X = X.copy()
    X[when, 0] *= 1e3
    assert np.mean(OnlineDecoder(model).replay(X).argmax(axis=1)[16:] == y[16:]) > 0.9


def test_state_survives_a_refused_trial_and_saving(case, tmp_path):
    model, X, _ = case
    decoder = OnlineDecoder(model, forgetting=0.02)
    decoder.replay(X[:15])
    with pytest.raises(ValueError, match="NaN"):
        decoder.step(X[15:16] * np.nan)
    with pytest.raises(ValueError, match="follows the domain"):
        decoder.step(spdsk.Trials(X[15:16], domains="other"))
    spdsk.save_model(decoder, tmp_path / "live")
    expected = OnlineDecoder(model, forgetting=0.02).replay(X[:20])[15:]
    assert_array_equal(spdsk.load_model(tmp_path / "live").replay(X[15:20]), expected)


def test_decoding_without_learning_leaves_no_trace(case):
    model, X, _ = case
    decoder, steps = OnlineDecoder(model), []
    for row in range(8):
        decoder.step(X[20:21], learn=False)
        steps.append(decoder.step(X[row : row + 1]))
    assert_array_equal(steps, OnlineDecoder(model).replay(X[:8]))


def test_a_stranger_under_a_training_id_is_found_out(case):
    model, X, _ = case
    X = X[:12] * np.array([8, 1, 0.2, 1, 1])[:, None]
    with pytest.warns(UserWarning, match="'1'"):
        probabilities = OnlineDecoder(model).replay(spdsk.Trials(X, domains=1))
    assert_allclose(probabilities[7:], OnlineDecoder(model).replay(X)[7:])


@pytest.mark.parametrize("metric", ["riemann", "logeuclid", "euclid"])
def test_running_mean_converges_and_forgets(metric):
    X = random_spd(200, 4)
    stream = np.concatenate([X, 3 * X])
    keeps, forgets = (RunningMean(np.eye(4), 0, metric, rate) for rate in (0.0, 0.03))
    for index, matrix in enumerate(stream):
        keeps.update(matrix)
        forgets.update(matrix)
        if index == 199:
            assert distance(keeps.mean, mean(X, metric)) < 0.02
    assert (
        distance(forgets.mean, 3 * mean(X, metric))
        < 0.3
        < distance(keeps.mean, 3 * mean(X, metric))
    )


def test_a_model_without_alignment_is_refused():
    with pytest.raises(ValueError, match="no alignment"):
        OnlineDecoder(make_pipeline(Covariances(), MDM()).fit(*toy_signals()))


def test_within_two_points_of_batch_alignment_on_2a(bci_2a):
    X, y = bci_2a
    gaps = []
    for subject in (1, 3, 8):
        new = X.domains == subject
        model = make_pipeline(RiemannianAlignment(), TSLR(0.01)).fit(X[~new], y[~new])
        live = model.classes_[OnlineDecoder(model).replay(X[new]).argmax(axis=1)]
        gaps.append(
            np.mean((model.predict(X[new]) == y[new])[30:]) - np.mean((live == y[new])[30:])
        )
    assert np.mean(gaps) < 0.02


def test_one_array_may_be_refilled_for_every_trial(case):
    model, X, _ = case
    first, *rest = (step for _, step in model.steps)
    if isinstance(first, Covariances):  # so that the array itself reaches the adapting step
        model, X = make_pipeline(*rest), first.transform(X)
    decoder, buffer, steps = OnlineDecoder(model), np.empty(X.shape[1:]), []
    for trial in X[:14]:
        buffer[:] = trial
        steps.append(decoder.step(buffer))
    assert_array_equal(steps, OnlineDecoder(model).replay(X.data[:14]))


@pytest.mark.parametrize("aligner", [RiemannianAlignment(), spdsk.ProcrustesAlignment()], ids=repr)
@pytest.mark.parametrize("when", [5, 7, 14])
def test_a_trial_that_a_later_step_refuses_leaves_no_trace(aligner, when):
    def picky(matrices):
        if len(matrices) == 1 and matrices[0, 0, 0] > 8:
            raise ValueError("too large")
        return matrices

    X, y = toy_covariances()
    model = make_pipeline(aligner, FunctionTransformer(picky), MDM()).fit(X[:48], y[:48])
    known = spdsk.Trials(X[24:44], domains=2)
    decoder = OnlineDecoder(model)
    decoder.replay(known[:when])
    with pytest.raises(ValueError, match="too large"):
        decoder.step(known[:1] * 1e3)
    assert decoder.n_trials_ == when
    assert_array_equal(decoder.replay(known[when:]), OnlineDecoder(model).replay(known)[when:])


def test_forgetting_keeps_as_many_trials_as_a_step_needs():
    X, y = toy_covariances()
    model = spdsk.AdaptiveClassifier(min_trials=12).fit(X[:48], y[:48])
    live = OnlineDecoder(model, forgetting=0.1).replay(X[48:])
    assert_allclose(live[:11], 0.5)
    assert np.mean(live[11:].argmax(axis=1) == y[59:]) > 0.8


def centre_batch(matrices):
    whitener = invsqrtm(np.mean(matrices, axis=0))
    return whitener @ np.asarray(matrices) @ whitener


class CentresUndeclared(Transformer):
    def _transform(self, X):
        return centre_batch(X.data)


@pytest.mark.parametrize("first", [Covariances(), TheirCovariances()], ids=["ours", "theirs"])
@pytest.mark.parametrize(
    "step", [FunctionTransformer(centre_batch), CentresUndeclared()], ids=["foreign", "own"]
)
def test_a_step_that_uses_its_batch_is_found_and_replayed(first, step):
    X, y = toy_signals()
    model = make_pipeline(first, step, TSLR()).fit(X.data[:24], y[:24])
    live = OnlineDecoder(model).replay(X.data[48:])
    assert_allclose(live[:4], 0.5)
    assert_allclose(live[-1], model.predict_proba(X.data[48:])[-1])


def test_such_a_step_is_found_after_an_alignment_too():
    X, y = toy_covariances()
    standardise = FunctionTransformer(lambda X: np.asarray(X) - np.mean(X, axis=0))
    steps = RiemannianAlignment(), spdsk.TangentSpace(), standardise, LinearDiscriminantAnalysis()
    model = make_pipeline(*steps).fit(X[:48], y[:48])
    assert np.mean(OnlineDecoder(model).replay(X[48:])[8:].argmax(axis=1) == y[56:]) > 0.9


def test_distances_to_the_classes_can_be_a_step():
    X, y = toy_covariances()
    model = make_pipeline(spdsk.ProcrustesAlignment(), MDM(), LinearDiscriminantAnalysis())
    live = OnlineDecoder(model.fit(X[:48], y[:48])).replay(X[48:])
    assert_allclose(live[-1], model.predict_proba(X[48:])[-1], atol=1e-9)
