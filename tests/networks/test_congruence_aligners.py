import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

from spdsk import DLDCT, TSLR, DDCTUNet, RiemannianAlignment, Trials
from tests import congruence_paper as paper
from tests.support import toy_covariances


def aligned(**options):
    X, y = toy_covariances(**options)
    return RiemannianAlignment().fit_transform(X), y


@pytest.mark.parametrize(
    ("estimator", "forward"),
    [
        (DLDCT(), paper.dldct),
        (DLDCT(widths=(2.0, 3)), paper.dldct),
        (DDCTUNet(widths=(4, 3)), paper.unet),
        (DDCTUNet(widths=(4, 3), skips=False), paper.dldct),
    ],
)
def test_output_and_loss_equal_the_papers_equations(estimator, forward):
    X, y = aligned(n_classes=3)
    estimator.set_params(
        action_weight=0.7, subject_weight=0.2, within_weight=1.3, between_weight=2,
        reconstruction_weight=0.9, initialization="channels", max_epochs=5, learning_rate=0.02,
        warm_start=True, random_state=0,
    )  # fmt: skip
    C, weights = torch.tensor(X.data), estimator.fit(X, y).module_.parameters()
    output = forward(C, [W.detach().double() for W in weights])
    assert_allclose(estimator.transform(X), output, atol=1e-6)
    loss = paper.deep_loss(
        output, C, torch.tensor(y), torch.tensor(X.domains), 0.7, 0.2, 1.3, 2, 0.9
    )
    row = estimator.set_params(max_epochs=1).fit(X, y).history_[-1]
    assert row["train_loss"] == pytest.approx(loss.item(), rel=2e-3)
    scatters = [row["train_action_within"], row["train_action_between"]]
    assert_allclose(scatters, paper.scatters(paper.log(output), torch.tensor(y)), rtol=2e-3)


@pytest.mark.parametrize("cls", [DLDCT, DDCTUNet])
@pytest.mark.parametrize("n_channels", [3, 22, 64])
def test_any_size_with_one_domain_and_classes_missing_from_batches(cls, n_channels):
    X, y = aligned(n_channels=n_channels, n_domains=1, n_classes=3, n_trials=12)
    output = cls(max_epochs=2, batch_size=2, random_state=0).fit_transform(X.data, y)
    assert output.shape == X.shape
    assert np.linalg.eigvalsh(output).min() > 0


@pytest.mark.parametrize(
    ("size", "widths"),
    [(3, [3, 2, 2, 2, 3]), (22, [22, 16, 12, 16, 22]), (32, [32, 16, 8, 16, 32])],
)
def test_default_unet_widths(size, widths):
    assert DDCTUNet(max_epochs=1).fit(*aligned(n_channels=size)).module_.widths == widths


def test_a_narrow_layer_starts_on_the_class_axes():
    X, y = aligned(n_channels=8)
    X = X[:, ::-1, ::-1]  # the classes now differ in the last two channels

    def score(initialization):
        narrow = DLDCT(widths=(2,), max_epochs=1, initialization=initialization).fit_transform(X, y)
        return TSLR().fit(narrow, y).score(narrow, y)

    assert score("classes") > 0.95 > 0.8 > score("channels")


def test_bands_and_their_units():
    X, y = aligned()
    bands = np.stack([X.data, X.data[::-1]], axis=1)
    results = [
        DDCTUNet(max_epochs=2, random_state=0).fit_transform(Trials(bands * unit, X.domains), y)
        for unit in (1, np.array([1e-12, 1e3])[:, None, None])
    ]
    assert_allclose(*results, atol=1e-4)


def test_the_paper_preset_takes_its_number_of_steps(monkeypatch):
    monkeypatch.setattr("spdsk.networks.congruence_aligners.PAPER_STEPS", 12)
    fitted = DLDCT.from_preset("paper", batch_size=24).fit(*aligned())
    assert fitted.history_[:, "train_batch_count"] == [3] * 4


@pytest.mark.parametrize(
    ("name", "value"),
    [("widths", 4), ("widths", ()), ("widths", (0,)), ("widths", (22.0,)), ("widths", "ab"),
     ("action_weight", -1), ("initialization", "zeros"), ("max_epochs", -1)],
)  # fmt: skip
def test_bad_parameters_are_named(name, value):
    with pytest.raises(ValueError, match=name):
        DLDCT(**{name: value}).fit(*aligned())
