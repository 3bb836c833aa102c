"""What reaches a pipeline in MOABB's evaluations, and what a user is told if something cannot."""

import warnings
from itertools import cycle

import numpy as np
import pyriemann.estimation
import pyriemann.spatialfilters
import pytest
from moabb.datasets.fake import FakeDataset
from moabb.evaluations import (
    CrossSessionEvaluation,
    CrossSubjectEvaluation,
    WithinSessionEvaluation,
)
from moabb.paradigms import CVEP, P300, SSVEP, LeftRightImagery, RestingStateToP300Adapter
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from spdsk import (
    MDM,
    AutoClassifier,
    CCAClassifier,
    Covariances,
    DomainWarning,
    FilterBankCovariances,
    RiemannianAlignment,
    Trials,
)
from spdsk.datasets import as_moabb, run_moabb, simulate
from tests.support import flickering

EVALUATIONS = [WithinSessionEvaluation, CrossSessionEvaluation, CrossSubjectEvaluation]
SIZES = dict(zip(EVALUATIONS, [(1, 1), (1, 2), (2, 1)], strict=True))  # subjects and sessions

pytestmark = pytest.mark.filterwarnings(
    "error::spdsk.DomainWarning",
    "error::spdsk.FrequencyWarning",
    "ignore:Creating a dataset without",
    "ignore:Montage name",
)


def two_folds(evaluation):
    return {"n_splits": 2, "random_state": 0} if evaluation is WithinSessionEvaluation else {}


def flicker_dataset(evaluation):
    n_subjects, n_sessions = SIZES[evaluation]
    X, y = flickering([8, 13, 0], 8 * n_subjects * n_sessions)
    block = np.arange(len(y)) // 24
    X = Trials(X.data, sfreq=X.sfreq, subjects=block // n_sessions + 1, sessions=block % n_sessions)
    return as_moabb((X, np.array(["8", "13", "rest"])[y]), preset="ssvep")


def bare(evaluation, paradigm, dataset, pipelines, folder, **options):
    run = evaluation(paradigm, [dataset], hdf5_path=folder, overwrite=True, **options)
    return run.process(pipelines)


@pytest.mark.parametrize(
    ("evaluation", "return_epochs"), [*((e, False) for e in EVALUATIONS), (EVALUATIONS[0], True)]
)
def test_ssvep_frequencies_survive_the_recoding(evaluation, return_epochs):
    results = run_moabb(
        evaluation, SSVEP(n_classes=3), flicker_dataset(evaluation),
        {"auto": AutoClassifier("ssvep"), "cca": CCAClassifier()},
        return_epochs=return_epochs, **two_folds(evaluation),
    )  # fmt: skip
    assert results.score.min() > 0.85


def test_the_default_paradigm_on_flicker_is_warned_of():
    evaluation, pipelines = CrossSubjectEvaluation, {"auto": AutoClassifier()}
    with pytest.warns(UserWarning, match=r"Use AutoClassifier\('ssvep'\)"):
        run_moabb(evaluation, SSVEP(n_classes=3), flicker_dataset(evaluation), pipelines)


OTHER_PARADIGMS = {
    "imagery": (["left_hand", "right_hand"], LeftRightImagery(tmax=1), "motor-imagery"),
    "p300": (["Target", "NonTarget"], P300(tmax=0.8), "erp"),
    "cvep": (["1.0", "0.0"], CVEP(n_classes=2, tmax=0.3), "erp"),
    "rstate": (["open", "closed"], RestingStateToP300Adapter(tmin=0, tmax=1), "motor-imagery"),
}


@pytest.mark.parametrize(("kind", "evaluation"), list(zip(OTHER_PARADIGMS, cycle(EVALUATIONS))))
def test_auto_scores_alike_on_arrays_and_epochs(kind, evaluation):
    events, paradigm, ours = OTHER_PARADIGMS[kind]
    n_subjects, n_sessions = SIZES[evaluation]
    dataset = FakeDataset(events, n_sessions, 1, n_subjects, paradigm=kind, seed=1, n_events=24)
    arrays, epochs = (
        run_moabb(
            evaluation, paradigm, dataset, {"auto": AutoClassifier(ours)},
            return_epochs=return_epochs, **two_folds(evaluation),
        ).score
        for return_epochs in (False, True)
    )  # fmt: skip
    assert np.isfinite(arrays).all()
    np.testing.assert_allclose(arrays, epochs, atol=0.02)


def test_bare_ssvep_names_the_option_and_then_runs(tmp_path):
    evaluation, paradigm = CrossSubjectEvaluation, SSVEP(events=["8", "13"], n_classes=2)
    arguments = (evaluation, paradigm, flicker_dataset(evaluation))
    for lacking in (CCAClassifier(), CCAClassifier(sfreq=128)):
        with pytest.raises(ValueError, match="return_epochs=True"):
            bare(*arguments, {"p": lacking}, tmp_path)
    assert bare(*arguments, {"p": CCAClassifier()}, tmp_path, return_epochs=True).score.min() == 1


@pytest.fixture(scope="module")
def hands():
    return as_moabb(simulate(n_subjects=2, n_sessions=2, n_trials=16, n_channels=4, duration=1.0))


def test_each_bare_evaluation_warns_once(hands, tmp_path):
    pipelines = {"p": make_pipeline(Covariances(), RiemannianAlignment(), MDM())}
    for evaluation in (WithinSessionEvaluation, CrossSessionEvaluation):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            bare(evaluation, LeftRightImagery(), hands, pipelines, tmp_path)
        (message,) = [str(w.message) for w in caught if w.category is DomainWarning]
        assert "return_epochs=True" in message
        assert "Trials" not in message


SEEN = []


def spy(X, gain=1):
    SEEN.append(X)
    return gain * X


def test_other_libraries_steps_get_moabbs_arrays_and_ours_the_rest(hands):
    SEEN.clear()
    pipeline = make_pipeline(
        FunctionTransformer(spy),
        FilterBankCovariances([(8, 30)], stack=True),  # needs the rate
        FunctionTransformer(spy),
        RiemannianAlignment(),  # warns without ids
        pyriemann.spatialfilters.CSP(2),  # refuses Trials
        LogisticRegression(),
    )
    grid = {"p": {"functiontransformer-1__kw_args": [{"gain": 1}, {"gain": 2}]}}
    run_moabb(CrossSessionEvaluation, LeftRightImagery(), hands, {"p": pipeline}, grid)
    assert {type(X) for X in SEEN} == {np.ndarray}
    X, _, ids = LeftRightImagery().get_data(hands)
    first_session = X[(ids.subject == 1) & (ids.session == ids.session[0])]
    assert any(np.array_equal(seen, first_session) for seen in SEEN)
    assert isinstance(pipeline[0], FunctionTransformer)


def test_a_mixed_pipeline_scores_as_in_moabb_itself(tmp_path):
    dataset = as_moabb(simulate(n_subjects=3, n_sessions=1, n_trials=16, n_channels=4))
    pipeline = make_pipeline(pyriemann.estimation.Covariances(), RiemannianAlignment(), MDM())
    pipeline.set_params(transform_input=["X_target_unlabeled"])
    arguments = (CrossSubjectEvaluation, LeftRightImagery(), dataset, {"p": pipeline})
    mode = {"cs_mode": "train_and_target_unlabeled_50p"}
    np.testing.assert_allclose(
        run_moabb(*arguments, **mode).score, bare(*arguments, tmp_path, **mode).score
    )
