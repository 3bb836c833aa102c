import pickle
from pathlib import Path

import mne
import numpy as np
import pyriemann.estimation
import pytest
from moabb.evaluations import (
    CrossSessionEvaluation,
    CrossSubjectEvaluation,
    WithinSessionEvaluation,
)
from moabb.paradigms import P300, SSVEP, LeftRightImagery, MotorImagery
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin, clone, is_classifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import StratifiedShuffleSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

import spdsk
from spdsk import MDM, TSLR, Covariances, FilterBankCovariances, RiemannianAlignment, Trials
from spdsk.base.inputs.validation import holds_matrices
from spdsk.datasets import LoadWarning, as_moabb, load, run_moabb, simulate
from tests.base.test_contract import ESTIMATORS, make, takes_signals
from tests.datasets.files import LABELS, NAMES, make_raw, save

HANDS = {"T1": "left_hand", "T2": "right_hand"}
STRIP = ["FC3", "FC4", "C5", "C3", "Cz", "C4", "C6", "CP3", "CP4"]
PHYSIONET = {"events": HANDS, "channels": STRIP, "subjects": [1, 2, 4, 7]}
EXOSKELETON = {"preset": "ssvep", "events": {2: 13, 3: 21, 4: 17}, "window": (2, 4)}
EVALUATIONS = [WithinSessionEvaluation, CrossSessionEvaluation, CrossSubjectEvaluation]
ONE_SMALL_FOLD = {"n_splits": 1, "test_size": 4}
N_SPLITS = {WithinSessionEvaluation: 2}

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*no domain ids", "ignore:Concatenation of Annot", "ignore:Creating a dataset without"
)


def imagery(scorer="accuracy"):
    return LeftRightImagery(fmin=8, fmax=30, scorer=scorer)


def aligned(classifier=None):
    return make_pipeline(Covariances(), RiemannianAlignment(), classifier or MDM())


def scores(results):
    return results.sort_values(["pipeline", "subject", "session"])["score"].to_numpy()


def unchanged_moabb(evaluation, paradigm, dataset, pipeline, folder, grid=None, **options):
    run = evaluation(
        paradigm, [dataset], hdf5_path=folder, overwrite=True, random_state=0, **options
    )
    return scores(run.process({"p": pipeline}, grid and {"p": grid}))


@pytest.fixture(scope="module")
def dataset(simulated):
    return as_moabb(simulated)


@pytest.fixture(scope="module")
def physionet(data_dir):
    return as_moabb(data_dir / "physionet_mi", **PHYSIONET)


@pytest.fixture(scope="module")
def exoskeleton(data_dir):
    return as_moabb(data_dir / "ssvep_exoskeleton", subjects=[1, 3, 4], **EXOSKELETON)


def flicker(**alignment):
    bands = [(hertz - 1, hertz + 1) for hertz in (13, 17, 21)]
    bank = FilterBankCovariances(bands, stack=True, sfreq=256)
    return make_pipeline(bank, RiemannianAlignment(**alignment), MDM())


@pytest.mark.parametrize("options", [{}, {"reference": "average", "window": (-0.3, 1.01)}])
def test_moabb_cuts_the_trials_that_load_does(data_dir, options):
    folder, options = data_dir / "physionet_mi", {**PHYSIONET, **options, "subjects": [3]}
    X, y = load(folder, preset="motor-imagery", **options)
    microvolts, labels, _ = imagery().get_data(as_moabb(folder, **options))
    np.testing.assert_allclose(microvolts, X.data * 1e6, atol=1e-6)
    assert labels.tolist() == y.tolist()


def test_trials_come_back_as_they_went_in(simulated, dataset):
    X, y = simulated
    epochs, labels, ids = LeftRightImagery(fmin=None, fmax=None).get_data(
        dataset, return_epochs=True
    )
    np.testing.assert_array_equal(epochs.get_data(), X.data)
    assert (labels.tolist(), epochs.ch_names) == (y.tolist(), X.ch_names)
    assert ids.subject.tolist() == X.subjects.tolist()
    assert ids.session.astype(int).tolist() == X.sessions.tolist()


def test_named_subjects_and_sessions(simulated, tmp_path):
    X, y = simulated
    names = np.array(["", "ann", "bo", "cy"])[X.subjects]
    days = np.array(["", "before nap", "2024-01-05"])[X.sessions]
    dataset = as_moabb((Trials(X, subjects=names, sessions=days), y), subjects=["ann", "cy"])
    results = run_moabb(CrossSessionEvaluation, imagery(), dataset, {"p": aligned()})
    assert sorted(results.subject) == ["ann", "ann", "cy", "cy"]


def test_files_that_disagree_are_made_to_agree(tmp_path):
    save(make_raw(NAMES[::-1], sfreq=256), tmp_path / "ann.edf")
    save(make_raw(NAMES[1:]), tmp_path / "bo.edf")
    with pytest.warns(LoadWarning):
        dataset = as_moabb(tmp_path, window=(0, 1))
    epochs, labels, _ = MotorImagery().get_data(dataset, return_epochs=True)
    assert (epochs.ch_names, len(epochs.times), list(labels)) == (NAMES[:0:-1], 128, LABELS * 2)
    assert dataset.data_path("bo") == [tmp_path / "bo.edf"]


def test_an_erp_folder_of_csv_files(data_dir):
    options = {"preset": "erp", "events": {1: "NonTarget", 2: "Target"}, "subjects": 1}
    dataset = as_moabb(data_dir / "muse_p300", **options)
    pipelines = {"p": make_pipeline(Covariances(form="erp"), TSLR())}
    assert run_moabb(WithinSessionEvaluation, P300(), dataset, pipelines).score.item() > 0.68


@pytest.mark.parametrize("return_epochs", [False, True])
def test_cross_subject_scores_equal_compare(data_dir, physionet, tmp_path, return_epochs):
    X, y = load(data_dir / "physionet_mi", preset="motor-imagery", **PHYSIONET)
    ours = spdsk.compare(X, y, {"p": aligned(TSLR())}).scores
    theirs = unchanged_moabb(
        CrossSubjectEvaluation, imagery(), physionet, aligned(TSLR()), tmp_path,
        return_epochs=return_epochs,
    )  # fmt: skip
    np.testing.assert_allclose(theirs, np.ravel(ours), atol=1e-6)


def test_epochs_align_each_session_as_compare_does(data_dir, exoskeleton, tmp_path):
    X, y = load(data_dir / "ssvep_exoskeleton", subjects=[1, 3, 4], **EXOSKELETON)
    ours = spdsk.compare(X, y, {"p": flicker()}).scores
    theirs = unchanged_moabb(
        CrossSubjectEvaluation, SSVEP(fmin=4, fmax=45, n_classes=3), exoskeleton, flicker(),
        tmp_path, return_epochs=True,
    )  # fmt: skip
    np.testing.assert_allclose(theirs.reshape(3, 2).mean(axis=1), np.ravel(ours), atol=1e-6)


@pytest.mark.parametrize(
    ("evaluation", "return_epochs"), list(zip(EVALUATIONS, [False, True, False], strict=True))
)
@pytest.mark.filterwarnings("error:Scoring failed")
def test_evaluations_with_a_grid_on_real_ssvep(exoskeleton, tmp_path, evaluation, return_epochs):
    # Arrays carry no ids here, and an inner fold of four trials cannot centre itself.
    pipeline = flicker(single_domain=evaluation is WithinSessionEvaluation and not return_epochs)
    found = unchanged_moabb(
        evaluation, SSVEP(n_classes=3), exoskeleton, pipeline, tmp_path,
        {"mdm__metric": ["logeuclid"]}, return_epochs=return_epochs,
        n_splits=N_SPLITS.get(evaluation),
    )  # fmt: skip
    assert len(found) == 6
    assert found.mean() > 0.45  # chance is 1/3


def test_workers_give_the_same_scores(physionet, tmp_path):
    alone, shared = (
        unchanged_moabb(
            CrossSubjectEvaluation, imagery(None), physionet, aligned(TSLR()), tmp_path,
            {"tslr__C": [0.01, 1]}, n_jobs=n_jobs,
        )
        for n_jobs in (1, 2)
    )  # fmt: skip
    np.testing.assert_allclose(shared, alone, atol=1e-6)


@pytest.fixture(scope="module")
def tiny():
    return as_moabb(simulate(n_subjects=2, n_trials=20, n_channels=5, duration=1.0, effect=4))


@pytest.fixture(scope="module")
def smallest():
    """For each evaluation, a dataset on which it fits at most twice."""
    sizes = zip(EVALUATIONS, [(1, 1), (1, 2), (2, 1)], strict=True)
    return {key: as_moabb(simulate(*size, 20, 5, duration=1.0, effect=4)) for key, size in sizes}


def pipeline_around(name):
    X, y = simulate(1, 1, 12, 5, duration=1.0)
    step = make(name)
    facts = {"sfreq": X.sfreq, "ch_names": X.ch_names}  # which MOABB's arrays lack
    step.set_params(**{key: value for key, value in facts.items() if key in step.get_params()})
    steps = [step] if takes_signals(name) else [Covariances(), RiemannianAlignment(), step]
    if is_classifier(step):
        return make_pipeline(*steps)
    output = clone(make_pipeline(*steps)).fit_transform(X, y)
    if output.shape == X.shape:
        return make_pipeline(*steps, Covariances(), MDM())
    if holds_matrices(output.data):
        return make_pipeline(*steps, MDM())
    return make_pipeline(
        *steps, FunctionTransformer(flatten), StandardScaler(), LogisticRegression()
    )


def flatten(X):
    return np.reshape(np.asarray(X), (len(X), -1))


@pytest.mark.parametrize(  # MOABB has no continuous targets
    "name", [n for n in ESTIMATORS if not issubclass(getattr(spdsk, n), RegressorMixin)]
)
def test_every_estimator_runs_unchanged(name, smallest, tmp_path):
    pipeline = pipeline_around(name)

    def run(evaluation, **options):
        arguments = (evaluation, imagery(None), smallest[evaluation], pipeline, tmp_path)
        if evaluation is WithinSessionEvaluation:  # one fold in five: too few to centre themselves
            options |= {"cv_class": StratifiedShuffleSplit, "cv_kwargs": ONE_SMALL_FOLD}
        found = unchanged_moabb(*arguments, **options)
        assert len(found) > 0
        assert np.isfinite(found).all()
        return found

    for evaluation in EVALUATIONS:
        microvolts, volts = run(evaluation), run(evaluation, return_epochs=True)
    if name != "AutoClassifier":  # which mirrors electrodes by the names that arrays lack
        np.testing.assert_allclose(microvolts, volts, atol=0.02)  # across subjects, the ids agree
    run(CrossSubjectEvaluation, cs_mode="train_and_target_labeled_50p")


def test_labelled_calibration_reaches_procrustes(tiny, tmp_path):
    pipeline = make_pipeline(Covariances(), spdsk.ProcrustesAlignment(), MDM())
    unlabelled, labelled = (
        unchanged_moabb(
            CrossSubjectEvaluation, imagery("neg_log_loss"), tiny, pipeline, tmp_path,
            cs_mode=f"train_and_target_{kind}_50p",
        )
        for kind in ("unlabeled", "labeled")
    )  # fmt: skip
    assert not np.allclose(unlabelled, labelled)


class Spy(RiemannianAlignment):
    fits = []  # noqa: RUF012

    def _fit(self, trials, y):
        super()._fit(trials, y)
        self.fits.append(dict(self.counts_))


@pytest.fixture
def fits():
    Spy.fits.clear()
    return Spy.fits


@pytest.mark.parametrize(
    ("mode", "n_calibration"),
    [
        ("train", 0),
        ("train_and_target_unlabeled_20p", 12),
        ("train_and_target_unlabeled_50p", 30),
        ("train_and_target_unlabeled_full", 60),
        ("train_and_target_labeled_20p", 12),
        ("train_and_target_labeled_50p", 30),
    ],
)
@pytest.mark.parametrize("return_epochs", [False, True])
def test_calibration_reaches_the_alignment(
    dataset, tmp_path, fits, mode, n_calibration, return_epochs
):
    found = unchanged_moabb(
        CrossSubjectEvaluation, imagery(), dataset, make_pipeline(Covariances(), Spy(), MDM()),
        tmp_path, cs_mode=mode, return_epochs=return_epochs,
    )  # fmt: skip
    sources = {"2/1": 30, "2/2": 30, "3/1": 30, "3/2": 30} if return_epochs else {"2": 60, "3": 60}
    assert {key: fits[0].pop(key) for key in sources} == sources
    assert sum(fits[0].values()) == n_calibration
    assert found.mean() > 0.7


@pytest.mark.parametrize("alignment", [RiemannianAlignment(), spdsk.ProcrustesAlignment()])
def test_too_few_calibration_trials_in_each_session_are_not_refused(tiny, alignment):
    pipelines = {"p": make_pipeline(Covariances(), alignment, MDM())}
    arguments = (CrossSubjectEvaluation, imagery(), tiny, pipelines)
    with pytest.warns(UserWarning, match="fewer than 5 calibration trials"):
        found = run_moabb(*arguments, cs_mode="train_and_target_labeled_20p")
    assert scores(found).mean() > 0.7


def test_calibration_passes_another_librarys_step(dataset, tmp_path, fits):
    pipeline = make_pipeline(pyriemann.estimation.Covariances("oas"), Spy(), MDM())
    arguments = (CrossSubjectEvaluation, imagery(), dataset, pipeline, tmp_path)
    with pytest.raises(ValueError, match="transform_input"):
        unchanged_moabb(*arguments, cs_mode="train_and_target_unlabeled_50p")
    pipeline.set_params(transform_input=["X_target_unlabeled", "X_target_labeled"])
    unchanged_moabb(*arguments, cs_mode="train_and_target_unlabeled_50p")
    assert fits[0] == {"2": 60, "3": 60, "": 30}


@pytest.mark.parametrize("return_epochs", [False, True])
def test_trialwise_mode(tiny, tmp_path, return_epochs):
    def run(pipeline, mode):
        return unchanged_moabb(
            CrossSubjectEvaluation, imagery(None), tiny, pipeline, tmp_path, cs_mode=mode,
            return_epochs=return_epochs,
        )  # fmt: skip

    inductive = make_pipeline(Covariances(), TSLR())
    np.testing.assert_allclose(run(inductive, "train_trialwise"), run(inductive, "train"))
    with pytest.raises(ValueError, match="Cannot centre"):
        run(aligned(), "train_trialwise")


@pytest.mark.parametrize("return_epochs", [False, True])
def test_tuning_holds_out_subjects_and_the_calibration(dataset, fits, return_epochs):
    run_moabb(
        CrossSubjectEvaluation, imagery(), dataset,
        {"p": make_pipeline(Covariances(), Spy(), TSLR())},
        {"p": {"tslr__C": [1]}}, cs_mode="train_and_target_unlabeled_50p",
        return_epochs=return_epochs,
    )  # fmt: skip
    people = [sorted({key[:1] for key in counts}) for counts in fits[:3]]
    assert sorted(people[:2]) == [["2"], ["3"]]
    assert people[2] == ["1", "2", "3"]


class Logged(ClassifierMixin, BaseEstimator):
    """Marks its fits in a file: a mark in memory would be part of its fingerprint."""

    def __init__(self, log=None, weights=None):
        self.log = log
        self.weights = weights

    def fit(self, X, y):
        Path(self.log).touch()
        self.classes_ = np.unique(y)
        return self

    def predict(self, X):
        return np.zeros(len(X), dtype=int)


def test_the_cache_serves_only_the_same_question(tiny, dataset, tmp_path):
    def refits(paradigm=None, data=tiny, weights=None, grid=None, **options):
        (log := tmp_path / "fitted").unlink(missing_ok=True)
        run_moabb(
            CrossSubjectEvaluation, paradigm or imagery(), data, {"p": Logged(str(log), weights)},
            grid, cache=tmp_path, **options,
        )  # fmt: skip
        return log.exists()

    assert refits()
    assert not refits()
    assert not refits(n_jobs=1)
    assert refits(cs_mode="train_and_target_unlabeled_20p")
    assert refits(imagery("balanced_accuracy"))
    assert refits(grid={"p": {"weights": [1, 2]}})
    assert refits(grid={"p": {"weights": [1, 3]}})
    assert refits(data=dataset)
    long = np.zeros(5000)  # prints as [0., 0., ..., 0.] whatever is in its middle
    assert refits(weights=long)
    assert refits(weights=long + (np.arange(5000) == 2500))
    assert not refits()


def test_the_code_follows_the_data(simulated, dataset):
    X, y = simulated
    assert as_moabb((X.copy(), y)).code == dataset.code
    others = [as_moabb((X, y[::-1])), as_moabb((X * 2, y)), as_moabb((X, y), channels=["C3", "C4"])]
    assert len({dataset.code, *(other.code for other in others)}) == 4


def test_mne_config_and_home_are_untouched(tiny, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("_MNE_FAKE_HOME_DIR", str(tmp_path))
    level = mne.utils.logger.level
    run_moabb(CrossSubjectEvaluation, imagery(), tiny, {"p": aligned()})
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]
    assert mne.utils.logger.level == level


def test_mistakes_are_named(simulated, tiny):
    X, y = simulated
    with pytest.raises(TypeError, match="fmin and fmax"):
        as_moabb(simulated, band=(8, 30))
    with pytest.raises(ValueError, match="MOABB takes signals"):
        as_moabb((Covariances().fit_transform(X), y))
    with pytest.raises(ValueError, match=r"param_grid names \['q'\]"):
        run_moabb(CrossSubjectEvaluation, imagery(), tiny, {"p": aligned()}, {"q": {}})
    with pytest.raises(TypeError, match="hdf5_path"):
        run_moabb(CrossSubjectEvaluation, imagery(), tiny, {"p": aligned()}, hdf5_path=".")


def test_an_unsuitable_dataset_is_skipped(smallest):
    datasets = [smallest[CrossSessionEvaluation], smallest[CrossSubjectEvaluation]]
    with pytest.warns(LoadWarning, match=r"1 session\(s\).* does not suit CrossSessionEvaluation"):
        assert len(run_moabb(CrossSessionEvaluation, imagery(), datasets, {"p": aligned()})) == 2
    with pytest.raises(ValueError, match="does not suit P300"):
        run_moabb(CrossSessionEvaluation, P300(), datasets, {"p": aligned()})


def test_a_failure_keeps_the_finished_results(tiny):
    with pytest.raises(ValueError, match="looks like signals") as caught:
        run_moabb(CrossSubjectEvaluation, imagery(), tiny, {"p": aligned(), "broken": MDM()})
    assert caught.value.results.pipeline.tolist() == ["p"] * 4


@pytest.mark.parametrize("grid", [None, {"p": {"logisticregression__C": [1]}}])
def test_saved_models_stay_and_unpickle(dataset, simulated, tmp_path, grid):
    pipeline = make_pipeline(Covariances(), spdsk.TangentSpace(), LogisticRegression())
    arguments = (CrossSubjectEvaluation, imagery(), dataset, {"p": pipeline}, grid)
    with pytest.raises(ValueError, match="needs a folder"):
        run_moabb(*arguments, save_model=True)
    run_moabb(*arguments, save_model=True, cache=tmp_path)
    models = [pickle.loads(path.read_bytes()) for path in tmp_path.rglob("*.pkl")]
    assert [len(model.predict(1e6 * simulated[0].data)) for model in models] == [180] * 3


def test_overlapping_windows_are_not_shuffled():
    with pytest.warns(LoadWarning, match="windows overlap"):
        dataset = as_moabb(load(make_raw(), window=(0, 1), every=0.25))
    with pytest.raises(ValueError, match="would test on what it trained on"):
        run_moabb(WithinSessionEvaluation, MotorImagery(), dataset, {"p": aligned()})
