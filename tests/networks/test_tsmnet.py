import numpy as np
import pytest
from numpy.testing import assert_allclose
from pyriemann.geometry.mean import mean_riemann
from pyriemann.geometry.tangentspace import tangent_space
from scipy.signal import correlate

from spdsk import Trials, TSMNetClassifier
from tests.support import toy_signals

X, y = toy_signals()
TRAIN = X.domains != 3


def test_it_equals_the_papers_layers_one_by_one_on_old_and_new_domains():
    model = TSMNetClassifier(n_features=9, rank=4, max_epochs=5, random_state=0)
    model.fit(X[TRAIN], y[TRAIN])
    w = {name: value.double().numpy() for name, value in model.module_.state_dict().items()}
    for domain in (1, 3):
        trials, matrices = X[X.domains == domain], []
        for trial in (trials.data - trials.data.mean(axis=2, keepdims=True)) / model.scale_:
            filtered = np.vstack([correlate(trial, k[None], "same") for k in w["temporal"]])
            covariance = np.cov(w["spatial.weight"] @ filtered)
            matrices.append(w["bimap.weight"].T @ covariance @ w["bimap.weight"])
        vectors = tangent_space(np.array(matrices), mean_riemann(np.array(matrices)))
        dispersion = np.sqrt((vectors**2).sum(axis=1).mean())
        vectors *= 0.1 * 4 * np.exp(w["norm.log_dispersion"].item()) / dispersion
        logits = vectors @ w["linear.weight"].T + w["linear.bias"]
        assert_allclose(model.decision_function(trials), logits[:, 1] - logits[:, 0], atol=1e-3)


def test_it_decodes_a_new_domain_without_alignment_but_not_from_two_trials():
    model = TSMNetClassifier(random_state=0).fit(X[TRAIN], y[TRAIN])
    assert model.score(X[~TRAIN], y[~TRAIN]) > 0.9
    with pytest.raises(ValueError, match="new domain '3' from 2 trial"):
        model.predict(X[~TRAIN][:2])


def test_a_few_trials_without_ids_take_the_statistics_of_training_trials_without_ids():
    session = Trials(X.data[:24], sfreq=128)
    model = TSMNetClassifier(max_epochs=3, random_state=0).fit(session, y[:24])
    with pytest.warns(UserWarning, match="as it did the training trials"):
        few = model.predict_proba(session[:2])
    assert_allclose(few, model.predict_proba(session)[:2], atol=1e-4)


def test_an_artefact_beyond_float32_spoils_no_other_trial():
    faulty = X * 1.0
    faulty[[3, 60], :, 40] = 1e7
    model = TSMNetClassifier(max_epochs=8, random_state=0).fit(faulty[TRAIN], y[TRAIN])
    assert model.score(faulty[~TRAIN], y[~TRAIN]) > 0.75
