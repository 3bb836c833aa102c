import numpy as np
import pytest
from numpy.testing import assert_allclose
from pyriemann.transfer import TLRotate, encode_domains
from scipy.linalg import expm
from scipy.stats import ortho_group

from spdsk.alignment.rotation import fit_rotation


def class_means(rng, n_classes, size=6):
    """Symmetric, and summing to zero as after re-centring."""
    means = rng.standard_normal((n_classes, size, size)) / 10
    means = means + means.mT
    return means - means.mean(axis=0)


@pytest.mark.parametrize("seed", range(5))
def test_any_planted_turn_is_undone_as_well_as_by_pyriemann(seed):
    rng = np.random.default_rng(seed)
    common, turn = class_means(rng, 4), ortho_group.rvs(6, random_state=seed)
    own = turn.T @ (common + class_means(rng, 4) / 50) @ turn
    ours = fit_rotation(own, common, np.full(4, 0.25))
    assert_allclose(ours, turn * np.sign(np.trace(turn)), atol=0.05)

    encoded = encode_domains(expm(np.r_[own, common]), [*"abcd"] * 2, [*"oooocccc"])
    peer = TLRotate("c", tol_step=1e-4).fit(*encoded).rotations_["o"].real
    misfits = [np.linalg.norm(Q @ own @ Q.T - common) for Q in (ours, peer)]
    assert misfits[0] < 1.1 * misfits[1]


@pytest.mark.parametrize("n_classes", [2, 3, 4])
@pytest.mark.parametrize("seed", range(5))
def test_channel_order_units_and_rounding_do_not_change_the_turn(seed, n_classes):
    rng = np.random.default_rng(seed)
    own, common, noise = (class_means(rng, n_classes) for _ in range(3))
    weights, P = np.full(n_classes, 1 / n_classes), np.eye(6)[rng.permutation(6)]
    moved = fit_rotation(P @ (7 * own + 1e-9 * noise) @ P.T, P @ (7 * common) @ P.T, weights)
    assert_allclose(P.T @ moved @ P, fit_rotation(own, common, weights), atol=1e-4)


def test_two_classes_get_the_smallest_turn_that_fits():
    common = class_means(np.random.default_rng(0), 2)
    turn = expm(0.2 * (np.eye(6, k=1) - np.eye(6, k=-1)))
    assert_allclose(fit_rotation(turn.T @ common @ turn, common, np.ones(2)), turn, atol=0.03)


def test_classes_that_do_not_differ_give_no_turn():
    zeros = np.zeros((2, 3, 3))
    assert_allclose(fit_rotation(zeros, zeros, np.ones(2)), np.eye(3))


@pytest.mark.parametrize("n_classes", [1, 2, 4])
def test_no_small_turn_fits_better(n_classes):
    rng = np.random.default_rng(0)
    own, common = (class_means(rng, 5, size=22)[:n_classes] for _ in range(2))
    Q = fit_rotation(own, common, np.ones(n_classes))
    assert_allclose(Q @ Q.T, np.eye(22), atol=1e-12)

    def cost(Q):
        misfit = np.sum((Q @ own @ Q.T - common) ** 2) / np.sum(common**2)
        return misfit + 0.01 * np.sum((Q - np.eye(22)) ** 2) / 22

    for turn in 1e-6 * rng.standard_normal((20, 22, 22)):
        assert cost(expm(turn - turn.T) @ Q) > cost(Q)
