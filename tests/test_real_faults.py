"""What goes wrong in real recordings, put into the PhysioNet ones."""

import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.decomposition import FastICA
from sklearn.pipeline import make_pipeline

from spdsk import MDM, TSLR, Covariances, RiemannianAlignment, Trials
from spdsk.geometry import logm, threads
from tests.base.test_contract import ESTIMATORS, ending_in_predictor, output, takes_signals
from tests.support import load_physionet, random_spd, toy_covariances

MOTOR = ["FC3", "FC4", "C5", "C3", "C1", "Cz", "C2", "C4", "C6", "CP3", "CP4"]


@pytest.fixture(scope="module")
def recordings(data_dir):
    X, y = load_physionet(data_dir)
    return X[:, [X.ch_names.index(name) for name in MOTOR]], y


def average_reference(X):
    return X - X.mean(axis=1, keepdims=True)


def ica_cleaned(X):
    X = X.copy()
    for rows in (X.domains == domain for domain in np.unique(X.domains)):
        with warnings.catch_warnings(action="ignore"):
            ica = FastICA(max_iter=20, random_state=0).fit(np.hstack(X.data[rows][:8]).T * 1e6)
        X[rows] = ica.mixing_[:, 1:] @ ica.components_[1:] @ X.data[rows]
    return X


def dead_channel(X):
    X = X.copy()
    X[X.domains == X.domains[0], 0] = 0
    return X


def huge_artefacts(X):
    X = X.copy()
    X[[3, -3], 2, 50:90] += 1e4 * X.std()
    return X


def duplicates(X):
    X = X.copy()
    X[:10] = X.data[10]
    return X


def tiny_domain(X):
    return Trials(X, ["tiny", *X.domains[1:]])


FAULTS = [average_reference, ica_cleaned, dead_channel, huge_artefacts, duplicates, tiny_domain]
pytestmark = pytest.mark.filterwarnings("ignore:.*(rank-deficient|fewer than)")


@pytest.mark.parametrize("fault", FAULTS[:-1])  # a tiny test domain is refused
@pytest.mark.parametrize("estimator", ["oas", "scm"])
def test_accuracy_survives(recordings, fault, estimator):
    def accuracy(X):
        pipeline = make_pipeline(Covariances(estimator), RiemannianAlignment(), TSLR(0.1))
        halves = (np.arange(len(X)) < 270, np.arange(len(X)) >= 270)
        return np.mean(
            [pipeline.fit(X[half], y[half]).score(X[~half], y[~half]) for half in halves]
        )

    X, y = recordings
    assert accuracy(fault(X)) > accuracy(X) - 0.04 > 0.55


@pytest.fixture(scope="module")
def every_fault(recordings):
    X, y = recordings[0][:135, :, :160], recordings[1][:135]
    for fault in (ica_cleaned, average_reference, *FAULTS[2:]):
        X = fault(X)
    return X, y


@pytest.mark.parametrize("name", ESTIMATORS)
def test_every_estimator_takes_all_faults_at_once(every_fault, name):
    X, y = every_fault
    X = X if takes_signals(name) else Covariances("scm").fit_transform(X.astype(np.float32))
    result = output(ending_in_predictor(name).fit(X[:90], y[:90] == "left"), X[90:])
    assert np.isfinite(result).all()
    assert result[:, 0].std() > 0


def test_ctrl_c_leaves_the_fitted_model(monkeypatch):
    X, y = toy_covariances()
    model = MDM().fit(X, y)
    expected = model.predict(X)

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(MDM, "_fit_means", interrupt)
    with pytest.raises(KeyboardInterrupt):
        model.fit(X, y + 5)
    assert (model.predict(X) == expected).all()


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("method", multiprocessing.get_all_start_methods()[:2])
def test_workers_after_the_parent_used_threads(method, monkeypatch):
    monkeypatch.setattr(threads, "thread_count", lambda: 2)
    X = random_spd(600, 22)
    expected = logm(X)
    with ProcessPoolExecutor(1, multiprocessing.get_context(method)) as pool:
        assert_allclose(pool.submit(logm, X).result(timeout=120), expected, atol=1e-13)
