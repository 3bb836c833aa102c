import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from scipy.linalg import expm, logm
from scipy.optimize import approx_fprime

from spdsk import DCT, RiemannianAlignment
from spdsk.alignment.dct_losses import DiagonalLoss, FisherLoss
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
    objective = FisherLoss(DCT(k, rotation_penalty=0.1), logs, y)
    A, scale = point[:-1].reshape(5, 5), np.exp(point[-1])
    R = objective.start @ expm(A - A.T)
    Z = (R.T @ (scale * logs) @ R)[:, :k, :k]
    centre = Z.mean(axis=0)
    expected = 0.3 * fisher_ratio(Z, y) + ((centre - np.diag(np.diag(centre))) ** 2).sum()
    expected += (scale - 1) ** 2 + 0.05 * ((expm(A - A.T) - np.eye(5)) ** 2).sum()
    loss, gradient = objective(point, 0.5)
    assert loss == pytest.approx(expected)
    assert_allclose(gradient, approx_fprime(point, lambda p: objective(p, 0.5)[0]), atol=1e-6)


def test_as_printed_it_leaves_aligned_matrices_alone(bci_2a):
    X, y = bci_2a
    aligned = RiemannianAlignment().fit_transform(X[:576])
    assert_allclose(DCT().fit_transform(aligned, y[:576]), aligned, atol=1e-9)


@pytest.mark.parametrize("k", [None, 2])
def test_output_is_algorithm_1_and_the_loss_falls(k):
    X, y = toy_covariances()
    model = DCT(k).fit(X, y)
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
    settings = DCT(k, criterion="diagonal", subject_weight=0.4, centering_weight=0)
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


def test_the_dispersion_of_a_new_domain_needs_several_trials():
    X, y = toy_covariances()
    with pytest.raises(ValueError, match="from 2 trial"):
        DCT(criterion="diagonal").fit(X[:48], y[:48]).transform(X[70:])
    pooled = DCT(criterion="diagonal").fit(X.data[:24], y[:24])
    with pytest.warns(UserWarning, match="as it did the training trials"):
        assert_allclose(pooled.transform(X.data[:2]), pooled.transform(X.data[:24])[:2])
