"""Each learned part of the congruence networks finds what nothing else in them can.

Every test runs the part both ways, so it shows that it fails with the part frozen or cut.
"""

import numpy as np
import pytest
import torch
from skorch.callbacks import Callback, Freezer

import spdsk
from spdsk import DCT, DLDCT, MDM, DCTClassifier, DDCTUNet, Trials
from spdsk.geometry import expm, logm
from tests import congruence_paper as paper
from tests.planted import hidden_axes

X, y = hidden_axes()
NOISY = hidden_axes(nuisance=0.6)[0]
QUICK = {"max_epochs": 40, "learning_rate": 0.05, "random_state": 0}


def scatters(matrices, groups):
    logs = torch.tensor(logm(np.asarray(matrices)))
    return [float(scatter) for scatter in paper.scatters(logs, torch.tensor(groups.astype(int)))]


def separation(matrices, groups):
    within, between = scatters(matrices, groups)
    return between / within


def diagonal_share(matrices, groups):
    """How much of the difference between two groups' mean logarithms lies on the diagonal."""
    logs = logm(np.asarray(matrices))
    difference = logs[groups == 0].mean(axis=0) - logs[groups == 1].mean(axis=0)
    return (np.diag(difference) ** 2).sum() / (difference**2).sum()


def aligned_by(classifier, trials):
    return classifier.module_.aligner(torch.tensor(trials.data).float()).detach().double().numpy()


def test_the_diagonal_criterion_turns_the_classes_onto_the_diagonal():
    learned, frozen = (
        DCT(criterion="diagonal", subject_weight=0, learning_rate=0.03, n_steps=n).fit_transform(
            X, y
        )
        for n in (40, 1)
    )
    assert diagonal_share(learned, y) > 0.9 > 0.1 > diagonal_share(frozen, y)


@pytest.mark.parametrize("cls", [DCT, DCTClassifier])
def test_its_subject_term_turns_the_domains_off_the_diagonal(cls):
    domains = np.arange(len(X)) // 60
    offsets = (domains - 0.5)[:, None, None] * np.diag([1.0, -1, 0, 0])
    shifted = Trials(expm(logm(X.data) + offsets), domains)

    def share(weight):
        model = cls(
            criterion="diagonal", fisher_weight=0.3, subject_weight=weight, learning_rate=0.05
        )
        if cls is DCT:
            return diagonal_share(model.set_params(n_steps=40).fit_transform(shifted, y), domains)
        model.set_params(**QUICK).fit(shifted, y)
        return diagonal_share(aligned_by(model, shifted), domains)

    assert share(1) < 0.1 < 0.5 < share(0)


@pytest.mark.parametrize("cls", [DCT, DCTClassifier])
def test_its_scaling_gives_a_new_domain_the_training_dispersion(cls):
    wide = Trials(expm(3 * logm(X.data[:60])), domains="new")

    def gap(criterion):
        model = cls(criterion=criterion).fit(X, y)
        output = model.transform if cls is DCT else model.predict_proba
        return abs(np.asarray(output(wide)) - np.asarray(output(X[:60]))).max()

    assert gap("diagonal") < 1e-3 < 0.05 < gap("full")


def test_the_block_of_dct_learns_to_avoid_noise_that_the_class_axes_include():
    logs = logm(X.data)
    logs[:, 0, 0] += 1.2 * (y - 0.5) + 3 * np.random.default_rng(0).standard_normal(len(y))
    learned, frozen = (
        DCT(2, learning_rate=0.05, n_steps=n).fit_transform(expm(logs), y) for n in (60, 1)
    )
    assert separation(learned, y) > 5 * separation(frozen, y)


class ReadsTheDiagonal(Callback):
    def on_train_begin(self, net, **_):
        weight = net.module_.head.linear.weight.requires_grad_(False)
        weight[1, [7, 9]] = torch.tensor([5.0, -5.0])  # the entries (2, 2) and (3, 3)


@pytest.mark.parametrize(
    "name", ["DCTClassifier", "DLDCTClassifier", "DDCTUNetClassifier"], ids=str
)
def test_the_cross_entropy_alone_trains_the_aligner_for_a_fixed_head(name):
    def score(*callbacks):
        model = getattr(spdsk, name)(C=None, callbacks=[ReadsTheDiagonal(), *callbacks], **QUICK)
        if name != "DCTClassifier":
            model.set_params(action_weight=0, subject_weight=0, reconstruction_weight=0)
            model.set_params(widths=(4,), initialization="channels")
        return model.fit(X[:60], y[:60]).score(X[60:], y[60:])

    assert score() > 0.9 > 0.7 > score(Freezer("aligner.*"))


def test_the_action_term_finds_channels_that_a_narrow_stack_starts_without():
    def score(**settings):
        model = DLDCT(widths=(2.0, 2), initialization="channels", between_weight=5, **QUICK)
        model.set_params(subject_weight=0)
        narrow = (
            model.set_params(reconstruction_weight=0.01, **settings)
            .fit(X[:60], y[:60])
            .transform(X)
        )
        return MDM().fit(narrow[:60], y[:60]).score(narrow[60:], y[60:])

    assert score() > 0.9 > 0.7 > max(score(max_epochs=0), score(action_weight=0))


def test_the_action_term_makes_the_unet_bring_out_the_classes():
    def found(**settings):
        model = DDCTUNet(widths=(2,), initialization="channels", between_weight=5, **QUICK)
        model.set_params(reconstruction_weight=0.01, **settings)
        return separation(model.fit_transform(NOISY, y), y)

    assert found() > 2 * max(found(max_epochs=0), found(action_weight=0))


@pytest.mark.parametrize("cls", [DLDCT, DDCTUNet])
def test_the_subject_term_hides_the_domains(cls):
    def found(weight):
        model = cls(widths=(2,), action_weight=0, subject_weight=weight, **QUICK)
        model.set_params(within_weight=0, reconstruction_weight=0.01)
        return scatters(model.fit_transform(Trials(X.data, domains=y), y), y)[1]

    assert found(1) < 0.5 * found(0)


def test_the_reconstruction_term_stops_the_collapse():
    def spread(weight):
        model = DLDCT(reconstruction_weight=weight, epsilon=0.1, **QUICK)
        return sum(scatters(model.fit_transform(NOISY, y), y))

    assert spread(1) > 4 * spread(0)


def test_the_skips_carry_what_the_bottleneck_drops():
    def score(skips):
        model = DDCTUNet(widths=(2,), skips=skips, initialization="channels", max_epochs=0)
        output = model.fit_transform(X, y)
        return MDM().fit(output[:60], y[:60]).score(output[60:], y[60:])

    assert score(True) > 0.9 > 0.7 > score(False)


@pytest.mark.parametrize(
    "name", ["DLDCT", "DDCTUNet", "DCTClassifier", "DLDCTClassifier", "DDCTUNetClassifier"]
)
def test_default_training_moves_the_aligner_and_lowers_the_loss(name):
    trained, untrained = (
        getattr(spdsk, name)(random_state=0, **settings).fit(NOISY, y)
        for settings in ({}, {"max_epochs": 0})
    )
    losses = trained.history_[:, "train_loss"]
    assert losses[-1] == min(losses) < losses[0]
    after, before = (next(model.module_.parameters()) for model in (trained, untrained))
    assert (after - before).abs().max() > 1e-3
