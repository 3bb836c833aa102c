"""The papers' baselines, from other libraries, run through NetClassifier."""

import pickle

import numpy as np
import pytest
from mne.filter import filter_data
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from spd_learn.models import MAtt, TensorCSPNet, TSMNet
from torch import nn

from spdsk import NetClassifier, SignalAlignment
from tests.support import toy_signals


class LikeBraindecode(nn.Sequential):
    """braindecode's constructor, whose sizes all default to None, around a tiny network."""

    def __init__(
        self,
        n_chans=None,
        n_outputs=None,
        n_times=None,
        F1=8,
        chs_info=None,
        input_window_seconds=None,
        sfreq=None,
        **kwargs,
    ):
        super().__init__(
            nn.Conv1d(n_chans, F1, int(sfreq) // 64),
            nn.LPPool1d(2, n_times // 2),
            nn.Flatten(),
            nn.BatchNorm1d(F1),
            nn.Linear(F1, n_outputs),
        )


def two_bands(X):
    bands = [
        filter_data(X.data, 128, *band, method="iir", verbose="error")
        for band in [(4, 30), (30, 60)]
    ]
    return np.stack(bands, axis=1)


@pytest.mark.parametrize(
    ("module", "arguments", "steps"),
    [
        (MAtt, {}, []),
        (TSMNet, {"n_spatiotemp_filters": 12, "n_bimap_filters": 6}, []),
        (TensorCSPNet, {"dims": (5, 5, 5, 5), "n_patches": 2}, [FunctionTransformer(two_bands)]),
        (LikeBraindecode, {"F1": 6}, []),
    ],
    ids=["MAtt", "TSMNet", "TensorCSPNet", "braindecode"],
)
def test_learns_in_a_pipeline_and_pickles(module, arguments, steps):
    X, y = toy_signals()
    X, labels, new = X * 1e-5, np.array(["left", "right"])[y], X.domains == 3
    net = NetClassifier(module, module_params=arguments, learning_rate=0.01, random_state=0)
    pipeline = make_pipeline(
        SignalAlignment(), *steps, net.set_params(max_epochs=10, batch_size=12)
    )
    assert pipeline.fit(X[~new], labels[~new]).score(X[new], labels[new]) > 0.8
    expected = pipeline.predict_proba(X)
    assert_allclose(pickle.loads(pickle.dumps(pipeline)).predict_proba(X), expected)
    assert_allclose(pipeline.predict_proba(X[5:6]), expected[5:6], atol=1e-4)
