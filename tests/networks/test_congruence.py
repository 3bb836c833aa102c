import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from skorch.callbacks import Freezer
from torch.nn.functional import cross_entropy

from spdsk import (
    TSLR,
    DCTClassifier,
    DDCTUNetClassifier,
    DLDCTClassifier,
    RiemannianAlignment,
    Trials,
)
from tests import congruence_paper as paper
from tests.support import toy_covariances

X, y = toy_covariances(n_classes=3)
X = RiemannianAlignment().fit_transform(X)
TRAIN = X.domains != 3


@pytest.fixture(params=[DCTClassifier, DLDCTClassifier, DDCTUNetClassifier])
def cls(request):
    return request.param


def transcribe(cls, module):
    """The aligner's output and loss, and the logits, from the paper's equations."""
    C, labels, subjects = torch.tensor(X.data), torch.tensor(y), torch.tensor(X.domains)
    weights = [W.detach().double() for W in module.aligner.parameters()]
    if cls is DCTClassifier:
        output, loss = paper.dct(C, labels, weights[0], weights[1].exp().item(), 0.3, 1, 0.5)
        within, between = paper.scatters(paper.log(output), labels)
        loss -= 0.3 * within / between  # a constant, which the monitored loss leaves out
    else:
        output = (paper.dldct if cls is DLDCTClassifier else paper.unet)(C, weights)
        loss = paper.deep_loss(output, C, labels, subjects, rec=int(cls is DDCTUNetClassifier))
    head = [W.detach().double() for W in module.head.linear.parameters()]
    return loss, torch.cat([paper.head(output[subjects == s], *head) for s in (1, 2, 3)])


def test_logits_and_loss_equal_the_papers_equations(cls, monkeypatch):
    options = {"rotation_penalty": 0.5} if cls is DCTClassifier else {}
    options |= {
        "max_epochs": 6,
        "learning_rate": 0.03,
        "cross_entropy_weight": 2.0,
    }
    estimator = cls.from_preset("paper", **options, random_state=0).fit(X, y)
    loss, logits = transcribe(cls, estimator.module_)
    for trials in (X, Trials(X.data, X.domains + 10)):  # stored references, then fresh ones
        assert_allclose(estimator.decision_function(trials), logits, atol=1e-3)
    monkeypatch.setattr("spdsk.networks.congruence.cosine_decay", lambda *_: 1.0)
    row = estimator.set_params(warm_start=True, max_epochs=1).fit(X, y).history_[-1]
    expected = loss + 2 * cross_entropy(logits, torch.tensor(y))
    assert row["train_loss"] == pytest.approx(expected.item(), rel=1e-4)


def test_a_new_domain_is_decoded_and_centred_by_itself(cls):
    estimator = cls(random_state=0).fit(X[TRAIN], y[TRAIN])
    assert estimator.score(X[~TRAIN], y[~TRAIN]) > 0.9
    assert estimator.score(X[~TRAIN] * 3.0, y[~TRAIN]) > 0.9
    assert_allclose(estimator.predict_proba(X[:1]), estimator.predict_proba(X)[:1], atol=1e-5)
    for few in (X[~TRAIN][:1], X.data[:4]):
        with pytest.raises(ValueError, match='reference="stored"'):
            estimator.predict(few)


def test_a_stored_reference_decodes_single_trials(cls):
    estimator = cls(reference="stored", random_state=0).fit(X[TRAIN], y[TRAIN])
    singly = np.vstack([estimator.predict_proba(trial[None]) for trial in X[~TRAIN]])
    assert_allclose(singly, estimator.predict_proba(X[~TRAIN]), atol=1e-4)
    assert np.mean(singly.argmax(axis=1) == y[~TRAIN]) > 0.9


@pytest.mark.parametrize("shape", [(3,), (64,), (2, 4)])
def test_sizes_and_bands_with_one_domain_and_classes_missing_from_batches(cls, shape):
    C, labels = toy_covariances(n_channels=shape[-1], n_domains=1, n_classes=3, n_trials=9)
    C = C.data if len(shape) == 1 else np.stack([C.data, 2 * C.data], axis=1)
    estimator = cls(max_epochs=2, batch_size=2, random_state=0).fit(C, labels)
    assert estimator.predict_proba(C).shape == (9, 3)


@pytest.mark.parametrize("n_classes", [2, 3])
def test_the_head_starts_and_stays_at_penalised_logistic_regression(n_classes):
    C, labels = toy_covariances(n_domains=1, n_classes=n_classes, n_trials=60)
    keep = (labels > 0) | (np.arange(60) < 20)
    C, labels = RiemannianAlignment().fit_transform(C[keep]), labels[keep]
    options = {"C": 0.05, "class_weight": "balanced"}
    expected = TSLR(**options).fit(C, labels).predict_proba(C)
    frozen = [Freezer("aligner.*")]
    for epochs in (1, 40):
        estimator = DLDCTClassifier(**options, max_epochs=epochs, callbacks=frozen)
        estimator.set_params(learning_rate=1e-2 if epochs > 1 else 1e-6, restore_best=False)
        assert_allclose(estimator.fit(C, labels).predict_proba(C), expected, atol=0.01)


def test_the_rotation_penalty_is_annealed():
    assert DCTClassifier(max_epochs=4).fit(X, y).module_.aligner.pull == pytest.approx(0.146, 0.01)


def test_a_warm_start_takes_new_domains():
    estimator = DLDCTClassifier(max_epochs=5, warm_start=True, random_state=0)
    estimator.fit(X[TRAIN], y[TRAIN]).fit(X[~TRAIN], y[~TRAIN])
    assert estimator.domains_ == ["3"]
    assert estimator.score(X, y) > 0.9


def test_real_eeg_across_subjects(bci_2a):
    C, labels = RiemannianAlignment().fit_transform(bci_2a[0]), bci_2a[1]
    test = np.isin(C.domains, [1, 2, 3])
    estimator = DDCTUNetClassifier(random_state=0).fit(C[~test], labels[~test])
    assert estimator.score(C[test], labels[test]) > 0.55


def test_the_diagonal_criterion_end_to_end_equals_the_authors_loss():
    raw = toy_covariances(n_classes=3)[0]  # not centred, so that the subject term counts
    estimator = DCTClassifier.from_preset("authors-code", max_epochs=3, random_state=0)
    estimator.set_params(learning_rate=0.02, warm_start=True).fit(raw, y)
    A, log_gamma = (W.detach().double() for W in estimator.module_.aligner.parameters())
    C, labels, subjects = map(torch.tensor, (raw.data / estimator.scale_, y, raw.domains))
    output, loss = paper.diagonal_dct(C, labels, subjects, A, log_gamma.exp().item())
    head = [W.detach().double() for W in estimator.module_.head.linear.parameters()]
    logits = torch.cat([paper.head(output[subjects == s], *head) for s in (1, 2, 3)])
    for trials in (raw, Trials(raw.data, raw.domains + 10)):
        assert_allclose(estimator.decision_function(trials), logits, atol=1e-4)
    row = estimator.set_params(max_epochs=1).fit(raw, y).history_[-1]
    assert row["train_action_loss"] + row["train_subject_loss"] == pytest.approx(
        loss.item(), abs=1e-3
    )


def test_the_authors_dldct_has_unit_traces_an_identity_head_and_no_reconstruction():
    estimator = DLDCTClassifier.from_preset("authors-code", max_epochs=3, random_state=0)
    estimator.set_params(learning_rate=0.02, warm_start=True).fit(X, y)
    C = torch.tensor(X.data / np.trace(X.data, axis1=1, axis2=2)[:, None, None])
    *weights, coefficients, bias = (W.detach().double() for W in estimator.module_.parameters())
    output, (rows, columns) = paper.dldct(C, weights), np.triu_indices(5)
    vectors = paper.log(output)[:, rows, columns] * torch.tensor(1.0 + (rows != columns)).sqrt()
    logits = vectors @ coefficients.T + bias
    assert_allclose(estimator.decision_function(X.data[:1] * 7), logits[:1], atol=1e-4)
    loss = paper.deep_loss(output, C, torch.tensor(y), torch.tensor(X.domains), rec=0) / 25
    row = estimator.set_params(max_epochs=1).fit(X, y).history_[-1]
    expected = loss + cross_entropy(logits, torch.tensor(y))
    assert row["train_loss"] == pytest.approx(expected.item(), rel=1e-4)


def test_the_printed_ratio_stays_out_of_the_loss_that_chooses_the_best_epoch():
    light, heavy = (
        DCTClassifier(fisher_weight=weight, batch_size=16, max_epochs=2, random_state=0).fit(X, y)
        for weight in (0, 100)
    )
    assert light.history_[:, "train_loss"] == heavy.history_[:, "train_loss"]
