import pickle

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from scipy.linalg import expm, logm
from scipy.optimize import approx_fprime
from sklearn.pipeline import make_pipeline

from spdsk import DCT, TSLR, OnlineDecoder, RiemannianAlignment, Trials
from spdsk.alignment.dct_losses import DiagonalLoss, FisherLoss
from spdsk.methods import parse_method
from tests import congruence_paper as paper
from tests.support import toy_covariances


def fisher_ratio(Z, y):
    means = np.stack([Z[y == label].mean(axis=0) for label in y])
    return ((Z - means) ** 2).sum() / ((means - Z.mean(axis=0)) ** 2).sum()


def logs_of(X):
    return np.stack([logm(matrix) for matrix in X])


@pytest.mark.parametrize("k", [None, 2])
def test_loss_is_equation_8_and_its_gradient_is_right(k):
    X, y = toy_covariances()
    logs, point = logs_of(X), 0.1 * np.random.default_rng(0).standard_normal(26)
    objective = FisherLoss(DCT.from_preset("paper", n_components=k, rotation_penalty=0.1), logs, y)
    A, scale = point[:-1].reshape(5, 5), np.exp(point[-1])
    R = objective.start @ expm(A - A.T)
    Z = (R.T @ (scale * logs) @ R)[:, :k, :k]
    centre = Z.mean(axis=0)
    expected = 0.3 * fisher_ratio(Z, y) + ((centre - np.diag(np.diag(centre))) ** 2).sum()
    expected += (scale - 1) ** 2 + 0.05 * ((expm(A - A.T) - np.eye(5)) ** 2).sum()
    loss, gradient = objective(point, 0.5)
    assert loss == pytest.approx(expected)
    assert_allclose(gradient, approx_fprime(point, lambda p: objective(p, 0.5)[0]), atol=1e-6)


@pytest.mark.parametrize("printed", [DCT.from_preset("paper"), DCT(criterion="full")])
def test_as_printed_it_leaves_aligned_matrices_alone(printed, bci_2a):
    X, y = bci_2a
    aligned = RiemannianAlignment().fit_transform(X[:576])
    assert_allclose(printed.fit_transform(aligned, y[:576]), aligned, atol=1e-9)


@pytest.mark.parametrize("k", [None, 2])
def test_output_is_algorithm_1_and_the_loss_falls(k):
    X, y = toy_covariances()
    model = DCT(k, criterion="full").fit(X, y)
    R, losses = model.rotation_, model.loss_curves_[0]
    expected = [expm((R.T @ (model.scale_ * L) @ R)[:k, :k]) for L in logs_of(X[:3])]
    assert_allclose(model.transform(X[:3]), expected, atol=1e-10)
    assert_allclose(R.T @ R, np.eye(5), atol=1e-12)
    assert min(losses) < losses[0]


def test_components_find_the_class_subspace_in_each_band():
    X, y = toy_covariances(n_channels=8)
    aligned = np.asarray(RiemannianAlignment().fit_transform(X))
    reduced = DCT(2).fit_transform(np.stack([aligned, aligned[:, ::-1, ::-1]], axis=1), y)
    for band in reduced.swapaxes(0, 1):
        assert fisher_ratio(logs_of(band), y) < fisher_ratio(logs_of(aligned), y) / 4


@pytest.mark.parametrize("k", [None, 3])
def test_the_diagonal_loss_is_the_authors_and_its_gradient_is_right(k):
    X, y = toy_covariances(n_classes=3)
    weights = {"fisher_weight": 0.3, "subject_weight": 0.4, "centering_weight": 0}
    settings = DCT.from_preset("authors-code", n_components=k, **weights)
    logs, point = logs_of(X), 0.1 * np.random.default_rng(0).standard_normal(26)
    objective = DiagonalLoss(settings, logs, y, domains=X.domains)
    assert_allclose(
        objective(point, 0.5)[1], approx_fprime(point, lambda p: objective(p, 0.5)[0]), atol=1e-5
    )
    if k is None:
        settings.set_params(rotation_penalty=0, n_steps=30, learning_rate=0.01).fit(X, y)
        A = torch.tensor(logm(settings.rotation_).real / 2)
        C, labels, subjects = map(torch.tensor, (X.data, y, X.domains))
        output, loss = paper.diagonal_dct(C, labels, subjects, A, settings.scale_.item(), 0.3, 0.4)
        assert_allclose(settings.transform(X), output, atol=1e-6)
        assert min(settings.loss_curves_[0]) == pytest.approx(loss.item(), abs=1e-2)


AUTHORS = {"fisher_weight": 1, "centering_weight": 1e-4, "rotation_penalty": 3e-4, "n_steps": 200}
PRINTED = {"fisher_weight": 0.3, "centering_weight": 1, "rotation_penalty": 4e-4, "n_steps": 20}


@pytest.mark.parametrize(
    ("short", "spelled_out"),
    [
        (DCT(), DCT(criterion="diagonal", **AUTHORS)),
        (parse_method("dct+tslr").pipeline[0], DCT(criterion="diagonal", **AUTHORS)),
        (DCT().set_params(criterion="full"), DCT(criterion="full", **PRINTED)),
        (DCT.from_preset("paper"), DCT(criterion="full", **PRINTED)),
        (DCT(2), DCT(2, criterion="full", **PRINTED)),
    ],
)
def test_the_defaults_follow_the_criterion(short, spelled_out):
    X, y = toy_covariances()
    assert short.fit(X, y).loss_curves_ == spelled_out.fit(X, y).loss_curves_


def rms(X):
    return np.sqrt(np.mean([np.linalg.norm(L) ** 2 for L in logs_of(np.asarray(X))]))


def scaled_by(model, X, dispersion):
    R = model.rotation_
    return [expm(model.scale_ * R.T @ L @ R / dispersion) for L in logs_of(np.asarray(X))]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("trained_with_ids", [True, False])
@pytest.mark.parametrize("domain", ["new", None])
@pytest.mark.parametrize("n_trials", [1, 4, 5])
def test_under_five_new_trials_take_the_training_dispersion(trained_with_ids, domain, n_trials):
    X, y = toy_covariances()
    train, new = X[:48], Trials(X.data[48 : 48 + n_trials], domain)
    model = DCT().fit(train if trained_with_ids else train.data, y[:48])
    expected = scaled_by(model, new, rms(train if n_trials < 5 else new))
    assert_allclose(model.transform(new), expected, atol=1e-6)


@pytest.mark.parametrize("n_copies", [1, 6])
def test_a_training_domain_without_spread_takes_it_too(n_copies):
    X, y = toy_covariances()
    data = np.concatenate([X.data[:48], [np.eye(5)] * n_copies])
    model = DCT().fit(Trials(data, [1] * 48 + [2] * n_copies), y[: len(data)])
    later = Trials(X.data[60:63], 2)
    assert_allclose(model.transform(later), scaled_by(model, later, rms(data)), atol=1e-6)


def test_volts_and_microvolts_give_the_same_output():
    X, y = toy_covariances()
    assert_allclose(DCT().fit_transform(X * 1e-12, y), DCT().fit_transform(X, y), atol=1e-6)


def test_online_it_scales_by_the_trials_so_far_less_artefacts():
    X, y = toy_covariances()
    model = make_pipeline(DCT(), TSLR()).fit(X[:48], y[:48])
    new = X.data[48:60].copy()
    new[7] *= 1e6
    found = OnlineDecoder(model).replay(new)
    for last, seen in [(0, X[:48]), (3, X[:48]), (4, new[:5]), (11, np.delete(new, 7, axis=0))]:
        expected = model[-1].predict_proba(scaled_by(model[0], new[last : last + 1], rms(seen)))
        assert_allclose(found[last], expected[0], atol=1e-6)


def test_a_model_stored_without_a_training_dispersion_waits_online_as_it_did():
    X, y = toy_covariances()
    model = make_pipeline(DCT.from_preset("authors-code"), TSLR()).fit(X[:48], y[:48])
    expected = model.predict_proba(X[48:53])
    del model[0].training_dispersion_, model[0].log_unit_
    stored = pickle.loads(pickle.dumps(model))
    assert_allclose(stored.predict_proba(X[48:53]), expected)
    assert_allclose(OnlineDecoder(stored).replay(X[48:53]), [*[[0.5, 0.5]] * 4, expected[-1]])
    assert stored.predict_proba(X[48:49]).shape == (1, 2)


def test_it_helps_an_untuned_tslr_on_new_people(bci_2a):
    X, y = bci_2a
    aligned, new = RiemannianAlignment().fit_transform(X), X.subjects <= 3
    plain, transformed = (
        make_pipeline(*steps, TSLR()).fit(aligned[~new], y[~new]).score(aligned[new], y[new])
        for steps in ([], [DCT()])
    )
    assert transformed > plain + 0.02
