import struct
from functools import partial

import numpy as np
import pytest
import pyxdf

from spdsk import Decoder
from spdsk.datasets import LoadWarning, load
from tests.datasets.files import LABELS, NAMES, ONSETS, make_raw, second
from tests.datasets.xdf_files import EXPECTED, SAMPLES, TIMES, cues, eeg, stream, write_xdf

pytestmark = pytest.mark.filterwarnings("error::spdsk.LoadWarning")


@pytest.fixture
def xdf(tmp_path):
    return partial(write_xdf, tmp_path / "a.xdf")


def test_markers_from_another_clock_and_jittered_stamps(xdf):
    jittered = TIMES + np.random.default_rng(0).uniform(-0.01, 0.01, len(TIMES))
    X, y = second(xdf(cues(lag=70), eeg(times=jittered, values=SAMPLES / 1000, unit="mV")))
    np.testing.assert_allclose(X, EXPECTED)
    assert (y.tolist(), X.ch_names, X.sfreq) == (LABELS, NAMES, 128)


def test_repeated_packets_are_read_once(xdf):
    twice = np.repeat(np.arange(len(TIMES)).reshape(-1, 8), 2, axis=0).ravel()
    with pytest.warns(LoadWarning, match="repeat an earlier row"):
        X, _ = second(xdf(cues(), eeg(times=TIMES[twice], values=SAMPLES[twice])))
    np.testing.assert_allclose(X, EXPECTED)


def test_a_dropout_shifts_no_trial_and_markers_outside_give_none(xdf):
    kept = (TIMES < 105.5) | (TIMES > 105.8)
    marks = cues(onsets=[-0.3, *ONSETS, 105.6 - 100, 15], labels=["left", *LABELS, "left", "left"])
    with pytest.warns(LoadWarning, match="2 ran outside .* 1 came during a dropout.* 1 overlapped"):
        X, _ = second(xdf(eeg(times=TIMES[kept], values=SAMPLES[kept]), marks))
    np.testing.assert_allclose(X, EXPECTED[[0, 2, 3]])


def test_a_clock_reset(xdf):
    times = np.where(TIMES < 107, TIMES, TIMES - 90)
    offsets = [(100 + t, 0) for t in range(7)] + [(17 + t, 90) for t in range(7)]
    np.testing.assert_allclose(second(xdf(eeg(times=times, offsets=offsets), cues()))[0], EXPECTED)


def test_a_choice_among_streams(xdf):
    path = xdf(eeg("ann"), eeg("bo", values=-SAMPLES), cues(), cues("keys", [3.0], ["space"]))
    with pytest.raises(ValueError, match=r"1: 'ann' \(6 channels at 128 Hz\).*streams option"):
        second(path)
    with pytest.warns(LoadWarning, match="were taken together"):
        assert len(second(path, streams="ann")[1]) == 5
    np.testing.assert_allclose(second(path, streams=[2, "CUES"])[0], -EXPECTED)
    with pytest.raises(ValueError, match="no stream 'cy'"):
        second(path, streams="cy")


def test_a_trigger_channel_and_channels_of_other_types(xdf):
    triggers = np.zeros(len(SAMPLES))
    triggers[128 * np.array(ONSETS, dtype=int)] = [1, 2, 2, 1]
    extra = [("X", "ACC", "g"), ("T", "Trigger", "")]
    X, y = second(xdf(eeg(values=np.c_[SAMPLES, SAMPLES[:, 0], triggers], extra=extra)))
    np.testing.assert_allclose(X, EXPECTED)
    assert (y.tolist(), X._record["left_out"]) == (list("1221"), ["X"])


def test_a_truncated_file(xdf):
    path = xdf(cues(), eeg())
    path.write_bytes(path.read_bytes()[:-32000])
    with pytest.warns(LoadWarning) as caught:
        np.testing.assert_allclose(second(path)[0], EXPECTED[:3])
    assert "truncated" in str(caught[0].message)


def test_the_formats_own_examples(data_dir, recwarn):
    path = data_dir / "xdf/clock_resets.xdf"
    X, y = load(path, window=(0, 0.2))
    assert "claims 100 Hz, but its times give 93 Hz, which was used" in str(recwarn[0].message)
    marks, samples = pyxdf.load_xdf(path, dejitter_timestamps=False)[0]
    assert (X.shape[1:], X.sfreq, len(X)) == ((8, 19), 93, pytest.approx(175, abs=5))
    assert set(y) == {text for (text,) in marks["time_series"]}
    rows = [np.argmin(abs(samples["time_series"] - 1e6 * t[:, 0]).sum(axis=1)) for t in X.data]
    errors = abs(samples["time_stamps"][rows, None] - marks["time_stamps"]).min(axis=1)
    assert errors.max() < 0.03
    assert load(data_dir / "xdf/minimal.xdf", window=(0, 0.2))[0].shape[1:] == (3, 2)
    X, _ = load(data_dir / "xdf/empty_streams.xdf", window=(0, 2), pattern="{label}.xdf", every=2)
    assert X.shape == (5, 1, 2)


def test_a_chunk_that_claims_too_much(xdf):
    with pytest.raises(ValueError, match="claims more samples"):
        second(xdf(eeg(), [*cues(), (3, b"\4" + struct.pack("<I", 2**31))]))


@pytest.mark.parametrize("kind", ["EEG", "Data"])
@pytest.mark.parametrize("options", [{}, {"streams": "amp"}, {"sfreq": 128}])
def test_a_stream_with_no_nominal_rate(xdf, kind, options):
    X, y = second(xdf(stream("amp", kind, TIMES, SAMPLES), cues()), **options)
    np.testing.assert_allclose(X, EXPECTED)
    assert (y.tolist(), X.sfreq) == (LABELS, 128)


def test_the_times_give_the_rate_before_the_header(xdf):
    jittered = TIMES + np.random.default_rng(0).uniform(-0.003, 0.003, len(TIMES))
    with pytest.warns(LoadWarning, match="claims 500 Hz, but its times give 128 Hz"):
        X, _ = second(xdf(stream("amp", "EEG", jittered, SAMPLES, 500), cues()))
    np.testing.assert_allclose(X, EXPECTED)


@pytest.mark.parametrize("labels", [(), ("MarkerTime", "MarkerValue", "CurrentTime")])
@pytest.mark.parametrize("codes", [[1, 2, 2, 1], [7, 7, 7, 7]])
def test_the_classes_are_not_in_a_marker_streams_times(xdf, labels, codes):
    times = np.add(ONSETS, 100)
    channels = [(label, "", "") for label in labels]
    marks = stream("cues", "Markers", times, np.c_[times, codes, times + 0.01], 0, channels)
    assert second(xdf(eeg(), marks))[1].tolist() == list(map(str, codes))


def test_the_times_say_whether_equal_markers_are_one(xdf):
    sparse = stream("cues", "Markers", np.add(ONSETS, 100), np.c_[[1, 2, 2, 1]], 100)
    assert second(xdf(eeg(), sparse))[1].tolist() == list("1221")
    held = stream("cues", "Markers", TIMES, np.repeat(["0", "left"], len(TIMES) // 2), 128)
    assert second(xdf(eeg(), held))[1].tolist() == ["left"]


def test_a_choice_among_a_marker_streams_channels(xdf):
    values = np.c_[[5, 5, 6, 6], [1, 2, 2, 1]]
    path = xdf(eeg(), stream("cues", "Markers", np.add(ONSETS, 100), values))
    with pytest.warns(LoadWarning, match=r"channel '1', not from \['2'\]. The marker option"):
        assert second(path)[1].tolist() == list("5566")
    assert second(path, marker=2)[1].tolist() == list("1221")


@pytest.mark.parametrize(
    ("recorded", "why"),
    [((TIMES < 104) | (TIMES > 109), "came during a dropout"), (TIMES < 107, "ran outside")],
)
def test_cues_from_when_no_eeg_came_are_counted(xdf, recorded, why):
    path = xdf(eeg(times=TIMES[recorded], values=SAMPLES[recorded]), cues(labels=list("abcd")))
    with pytest.warns(LoadWarning, match=f"Kept 2 trials. Of the others, 2 {why}"):
        X, _ = second(path)
    decoder = Decoder("mdm", window=(0, 1)).fit(make_raw())
    table = decoder.predict(path, events=list("abcd"))
    assert (table["usable"].sum(), table["usable"].all()) == (2, False)
    np.testing.assert_allclose(X, EXPECTED[[0, 3 if recorded[-1] else 1]])


def test_a_cue_in_a_dropout_ends_the_state_before_it(xdf):
    kept = (TIMES < 104.5) | (TIMES > 105.5)
    with pytest.warns(LoadWarning, match="1 came during a dropout"):
        _, y = second(
            xdf(eeg(times=TIMES[kept], values=SAMPLES[kept]), cues(labels=list("abcd"))), every=1
        )
    assert y.tolist() == list("aacccddd")
