"""One label for each person, as for patients and controls. The signals are simulated."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.metrics import log_loss

from spdsk import AutoClassifier, Trials, compare
from spdsk.exceptions import DomainWarning


def people(n_people, effect, seed):
    """Everyone has their own gains. The patients have more power on one channel."""
    rng, subjects = np.random.default_rng(seed), np.repeat(np.arange(n_people), 6)
    gains = np.exp(0.15 * rng.standard_normal((n_people, 4, 1)))
    gains[1::2, 0] *= 1 + effect
    signals = gains[subjects] * rng.standard_normal((len(subjects), 4, 100))
    return Trials(signals, subjects=subjects + 100 * seed, sfreq=100), subjects % 2


def fitted(effect):
    with pytest.warns(DomainWarning, match="one common mean") as caught:
        model = AutoClassifier().fit(*people(20, effect, 0))
    assert len(caught) == 1
    return model


def test_the_label_is_not_centred_away_and_a_trial_stands_alone():
    model, (X, y) = fitted(1), people(20, 1, 1)
    assert model.label_per_person_
    assert model.score(X, y) > 0.9
    assert_allclose(model.predict_proba(X[:1]), model.predict_proba(X)[:1], atol=1e-5)
    with pytest.warns(DomainWarning, match="does not use the calibration"):
        model.partial_fit(X[:6])


def test_knowing_the_training_people_apart_gives_no_confidence():
    X, y = people(40, 0, 1)
    assert log_loss(y, fitted(0).predict_proba(X)) < 1.15 * np.log(2)


def test_fitting_again_on_labels_within_people_centres_them():
    X, _ = people(4, 0, 0)
    model = fitted(1).fit(X, np.arange(len(X)) % 2)
    assert not model.label_per_person_
    assert model.__sklearn_tags__().transductive


def test_tuning_keeps_up_with_plain_tslr_on_real_patients(data_dir):
    options = {"metric": "roc_auc", "preset": "resting-state", "progress": False}
    scores = compare(data_dir / "adhd.npz", None, ["tslr", "tslr-auto"], **options).summary["mean"]
    assert scores["tslr-auto"] > scores["tslr"] - 0.01
