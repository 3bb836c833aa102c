"""`AutoClassifier` on many channels, where it keeps a few hundred features of each covariance."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import fractional_matrix_power, logm, toeplitz
from scipy.signal import butter, sosfiltfilt
from threadpoolctl import threadpool_limits

from spdsk import AutoClassifier, OnlineDecoder, Trials, load_model, save_model
from spdsk.auto.views import dense_cap
from spdsk.auto.views.cap import cap_of, mirror_order
from spdsk.auto.views.delays import GroupedDelayView
from spdsk.auto.views.dense_cap import DenseCapView
from spdsk.auto.views.rhythms import RhythmView
from spdsk.trials.electrodes import positions_of
from tests.support import toy_signals

RATE = 100
NAMES = [f"{row}{place}" for row in ("F", "FC", "C", "CP", "P") for place in "531z246"]
NAMES += ["Fp1", "Fp2", "T7", "T8", "O1", "O2"]
PLACE = {name: number for number, name in enumerate(NAMES)}


def noise(n_subjects=4, n_trials=30, n_times=200, seed=0):
    rng = np.random.default_rng(seed)
    signals = rng.standard_normal((n_subjects * n_trials, len(NAMES), n_times))
    ids = np.repeat(np.arange(n_subjects), n_trials)
    return Trials(signals, ids, RATE, NAMES), np.arange(len(ids)) % 2


def view_of(X, band=(8.0, 30.0), windows=((0, 200), (100, 200))):
    size = X.shape[1]
    return DenseCapView(RATE, [band], list(windows), mirror_order(X, size), cap_of(X, size))


def features_of(view, signals):
    return view.embed(view.summarise(signals), {})


def filtered(signals, band):
    sections = butter(4, band, "bandpass", fs=RATE, output="sos")
    return sosfiltfilt(sections, signals, padtype="even", padlen=signals.shape[-1] - 1)


def on_last_person(model, X, y):
    new = X.domains == X.domains[-1]
    return model.fit(X[~new], y[~new]).score(X[new], y[new])


@pytest.fixture(scope="module")
def fitted():
    X, y = noise()
    X.data[y == 1, PLACE["C3"]] *= 1.25
    return AutoClassifier().fit(X[:90], y[:90]), X, y


@pytest.mark.filterwarnings("ignore:logm result")
@pytest.mark.parametrize("band", [(8.0, 30.0), (10.0, 14.0)])
def test_the_features_are_those_of_scipys_filter_and_logarithm(band):
    X, _ = noise(1, 20)
    signals = (np.eye(len(NAMES)) + 0.1) @ X.data
    view, narrow = view_of(X, band), filtered(signals, band)
    statistics = {}
    found = view.embed(view.summarise(signals), statistics)
    whole = narrow @ narrow.mT / 200
    assert_allclose(statistics["band 0 power"], np.median(np.trace(whole, 0, 1, 2)) / 41, 0.01)
    white = fractional_matrix_power(whole.mean(axis=0), -0.5) @ narrow
    first, second = view.pairs
    for features, start in zip(found, (0, 100), strict=True):
        detail, outline = [], []
        for trial in white[..., start:]:
            C = trial @ trial.T
            regions = view.regions @ C @ view.regions.T
            C, regions = (M + 0.05 * np.trace(M) / len(M) * np.eye(len(M)) for M in (C, regions))
            powers = np.diag(C)
            entries = 2**0.5 * C[first, second] / np.sqrt(powers[first] * powers[second])
            detail.append(np.where(first == second, np.log(powers[first]), entries))
            weights = np.where(np.eye(len(regions)), 1, 2**0.5)
            outline.append((weights * logm(regions))[np.triu_indices(len(regions))])
        for ours, plain in zip(np.hsplit(features, [len(first)]), (detail, outline), strict=True):
            assert np.corrcoef(ours.ravel(), (plain - np.mean(plain, axis=0)).ravel())[0, 1] > 0.97


def test_the_mirror_order_gives_the_features_of_mirrored_signals():
    X, _ = noise(1, 10)
    view, mirror = view_of(X), mirror_order(X, len(NAMES))
    assert NAMES[mirror[PLACE["C3"]]] == "C4"
    plain, mirrored = (features_of(view, signals)[1] for signals in (X.data, X.data[:, mirror]))
    assert_allclose(mirrored, plain[:, view.blocks[1].mirror], atol=1e-4)


def test_neighbours_carry_a_correlation_that_no_power_shows(monkeypatch):
    X, y = noise()
    first, second = X.data[:, PLACE["C3"]], X.data[:, PLACE["C1"]]
    second[:] = 0.96 * second + np.where(y, 0.28, -0.28)[:, None] * first
    model = AutoClassifier(bands=[(4, 45)])
    assert on_last_person(model, X, y) > 0.95
    monkeypatch.setattr(dense_cap, "_N_NEIGHBOURS", 0)
    monkeypatch.setattr(dense_cap, "_N_REGIONS", 2)
    assert on_last_person(model, X, y) < 0.75


def test_regions_carry_a_correlation_between_distant_places(monkeypatch):
    X, y = noise()
    shared = 0.4 * np.random.default_rng(1).standard_normal((len(y), 1, 200))
    X.data[:, [PLACE[name] for name in ("F3", "F5", "FC3", "FC5")]] += shared
    X.data[:, [PLACE[name] for name in ("P4", "P6", "CP4", "CP6")]] += (
        np.where(y, 1, -1)[:, None, None] * shared
    )
    model = AutoClassifier(bands=[(4, 45)])
    assert on_last_person(model, X, y) > 0.95
    monkeypatch.setattr(dense_cap, "shrunk_logarithms", lambda C: np.zeros((*C.shape[:2], 1)))
    view = view_of(X, (4.0, 45.0))
    detail = features_of(view, X.data)[0][:, : view.pairs.shape[1]]
    scores = detail[90:] @ (detail[:90].T @ (y[:90] - 0.5))
    assert np.mean((scores > 0) == y[90:]) < 0.75


def test_a_channel_with_no_known_place_keeps_its_correlations():
    X, y = noise()
    first, second = X.data[:, PLACE["C3"]], X.data[:, PLACE["C1"]]
    second[:] = 0.9 * second + np.where(y, 0.45, -0.45)[:, None] * first
    X = Trials(X, ch_names=[{"C3": "EX1", "C1": "EX2"}.get(name, name) for name in NAMES])
    model = AutoClassifier(bands=[(4, 45)])
    assert on_last_person(model, X, y) > 0.95
    assert isinstance(model.views_[0], DenseCapView)


def test_the_order_of_the_channels_and_the_unit_do_not_matter(fitted):
    model, X, y = fitted
    assert isinstance(model.views_[0], DenseCapView)
    assert model.score(X[90:], y[90:]) > 0.8
    other = X[:, np.random.default_rng(0).permutation(len(NAMES))]
    other = other.with_data(1e-6 * other.data)
    found = AutoClassifier().fit(other[:90], y[:90]).predict_proba(other[90:])
    assert_allclose(found, model.predict_proba(X[90:]), atol=5e-3)


def test_two_threads_give_what_one_does(fitted, monkeypatch):
    model, X, y = fitted
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    with threadpool_limits(2):
        assert_allclose(AutoClassifier().fit(X[:90], y[:90]).coef_, model.coef_, atol=1e-5)


def test_an_artefact_an_offset_and_a_flat_channel_do_no_harm(fitted):
    model, X, y = fitted
    new = X[90:].copy()
    new.data[0] *= 1e12
    new.data[:, PLACE["O1"]] = 0
    new.data[:, PLACE["Fz"]] += 1e6
    assert model.score(new, y[90:]) > 0.75


def test_it_is_saved_and_streamed(fitted, tmp_path):
    model, X, y = fitted
    save_model(model, tmp_path / "model")
    loaded = load_model(tmp_path / "model")
    assert_allclose(loaded.predict_proba(X[60:]), model.predict_proba(X[60:]))
    online = OnlineDecoder(loaded).replay(X[90:])
    assert np.mean(online[10:].argmax(axis=1) == y[100:]) > 0.75


@pytest.mark.parametrize(
    ("description", "kind"),
    [
        ({"positions": positions_of(NAMES)}, DenseCapView),
        ({"ch_names": [*NAMES[:-2], "CB1", "CB2"]}, DenseCapView),
        ({"ch_names": [*NAMES[:34], *"abcdefg"]}, RhythmView),
        ({"positions": np.zeros((len(NAMES), 3))}, RhythmView),
        ({}, RhythmView),
    ],
)
def test_without_the_places_of_the_electrodes_it_keeps_whole_covariances(description, kind):
    X, y = noise(2, 10, 100)
    X = Trials(X.data, X.domains, RATE, **description)
    assert type(AutoClassifier(bands=[(8, 30)]).fit(X, y).views_[0]) is kind


@pytest.mark.filterwarnings("ignore:logm result")
def test_grouped_delays_are_the_logarithms_of_toeplitz_matrices():
    signals = np.random.default_rng(0).standard_normal((20, 9, 200))
    view = GroupedDelayView(RATE, 200, 9, None)
    (features,) = features_of(view, signals)
    padded = np.pad(filtered(signals, (8, 32))[:, view.groups[0]], [(0, 0), (0, 0), (10, 10)])
    copies = np.hstack([np.roll(padded, -2 * copy, axis=-1) for copy in range(6)])
    white = fractional_matrix_power((copies @ copies.mT).mean(0) + 0.3 * np.eye(30), -0.5) @ copies
    matrices = white @ white.mT + 0.3 * np.linalg.inv(
        (copies @ copies.mT).mean(0) + 0.3 * np.eye(30)
    )
    logs = np.array([logm(C + 0.05 * np.trace(C) / 30 * np.eye(30)) for C in matrices])
    logs -= logs.mean(axis=0)
    # Averaged over the blocks that have one delay, the matrices keep their inner products.
    delays, blocks = toeplitz(-np.arange(6), np.arange(6)), logs.reshape(20, 6, 5, 6, 5)
    means = [blocks.transpose(1, 3, 0, 2, 4)[delays == d].mean(axis=0) for d in range(-5, 6)]
    expected = sum(
        (6 - abs(d)) * np.einsum("aij,bij->ab", m, m)
        for d, m in zip(range(-5, 6), means, strict=True)
    )
    half, apart = features[:, : features.shape[1] // 2], ~np.eye(20, dtype=bool)
    assert np.corrcoef((half @ half.T)[apart], expected[apart])[0, 1] > 0.97


def test_a_stored_model_keeps_its_whole_delay_matrices():
    """An earlier version wrote these files, from simulated data. Never write them again."""
    folder = Path(__file__).parents[1] / "fixtures" / "models-v3"
    X, _ = toy_signals(n_domains=3, n_trials=12, n_channels=10)
    found = load_model(folder / "auto-delay-groups.spdsk").predict_proba(X[12:])
    assert_allclose(found, np.load(folder / "expected.npz")["probabilities"], atol=1e-4)
