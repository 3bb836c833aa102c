import numpy as np
import pytest
from numpy.testing import assert_allclose
from pyriemann.transfer import TLCenter, TLScale, encode_domains
from scipy.linalg import expm
from sklearn.pipeline import make_pipeline

from spdsk import MDM, Covariances, DomainWarning, ProcrustesAlignment, Trials
from spdsk.geometry import powm
from tests.support import toy_covariances, toy_signals

X, y = toy_covariances(n_classes=3, n_trials=45)
TRAIN = X.domains != 3
TURN = expm(1.2 * (np.eye(5, k=1) - np.eye(5, k=-1)))
TARGET, LABELS = Trials(TURN @ X.data[~TRAIN] @ TURN.T, domains=3), y[~TRAIN]


def test_centring_and_stretching_match_pyriemann():
    C = np.where((X.domains == 2)[:, None, None], powm(X.data, 1.5), X.data)
    aligner = ProcrustesAlignment()
    ours = aligner.fit_transform(Trials(C, X.domains), y)
    encoded = encode_domains(C, y, X.domains.astype(str))
    centred = TLCenter("1").fit_transform(*encoded)
    stretch = TLScale("1", aligner.dispersion_.item() ** 2, centered_data=True)
    assert_allclose(ours, stretch.fit_transform(centred, encoded[1]), atol=1e-5)
    assert_allclose(aligner.transform(Trials(C, X.domains + 7)), ours, atol=1e-8)


def test_a_few_labels_undo_a_rotation():
    pipeline = make_pipeline(ProcrustesAlignment(prior_trials=0), MDM()).fit(X[TRAIN], y[TRAIN])
    assert pipeline.score(TARGET, LABELS) < 0.6
    pipeline[0].partial_fit(TARGET[:15], LABELS[:15])
    assert pipeline.score(TARGET[15:], LABELS[15:]) > 0.9
    rotation = pipeline[0].rotations_["3"]
    assert_allclose(rotation @ rotation.T, np.eye(5), atol=1e-10)
    assert_allclose(pipeline[0].transform(TARGET[:1]), pipeline[0].transform(TARGET)[:1])


def test_a_strong_prior_keeps_the_identity():
    aligner = ProcrustesAlignment(prior_trials=1e6).fit(X[TRAIN], y[TRAIN])
    assert_allclose(aligner.partial_fit(TARGET, LABELS).rotations_["3"], np.eye(5), atol=1e-2)


def test_moabb_calibration_reaches_the_rotation_through_earlier_steps():
    signals = toy_signals(n_classes=3, n_trials=45)[0]
    target, names = TURN @ signals.data[~TRAIN], np.array(["feet", "left", "right"])
    pipeline = make_pipeline(Covariances(), ProcrustesAlignment(prior_trials=0), MDM())
    pipeline.fit(
        signals[TRAIN],
        names[y[TRAIN]],
        covariances__X_target_labeled=target[:15],
        covariances__y_target_labeled=names[LABELS[:15]],
    )
    assert pipeline.score(target[15:], names[LABELS[15:]]) > 0.9


def test_calibration_accumulates_and_may_be_partly_labelled():
    def fitted():
        return ProcrustesAlignment("logeuclid").fit(X[TRAIN], y[TRAIN])

    stepwise = fitted().partial_fit(TARGET[:2], LABELS[:2]).partial_fit(TARGET[2:])
    at_once = fitted().partial_fit(TARGET, [*LABELS[:2], *[None] * 43])
    assert_allclose(stepwise.transform(TARGET), at_once.transform(TARGET), atol=1e-3)
    assert list(at_once.rotations_) == ["3"]
    assert fitted().partial_fit(TARGET).rotations_ == {}


def test_each_band_has_its_own_rotation():
    def calibrated(pick):
        aligner = ProcrustesAlignment().fit(Trials(pick(X.data[TRAIN]), X.domains[TRAIN]), y[TRAIN])
        target = Trials(pick(TARGET.data), domains=3)
        return aligner.partial_fit(target, LABELS).transform(target).data

    both = calibrated(lambda C: np.stack([C @ C, C], axis=1))
    assert_allclose(both[:, 1], calibrated(lambda C: C), atol=1e-3)


def test_bad_calibration_is_refused_and_changes_nothing():
    aligner = ProcrustesAlignment().fit(X[TRAIN], y[TRAIN])
    with pytest.raises(ValueError, match="classes are"):
        aligner.partial_fit(TARGET, LABELS.astype(str))
    with pytest.raises(ValueError, match="3 labels for 45"):
        aligner.partial_fit(TARGET, LABELS[:3])
    assert "3" not in aligner.references_
    with pytest.warns(DomainWarning, match="id of their own"):
        aligner.partial_fit(X[:9], y[:9])


def test_a_weight_counts_as_copies():
    weights = np.arange(TRAIN.sum()) % 4
    rows = np.repeat(np.arange(TRAIN.sum()), weights)
    weighed = ProcrustesAlignment().fit(X[TRAIN], y[TRAIN], sample_weight=weights)
    copied = ProcrustesAlignment().fit(X[TRAIN][rows], y[TRAIN][rows])
    for aligner in (weighed, copied):
        aligner.partial_fit(TARGET, LABELS)
    for trials in (X[TRAIN], TARGET):
        assert_allclose(weighed.transform(trials), copied.transform(trials), atol=1e-4)


def test_a_few_trials_without_ids_are_treated_as_in_training():
    aligner = ProcrustesAlignment()
    with pytest.warns(DomainWarning, match="no domain ids"):
        expected = aligner.fit_transform(TARGET.data, LABELS)
    with pytest.warns(DomainWarning, match="training mean"):
        assert_allclose(aligner.transform(TARGET.data[:2]), expected[:2], atol=1e-10)


def test_a_stranger_with_a_training_id_is_rotated_as_a_new_domain():
    mixing = np.random.default_rng(0).standard_normal((5, 5))
    stranger = mixing @ TARGET.data @ mixing.T
    aligner = ProcrustesAlignment().fit(X[TRAIN], y[TRAIN])
    expected = aligner.partial_fit(Trials(stranger, domains=9), LABELS).transform(
        Trials(stranger, domains=9)
    )
    with pytest.warns(DomainWarning):
        aligner.partial_fit(Trials(stranger, domains=1), LABELS)
    assert_allclose(aligner.transform(Trials(stranger, domains=1)), expected, atol=1e-8)
