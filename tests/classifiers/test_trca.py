import mne
import numpy as np
import pytest
from moabb.pipelines.classification import SSVEP_TRCA
from numpy.testing import assert_allclose
from sklearn.model_selection import LeaveOneGroupOut, cross_val_predict
from sklearn.utils import get_tags

from spdsk import TRCAClassifier


def phase_coded(n_blocks, seed):
    """Two frequencies in two phases each. Every target has a pattern of its own."""
    y = np.tile(np.arange(4), n_blocks)
    angles = 2 * np.pi * np.array([9, 9, 15, 15])[:, None] * np.arange(250) / 250
    angles += np.array([0, np.pi, 0, np.pi])[:, None]
    patterns = np.random.default_rng(0).standard_normal((4, 6, 1))
    patterns *= 2 / np.linalg.norm(patterns, axis=1, keepdims=True)
    responses = patterns * (np.sin(angles) + 0.5 * np.sin(2 * angles))[:, None]
    X = 0.6 * responses[y] + np.random.default_rng(seed).standard_normal((len(y), 6, 250))
    return X - X.mean(axis=1, keepdims=True), y


@pytest.mark.parametrize("ensemble", [True, False])
def test_correlations_equal_those_of_moabb(ensemble, monkeypatch):
    (X, y), (test, truth) = phase_coded(6, 1), phase_coded(5, 2)
    X, test = X[:, :5], test[:, :5]  # MOABB needs full rank
    ours = TRCAClassifier([(6, 90), (14, 90)], ensemble=ensemble, sfreq=250).fit(X, y)

    def same_filter(signals, sfreq, number, peaks):
        return ours._filtered(signals, ours.bands_[number])

    def epochs(data):
        return mne.EpochsArray(data, mne.create_info(5, 250, "eeg"), verbose="error")

    monkeypatch.setattr("moabb.pipelines.classification.filterbank", same_filter)
    theirs = SSVEP_TRCA(n_fbands=2, is_ensemble=ensemble)
    # MOABB's own fit also takes an average reference, which the paper does not.
    monkeypatch.setattr(theirs, "_Q_S_estim", between_and_within_trials)
    theirs.fit(epochs(X), y)
    theirs.weights_ /= np.sqrt(power_through(theirs.weights_, ours, X, y))[..., None]
    expected = []
    for trial in test:
        theirs.predict(trial[None])
        expected.append(theirs.rho / sum(theirs.fb_coefs))
    assert_allclose(ours.decision_function(test) / ours.gain_, expected, atol=1e-4)
    assert ours.score(test, truth) > 0.9


def between_and_within_trials(trials):
    """The two matrices of the paper, summed pair by pair."""
    pairs = sum(a @ b.T for i, a in enumerate(trials) for j, b in enumerate(trials) if i != j)
    return pairs, sum(trial @ trial.T for trial in trials)


def power_through(filters, model, X, y):
    """The paper scales each filter to unit power in its class; MOABB, to unit length."""
    bands = [model._filtered(X, band) for band in model.bands_]
    return [
        [np.square(w @ signals[y == k]).sum(axis=-1).mean() for k, w in enumerate(band_filters)]
        for signals, band_filters in zip(bands, filters, strict=True)
    ]


@pytest.fixture(scope="module")
def targets(data_dir):
    with np.load(data_dir / "ssvep_32_targets.npz") as file:
        return dict(file)


@pytest.mark.parametrize(("session", "peer"), [(1, 0.51), (2, 0.61)])
def test_thirty_two_targets(targets, session, peer):
    X, y, runs = (targets[key][targets["session"] == session] for key in ("X", "y", "run"))
    model, cv = TRCAClassifier(sfreq=250), LeaveOneGroupOut()
    probabilities = cross_val_predict(model, X, y, groups=runs, cv=cv, method="predict_proba")
    accuracy = np.mean(probabilities.argmax(axis=1) == y)
    assert accuracy > peer
    assert probabilities.max(axis=1).mean() == pytest.approx(accuracy, abs=0.1)


def test_decisions_agree_with_unchanged_moabb():
    (X, y), (test, _) = phase_coded(8, 1), phase_coded(10, 2)
    X, test, labels = X[:, :5], test[:, :5], np.array([9, 9.01, 15, 15.01])
    epochs = mne.EpochsArray(X, mne.create_info(5, 250, "eeg"), verbose="error")
    theirs = SSVEP_TRCA(n_fbands=3).fit(epochs, labels[y]).predict(test)
    assert np.mean(labels[TRCAClassifier(sfreq=250).fit(X, y).predict(test)] == theirs) > 0.9


def test_it_needs_the_training_window_and_a_usable_rate():
    X, y = phase_coded(6, 1)
    model = TRCAClassifier(sfreq=250).fit(X, y)
    assert get_tags(model).cue_locked
    assert model.score(*phase_coded(5, 2)) > 0.9  # in spite of the average reference
    with pytest.raises(ValueError, match="cut the same window"):
        model.predict(X[..., :200])
    assert TRCAClassifier(sfreq=60).fit(X, y).bands_ == [(6, 30), (14, 30)]
    with pytest.raises(ValueError, match="carries no flicker"):
        TRCAClassifier(sfreq=10).fit(X, y)
