"""Markers, joints and projectors mean what they mean in MNE."""

import mne
import numpy as np
import pandas as pd
import pytest
from moabb.paradigms import MotorImagery

from spdsk.datasets import LoadWarning, as_moabb, load
from tests.datasets.files import LABELS, NAMES, ONSETS, make_raw, save, second, trials_of
from tests.datasets.xdf_files import SAMPLES, TIMES, eeg, stream, write_xdf

pytestmark = pytest.mark.filterwarnings("error::spdsk.LoadWarning")


def with_triggers(onsets, codes, rest=0):
    raw = make_raw([*NAMES, "STI"]).set_channel_types({"STI": "stim"}, on_unit_change="ignore")
    raw._data[-1] = rest
    for onset, code in zip(onsets, codes, strict=True):
        raw._data[-1, round(128 * onset) :][:5] = code
    return raw


@pytest.mark.parametrize("comments", [["Recording starts"], ["moved", "coughed", "moved", "end"]])
def test_comments_do_not_hide_the_triggers_and_one_on_the_first_sample_counts(comments):
    raw = with_triggers([0, 4, 8], [1, -2, 1])
    raw.set_annotations(mne.Annotations(np.arange(len(comments)) + 0.5, 0, comments))
    if len(comments) > 1:
        raw = mne.concatenate_raws([raw, raw.copy().set_annotations(None)], verbose="error")
    with pytest.warns(LoadWarning, match="triggers were taken as the markers"):
        X, y = second(raw)
    assert y.tolist()[:3] == ["1", "-2", "1"]
    np.testing.assert_array_equal(X[0], raw.get_data(NAMES)[:, :128])
    assert second(raw, events=[1, comments[0]])[1].tolist()[:2] == ["1", comments[0]]


def test_annotations_that_name_the_triggers_are_the_markers():
    assert second(with_triggers(ONSETS, [1, 2, 2, 1]))[1].tolist() == LABELS


@pytest.fixture(params=["stimulus channel", "csv", "npz", "xdf channel", "xdf stream"])
def with_codes(request, tmp_path):
    """Makes a source from a code per sample."""

    def write(codes):
        if request.param == "csv":
            table = pd.DataFrame(SAMPLES, columns=NAMES).assign(Time=TIMES, Marker=codes)
            table.to_csv(tmp_path / "a.csv", index=False)
        elif request.param == "npz":
            np.savez(tmp_path / "a.npz", X=SAMPLES, y=codes, sfreq=128)
        elif request.param == "xdf channel":
            amplifier = eeg(values=np.c_[SAMPLES, codes], extra=[("T", "Markers", "")])
            write_xdf(tmp_path / "a.xdf", amplifier)
        elif request.param == "xdf stream":
            write_xdf(tmp_path / "a.xdf", eeg(), stream("T", "Markers", TIMES, codes[:, None], 128))
        else:
            raw = with_triggers([], []).set_annotations(None)
            raw._data[-1] = codes
            return raw
        return tmp_path

    return write


def pulses(rest, length, then=None):
    codes = np.full(len(TIMES), rest)
    for onset, code in zip(128 * np.array(ONSETS, dtype=int), [1, 2, 2, 1], strict=True):
        codes[onset : onset + length] = code
        codes[onset + length + 2] = rest if then is None else then
    return codes


@pytest.mark.parametrize(
    "codes", [pulses(-1, 1), pulses(-1, 1, then=0), pulses(-1, 300), pulses(255, 5)]
)
def test_the_code_at_which_a_port_rests_is_no_class(with_codes, codes):
    X, y = second(with_codes(codes))
    np.testing.assert_allclose(X, trials_of(make_raw()))
    assert y.tolist() == list("1221")


def test_an_unusual_resting_code_is_reported_and_can_be_kept(with_codes, recwarn):
    source = with_codes(pulses(8, 5))
    with pytest.warns(LoadWarning, match="rest at '8'"):
        assert second(source)[1].tolist() == list("1221")
    assert second(source, events=[8])[1].tolist().count("8") >= 4


def every_second(rest, classes, length=1):
    codes = np.full(len(TIMES), rest)
    for number, code in enumerate(classes, 1):
        codes[128 * number :][:length] = code
    return codes


@pytest.mark.parametrize("with_codes", ["csv", "npz", "xdf stream"], indirect=True)
@pytest.mark.parametrize("rest", [-1, np.nan])
@pytest.mark.parametrize("classes", [[0, 1] * 4, [1, 0] * 4, [0, 1, 2] * 3])
def test_zero_is_an_event_where_the_trigger_rests_at_something_else(with_codes, rest, classes):
    source = with_codes(every_second(rest, classes))
    assert second(source)[1].tolist() == list(map(str, classes))
    assert second(source, events={0: "left"})[1].tolist() == ["left"] * classes.count(0)


@pytest.mark.parametrize("with_codes", ["csv"], indirect=True)
@pytest.mark.parametrize("blank", [np.arange(len(TIMES)) % 4 > 0, np.arange(len(TIMES)) % 99 == 1])
def test_blanks_among_resting_zeros_make_no_events(with_codes, blank):
    assert second(with_codes(np.where(blank, np.nan, pulses(0, 1))))[1].tolist() == list("1221")


def test_a_code_between_all_held_cues_is_reported(with_codes):
    source = with_codes(every_second(99, [1, 2] * 4, length=90))
    with pytest.warns(LoadWarning, match="'99' comes between all the others.*events option"):
        second(source)
    assert second(source, events=[1, 2])[1].tolist() == list("12" * 4)


@pytest.mark.parametrize("states", [[1, -1] * 3, [3, 1, 3, 2, 3], [2, 1, 1, 1, 1, 1, 1]])
def test_states_that_are_held_are_all_classes(with_codes, states):
    codes = np.array(states)[np.arange(len(TIMES)) * len(states) // len(TIMES)]
    assert set(second(with_codes(codes))[1]) == set(map(str, states))


def test_a_marker_that_began_before_the_recording_gives_no_shifted_trial():
    raw = make_raw()
    raw.annotations.set_durations(2)
    with pytest.warns(LoadWarning, match="1 ran outside"):
        X, _ = second(raw.copy().crop(2.5))
    np.testing.assert_array_equal(X, trials_of(raw)[1:])


def test_moabb_gets_no_shifted_trial_either():
    raw = make_raw()
    raw.annotations.append(0.25, 0, "left")
    assert len(MotorImagery().get_data(as_moabb(raw, window=(-0.5, 1)))[0]) == 4


@pytest.mark.parametrize("events", [None, ["left", "right"]])
def test_letter_case_splits_no_class(tmp_path, events):
    save(make_raw(), tmp_path / "ann.edf")
    other = make_raw().set_annotations(mne.Annotations(ONSETS, 0, ["LEFT", *LABELS[1:]]))
    save(other, tmp_path / "bo.edf")
    with pytest.warns(LoadWarning, match="'LEFT'.* were taken as one"):
        assert second(tmp_path, events=events)[1].tolist() == 2 * LABELS
    assert second(tmp_path, events=["left", "LEFT"])[1].tolist().count("LEFT") == 1


def joined():
    later = make_raw(seed=1).apply_function(lambda x: x + 5e-3)
    later.annotations.append(0, 0, "left")
    return mne.concatenate_raws([make_raw(), later], verbose="error")


def test_filters_stop_at_joints(tmp_path):
    raw = joined()
    path = save(raw, tmp_path / "a_raw.fif")
    expected = trials_of(raw.copy().filter(1, 30, method="iir", verbose="error"))
    np.testing.assert_allclose(second(path, band=(1, 30))[0], expected, atol=1e-12)
    theirs = MotorImagery(fmin=1, fmax=30).get_data(as_moabb(path, window=(0, 1)))[0]
    np.testing.assert_allclose(theirs, 1e6 * expected, atol=1e-6)
    assert abs(second(path, band=(1, 30), resample=100)[0].data).max() < 100e-6


@pytest.mark.parametrize("text", ["EDGE boundary", "boundary", "New Segment/"])
def test_no_trial_crosses_a_joint(text):
    raw = make_raw()
    raw.annotations.append([0, 5.5], 0, text)
    with pytest.warns(LoadWarning, match="1 overlapped"):
        assert len(second(raw)[0]) == 3


@pytest.mark.parametrize("channels", [NAMES, ["C4", "C3"]])
def test_projectors_apply(tmp_path, channels):
    raw = make_raw().set_eeg_reference(projection=True, verbose="error")
    raw.add_proj(mne.compute_proj_raw(raw, n_eeg=1, verbose="error"), verbose="error")
    expected = trials_of(raw)[:, [NAMES.index(name) for name in channels]]
    for source in (raw, save(raw, tmp_path / "a_raw.fif")):
        np.testing.assert_allclose(second(source, channels=channels)[0], expected, atol=1e-11)
    assert not raw.proj


def test_real_channel_types_are_trusted(tmp_path):
    raw = make_raw([*NAMES, "FAF5", "E17", "lid"]).set_channel_types({"lid": "eog"})
    X, _ = second(save(raw, tmp_path / "a_raw.fif"))
    assert (X.ch_names[6:], X._record["left_out"]) == (["FAF5", "E17"], ["lid"])
    epochs = mne.Epochs(raw, tmin=0, tmax=1, baseline=None, verbose="error")
    assert load(epochs)[0].ch_names == X.ch_names
    assert second(save(raw, tmp_path / "a.edf"))[0].ch_names[6:] == ["FAF5"]


def test_sensors_of_several_types_say_so():
    raw = make_raw()
    raw.set_channel_types(
        dict(zip(NAMES, ["mag", "grad"] * 3, strict=True)), on_unit_change="ignore"
    )
    assert second(raw, band=[(8, 12), (12, 30)])[0].ch_types == ["mag", "grad"] * 6
