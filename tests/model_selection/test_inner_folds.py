import numpy as np
import pytest

from spdsk import Trials
from spdsk.model_selection.inner_folds import independent_share


def test_overlapping_trials_repeat_evidence_only_if_they_repeat_the_label():
    rng, starts = np.random.default_rng(0), np.arange(1000) / 10
    X = Trials(rng.standard_normal((1000, 2, 8)), spans=np.c_[np.ones(1000), starts, starts + 1])
    in_runs = np.arange(1000) // 250 % 2
    assert independent_share(X, in_runs) == pytest.approx(0.1, abs=0.01)
    assert independent_share(X, rng.permutation(in_runs)) > 0.9
