"""A researcher's own method, written on public names alone, works in every part of spdsk."""

import ast
import warnings
from importlib import import_module
from pathlib import Path

import mne
import numpy as np
import pytest
from moabb.evaluations import CrossSubjectEvaluation
from moabb.paradigms import LeftRightImagery
from numpy.testing import assert_allclose
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    LeaveOneGroupOut,
    cross_val_predict,
    cross_val_score,
)
from sklearn.pipeline import make_pipeline

import spdsk
from spdsk import TSLR, Covariances, Decoder, OnlineDecoder, RiemannianAlignment, Trials, geometry
from spdsk.base import Aligner, Classifier, Regressor, Transformer, check_estimator
from spdsk.datasets import as_moabb, run_moabb, simulate, simulate_recordings

pytestmark = pytest.mark.filterwarnings("error::spdsk.DomainWarning")


class Whiten(Aligner):
    def _fit_domain(self, X):
        return geometry.invsqrtm(X.data.mean(axis=0))

    def _transform_domain(self, X, state):
        return state @ X.data @ state


class Mine(Classifier):
    def _fit(self, X, y):
        logs = geometry.logm(X.data)
        self.means_ = np.stack([logs[y == k].mean(axis=0) for k in range(len(self.classes_))])

    def _logits(self, X):
        return -((geometry.logm(X.data)[:, None] - self.means_) ** 2).sum(axis=(-2, -1))


class Standardise(Aligner):
    """On vectors, with a parameter and no call of the base's __init__."""

    def __init__(self, floor=0.1):
        self.floor = floor

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.input_kind = "vectors"
        return tags

    def _fit_domain(self, X):
        return X.data.mean(axis=0), X.data.std(axis=0) + self.floor

    def _transform_domain(self, X, state):
        return (X.data - state[0]) / state[1]


class Volume(Regressor):
    def _fit(self, X, y):
        self.line_ = np.polyfit(np.linalg.slogdet(X.data)[1], y, 1)

    def _predict(self, X):
        return np.polyval(self.line_, np.linalg.slogdet(X.data)[1])


class ByRun(Transformer):
    """Needs each trial's metadata."""

    def _transform(self, X):
        return X.data / X.metadata["gain"].to_numpy()[:, None, None]


def pipeline(aligner):
    return make_pipeline(Covariances(), aligner, Mine())


def euclid():
    return RiemannianAlignment(metric="euclid")


def probabilities(X, y, model, *protocol, **options):
    result = spdsk.compare(X, y, {"m": model}, *protocol, progress=False, **options)
    assert not result.failures
    return result.predictions.filter(like="p(").to_numpy()


@pytest.fixture(scope="module")
def study():
    return simulate(n_subjects=3, n_sessions=2, n_trials=20, n_channels=6, effect=4)


@pytest.fixture(scope="module")
def recordings(tmp_path_factory):
    return simulate_recordings(tmp_path_factory.mktemp("own"), n_subjects=3, n_trials=20, effect=4)


def test_this_file_imports_public_names_only():
    for node in ast.walk(ast.parse(Path(__file__).read_text())):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("spdsk"):
            assert node.module in ("spdsk", "spdsk.base", "spdsk.datasets")
            public = {*import_module(node.module).__all__, "geometry"}
            assert {alias.name for alias in node.names} <= public


@pytest.mark.parametrize("estimator", [Whiten(), Mine(), Standardise(), Volume()], ids=repr)
def test_it_passes_the_checks(estimator):
    check_estimator(estimator)


def test_it_scores_as_euclidean_alignment_on_2a(bci_2a):
    X, y = bci_2a
    options = {"groups": X.subjects, "cv": LeaveOneGroupOut()}
    ours, theirs = (
        cross_val_score(make_pipeline(step, TSLR(0.01)), X, y, **options)
        for step in (euclid(), Whiten())
    )
    assert_allclose(theirs, ours)
    assert theirs.mean() > 0.55


def test_in_a_parallel_grid_search(study):
    X, y = study
    grid = {"whiten": ["passthrough", Whiten(), euclid()]}
    search = GridSearchCV(pipeline(Whiten()), grid, cv=GroupKFold(3), n_jobs=2, error_score="raise")
    plain, theirs, ours = search.fit(X, y, groups=X.subjects).cv_results_["mean_test_score"]
    assert theirs == ours > plain


@pytest.mark.parametrize(
    "protocol",
    ["cross-subject", "cross-session", "within-session", "subject-holdout", GroupKFold(3)],
)
def test_in_compare(study, protocol):
    theirs, ours = (probabilities(*study, pipeline(s), protocol) for s in (Whiten(), euclid()))
    assert_allclose(theirs, ours, atol=1e-6)


def test_on_another_cap(study):
    other, labels = simulate(2, 1, 20, 6, effect=4, random_state=1)
    with pytest.warns(spdsk.ComparisonWarning, match="electrodes differ"):
        theirs, ours = (
            probabilities(*study, pipeline(s), test_on=(other[:, :5], labels))
            for s in (Whiten(), euclid())
        )
    assert_allclose(theirs, ours, atol=1e-6)


def test_online_it_whitens_by_the_trials_so_far(study):
    X, y = study
    result = spdsk.compare(X, y, {"m": pipeline(Whiten())}, "online", warmup=8, progress=False)
    assert result.scores["m"].mean() > 0.8
    model = pipeline(Whiten()).fit(X[:80], y[:80])
    live = OnlineDecoder(model).replay(X[100:])
    assert_allclose(live[:4], 0.5)
    assert_allclose(live[11], model.predict_proba(X[100:112])[-1])


def test_compare_measures_each_domain_once(study):
    sizes = []

    class Counted(Whiten):
        def _fit_domain(self, X):
            sizes.append(len(X))
            return super()._fit_domain(X)

    methods = {"a": pipeline(Counted()), "b": make_pipeline(Covariances(), Counted(), TSLR())}
    result = spdsk.compare(*study, methods, progress=False)
    assert sizes == [20] * 6
    assert result.summary["uses_test_data"].all()


def test_the_audit_knows_that_it_is_transductive(study):
    report = spdsk.audit(pipeline(Whiten()), *study, n_permutations=1)
    assert report
    assert "transductive" in report.checks.loc["batch-mates", "detail"]


@pytest.mark.filterwarnings("ignore:Concatenation of Annot", "ignore:Creating a dataset without")
@pytest.mark.parametrize("epochs", [False, True])
def test_in_moabb(study, epochs):
    methods = {"theirs": pipeline(Whiten()), "ours": pipeline(euclid())}
    results = run_moabb(
        CrossSubjectEvaluation, LeftRightImagery(), as_moabb(study), methods, return_epochs=epochs
    )
    scores = results.pivot(index=["subject", "session"], columns="pipeline", values="score")
    assert_allclose(scores["theirs"], scores["ours"])


def test_in_a_saved_decoder_and_its_stream(recordings, tmp_path):
    folder, new = recordings
    theirs, ours = (
        Decoder(make_pipeline(step, Mine()), preset="motor-imagery").fit(folder)
        for step in (Whiten(), euclid())
    )
    with pytest.warns(UserWarning, match="trusted="):
        theirs.save(tmp_path / "own.spdsk")
    theirs = Decoder.load(tmp_path / "own.spdsk", trusted=[f"{__name__}.Whiten", Mine])
    assert_allclose(theirs.predict(new)["left_hand"], ours.predict(new)["left_hand"], atol=1e-6)

    raw = mne.io.read_raw(new, verbose="error")
    markers = list(zip(raw.annotations.onset, raw.annotations.description, strict=True))
    table = theirs.stream(raw.ch_names, raw.info["sfreq"]).push(raw.get_data(), markers)
    assert table["problem"][:4].tolist() == ["warming up"] * 4
    assert (table["predicted"] == table["label"])[6:].mean() > 0.8

    theirs.calibrate(raw.copy().crop(0, 48), "ann")
    table = theirs.stream(raw.ch_names, raw.info["sfreq"], person="ann").push(
        raw.get_data(), markers
    )
    assert table["usable"].all()


def test_calibration_adds_up_and_then_single_trials_work(study):
    X = Covariances().transform(study[0])
    aligner, new = Whiten().fit(X[:100]), X[100:]
    with pytest.raises(ValueError, match="Whiten needs at least 5"):
        aligner.partial_fit(new[:3]).transform(new[-1:])
    whitener = geometry.invsqrtm(new.data[:9].mean(axis=0))
    got = aligner.partial_fit(new[3:9]).transform(new[-1:])
    assert_allclose(got, whitener @ new.data[-1:] @ whitener)


def test_an_aligner_of_vectors_in_folds_and_online(study):
    X, y = study
    steps = Covariances(), spdsk.TangentSpace(), Standardise(), spdsk.NetClassifier(random_state=0)
    model = make_pipeline(*steps).fit(X[:80], y[:80])
    assert_allclose(
        OnlineDecoder(model).replay(X[100:])[-1], model.predict_proba(X[100:])[-1], atol=1e-5
    )


@pytest.mark.parametrize("protocol", ["cross-subject", "online"])
def test_metadata_reaches_every_step(study, protocol):
    X, y = study
    gains = np.random.default_rng(0).uniform(1, 1.5, len(y))
    loud = Trials(X * np.sqrt(gains)[:, None, None], metadata={"gain": gains})
    with warnings.catch_warnings(action="error"):
        got = probabilities(
            loud, y, make_pipeline(Covariances(), ByRun(), Whiten(), Mine()), protocol
        )
    assert_allclose(got, probabilities(X, y, pipeline(Whiten()), protocol), atol=1e-6)


def test_weights_and_calibration_are_plain_attributes(study):
    class Notes(Mine):
        def __sklearn_tags__(self):
            tags = super().__sklearn_tags__()
            tags.uses_weights = tags.uses_calibration = True
            return tags

        def _fit(self, X, y):
            self.seen_ = X.weights.tolist(), len(X.calibration.trials), X.calibration.labels

    X, y = Covariances().transform(study[0]), study[1]
    notes = Notes().fit(X[:4], [0, 1, 0, 1], sample_weight=[1, 2, 0, 3], X_target_unlabeled=X[-7:])
    assert notes.seen_ == ([1, 2, 3], 7, None)
    labelled = {"X_target_labeled": X[-2:], "y_target_labeled": ["b", "a"]}
    notes.fit(X[:4], ["a", "b"] * 2, sample_weight=1, **labelled)
    assert notes.seen_[2].tolist() == [1, 0]
    with pytest.raises(ValueError, match="uses_weights"):
        Mine().fit(X, y, sample_weight=np.ones(len(y)))


@pytest.mark.parametrize("base", [Covariances, RiemannianAlignment, TSLR, Whiten])
def test_compare_never_passes_by_what_a_subclass_learns(study, base):
    """Each subclass scales by its training trials, which no work shared between folds may do."""

    class Learns(base):
        def _fit(self, X, y):
            self.size_ = 1 + X.data[:, 0, 0].std() / abs(X.data[:, 0, 0]).mean()
            super()._fit(X, y)

        def _transform(self, X):
            return geometry.powm(super()._transform(X), 1 / self.size_)

        def _logits(self, X):
            return super()._logits(X) / self.size_

    usual = Covariances(), RiemannianAlignment(), TSLR()
    place = {Covariances: 0, TSLR: 2}.get(base, 1)
    model = make_pipeline(*usual[:place], Learns(), *usual[place + 1 :])
    X, y = study
    expected = cross_val_predict(
        model, X, y, groups=X.subjects, cv=LeaveOneGroupOut(), method="predict_proba"
    )
    assert_allclose(probabilities(X, y, model), expected, atol=1e-6)


def with_tags(base, **values):
    class Tagged(base):
        def __sklearn_tags__(self):
            tags = super().__sklearn_tags__()
            tags.target_tags.required |= values.get("numeric_target", False)
            for name, value in values.items():
                setattr(tags, name, value)
            return tags

    return Tagged


def test_a_step_that_works_in_place_fails_alone(study):
    class Diagonal(with_tags(Transformer, requires_fit=False)):
        def _transform(self, X):
            X.data[:] *= np.eye(X.shape[-1])
            return X.data

    methods = {"a": make_pipeline(Covariances(), Diagonal(), Mine()), "b": pipeline(Whiten())}
    with pytest.warns(spdsk.ComparisonWarning, match="read-only"):
        result = spdsk.compare(*study, methods, progress=False)
    assert_allclose(result.predictions.filter(like="p("), probabilities(*study, methods["b"]))


def test_a_few_calibration_trials_do_not_replace_a_training_domain(study):
    X = Covariances().transform(study[0][:20])
    aligner = Whiten().fit(X[:8])
    before = aligner.transform(X[:1])
    with pytest.warns(spdsk.DomainWarning, match="8 training trials"):
        assert_allclose(aligner.partial_fit(X[8:13]).transform(X[:1]), before)
    assert_allclose(
        aligner.partial_fit(X[13:]).transform(X[:1]), Whiten().fit(X[8:]).transform(X[:1])
    )


def test_any_transductive_method_gets_the_rules_for_domains(study):
    X, y = Covariances().transform(study[0]), study[1]
    model = with_tags(Mine, transductive=True)()
    with pytest.warns(spdsk.DomainWarning, match="no domain ids"):
        model.fit(X.data, y)
    with pytest.raises(ValueError, match="needs at least 5"):
        model.fit(X[:100], y[:100]).predict(X[-4:])


def test_a_transformer_may_take_a_numeric_target(study):
    class Notes(with_tags(Transformer, numeric_target=True)):
        def _fit(self, X, y):
            self.seen_ = y.tolist()

    assert Notes().fit(Covariances().transform(study[0][:3]), [71, 20.5, 35]).seen_ == [
        71,
        20.5,
        35,
    ]


def test_a_probability_of_zero_is_a_valid_logit(study):
    class Sure(Mine):
        def _logits(self, X):
            logits = super()._logits(X)
            return np.where(logits == logits.max(axis=1, keepdims=True), 0, -np.inf)

    model = make_pipeline(Covariances(), Sure()).fit(*study)
    assert_allclose(model.predict_proba(study[0]).max(axis=1), 1)
    assert np.isfinite(model.decision_function(study[0])).all()


def test_public_methods_of_a_subclass_are_never_passed_by(study):
    class Root(with_tags(Transformer, requires_fit=False)):
        def _transform(self, X):
            return X.data

        def transform(self, X, groups=None):
            result = super().transform(X, groups)
            roots = geometry.sqrtm(np.asarray(result))
            return result.with_data(roots) if isinstance(result, Trials) else roots

    class Plain(Transformer):
        def _transform(self, X):
            return geometry.sqrtm(X.data)

    for protocol in ("cross-subject", "online"):
        got, expected = (
            probabilities(*study, make_pipeline(Covariances(), step, Whiten(), Mine()), protocol)
            for step in (Root(), Plain())
        )
        assert_allclose(got, expected, atol=1e-9)
