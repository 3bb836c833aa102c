import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import LeaveOneGroupOut, cross_val_predict
from sklearn.pipeline import make_pipeline

from spdsk import (
    AdaptiveClassifier,
    AutoClassifier,
    CCAClassifier,
    Covariances,
    OnlineDecoder,
    Trials,
    compare,
)
from spdsk.auto import stacking
from spdsk.datasets import load
from spdsk.evaluation import plot_views
from spdsk.linear.fold_ridge import fold_ridge
from tests.support import CHANNELS

RATE = 100


def noise(n_subjects, n_trials, n_channels, seconds, n_classes=2, seed=0):
    rng = np.random.default_rng(seed)
    signals = rng.standard_normal((n_subjects * n_trials, n_channels, round(seconds * RATE)))
    y = np.concatenate([rng.permutation(n_trials) % n_classes for _ in range(n_subjects)])
    names = CHANNELS[:n_channels] if n_channels <= len(CHANNELS) else None
    return Trials(signals, np.repeat(np.arange(n_subjects), n_trials), RATE, names), y


def wave(X, frequency, start=0.0, stop=np.inf, locked=False):
    """A sine for each trial, between two times."""
    time = np.arange(X.shape[-1]) / RATE
    phases = 0 if locked else np.random.default_rng(1).uniform(0, 7, (len(X), 1))
    sine = np.sin(2 * np.pi * np.reshape(frequency, (-1, 1)) * time + phases)
    return sine * ((start <= time) & (time < stop))


def on_last_person(model, X, y):
    new = X.domains == X.domains[-1]
    return model.fit(X[~new], y[~new]).score(X[new], y[new])


@pytest.fixture(scope="module")
def burst():
    """Class 1 has a 25 Hz burst in its last second. Other bands and times vary at random."""
    X, y = noise(5, 40, 4, 3)
    distraction = np.random.default_rng(2).uniform(0, 3, (2, len(y), 1))
    X.data[:, 2] += y[:, None] * 0.9 * wave(X, 25, 2)
    X.data[:, 2] += distraction[0] * wave(X, 25, 0, 1.5) + distraction[1] * wave(X, 10)
    return AutoClassifier().fit(X[:160], y[:160]), X, y


@pytest.mark.parametrize("width", [5, 40])
@pytest.mark.parametrize("limit", [None, "_LARGEST_TO_FACTOR", "LARGEST_TO_MULTIPLY"])
@pytest.mark.parametrize("stops_early", [True, False])
def test_fold_ridge_is_a_ridge_on_each_fold(width, limit, stops_early, monkeypatch):
    tolerance = 1e-10 if limit is None else 2e-2 if stops_early else 1e-4
    if not stops_early:
        monkeypatch.setattr("spdsk.linear.lanczos._TOLERANCE", 1e-5)
    if limit:
        monkeypatch.setattr(f"spdsk.linear.fold_ridge.{limit}", 1)
    rng = np.random.default_rng(0)
    F, targets, weights = rng.normal(size=(20, width)), rng.normal(size=(20, 2)), rng.random(20)
    folds = [(np.arange(8, 20), np.arange(6)), (np.arange(12), np.arange(14, 20))]
    penalties, trains = (0.02, 0.1), [folds[0][0], folds[1][0], np.arange(20)]
    paths = fold_ridge(F, targets, weights, folds, penalties)
    for penalty, fits in zip(penalties, paths, strict=True):
        for fit, rows in zip(fits, trains, strict=True):
            peer = Ridge(penalty * weights[rows] @ (F[rows] ** 2).sum(axis=1), fit_intercept=False)
            expected = peer.fit(F[rows], targets[rows], weights[rows]).coef_.T
            assert_allclose(fit, expected, atol=tolerance)


def test_it_finds_the_band_and_the_time(burst, monkeypatch):
    model, X, y = burst
    best = model.view_weights_.sort_values("weight").groupby("view").last()
    assert best.loc["rhythm", ["low", "start"]].tolist() == [18, 2]
    assert best.loc["time delay", "start"] == 1.5
    learned = model.score(X[160:], y[160:])

    def frozen(gram, moments, shrinkage):
        return np.ones(len(gram))

    monkeypatch.setattr(stacking, "_non_negative", frozen)
    assert on_last_person(AutoClassifier(target_weight=0), X, y) < 0.9 < learned


def test_the_plot_shows_the_weights(burst):
    ax = plot_views(burst[0])
    expected = [f"{weight:.0%}" for weight in burst[0].view_weights_["weight"]]
    assert [text.get_text() for text in ax.texts] == expected
    with pytest.raises(ValueError, match="needs an AutoClassifier"):
        plot_views(Ridge())


def test_windows_without_a_cue_use_no_timed_view(burst):
    table = burst[0].without_cue_locked_views().view_weights_
    assert table.query("start == 0 and stop == 3")["weight"].sum() == pytest.approx(1)


@pytest.mark.parametrize("swaps", [True, False])
@pytest.mark.parametrize("method", ["auto", "adaptive"])
def test_the_mirror_carries_one_side_to_the_other(method, swaps):
    """Every source shows both sides at C3/C4, but only the left at FC3. The target has FC4."""
    X, y = noise(5, 60, 5, 1)
    new, mirrored = X.domains == 4, y == (0 if swaps else 1)
    X.data[(y == 1) & ~new, 0] *= 1.3
    X.data[mirrored & ~new, 1] *= 1.3
    X.data[(y == 1) & ~new, 3] *= 1.3
    X.data[mirrored & new, 4] *= 2
    model = (
        AutoClassifier() if method == "auto" else make_pipeline(Covariances(), AdaptiveClassifier())
    )

    def source_score(X):
        fitted = model.fit(X[~new], y[~new])
        last = fitted if method == "auto" else fitted[-1]
        data = X[new] if method == "auto" else fitted[0].transform(X[new])
        return np.mean(last._evidence(data.data)[0].argmax(axis=1) == y[new])

    assert source_score(X) > source_score(Trials(X.data, X.domains, RATE)) + 0.1


def test_motor_imagery_leaves_out_eye_movements():
    X, y = noise(4, 60, 4, 2)
    X.data[:, 0] += 2 * y[:, None] * wave(X, 1, locked=True)
    assert on_last_person(AutoClassifier(), X, y) < 0.7
    assert on_last_person(AutoClassifier("erp"), X, y) > 0.95


def test_a_rare_evoked_response_among_gross_artefacts():
    X, y = noise(4, 80, 3, 0.8, n_classes=8)
    y = y == 0
    X.data[:, 1] += 0.9 * y[:, None] * wave(X, 2.5, 0.2, 0.6, locked=True)
    X.data[[3, 100, 250], 0, 30:] += 1e8
    model = AutoClassifier("erp").fit(X[:240], y[:240])
    probabilities = model.predict_proba(X[240:])[:, 1]
    assert roc_auc_score(y[240:], probabilities) > 0.95
    assert probabilities.mean() == pytest.approx(1 / 8, abs=0.04)


def flickering(n_subjects, frequencies, n_blocks, n_channels, size):
    X, y = noise(n_subjects, n_blocks * len(frequencies), n_channels, 1.4, len(frequencies))
    patterns = np.random.default_rng(3).normal(1, 1, (n_subjects, n_channels, 1))[X.domains]
    y = np.array(frequencies)[y]
    X.data += size * patterns * wave(X, y)[:, None]
    return X, y


def test_forty_targets_beat_textbook_cca():
    X, y = flickering(3, np.arange(80, 160, 2) / 10, 2, 16, 0.1)
    y = np.char.mod("%g Hz", y)
    ours, textbook = (on_last_person(m, X, y) for m in (AutoClassifier("ssvep"), CCAClassifier()))
    assert ours > textbook + 0.1 > 0.25


def test_a_batch_of_one_flicker_is_not_centred_away():
    X, y = flickering(3, [9, 11, 14], 10, 4, 0.4)
    X.data += 0.3 * wave(X, 2 * y)[:, None]
    model, one = AutoClassifier("ssvep").fit(X[:60], y[:60]), (X.domains == 2) & (y == 11)
    assert model.score(X[one], y[one]) == 1


def test_frequencies_by_label_with_rest():
    X, y = flickering(3, [0, 9, 14], 10, 4, 0.4)
    X.data -= X.data.mean(axis=-1, keepdims=True)
    y = np.array(["rest", "yes", "no"])[np.searchsorted([0, 9, 14], y)]
    for kind in (CCAClassifier, lambda **options: AutoClassifier("ssvep", **options)):
        assert on_last_person(kind(frequencies={"yes": 9, "no": 14}), X, y) > 0.9
        with pytest.raises(ValueError, match="are not frequencies"):
            kind().fit(X, y)
        with pytest.raises(ValueError, match="half the sampling rate"):
            kind(frequencies=[60, None, 9]).fit(X, y)


def test_one_person_is_decoded_a_trial_at_a_time(burst):
    _, X, y = burst
    X = Trials(X.data, 1, RATE)
    model = AutoClassifier().fit(X[:100], y[:100])
    assert model.score(X[100:], y[100:]) > 0.85
    assert_allclose(model.predict_proba(X[-1:]), model.predict_proba(X[100:])[-1:], atol=1e-4)


def test_labelled_calibration_teaches_what_no_source_shows():
    X, y = noise(4, 80, 4, 1)
    new = X.domains == 3
    X.data[(y == 1) & ~new, 0] *= 1.3
    X.data[(y == 1) & new, 2] *= 2
    model = AutoClassifier(target_weight=0).fit(X[~new], y[~new])
    before = model.score(X[-40:], y[-40:])
    assert model.partial_fit(X[-80:-40], y[-80:-40]).score(X[-40:], y[-40:]) > max(0.8, before)


def test_online_it_is_causal_and_its_memory_is_bounded(burst):
    model, X, y = burst
    decoder = OnlineDecoder(model, forgetting=0.05)
    probabilities = decoder.replay(X[160:])
    assert np.mean(probabilities[10:].argmax(axis=1) == y[170:]) > 0.85
    assert len(decoder._follower.summaries) == 20
    assert_allclose(OnlineDecoder(model, forgetting=0.05).replay(X[160:170]), probabilities[:10])


def test_another_window_is_refused(burst):
    with pytest.raises(ValueError, match="cut the same window"):
        burst[0].predict(burst[1][160:, :, :200])


@pytest.mark.parametrize("method", ["auto", "adaptive"])
def test_shared_work_changes_no_prediction(method):
    X, y = noise(4, 30, 4, 1.5)
    X.data[y == 1, 0] *= 1.15
    model = (
        AutoClassifier() if method == "auto" else make_pipeline(Covariances(), AdaptiveClassifier())
    )
    options = {"groups": X.domains, "cv": LeaveOneGroupOut(), "method": "predict_proba"}
    table = compare(X, y, [method], progress=False).predictions.sort_values("trial")
    assert_allclose(
        table.filter(regex=r"^p\W"), cross_val_predict(model, X, y, **options), atol=1e-6
    )


@pytest.mark.parametrize(
    ("source", "options", "paradigm", "least"),
    [
        ("bci_iv_2b.npz", {}, "motor-imagery", 0.72),
        ("number_p300.npz", {}, "erp", 0.73),
        (
            "ssvep_exoskeleton",
            {"window": (1, 4), "events": ["1=rest", "2=13", "3=21", "4=17"]},
            "ssvep",
            0.82,
        ),
    ],
)
def test_real_people(data_dir, source, options, paradigm, least):
    X, y = load(data_dir / source, **options)
    result = compare(X, y, ["auto"], paradigm=paradigm, n_splits=6, progress=False)
    assert result.scores["auto"].mean() >= least


def test_a_known_persons_probabilities_are_calibrated():
    X, y = noise(1, 400, 3, 1)
    X.data[y == 1, 0] *= 1.15
    probabilities = AutoClassifier().fit(X[:200], y[:200]).predict_proba(X[200:])
    accuracy = np.mean(probabilities.argmax(axis=1) == y[200:])
    assert 0.55 < accuracy < 0.85
    assert probabilities.max(axis=1).mean() == pytest.approx(accuracy, abs=0.08)


def test_online_it_realigns_once_an_electrode_has_settled():
    X, y = noise(4, 120, 4, 1)
    X.data[y == 1, 0] *= 1.5
    model = AutoClassifier().fit(X[:360], y[:360])
    X.data[360:366, 0] *= 30  # aligned by these trials for good, that channel would vanish
    live = OnlineDecoder(model, forgetting=0.04).replay(X[360:])
    assert np.mean(live[-50:].argmax(axis=1) == y[-50:]) > 0.85


def test_online_it_learns_from_the_labels_of_calibration():
    X, y = noise(4, 120, 4, 1)
    new = X.domains == 3
    X.data[(y == 1) & ~new, 0] *= 1.3
    X.data[(y == 1) & new, 2] *= 2
    model = AutoClassifier(target_weight=0).fit(X[~new], y[~new])
    # Forgetting must not reach the calibration trials either.
    live = OnlineDecoder(model.partial_fit(X[360:400], y[360:400]), forgetting=0.1).replay(X[400:])
    assert np.mean(live[-50:].argmax(axis=1) == y[-50:]) > 0.85


def test_weights_act_like_copies_when_a_domain_is_centred():
    X, y = noise(2, 12, 3, 1)
    weights = np.arange(24) % 3 + 1
    copies = np.repeat(np.arange(24), weights)
    weighed = AutoClassifier().fit(X, y, sample_weight=weights)
    plain, copied = AutoClassifier().fit(X, y), AutoClassifier().fit(X[copies], y[copies])
    found, without, expected = (
        model.domain_statistics_["0"][0]["whitener"] for model in (weighed, plain, copied)
    )
    assert abs(found - expected).max() < 0.3 * abs(without - expected).max()
