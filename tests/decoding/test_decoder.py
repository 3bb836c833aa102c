import copy
import inspect
import pickle
import shutil
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.signal import butter, sosfilt
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.svm import SVC

import spdsk
from spdsk import TSLR, Covariances, LoadWarning, RiemannianAlignment, TangentSpace, Trials
from spdsk.datasets import load
from spdsk.decoding.decoder import Decoder

pytestmark = pytest.mark.filterwarnings("ignore:The electrodes differ")
CLASSES = ["left_hand", "right_hand"]


def accuracy(table):
    return (table["predicted"] == table["label"]).mean()


def values(table):
    return table[CLASSES].to_numpy()


def rebuilt(raw, data, names=None, sfreq=None):
    info = mne.create_info(names or raw.ch_names, sfreq or raw.info["sfreq"], "eeg")
    marks = raw.annotations
    notes = mne.Annotations(marks.onset, marks.duration, marks.description)
    return mne.io.RawArray(data, info, verbose="error").set_annotations(notes)


def by_hand(path):
    raw = mne.io.read_raw(path, verbose="error")
    data = raw.get_data()
    data = sosfilt(butter(4, (8, 30), "bandpass", fs=128, output="sos"), data - data[:, :1])
    starts = np.round((raw.annotations.onset + 0.5) * 128).astype(int)
    return np.stack([data[:, s : s + 384] for s in starts]), list(raw.annotations.description)


def test_it_is_the_pipeline_on_scipys_causal_filter(decoder, recordings):
    X, y = zip(*map(by_hand, sorted(recordings[0].iterdir())), strict=True)
    pipeline = make_pipeline(Covariances(), RiemannianAlignment(), TSLR())
    pipeline.fit(Trials(np.concatenate(X), np.repeat([1, 2, 3], 20)), np.concatenate(y))
    test, labels = by_hand(recordings[1])
    table = decoder.predict(recordings[1])
    assert_allclose(values(table), pipeline.predict_proba(Trials(test, 9)), atol=1e-6)
    assert table["label"].tolist() == labels
    assert table["onset"].tolist() == list(range(2, 120, 6))
    assert accuracy(table) >= 0.9


@pytest.mark.parametrize("method", ["ra+tslr", "tslr"])
def test_rate_unit_order_and_spelling_make_no_difference(method, recordings, raw):
    decoder = Decoder(method, preset="motor-imagery").fit(recordings[0])
    before = raw.get_data()
    expected = decoder.predict(raw)
    assert_allclose(raw.get_data(), before, rtol=0)
    fast = raw.copy().resample(500).get_data()
    names = [f"EEG {name.upper()}-REF" for name in raw.ch_names]
    other = rebuilt(raw, 1e6 * fast[::-1] + 4000, names[::-1], 500)
    assert_allclose(values(decoder.predict(other)), values(expected), atol=0.02)


def test_a_file_numbered_like_a_training_subject_is_a_new_person(decoder, recordings, tmp_path):
    (tmp_path / "study").mkdir()
    twin = shutil.copy(recordings[1], tmp_path / "study" / "subject1_raw.fif")
    expected = values(decoder.predict(recordings[1]))
    assert_allclose(values(decoder.predict(tmp_path / "study")), expected)
    with pytest.warns(UserWarning, match="unlike the earlier ones"):
        decoder.predict(twin, person=1)
    own = mne.io.read_raw(recordings[0] / "subject1_raw.fif", verbose="error").crop(0, 7)
    assert decoder.predict(own, person=1)["usable"].tolist() == [True]
    with pytest.warns(UserWarning, match="'nobody' is taken as one new person"):
        assert_allclose(values(decoder.predict(twin, person="nobody")), expected)


def test_each_subject_of_a_folder_is_decoded_alone(decoder, recordings):
    alone = [values(decoder.predict(path)) for path in sorted(recordings[0].iterdir())]
    assert_allclose(values(decoder.predict(recordings[0])), np.concatenate(alone))


def test_labels_are_never_used(decoder, raw):
    expected = values(decoder.predict(raw))
    raw.annotations.rename(dict.fromkeys(CLASSES, "cue"))
    with pytest.raises(ValueError, match=r"They have \['cue'\].*events option.*every option"):
        decoder.predict(raw)
    table = decoder.predict(raw, events=["cue"])
    assert_allclose(values(table), expected)
    assert table["label"].isna().all()
    with pytest.raises(ValueError, match="label 'left', but"):
        decoder.predict(raw, events={"cue": "left"})


def test_sliding_windows_need_no_markers(decoder, raw):
    labelled = decoder.predict(raw, every=0.25)
    assert_allclose(labelled["onset"], np.arange(0, raw.duration - 2.99, 0.25))
    assert labelled["label"].notna().sum() == 5 * 20
    assert accuracy(labelled.dropna()) >= 0.9
    assert_allclose(
        values(decoder.predict(raw.set_annotations(None), every=0.25)), values(labelled)
    )


def test_faulty_trials_are_unusable_and_a_dead_electrode_is_left_out(decoder, raw):
    data = raw.get_data()
    data[2, 128 * 9] = np.nan
    data[3, 128 * 15] = 1.0
    data[7] = 0
    faulty = rebuilt(raw, data)
    faulty.annotations.append([21, raw.duration - 1], [1, 0], ["BAD_blink", "left_hand"])
    with pytest.warns(UserWarning, match=rf"\['{raw.ch_names[7]}'\] are mostly faulty \(flat\)"):
        table = decoder.predict(faulty)
    assert table["problem"][~table["usable"]].to_dict() == {
        1: f"missing samples: {raw.ch_names[2]}",
        2: f"artefact: {raw.ch_names[3]}",
        3: "missing samples",
        20: "outside the recording",
    }
    assert table[~table["usable"]][["predicted", *CLASSES]].isna().all(axis=None)
    assert accuracy(table[table["usable"]]) >= 0.85


def test_too_few_trials_or_electrodes_give_no_answer(decoder, raw):
    with pytest.warns(UserWarning, match="too few trials"):
        assert not decoder.predict(raw.copy().crop(0, 13))["usable"].any()
    with pytest.raises(ValueError, match="Too few electrodes overlap"):
        decoder.predict(raw.pick(raw.ch_names[:2]))


def test_a_recording_of_one_class_is_warned_of(decoder, raw):
    with pytest.warns(UserWarning, match="holds only the class"):
        decoder.predict(raw, events=["left_hand"])


def test_trials_that_are_cut_must_cover_the_window(decoder, recordings):
    X, y = load(recordings[1], window=(0, 4))
    table = decoder.predict((X, y))
    assert_allclose(values(table), values(decoder.predict(recordings[1])), atol=0.01)
    assert table["label"].tolist() == y.tolist()
    with pytest.raises(ValueError, match="have 32 samples"):
        decoder.predict((X[..., :32], y))


@pytest.mark.parametrize("method", ["ra+tslr", "adaptive", "auto"])
def test_calibration_teaches_what_only_its_labels_can(method, recordings, raw):
    """Two people give the same trials opposite labels, which follow a sign new to the decoder."""
    data, labels = raw.get_data(), np.tile(CLASSES, 10)
    for onset in raw.annotations.onset[::2]:
        data[2, round(128 * onset) : round(128 * (onset + 4))] *= 3
    notes = mne.Annotations(raw.annotations.onset, 4, labels)
    raw = rebuilt(raw, data).set_annotations(notes)
    decoder = Decoder(method, preset="motor-imagery", subjects=1).fit(recordings[0])
    first, rest = raw.copy().crop(0, 71.9), raw.crop(72)
    before = decoder.predict(rest)
    decoder.calibrate(first, "ann")
    decoder.calibrate(first, "bo", events=dict(zip(CLASSES, CLASSES[::-1], strict=True)))
    marks = [(note["onset"] - rest.first_time, note["description"]) for note in rest.annotations]
    for decode in (
        lambda person: decoder.predict(rest, person=person),
        lambda person: decoder.predict(rest.copy().pick(rest.ch_names[:-1]), person=person),
        lambda person: decoder.stream(rest.ch_names, 128, person=person).push(
            rest.get_data(), marks
        ),
    ):
        signs = np.where(before["label"] == CLASSES[1], 1, -1)
        ann, bo = (signs @ np.diff(np.log(values(decode(name)))) / 8 for name in ("ann", "bo"))
        assert ann > bo + 1
    assert_frame_equal(decoder.predict(rest), before)
    assert decoder.predict(rest.copy().crop(0, 7), person="ann")["usable"].all()


def test_sources_with_other_caps_rates_and_markers_train_together(recordings, raw):
    first, second, _ = (
        mne.io.read_raw(path, preload=True, verbose="error")
        for path in sorted(recordings[0].iterdir())
    )
    second.drop_channels(raw.ch_names[-1]).resample(200)
    second.annotations.rename({"left_hand": "L", "right_hand": "R"})
    events = {"L": "left_hand", "R": "right_hand", **{name: name for name in CLASSES}}
    decoder = Decoder("ra+tslr", preset="motor-imagery", events=events).fit([first, second])
    assert decoder.model_.match(raw.ch_names).datasets == [0, 1]
    assert accuracy(decoder.predict(raw)) >= 0.85


@pytest.mark.parametrize(
    "options",
    [
        {"band": [(8, 13), (13, 30)], "notch": 50},
        {"reference": "average", "resample": 100},
        {"reference": "Cz"},
        {"every": 0.5, "window": (0, 2)},
    ],
    ids=["bands", "average", "reference", "sliding"],
)
@pytest.mark.filterwarnings("ignore:.*(are flat|rank-deficient)")
def test_a_stream_repeats_the_preprocessing_of_training(options, recordings, raw):
    decoder = Decoder("tslr", preset="motor-imagery", **options).fit(recordings[0])
    table = decoder.predict(recordings[0] / "subject1_raw.fif")
    study = decoder._read(recordings[0] / "subject1_raw.fif")
    if "every" not in options:
        assert_allclose(values(table), decoder.model_.predict_proba(study.sets[0]), atol=1e-6)
    stream = decoder.stream(raw.ch_names, 128)
    marks = zip(raw.annotations.onset, raw.annotations.description, strict=True)
    assert_allclose(values(stream.push(raw.get_data(), marks)), values(decoder.predict(raw)))


def test_reject_marks_the_trials_that_load_would_drop(recordings, raw):
    plain = Decoder("tslr", preset="motor-imagery")._read(recordings[1]).sets[0]
    swings = np.ptp(plain.data, axis=-1).max(axis=1) * 1e6
    limit = float(np.median(swings))
    decoder = Decoder("tslr", preset="motor-imagery").fit(recordings[0])
    decoder.settings_["reject"] = limit
    micro = rebuilt(raw, raw.get_data() * 1e6)
    assert decoder.predict(micro)["usable"].tolist() == (swings <= limit).tolist()


def test_a_table_is_read_as_in_training_and_other_formats_by_themselves(raw, tmp_path):
    table = pd.DataFrame(raw.get_data().T * 1e6, columns=raw.ch_names).assign(Cue=0)
    codes = [CLASSES.index(name) + 1 for name in raw.annotations.description]
    table.loc[np.round(raw.annotations.onset * 128).astype(int), "Cue"] = codes
    table.round(2).to_csv(path := tmp_path / "ann.csv", index=False)
    events = dict(enumerate(CLASSES, 1))
    decoder = Decoder("ra+tslr", preset="motor-imagery", events=events, marker="Cue", sfreq=128)
    with pytest.warns(UserWarning, match="that of training, 128 Hz"):
        expected = decoder.fit(path).predict(path)
    assert_allclose(values(decoder.predict(raw.resample(200))), values(expected), atol=0.02)


def test_auto_gets_a_broad_band_and_streams_with_its_own_follower(recordings, raw):
    decoder = Decoder(preset="motor-imagery").fit(recordings[0])
    assert decoder.settings_["broad"] == [0.5, 45]
    assert accuracy(decoder.predict(raw)) >= 0.9
    assert accuracy(decoder.predict(raw, every=1).dropna()) >= 0.85
    marks = zip(raw.annotations.onset, raw.annotations.description, strict=True)
    table = decoder.stream(raw.ch_names, 128).push(raw.get_data(), marks)
    assert table["problem"].tolist() == ["warming up"] * 4 + [""] * 16
    assert accuracy(table[4:]) >= 0.85


def test_any_classifier_even_without_probabilities(recordings, raw):
    method = make_pipeline(RiemannianAlignment(), TangentSpace(), SVC())
    decoder = Decoder(method, preset="motor-imagery").fit(recordings[0])
    assert accuracy(decoder.predict(raw)) >= 0.85
    assert decoder.stream(raw.ch_names, 128, every=10).push(raw.get_data())["usable"].all()
    assert not hasattr(method[-1], "classes_")


@pytest.mark.filterwarnings("error:To load this model")
def test_its_file_keeps_everything_and_needs_no_trust(decoder, raw, tmp_path):
    decoder = copy.copy(decoder).calibrate(raw.copy().crop(0, 40), "ann")
    decoder.save(tmp_path / "model")
    raw.drop_channels(raw.ch_names[0])
    for twin in (Decoder.load(tmp_path / "model"), pickle.loads(pickle.dumps(decoder))):
        assert_frame_equal(twin.predict(raw, person="ann"), decoder.predict(raw, person="ann"))
    spdsk.save_model(spdsk.MDM(), tmp_path / "bare")
    with pytest.raises(ValueError, match="holds a MDM"):
        Decoder.load(tmp_path / "bare")


def test_a_file_of_format_2_keeps_its_predictions():
    """The files were written once, from simulated data. Add others; never write these again."""
    folder = Path(__file__).with_name("format-2")
    decoder, stored = Decoder.load(folder / "decoder.spdsk"), dict(np.load(folder / "expected.npz"))
    for case, size, person in (("whole", 4, None), ("calibrated", 3, "ann")):
        stream = decoder.stream(stored["names"][:size], 128, every=1, person=person)
        assert_allclose(values(stream.push(stored["samples"][:size])), stored[case], atol=1e-3)


def test_without_its_trials_it_is_small_and_bears_one_missing_electrode(recordings, raw):
    decoder = Decoder("ra+tslr", keep_trials=False, preset="motor-imagery").fit(recordings[0])
    assert len(pickle.dumps(decoder)) < 50_000
    assert accuracy(decoder.predict(raw.drop_channels("Cz"))) >= 0.85
    with pytest.raises(ValueError, match="kept no trials"):
        decoder.calibrate(raw, "ann")


def test_mistakes_are_named(decoder, raw):
    with pytest.raises(TypeError, match="no option 'bands'"):
        Decoder(bands=(8, 30))
    with pytest.raises(ValueError, match="Unknown step"):
        Decoder("tslrr").fit("nowhere")
    with pytest.raises(ValueError, match="classifier"):
        Decoder("ra+ridge").fit("nowhere")
    with pytest.raises(ValueError, match="RawArray"):
        decoder.predict(raw.get_data())
    with pytest.raises(NotFittedError):
        Decoder().predict(raw)
    with pytest.raises(TypeError, match="preprocessing is fixed"):
        decoder.predict(raw, band=(1, 40))
    with pytest.raises(ValueError, match="of each class"):
        decoder.calibrate(raw.crop(0, 7), "ann")


def test_it_clones_and_its_options_are_parameters(recordings, raw):
    assert set(inspect.signature(load).parameters) - {"source"} < set(Decoder().get_params())
    first = Decoder(make_pipeline(RiemannianAlignment(), TSLR()), preset="motor-imagery")
    other = clone(first).set_params(window=(1, 3), method__tslr__C=0.1).fit(recordings[0])
    assert other.settings_["window"] == [1, 3]
    assert other.model_.estimator_[-1].C_ == 0.1
    assert first.get_params()["window"] is None
    with pytest.raises(NotFittedError):
        clone(other).predict(raw)


@pytest.mark.parametrize("takes", ["signals", "matrices"])
def test_a_search_never_tunes_on_windows_that_overlap(takes):
    rng = np.random.default_rng(0)
    info = mne.create_info(["C3", "C4", "Cz", "Fz", "Pz", "F3"], 128, "eeg")
    noise = mne.io.RawArray(1e-5 * rng.standard_normal((6, 128 * 200)), info, verbose="error")
    noise.set_annotations(
        mne.Annotations(np.arange(0, 200, 5), 5, rng.permutation(["a", "b"] * 20))
    )
    steps = [Covariances(), TangentSpace(), KNeighborsClassifier(1)][takes == "matrices" :]
    search = GridSearchCV(make_pipeline(*steps), {}, cv=KFold(10, shuffle=True, random_state=0))
    decoder = Decoder(search, window=(0, 2), every=0.25, band=(8, 30)).fit(noise)
    fitted = decoder.model_.estimator_
    assert (fitted if takes == "signals" else fitted[-1]).best_score_ < 0.7


@pytest.mark.parametrize("aligns", [True, False])
def test_a_stream_follows_what_a_search_chose(recordings, raw, aligns):
    options = ["passthrough", RiemannianAlignment()]
    steps = [("align", options[not aligns]), ("tslr", TSLR())]
    search = GridSearchCV(Pipeline(steps), {"align": [options[aligns]]}, cv=GroupKFold(2))
    tables = [
        Decoder(method, preset="motor-imagery")
        .fit(recordings[0])
        .stream(raw.ch_names, 128, every=2)
        .push(raw.get_data())
        for method in (search, "ra+tslr" if aligns else "tslr")
    ]
    assert_allclose(*map(values, tables), atol=1e-6)


def test_a_step_that_centres_its_batch_is_replayed_in_a_stream(recordings, raw):
    def centre(matrices):
        whitener = spdsk.geometry.invsqrtm(np.mean(matrices, axis=0))
        return whitener @ np.asarray(matrices) @ whitener

    method = make_pipeline(Covariances(), FunctionTransformer(centre), TSLR())
    decoder = Decoder(method, preset="motor-imagery").fit(recordings[1])
    markers = list(zip(raw.annotations.onset, raw.annotations.description, strict=True))
    table = decoder.stream(raw.ch_names, 128).push(raw.get_data(), markers)
    assert table["problem"].tolist() == ["warming up"] * 4 + [""] * 16
    assert accuracy(table[8:]) > 0.8
    with pytest.warns(LoadWarning, match="too few trials"):
        decoder.predict(raw.crop(0, 17.9))


def test_a_method_that_needs_more_trials_gets_unusable_rows_and_no_error(recordings, raw):
    decoder = Decoder("ra(min_trials=12)+tslr", preset="motor-imagery").fit(recordings[0])
    with pytest.warns(LoadWarning, match="too few trials"):
        decoder.predict(raw.crop(0, 47.9))


def test_sliding_windows_leave_out_the_views_that_need_the_cue(recordings, raw):
    decoder = Decoder("auto", preset="motor-imagery").fit(recordings[0])
    stripped = copy.deepcopy(decoder)
    ((name, auto),) = stripped.model_.estimator_.steps
    stripped.model_.estimator_.steps = [(name, auto.without_cue_locked_views())]

    def streamed(decoder):
        return values(decoder.stream(raw.ch_names, 128, every=3).push(raw.get_data()))

    assert_allclose(values(decoder.predict(raw, every=3)), values(stripped.predict(raw, every=3)))
    assert_allclose(streamed(decoder), streamed(stripped))
    assert not np.allclose(values(decoder.predict(raw)), values(stripped.predict(raw)), atol=0)


@pytest.mark.parametrize("every", [None, 0.5])
def test_two_classes_on_one_trial_give_it_no_label(decoder, raw, every):
    first = raw.annotations[0]
    expected = decoder.predict(raw, every=every)
    other = CLASSES[first["description"] == CLASSES[0]]
    raw.annotations.append(first["onset"], first["duration"], other)
    with pytest.raises(ValueError, match="both"):
        load(raw, preset="motor-imagery", every=every)
    with pytest.warns(LoadWarning, match="both.*no label"):
        table = decoder.predict(raw, every=every)
    disputed = table["onset"] < first["onset"] + first["duration"]
    assert expected["label"][disputed].notna().any()
    assert table["label"][disputed].isna().all()
    assert table["label"][~disputed].equals(expected["label"][~disputed])
    assert_allclose(values(table), values(expected))


def test_decoding_in_threads_names_each_file_and_leaves_the_warnings_alone(decoder, raw, tmp_path):
    files = [tmp_path / f"{name}_raw.fif" for name in ("bad", "good")]
    raw.save(files[1], verbose="error")
    raw.info["bads"] = ["Cz"]
    raw.save(files[0], verbose="error")
    shown = []
    with warnings.catch_warnings(action="always"):
        warnings.showwarning = show = lambda message, *_: shown.append(str(message))
        with ThreadPoolExecutor(3) as pool:
            list(pool.map(decoder.predict, files * 8))
        assert warnings.showwarning is show
        warnings.warn("later", stacklevel=1)
    assert shown[-1] == "later"
    assert [text.startswith(str(files[0])) for text in shown if "Cz" in text] == [True] * 8
