import numpy as np
import pytest
from pyriemann.classification import KNearestNeighbor
from sklearn.pipeline import make_pipeline

from spdsk import MDM, RiemannianAlignment, Trials, audit
from spdsk.datasets import load, simulate
from spdsk.evaluation.data_checks import find_duplicates, find_ordered_labels
from tests.evaluation.models import BatchNormalised, LogPower, Noisy, Remembering, Smoothed
from tests.support import random_spd, toy_signals


@pytest.mark.parametrize("method", [LogPower(), "ra+tslr"])
@pytest.mark.parametrize("protocol", [None, "cross-session"])
def test_a_clean_method_passes(data, method, protocol):
    report = audit(method, *data, protocol, n_permutations=2)
    assert report
    assert report.checks["status"].tolist()[:5] == ["passed"] * 5
    assert ("transductive" in str(report)) == (method == "ra+tslr")


def test_a_clean_method_passes_on_one_plain_recording():
    X, y = toy_signals(n_domains=1)
    assert audit("mdm", X.data, y, n_permutations=1)


def test_real_eeg_passes(bci_2a):
    X, y = bci_2a
    assert audit("ra+mdm", X[:864], y[:864], n_permutations=1)


@pytest.mark.parametrize(
    ("method", "failed"),
    [
        (Smoothed(), ["test order", "batch-mates"]),
        (BatchNormalised(), ["batch-mates"]),
        (make_pipeline(RiemannianAlignment(), BatchNormalised()), ["batch-mates"]),
        (Remembering(), ["permuted labels"]),
    ],
)
def test_planted_faults_of_a_method_are_caught(data, method, failed):
    report = audit(method, *data)
    assert not report
    assert report.failed == failed


def test_randomness_at_test_time_is_told_from_order(data):
    class Unseeded(Noisy):
        def __init__(self):
            self.random_state = None

    assert "two answers" in audit(Unseeded(), *data, n_permutations=0).checks["detail"].iloc[0]


def test_a_subject_stored_twice_is_caught_and_seen_to_inflate(data):
    X, y = data
    twice = Trials(np.concatenate([X.data[:40], X.data[:40].astype("f4")]), [1] * 40 + [2] * 40)
    report = audit(KNearestNeighbor(1), twice, np.tile(y[:40], 2), n_permutations=1)
    assert report.failed == ["permuted labels", "duplicate trials"]
    assert "trial 40 (domain 2) is trial 0 (domain 1)" in str(report)


def test_labels_in_blocks_are_caught(data):
    X, y = data
    rows = np.lexsort((y, X.domains))
    assert audit(MDM(), X[rows], y[rows], n_permutations=0).failed == ["label order"]


def test_labels_that_drift_without_blocks_are_caught():
    y = np.r_[np.tile([0, 1], 30), np.tile([2, 3], 30)]
    assert find_ordered_labels(Trials(np.zeros((120, 1))), y)


@pytest.mark.parametrize("shares", [[0.5, 0.5], [0.95, 0.05], [0.25] * 4])
def test_random_orders_raise_no_alarm(shares):
    rng, trials = np.random.default_rng(0), Trials(np.zeros((60, 1)))
    labels = rng.choice(len(shares), (300, 60), p=shares)
    assert sum(find_ordered_labels(trials, y) is not None for y in labels) <= 1


@pytest.mark.parametrize("scale", [1e-60, 1, 1e60])
def test_distinct_trials_are_no_duplicates_in_any_unit(scale):
    assert find_duplicates(Trials(scale * random_spd(20, 3))) is None


CAP = ["Fp1", "Fp2", "F7", "F8", "T7", "T8", "C3", "C4", "Cz"]


def eyes_and_muscles(method, X, y):
    return audit(method, X, y, n_permutations=0).checks.loc["eyes and muscles"]


def test_physionet_from_the_cue_is_flagged_for_its_eye_movements(data_dir):
    options = {"window": (0, 1.5), "band": (1, 8), "channels": CAP, "subjects": range(1, 6)}
    status, detail = eyes_and_muscles(
        "ra+tslr", *load(data_dir / "physionet_mi", events=["T1", "T2"], **options)
    )
    assert status == "failed"
    assert "slow frontal activity follows the labels" in detail


def test_simulated_pure_imagery_passes():
    X, y = simulate(n_subjects=3, n_sessions=1, ch_names=CAP, effect=4)
    assert eyes_and_muscles("ra+mdm", X, y).status == "passed"
    assert eyes_and_muscles("ra+mdm", Trials(X.data, X.domains), y).status == "skipped"


@pytest.mark.parametrize(
    ("method", "rhythm", "status"),
    [("ra+mdm", 0, "failed"), ("filterbank+ra+mdm", 2, "passed")],
)
def test_a_clenched_jaw_fails_only_the_method_that_needs_it(method, rhythm, status):
    rng, y, time = np.random.default_rng(0), np.arange(120) % 2, np.arange(128) / 128
    signals = rng.standard_normal((120, len(CAP), 128))
    phases = rng.uniform(0, 7, (60, 1))
    signals[y == 1, CAP.index("T7")] += 2 * np.sin(2 * np.pi * 41 * time + phases)
    signals[y == 1, CAP.index("C3")] += rhythm * np.sin(2 * np.pi * 11 * time + phases)
    found = eyes_and_muscles(method, Trials(signals, np.repeat([1, 2, 3], 40), 128, CAP), y)
    assert found.status == status
    assert "fast activity at the rim alone gives 100.0%" in found.detail


def test_one_label_per_person_is_permuted_between_people():
    X, _ = toy_signals(n_domains=8, n_trials=6)
    y = X.domains % 2
    X[y == 1, 4] *= 3
    assert "permuted labels" not in audit("mdm", X, y, n_permutations=3).failed
