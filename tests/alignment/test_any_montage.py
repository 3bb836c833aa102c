import pickle

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.svm import SVC

from spdsk import TSLR, Covariances, MontageWarning, RiemannianAlignment, Trials
from spdsk.alignment.any_montage.caps import Cap
from spdsk.alignment.any_montage.classifier import AnyMontage
from spdsk.preprocessing.causal import resample
from spdsk.trials.electrodes import positions_of

pytestmark = pytest.mark.filterwarnings("ignore:.*(electrodes differ|rank-deficient)")

CAP = ["FC3", "FCz", "FC4", "C5", "C3", "C1", "Cz", "C2", "C4", "C6", "CP3", "CPz", "CP4"]
SMALL = ["FC3", "FC4", "C3", "Cz", "C4"]
BETWEEN = ["FCC3h", "FCC4h", "CCP5h", "CCP6h", "CCP1h", "CCP2h"]


def record(names, people=(1, 2, 3), reference=None):
    """Smooth sources on the scalp, whatever the cap. The one under C3 or C4 tells the class."""
    rng = np.random.default_rng(people)
    y = np.tile(["left", "right"], 10 * len(people))
    sources = rng.standard_normal((len(y), len(CAP) + 1, 96))
    sources[y == "left", CAP.index("C3")] *= 2.2
    sources[y == "right", CAP.index("C4")] *= 2.2

    def at(places):
        far = np.linalg.norm(positions_of(places)[:, None] - positions_of(CAP), axis=-1)
        return np.c_[np.exp(-((far / 0.04) ** 2)), np.full(len(places), 2.0)] @ sources

    data = at(names) - (at(reference).mean(axis=1, keepdims=True) if reference else 0)
    return Trials(data, np.repeat(people, 20), 96, names), y


def aligned():
    return make_pipeline(Covariances(), RiemannianAlignment(), TSLR())


def unaligned():
    return make_pipeline(Covariances(), TSLR())


@pytest.fixture(scope="module")
def model():
    return AnyMontage(aligned()).fit(*record(CAP))


@pytest.mark.parametrize("covariances", [False, True])
def test_a_subset_gives_the_model_fitted_by_hand_and_its_people_are_new(covariances):
    features = Covariances("scm").fit_transform if covariances else lambda X: X
    pipeline = aligned()[1:] if covariances else aligned()
    X, y = record(CAP)
    model = AnyMontage(pipeline).fit(features(X), y)
    test = features(record(SMALL[::-1], [9])[0])
    expected = pipeline.fit(features(record(SMALL)[0]), y).predict_proba(test)
    with pytest.warns(MontageWarning, match=r"5 channels matched by name; 8 of training left out"):
        assert_allclose(model.predict_proba(Trials(test, domains=1)), expected, atol=1e-3)
    assert len(model._refits) == 1
    assert pickle.loads(pickle.dumps(model))._refits == {}


@pytest.mark.filterwarnings("error")
def test_a_superset_in_other_spellings_and_units_needs_no_new_fit(model):
    test = record(["Oz", *CAP[::-1]], [9])[0]
    spelled = Trials(test * 1e-6, ch_names=[f"EEG {name.upper()}-REF" for name in test.ch_names])
    expected = aligned().fit(*record(CAP)).predict_proba(record(CAP, [9])[0])
    assert_allclose(model.predict_proba(spelled), expected, atol=1e-8)
    assert model.match(spelled).ignored == ["EEG OZ-REF"]


@pytest.mark.parametrize(("reference", "names"), [(CAP, CAP), (CAP, SMALL), (["Cz"], CAP)])
def test_another_reference_is_seen_and_undone_without_alignment(reference, names):
    model = AnyMontage(unaligned()).fit(*record(CAP))
    test, y = record(names, [9], reference)
    assert model.match(test).average
    assert not model.match(record(names, [9])[0]).average
    assert model.score(test, y) >= 0.95


def test_an_average_reference_makes_every_reference_alike():
    model = AnyMontage(unaligned(), reference="average").fit(*record(CAP))
    expected = model.predict_proba(record(SMALL, [9])[0])
    assert_allclose(model.predict_proba(record(SMALL, [9], ["C5"])[0]), expected, atol=1e-8)


@pytest.mark.parametrize(("trained", "new"), [(CAP, BETWEEN), (BETWEEN, CAP)])
def test_neighbours_are_interpolated_when_no_name_is_shared(trained, new):
    model, (test, y) = AnyMontage(aligned()).fit(*record(trained)), record(new, [9])
    assert sorted(model.match(test).interpolated) == sorted(BETWEEN)
    assert model.score(test, y) >= 0.95
    with pytest.raises(ValueError, match="Too few electrodes overlap: 0 of"):
        model.set_params(max_distance=0).predict(test)


def test_unknown_names_are_placed_by_their_positions(model):
    test, y = record(SMALL, [9])
    named = Trials(test, ch_names=list("abcde"), positions=positions_of(SMALL))
    assert model.score(named, y) >= 0.95


def test_interpolation_is_mnes():
    info = mne.create_info(CAP, 100, "eeg")
    for channel, place in zip(info["chs"], positions_of(CAP), strict=True):
        channel["loc"][:3] = place
    info["bads"] = ["C3"]
    raw = mne.io.RawArray(np.eye(len(CAP)), info, verbose="error")
    raw.interpolate_bads(origin=(0, 0, 0.04), verbose="error")
    weights = Cap(CAP).without(["C3"]).interpolate(positions_of(["C3"])[0])
    assert_allclose(weights, raw.get_data("C3")[0], atol=1e-6)


def test_bipolar_channels_are_derived(model):
    test, y = record(["C3", "C4", "Cz", "FC3", "FC4", "FCz"], [9])
    pairs = Trials(test.data[:, :3] - test.data[:, 3:], 9, 96, ["C3-FC3", "C4-FC4", "Cz-FCz"])
    assert model.match(pairs).bipolar == pairs.ch_names
    assert model.score(pairs, y) >= 0.95


def test_a_dead_electrode_is_a_missing_one(model):
    test = record(CAP, [9])[0]
    test[:, 0] = 3.0
    assert_allclose(model.predict_proba(test), model.predict_proba(test[:, 1:]), atol=1e-8)


def test_sets_with_other_caps_rates_units_and_the_same_ids_train_together():
    X, y = record(CAP[:-2], [1])
    other, y_other = record(CAP[2:], [2])
    other = Trials(1e-6 * resample(other.data, 96, 192), 1, 192, other.ch_names)
    model = AnyMontage(aligned(), max_distance=0).fit([X, other], [y, y_other])
    test, truth = record(CAP, [9])
    match = model.match(test)
    assert (match.shared, match.datasets) == (CAP[2:-2], [0, 1])
    assert len(model._model(match)[1].references_) == 2
    assert model.score(test, truth) >= 0.95
    with pytest.raises(ValueError, match="same labels"):
        model.fit([X, other], [y, np.char.upper(y_other)])


def test_weights_reach_a_new_fit_and_act_like_copies():
    (X, y), test = record(CAP), record(SMALL, [9])[0]
    weights = np.arange(len(y)) % 3
    rows = np.repeat(np.arange(len(y)), weights)
    weighed = AnyMontage(aligned()).fit(X, y, sample_weight=weights).predict_proba(test)
    assert_allclose(
        weighed, AnyMontage(aligned()).fit(X[rows], y[rows]).predict_proba(test), atol=2e-3
    )


def test_a_set_that_would_cost_most_channels_is_left_out_and_named():
    sets = [record(CAP), record(["C3", "Cz", "C4"], [4])]
    model = AnyMontage(aligned()).fit(*zip(*sets, strict=True))
    assert "training sets [1] left out" in str(model.match(CAP))
    assert model.match(["C3", "Cz", "C4"]).datasets == [0, 1]


def test_stacked_bands_are_matched_by_electrode():
    def stacked(X):
        rows = [f"{name} {band} Hz" for band in ("8-12", "12-30") for name in X.ch_names]
        return Trials(np.concatenate(np.split(X.data, 2, axis=2), axis=1), X.domains, 96, rows)

    (X, y), (test, truth) = record(CAP), record(SMALL, [9])
    model = AnyMontage(aligned()).fit(stacked(X), y)
    assert model.match(stacked(test)).shared == SMALL
    assert model.score(stacked(test), truth) >= 0.95


def test_covariances_reach_a_model_that_was_fitted_on_signals(model):
    test = record(SMALL, [9])[0]
    covariances = Covariances().fit_transform(test)
    assert_allclose(model.predict_proba(covariances), model.predict_proba(test), atol=1e-8)


def test_a_classifier_of_another_library_without_probabilities():
    foreign = make_pipeline(FunctionTransformer(lambda X: np.log(X.var(axis=-1))), SVC())
    assert AnyMontage(foreign).fit(*record(CAP)).score(*record(SMALL, [9])) >= 0.95


def test_without_its_trials_it_interpolates_a_few_and_refuses_more():
    X, y = record(CAP)
    model = AnyMontage(aligned(), keep_trials=False).fit(X, y)
    assert len(pickle.dumps(model)) < X.data.nbytes / 10
    test, truth = record([name for name in CAP if name != "C3"], [9])
    assert model.match(test).interpolated == ["C3"]
    assert model.score(test, truth) >= 0.95
    with pytest.raises(ValueError, match="keep_trials=True"):
        model.predict(record(SMALL, [9])[0])


@pytest.mark.parametrize(
    "names", [["C3", "C4"], ["O1", "O2", "Oz", "Fp1"], [*"abcdefgh", "C3", "Cz", "C4"]]
)
def test_too_little_overlap_is_refused(model, names):
    with pytest.raises(ValueError, match="Too few electrodes overlap"):
        model.match(names)
