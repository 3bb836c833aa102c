from functools import cache

import numpy as np
import pytest
from sklearn.metrics import f1_score, roc_auc_score

from spdsk import RepSPDClassifier
from tests.seizures import seizure_clips
from tests.support import toy_signals

X, Y = toy_signals(n_domains=1, n_trials=60)


@cache
def quick(**parameters):
    return RepSPDClassifier(max_epochs=4, random_state=0, **parameters).fit(X[:40], Y[:40])


def test_finds_rare_simulated_seizures_in_twelve_second_clips():
    clips, y = seizure_clips(200, seed=0, sfreq=64, strength=2)
    model = RepSPDClassifier(class_weight="balanced", max_epochs=8, random_state=0)
    odds = model.fit(clips[:120], y[:120]).decision_function(clips[120:])
    assert y.mean() == 0.125
    assert roc_auc_score(y[120:], odds) > 0.9
    assert f1_score(y[120:], odds > 0) > 0.6
    assert model.attention(clips[:2]).shape == (2, 12, 12)


@pytest.mark.parametrize(
    "variant",
    [
        {"query": "edge"},
        {"query": "node+edge"},
        {"query": "node+signal"},
        {"attention_metric": "euclid"},
        {"fusion": "qr"},
        {"fusion": "svd", "geotop_weight": 0},
        {"temperature": 0.1},
        {"orthonormal": False},
        {"geotop_weight": 0},
        {"n_neighbors": 1},
        {"n_segments": 1},
    ],
    ids=str,
)
def test_the_ablations_learn_and_differ(variant):
    model = quick(**variant)
    assert model.score(X[40:], Y[40:]) >= 0.8
    assert abs(model.decision_function(X) - quick().decision_function(X)).max() > 1e-4


def test_geotop_is_weighted_into_the_loss_and_falls():
    history = quick().history
    total, task, geotop = (
        np.array(history[:, f"train_{name}loss"]) for name in ("", "cross_entropy_", "geotop_")
    )
    assert total == pytest.approx(task + geotop)
    assert geotop[0] == pytest.approx(0.3 * np.log(40 / 3), rel=0.05)  # a guess among the batch
    assert geotop[-1] < geotop[0]


def test_bad_settings_are_named():
    with pytest.raises(ValueError, match=r"query must be one of .*'node\+signal'"):
        quick(query="nodes")
    with pytest.raises(ValueError, match="at least 200 samples"):
        quick(n_segments=100)
    with pytest.raises(ValueError, match="at least 2 channels"):
        RepSPDClassifier().fit(X[:, :1], Y)
