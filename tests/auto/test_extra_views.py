import numpy as np
import pytest
from numpy.testing import assert_allclose
from pyriemann.estimation import Covariances as TheirCovariances
from scipy.signal import hilbert
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.feature_selection import SelectKBest
from sklearn.metrics import log_loss
from sklearn.model_selection import LeaveOneGroupOut, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import spdsk
from spdsk import AutoClassifier, Covariances, OnlineDecoder, Trials
from spdsk.auto import classifier
from spdsk.base import Transformer
from spdsk.evaluation import plot_views
from tests.auto.test_classifier import RATE, noise, on_last_person, wave


def phase_locking(signals):
    phases = np.exp(1j * np.angle(hilbert(np.diff(np.asarray(signals), n=4))))
    return abs(phases @ phases.conj().mT) / phases.shape[-1]


def without_diagonal(signals):
    return phase_locking(signals) * (1 - np.eye(signals.shape[1]))


def fast_power(signals):
    return np.diff(np.asarray(signals), n=4).var(axis=-1)


class Fast(Transformer):
    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.input_kind, tags.requires_fit = "signals", False
        return tags

    def _transform(self, X):
        return fast_power(X.data)


class Memorises(TransformerMixin, BaseEstimator):
    """Gives each training trial its label, and any other trial noise."""

    def fit(self, X, y):
        self.labels_ = dict(zip(X[:, 0, 0].tolist(), y, strict=True))
        return self

    def transform(self, X):
        return np.array([[self.labels_.get(first, first > 0)] for first in X[:, 0, 0].tolist()])


@pytest.fixture(scope="module")
def gamma():
    """Only a 46 Hz rhythm, which no built-in view sees, tells the classes apart."""
    X, y = noise(4, 40, 4, 1.5)
    X.data[:, :2] += (1.5 * y[:, None] * wave(X, 46))[:, None]
    gains = 10 ** np.random.default_rng(3).uniform(-0.5, 0.5, (4, 4, 1))  # for alignment to undo
    return X * gains[X.domains], y


VIEWS = {
    "SPD matrices": FunctionTransformer(phase_locking),
    "indefinite matrices": FunctionTransformer(without_diagonal),
    "vectors": Fast(),
    "bands": spdsk.FilterBankCovariances([(30, 40), (42, 49)]),
    "another library": TheirCovariances("oas"),
    "supervised": make_pipeline(Fast(), SelectKBest(k=3)),
}


@pytest.mark.parametrize("kind", VIEWS)
def test_it_finds_what_no_built_in_view_can(gamma, kind):
    view = VIEWS[kind]
    model = AutoClassifier(bands=[(8, 25)], extra_views={"mine": view})
    assert on_last_person(model, *gamma) > 0.9
    assert model.view_weights_.set_index("view")["weight"]["mine"] > 0.6
    assert not hasattr(view, "n_features_in_")


def test_without_it_the_signal_is_lost(gamma):
    assert on_last_person(AutoClassifier(bands=[(8, 25)]), *gamma) < 0.7


def test_a_view_that_learns_the_labels_by_heart_earns_no_trust(monkeypatch):
    X, y = noise(4, 40, 3, 1)
    X.data[y == 1, 0] *= 1.25

    def fitted():
        model = AutoClassifier(extra_views={"cheat": Memorises()}).fit(X[:120], y[:120])
        return model.view_weights_["weight"].iloc[-1], log_loss(
            y[120:], model.predict_proba(X[120:])
        )

    weight, loss = fitted()
    monkeypatch.setattr(classifier, "features_by_fold", lambda *_: {})
    naive_weight, naive_loss = fitted()
    assert weight < 0.05 < 0.2 < naive_weight
    assert loss < naive_loss


@pytest.mark.parametrize("kind", ["vectors", "SPD matrices"])
def test_compare_equals_scikit_learn(gamma, kind):
    (X, y), model = gamma, AutoClassifier(bands=[(8, 25)], extra_views={"mine": VIEWS[kind]})
    options = {"groups": X.domains, "cv": LeaveOneGroupOut(), "method": "predict_proba"}
    table = spdsk.compare(X, y, [model], progress=False).predictions
    assert_allclose(table.filter(like="p("), cross_val_predict(model, X, y, **options), atol=1e-5)


@pytest.mark.filterwarnings("error:To load this model")
def test_it_is_saved_plotted_and_followed_online_on_plain_arrays(gamma, tmp_path):
    X, y = gamma
    model = AutoClassifier(bands=[(8, 25)], extra_views={"mine": VIEWS["bands"]}, sfreq=RATE)
    spdsk.save_model(model.fit(X.data[:120], y[:120], X.domains[:120]), tmp_path / "model")
    model = spdsk.load_model(tmp_path / "model")
    assert plot_views(model).get_yticklabels()[-1].get_text().startswith("mine")
    live = OnlineDecoder(model).replay(X.data[120:])
    assert np.mean(live[10:].argmax(axis=1) == y[130:]) > 0.9


def test_a_view_that_is_locked_to_the_cue_stays_out_of_sliding_windows():
    X, y = noise(4, 40, 3, 1)
    X.data[:, 0] += y[:, None] * wave(X, 1, locked=True)
    model = AutoClassifier(extra_views={"wave": spdsk.EvokedWaveform()}).fit(X, y)
    assert model.view_weights_["weight"].iloc[-1] > 0.5
    assert model.without_cue_locked_views().view_weights_["weight"].iloc[-1] == 0


@pytest.mark.parametrize(
    ("views", "message"),
    [
        ([Fast()], "must be a dict"),
        ({"a": fast_power}, "FunctionTransformer"),
        ({"rhythm": Fast()}, "another name"),
        ({"a": spdsk.TangentSpace()}, "'a' failed.*looks like signals"),
        ({"a": FunctionTransformer(lambda X: X[:, 0] * np.nan)}, "'a' must give finite"),
        ({"a": FunctionTransformer(lambda X: X[:, 0] - X[:, 0].mean())}, "depends on the other"),
        ({"a": make_pipeline(Covariances(), spdsk.RiemannianAlignment())}, "aligns every view"),
    ],
)
def test_what_is_no_view_is_refused_by_name(gamma, views, message):
    with pytest.raises(ValueError, match=message):
        AutoClassifier(extra_views=views).fit(*gamma)


def test_a_known_person_is_decoded_a_trial_at_a_time(gamma):
    X, y = Trials(gamma[0][:40], domains="ann"), gamma[1][:40]
    model = AutoClassifier(extra_views=dict(list(VIEWS.items())[:4])).fit(X[:30], y[:30])
    assert_allclose(model.predict_proba(X[-1:]), model.predict_proba(X[30:])[-1:], atol=1e-4)


def test_a_views_parameters_can_be_searched(gamma):
    view = spdsk.FilterBankCovariances([(10, 20)])
    model = AutoClassifier(bands=[(8, 25)], extra_views={"mine": view})
    grid = {"extra_views__mine__bands": [[(10, 20)], [(42, 49)]]}
    search = spdsk.datasets.SubjectGridSearch(model, grid).fit(*gamma)
    assert search.best_estimator_.get_params()["extra_views__mine__bands"] == [(42, 49)]
    assert view.bands == [(10, 20)]
    with pytest.raises(ValueError, match="name of an extra view"):
        model.set_params(extra_views__other__bands=[])
