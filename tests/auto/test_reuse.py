"""Work of `AutoClassifier` that one fold does for another."""

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose

from spdsk import AutoClassifier, Trials, compare, load_model, save_model
from spdsk.auto.views.rhythms import RhythmView
from spdsk.linear import products
from spdsk.linear.fold_ridge import fold_ridge
from spdsk.model_selection.inner_folds import inner_folds
from tests.support import toy_signals

BAND = [(8, 30)]


def of_person(X, y, person):
    table = compare(
        X, y, {"m": AutoClassifier(bands=BAND)}, n_splits=13, progress=False
    ).predictions
    table = table.sort_values("trial")
    fold = table["fold"].to_numpy()
    tested = fold == fold[X.subjects == person][0]
    return table.filter(like="p(").to_numpy()[tested], tested


@pytest.fixture(scope="module")
def large_study():
    X, y = toy_signals(n_domains=56, n_trials=8, n_channels=21, n_times=64)
    order = np.random.default_rng(0).permutation(len(y))
    return X[order], y[order], *of_person(X[order], y[order], 1)


def test_a_fold_of_a_large_study_is_a_plain_fit(large_study):
    X, y, found, tested = large_study
    plain = AutoClassifier(bands=BAND).fit(X[~tested], y[~tested])
    assert_allclose(found, plain.predict_proba(X[tested]), atol=1e-4)


def test_a_test_persons_labels_do_not_reach_their_fold(large_study, monkeypatch):
    X, y, found, tested = large_study
    sizes, multiply = [], products._products
    monkeypatch.setattr(products, "_products", lambda F: sizes.append(len(F)) or multiply(F))
    again, same = of_person(X, np.where(tested, 1 - y, y), 1)
    assert np.array_equal(same, tested)
    assert np.array_equal(again, found)
    # All rows are multiplied once, and each again when its person is left out.
    assert sum(sizes) == 2 * len(y)


def test_a_subjects_inner_fold_does_not_depend_on_who_is_left_out():
    X = Trials(np.zeros((120, 1)), np.repeat(np.arange(60), 2))
    y = np.arange(120) % 2
    everyone = [set(X.subjects[test]) - {7} for _, test in inner_folds(X, y)]
    rest = X[X.subjects != 7]
    assert [set(rest.subjects[test]) for _, test in inner_folds(rest, y[2:])] == everyone
    assert sorted(set.union(*everyone)) == sorted(set(rest.subjects))


@pytest.mark.parametrize("shape", [(900, 300), (700, 2000)])
def test_iterated_ridge_fits_are_near_the_exact_ones_in_float32(shape):
    rng = np.random.default_rng(0)
    F = rng.standard_normal(shape) / np.sqrt(np.arange(1, shape[1] + 1))
    targets, rows = np.sign(F[:, 5:6] + rng.standard_normal((len(F), 1))), np.arange(len(F))
    folds = [(rows[100:], rows[:100]), (rows[:-100], rows[-100:])]
    fit = fold_ridge(F.astype(np.float32), targets, None, folds, [0.002, 0.25])[0, -1]
    exact = np.linalg.solve(F.T @ F + 0.002 * (F**2).sum() * np.eye(shape[1]), F.T @ targets)
    assert np.linalg.norm(F @ (fit - exact)) < 0.02 * np.linalg.norm(F @ exact)


@pytest.fixture
def summarised(monkeypatch):
    """The number of trials in each domain whose rhythms are computed."""
    sizes, summarise = [], RhythmView.summarise
    monkeypatch.setattr(
        RhythmView, "summarise", lambda view, X: sizes.append(len(X)) or summarise(view, X)
    )
    return sizes


@pytest.mark.parametrize("kind", [str, lambda path: path, lambda p: joblib.Memory(p, verbose=0)])
def test_memory_computes_a_domain_once_and_changes_nothing(kind, tmp_path, summarised):
    X, y = toy_signals()
    model = AutoClassifier(bands=BAND, memory=kind(tmp_path)).fit(X[:48], y[:48])
    model.fit(X[24:], y[24:])
    assert summarised == [24] * 3
    plain = AutoClassifier(bands=BAND).fit(X[24:], y[24:])
    assert np.array_equal(model.predict_proba(X), plain.predict_proba(X))


@pytest.mark.parametrize("change", ["sample", "weights", "band", "rate", "code"])
def test_memory_notices_a_change(change, tmp_path, summarised, monkeypatch):
    X, y = toy_signals(n_domains=1)
    model = AutoClassifier(bands=BAND, memory=tmp_path).fit(X, y)
    X.data[-1, -1, -1] += change == "sample"
    model.set_params(bands=[(8, 30 + (change == "band"))])
    if change == "code":
        monkeypatch.setattr("spdsk.auto.views.memory.source_digest", lambda: "newer")
    weights = np.arange(1, 25) if change == "weights" else None
    model.fit(Trials(X, sfreq=128 + (change == "rate")), y, sample_weight=weights)
    assert summarised == [24, 24]


def test_a_model_with_memory_is_saved(tmp_path):
    X, y = toy_signals()
    model = AutoClassifier(bands=BAND, memory=str(tmp_path / "kept")).fit(X, y)
    save_model(model, tmp_path / "model")
    assert_allclose(load_model(tmp_path / "model").predict_proba(X), model.predict_proba(X))


def test_a_damaged_result_is_computed_again_and_replaced(tmp_path, summarised):
    X, y = toy_signals(n_domains=1)
    model = AutoClassifier(bands=BAND, memory=tmp_path)
    expected = model.fit(X, y).coef_
    (file,) = tmp_path.rglob("output.pkl")
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 64
    file.write_bytes(content)
    for _ in range(2):
        assert np.array_equal(model.fit(X, y).coef_, expected)
    assert summarised == [24, 24]


@pytest.mark.parametrize("memory", [True, "", __file__])
def test_a_bad_memory_is_refused(memory):
    with pytest.raises(ValueError, match="memory"):
        AutoClassifier(memory=memory).fit(*toy_signals())
