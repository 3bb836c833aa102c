"""What a user gives a fitted model, a calibration or a prior, is used, and never tested on."""

import copy
import warnings

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

import spdsk
from spdsk import (
    AdaptiveClassifier,
    AnyMontage,
    AutoClassifier,
    Covariances,
    Decoder,
    DomainWarning,
    OnlineDecoder,
    RiemannianAlignment,
    Trials,
)
from spdsk.exceptions import ComparisonWarning
from spdsk.trials.overlap import shares_samples

pytestmark = pytest.mark.filterwarnings("error::spdsk.exceptions.ComparisonWarning")
CLASSES = ["left_hand", "right_hand"]
OTHER_DAY = np.array([4, 1, 0.3, 1, 2, 0.5])[:, None]
LEAK = {"expected_warning": ComparisonWarning, "match": "calibrated on"}


def person(name, seed, count=60, telling=0):
    """Each class raises the power of one channel, from ``telling`` on."""
    y, data = np.arange(count) % 3, np.random.default_rng(seed).standard_normal((count, 6, 128))
    data[np.arange(count), telling + y] *= 2.5
    return Trials(data, name, 128), y


@pytest.fixture(scope="module", params=["adaptive", "auto"])
def case(request):
    """A fitted classifier, and what turns signals into its input."""
    parts = [person(name, name) for name in range(3)]
    X = Trials(np.concatenate([X.data for X, _ in parts]), np.repeat(range(3), 60), 128)
    y = np.concatenate([y for _, y in parts])
    if request.param == "auto":
        return AutoClassifier().fit(X, y), lambda X: X
    features = Covariances().fit(X).transform
    return AdaptiveClassifier(subspace_focus=0).fit(features(X), y), features


@pytest.mark.parametrize("name", ["ann", 1])
def test_labels_of_another_day_teach_a_batch_and_a_stream(case, name):
    model, features = case
    (first, labels), (later, truth) = (person(name, seed, telling=3) for seed in (10, 11))
    later = features(later * OTHER_DAY)
    assert model.score(Trials(later, "nobody"), truth) < 0.6
    with warnings.catch_warnings(action="ignore", category=DomainWarning):
        model = copy.copy(model).partial_fit(features(first * OTHER_DAY[::-1]), labels)
    with pytest.warns(DomainWarning, match="It is kept"):
        assert model.score(later, truth) > 0.85
    with pytest.warns(DomainWarning, match="It is kept"):
        streamed = OnlineDecoder(model, forgetting=0.03).replay(later)
    assert (streamed.argmax(axis=1) == truth)[20:].mean() > 0.85


def test_calibrations_of_two_days_add_up():
    first, second = (Covariances().transform(person("ann", n)[0] * OTHER_DAY**n) for n in (0, 1))
    aligner = RiemannianAlignment().partial_fit(first)
    with pytest.warns(DomainWarning, match="It is kept"):
        assert aligner.partial_fit(second).counts_ == {"ann": 120}


def test_a_calibration_that_is_passed_over_for_the_training_trials_is_reported(case):
    model, features = case
    X, y = person(1, 10)
    with pytest.warns(DomainWarning, match="new domain"):
        model = copy.copy(model).partial_fit(features(X * OTHER_DAY), y)
    with pytest.warns(DomainWarning, match="therefore not used"):
        model.predict(features(X))


def test_predicting_labelled_calibration_trials_warns(case, tmp_path):
    model, features = case
    X, y = person("ann", 10)
    X = features(X)
    copy.copy(model).partial_fit(X[:20]).predict(X)  # without labels there is nothing to leak
    spdsk.save_model(
        copy.copy(model).partial_fit(X[:10], y[:10]).partial_fit(X[10:20], y[10:20]),
        tmp_path / "model",
    )
    model = spdsk.load_model(tmp_path / "model")
    model.predict(X[20:])
    OnlineDecoder(model).replay(X[20:30])
    for seen in (X, X[:1], X[19:].astype(np.float32)):
        with pytest.warns(**LEAK):
            model.predict_proba(seen)
    with pytest.warns(**LEAK):
        OnlineDecoder(model).step(X[3:4])


def test_calibration_trials_that_came_with_fit_are_known_too():
    (X, y), (target, labels) = person(1, 1), person("ann", 2)
    X, target = Covariances().transform(X), Covariances().transform(target)
    model = AdaptiveClassifier().fit(
        X, y, X_target_labeled=target[:20], y_target_labeled=labels[:20]
    )
    model.predict(target[20:])
    model.predict(X)
    with pytest.warns(**LEAK):
        model.predict(target)


def test_windows_that_share_samples_with_the_calibration_warn(case):
    model, features = case
    signal, starts = np.random.default_rng(0).standard_normal((6, 3000)), 70 * np.arange(40)
    # Signals give their overlap away. Covariances need their spans.
    spans = None if isinstance(model, AutoClassifier) else np.c_[[1] * 40, starts, starts + 128]
    X = features(Trials([signal[:, i : i + 128] for i in starts], "ann", 128, spans=spans))
    model = copy.copy(model).partial_fit(X[:20:2], np.arange(10) % 3)
    model.predict(X[20:])
    with pytest.warns(**LEAK):
        model.predict(X[1:20:2])


@pytest.mark.parametrize("prior", [[1, 1, 0], [0, 1, 0]])
def test_a_zero_prior_rules_a_class_out_on_every_path(case, prior):
    model, features = case
    model = copy.copy(model).set_params(class_prior=prior)
    (known, _), (new, y) = person(1, 1), person("ann", 10)
    known, new = features(known), features(new)
    calibrated = copy.copy(model).partial_fit(new[:30], y[:30])
    wrapped = AnyMontage(model).fit(known, y)
    for probabilities in (
        model.predict_proba(known),
        model.predict_proba(known[2:3]),
        model.predict_proba(new),
        calibrated.predict_proba(new[32:33]),
        wrapped.predict_proba(new),
        *(OnlineDecoder(one).replay(new[30:42]) for one in (model, calibrated, wrapped)),
        OnlineDecoder(model).replay(known[:25]),
    ):
        assert probabilities[:, np.equal(prior, 0)].max() < 1e-300
        assert_allclose(probabilities.sum(axis=1), 1)
    assert np.isfinite(model.decision_function(new)).all()


def stream(decoder, raw, **options):
    marks = [(note["onset"] - raw.first_time, note["description"]) for note in raw.annotations]
    return decoder.stream(raw.ch_names, 128, **options).push(raw.get_data(), marks)


@pytest.mark.parametrize("method", [AutoClassifier, AdaptiveClassifier])
def test_a_decoder_never_gives_a_ruled_out_class(method, recordings, raw):
    decoder = Decoder(method(class_prior={"left_hand": 1, "right_hand": 0}), preset="motor-imagery")
    decoder.fit(recordings[0]).calibrate(raw.copy().crop(0, 47.9), "ann")
    raw.crop(48)
    with warnings.catch_warnings(action="ignore", category=DomainWarning):
        for name in (None, "ann", 1):
            for table in (decoder.predict(raw, person=name), stream(decoder, raw, person=name)):
                assert table["right_hand"].max() < 1e-300


@pytest.fixture(scope="module", params=["ra+tslr", "adaptive", "auto"])
def fitted(request, recordings):
    return Decoder(request.param, preset="motor-imagery").fit(recordings[0])


@pytest.mark.filterwarnings("ignore::spdsk.DomainWarning", "ignore:The electrodes differ")
def test_a_decoder_keeps_the_calibration_of_another_day(fitted, raw):
    first, later = raw.copy().crop(0, 47.9), raw.crop(48)
    later.apply_function(
        lambda data: data * np.resize(OTHER_DAY, (len(data), 1)), channel_wise=False
    )
    decoder = copy.copy(fitted).calibrate(first, "ann")
    decoder.calibrate(first, "bo", events=dict(zip(CLASSES, CLASSES[::-1], strict=True)))
    for decode in (decoder.predict, lambda raw, **who: stream(decoder, raw, **who)):
        ann, bo = (decode(later, person=name)[CLASSES].to_numpy()[-4:] for name in ("ann", "bo"))
        assert abs(np.log(ann / bo)).max() > 0.1


@pytest.mark.filterwarnings("error::spdsk.DomainWarning")
def test_a_refit_centres_another_day_by_itself(decoder, raw):
    decoder = copy.copy(decoder).calibrate(raw.copy().crop(0, 47.9), "ann")
    raw.crop(48)
    gains = np.resize([2, 0.6, 1, 1, 1.4, 0.7], (len(raw.ch_names), 1))
    later = raw.copy().apply_function(lambda data: gains * data, channel_wise=False)
    for decode in (decoder.predict, lambda raw, **who: stream(decoder, raw, **who)):
        decode(raw, person="ann")
        with pytest.warns(DomainWarning, match="It is kept") as caught:
            table = decode(later, person="ann")
        assert len(caught) == 1
        expected = decode(raw, person="ann")
        assert abs(table["left_hand"] - expected["left_hand"])[7:].max() < 0.25


@pytest.mark.filterwarnings("ignore:The electrodes differ")
def test_a_decoder_warns_once_of_its_calibration_trials_however_they_come(fitted, raw):
    raw.set_annotations(
        mne.Annotations(raw.annotations.onset + 0.11, 4, raw.annotations.description)
    )
    decoder, before = (
        copy.copy(fitted).calibrate(raw.copy().crop(72), "ann"),
        raw.copy().crop(0, 72),
    )
    decoder.predict(raw)
    decoder.predict(before, person="ann", every=0.5)
    stream(decoder, before, person="ann")
    for decode in (
        lambda: decoder.predict(raw, person="ann"),
        lambda: decoder.predict(raw.copy().pick(raw.ch_names[1:]), person="ann"),
        lambda: decoder.predict(raw, person="ann", every=0.5),
        lambda: stream(decoder, raw, person="ann"),
        lambda: stream(decoder, raw, person="ann", every=1),
    ):
        with pytest.warns(**LEAK) as caught:
            decode()
        assert sum(one.category is ComparisonWarning for one in caught) == 1


@pytest.mark.parametrize(("every", "overlap"), [(None, False), (0.5, True)])
def test_a_refit_knows_which_calibration_windows_overlap(every, overlap, recordings, raw):
    seen = []

    class Watching(spdsk.MDM):
        def _fit(self, X, y):
            seen.append(X[np.asarray(X.domains) == "calibration"])
            super()._fit(X, y)

    decoder = Decoder(
        make_pipeline(Covariances(), Watching()), preset="motor-imagery", window=(0, 2), every=every
    )
    decoder.fit(recordings[0]).calibrate(raw.copy().crop(0, 47.9), "ann")
    decoder.predict(raw.crop(48), person="ann")
    shared = shares_samples(seen[-1].spans[1:], seen[-1].spans[:1])
    assert (shared.any(), shared[4:].any()) == (overlap, False)


@pytest.mark.parametrize("method", ["auto", "ra+tslr"])
def test_a_decoder_warns_of_its_training_recordings_alone(method, recordings):
    study, new = recordings
    decoder = Decoder(method, preset="motor-imagery").fit(study)
    decoder.predict(new)
    raw = mne.io.read_raw(min(study.iterdir()), preload=True, verbose="error")
    with pytest.warns(ComparisonWarning, match="trained on"):
        decoder.predict(raw.reorder_channels(raw.ch_names[::-1]))
    decoder.predict(raw.set_annotations(None), every=2)  # with no labels, nothing is scored


def test_a_decoder_warns_of_its_training_matrices():
    X, y = person("ann", 0)
    matrices = Covariances().fit_transform(X)
    decoder = Decoder("tslr").fit((matrices[:30], y[:30]))
    decoder.predict((matrices[30:], y[30:]))
    with pytest.warns(ComparisonWarning, match="trained on"):
        decoder.predict((matrices[20:], y[20:]))
