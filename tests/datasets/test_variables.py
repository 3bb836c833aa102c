"""The layouts in which labs save MATLAB and NumPy files."""

import numpy as np
import pytest

from spdsk.datasets import LoadWarning, load
from spdsk.datasets.loading import read
from tests.datasets.files import LABELS, NAMES, ONSETS, make_raw, second, trials_of
from tests.datasets.test_arrays import SIGNALS, write
from tests.support import random_spd

pytestmark = pytest.mark.filterwarnings("error::spdsk.LoadWarning")

RECORDING = make_raw().get_data()
SAMPLES, CODES = 128 * np.array(ONSETS, dtype=int), np.array([1, -1, -1, 1])
TRIGGERS = np.zeros(RECORDING.shape[1])
TRIGGERS[SAMPLES[:, None] + np.arange(100)] = CODES[:, None]


@pytest.fixture
def mat(tmp_path):
    return lambda **variables: write(tmp_path / "a.mat", **variables)


def cells(items):
    array = np.empty(len(items), dtype=object)
    array[:] = [None] * len(items)
    for i, item in enumerate(items):
        array[i] = item
    return array


def structs(**fields):
    return np.rec.fromarrays([cells(list(v)) for v in fields.values()], names=list(fields))


def fieldtrip(**changes):
    time = np.arange(128) / 128 - 0.25
    fields = {"trial": cells(SIGNALS), "time": cells([time] * 4), "label": cells(NAMES)}
    history = {"previous": {"trials": "all", "label": cells(NAMES[:3])}}
    return (
        fields | {"trialinfo": CODES, "hdr": {"Fs": 512}, "fsample": 128, "cfg": history} | changes
    )


@pytest.mark.parametrize("n_trials", [24, 8])
def test_label_may_name_the_channels(mat, n_trials):
    names = [*NAMES, "P3", "P4"]
    data, y = np.random.default_rng(0).standard_normal((n_trials, 8, 256)), np.arange(n_trials) % 2
    X, labels = load(mat(study={"data": data, "label": cells(names), "fs": 128, "trialinfo": y}))
    np.testing.assert_array_equal(X, data)
    assert (labels.tolist(), X.ch_names) == (y.tolist(), names)


def test_fieldtrip(mat):
    X, y = load(mat(data=fieldtrip()), window=(0, 0.5))
    np.testing.assert_array_equal(X, SIGNALS[..., 32:96])
    assert (y.tolist(), X.ch_names, X.sfreq) == (CODES.tolist(), NAMES, 128)


def test_fieldtrip_trials_of_unequal_length_are_aligned_by_their_times(mat):
    parts = [slice(0, 128), slice(16, 128), slice(0, 100), slice(8, 120)]
    trials = cells([trial[:, part] for trial, part in zip(SIGNALS, parts, strict=True)])
    data = fieldtrip(trial=trials, time=cells([np.arange(128)[p] / 128 - 0.25 for p in parts]))
    del data["fsample"], data["hdr"]
    with pytest.warns(LoadWarning, match="cut to the 84 they share"):
        X, _ = load(mat(data=data), window=(0, 0.5))
    np.testing.assert_array_equal(X, SIGNALS[..., 32:96])


def test_a_column_of_trialinfo(mat):
    path = mat(data=fieldtrip(trialinfo=np.c_[CODES, [7, 7, 8, 8]]))
    with pytest.warns(LoadWarning, match="y=data.trialinfo.2"):
        assert load(path)[1].tolist() == CODES.tolist()
    assert load(path, variables=["y=data.trialinfo.2"])[1].tolist() == [7, 7, 8, 8]


@pytest.mark.parametrize("n_trials", [4, 3])
def test_matrices_with_the_trials_last(mat, n_trials):
    C = random_spd(n_trials, 3)
    path = mat(result={"deep": {"P": C.transpose(1, 2, 0)}}, Label=CODES[:n_trials])
    with pytest.raises(ValueError, match=rf"no variable X.*result.deep.P \(3, 3, {n_trials}\)"):
        load(path)
    for name in ("result.deep.P", "P"):
        np.testing.assert_array_equal(load(path, variables={"X": name, "y": "Label"})[0], C)


def test_matrices_of_several_bands(mat):
    C = random_spd(8, 3).reshape(4, 2, 3, 3)
    np.testing.assert_array_equal(load(mat(X=C.transpose(2, 3, 1, 0), y=CODES))[0], C)


def test_one_struct_per_trial(mat):
    X, y = load(mat(trials=structs(data=SIGNALS, label=LABELS)))
    np.testing.assert_array_equal(X, SIGNALS)
    assert y.tolist() == LABELS


CONTINUOUS = {
    "triggers": {"data": RECORDING, "trigger": TRIGGERS, "fs": 128},
    "g.tec": {"y": RECORDING.T, "trig": TRIGGERS[:, None], "fs": 128},
    "a trigger channel": {
        "data": np.r_[RECORDING, [TRIGGERS]], "label": cells([*NAMES, "TRIG"]), "fs": 128
    },
    "BBCI": {
        "cnt": RECORDING.T,
        "mrk": {"pos": SAMPLES + 1, "y": CODES},
        "nfo": {"fs": 128, "clab": cells(NAMES)},
    },
    "BNCI": {"data": {"X": RECORDING.T, "trial": SAMPLES + 1, "y": CODES, "fs": 128}},
    "EEGLAB": {
        "EEG": {
            "data": RECORDING, "srate": 128, "trials": 1, "chanlocs": structs(labels=NAMES),
            "times": np.arange(RECORDING.shape[1]) / 0.128,
            "event": structs(type=[1, "-1", -1, 1], latency=SAMPLES + 1.0),
        }
    },
    "FieldTrip": {
        "data": {"trial": cells([RECORDING]), "label": cells(NAMES), "fsample": 128},
        "event": structs(type=["STATUS"] * 4, sample=SAMPLES + 1, value=CODES),
    },
    "a table": {"eeg": RECORDING, "events": np.c_[SAMPLES + 1, CODES], "fs": 128},
    "classes first": {"eeg": RECORDING, "events": np.r_[[CODES], [SAMPLES + 1]], "fs": 128},
    "MNE's table": {"eeg": RECORDING, "events": np.c_[SAMPLES + 1, [0] * 4, CODES], "fs": 128},
    "seconds": {"eeg": RECORDING, "events": np.c_[ONSETS, CODES], "fs": 128},
}  # fmt: skip


@pytest.mark.parametrize("layout", CONTINUOUS)
def test_a_continuous_signal(mat, layout):
    X, y = second(mat(**CONTINUOUS[layout]))
    np.testing.assert_array_equal(X, trials_of(make_raw()))
    assert y.tolist() == ["1", "-1", "-1", "1"]


def test_numpy_counts_samples_from_zero(tmp_path):
    path = write(tmp_path / "a.npz", X=RECORDING, events=np.c_[SAMPLES, CODES], sfreq=128)
    np.testing.assert_array_equal(second(path)[0], SIGNALS)


def test_a_row_of_the_signal_as_triggers_is_no_channel(mat):
    path = mat(rec=np.r_[RECORDING, [TRIGGERS]])
    X, _ = second(path, variables={"X": "rec", "y": "rec.7"}, sfreq=128)
    np.testing.assert_array_equal(X, SIGNALS)


def test_cells_of_runs(mat):
    empty = {"X": RECORDING.T + 1, "trial": [], "y": [], "fs": 128}
    run = CONTINUOUS["BNCI"]["data"]
    path = mat(data=cells([empty, run, run]))
    with pytest.warns(LoadWarning, match="3 cells were joined"):
        X, _ = second(path, band=(1, 30))
    alone, _ = second(path, band=(1, 30), variables={"X": "data.2.X"})
    np.testing.assert_allclose(X, np.r_[alone, alone], atol=1e-15)


def test_files_without_labels(mat):
    loaded = read(mat(X=SIGNALS, fs=128), labelled=False)
    assert (loaded.X.shape, loaded.y.tolist()) == (SIGNALS.shape, [""] * 4)
    X, y = second(mat(X=RECORDING, fs=128), pattern="{label}.mat", every=7)
    assert (X.shape, y.tolist()) == ((2, 6, 128), ["a", "a"])


@pytest.mark.parametrize(
    ("variables", "given", "message"),
    [
        ({"data": np.zeros((17792, 6)), "label": cells(NAMES)}, None, r"data \(17792, 6\)"),
        ({"data": np.zeros((17792, 6)), "label": np.arange(6)}, None, "no variable y holds"),
        ({"data": np.zeros((17792, 6)), "L": np.arange(6)}, ["y=L"], "no marker per sample"),
        ({"data": SIGNALS, "label": cells(NAMES)}, None, "no variable y"),
        ({"a": {"X": SIGNALS}, "b": {"X": 2 * SIGNALS}, "y": CODES}, None, r"'a.X', 'b.X'\] may"),
        ({"X": RECORDING, "y": RECORDING[0]}, None, "too many different values"),
        ({"X": RECORDING, "pos": 8 * SAMPLES, "y": CODES}, None, "neither samples nor seconds"),
        ({"X": RECORDING, "events": np.c_[SAMPLES, CODES, [5, 5, 6, 6]]}, None, "in doubt"),
        ({"X": SIGNALS, "y": CODES}, {"X": "Q"}, r"no variable 'Q'; it has X \(4, 6, 128\)"),
        ({"X": SIGNALS, "y": CODES}, {"labels": "y"}, "keys of variables"),
    ],
)
def test_what_is_implausible_is_refused(mat, variables, given, message):
    with pytest.raises(ValueError, match=message):
        second(mat(**variables), variables=given, sfreq=128)


def test_axes_in_doubt_are_stated(mat):
    with pytest.warns(LoadWarning, match="4 trials of 4 channels and 128 samples"):
        X, _ = load(mat(X=SIGNALS[:, :4].transpose(1, 2, 0), y=CODES))
    np.testing.assert_array_equal(X, SIGNALS[:, :4])


def test_a_struct_names_its_own_likeliest_field(mat):
    other = {"latency": SAMPLES, "type": [5] * 4}
    path = mat(sig=RECORDING, Fs=128, keys=other, cues={"latency": SAMPLES + 1, "type": CODES})
    X, y = second(path, variables={"X": "sig", "y": "cues"})
    np.testing.assert_array_equal(X, SIGNALS)
    assert y.tolist() == ["1", "-1", "-1", "1"]


def test_label_may_number_the_channels(mat):
    X, y = load(mat(s={"data": SIGNALS, "label": np.arange(6) + 1, "info": {"targets": CODES}}))
    assert (X.shape, y.tolist()) == (SIGNALS.shape, CODES.tolist())


def test_the_user_names_the_channels(mat):
    assert load(mat(X=random_spd(4, 6), y=CODES), ch_names=NAMES)[0].ch_names == NAMES
    for source in (mat(data=fieldtrip(time=[])), make_raw()):
        X, _ = second(source, ch_names=NAMES[::-1], channels=NAMES[0])
        np.testing.assert_array_equal(X, SIGNALS[:, -1:])
        with pytest.raises(ValueError, match="ch_names has 2 names"):
            second(source, ch_names=NAMES[:2])


@pytest.mark.parametrize("stated", [{"hdr": {"Fs": 1000.0}}, {"fsample": 1000.0}])
def test_fieldtrips_times_give_the_rate_before_its_header(mat, stated, recwarn):
    trials = {"trial": cells(SIGNALS), "time": cells([np.arange(128) / 128] * 4)}
    X, _ = load(mat(data={**trials, "label": cells(NAMES), "trialinfo": CODES, **stated}))
    assert (X.sfreq, len(recwarn)) == (128, "fsample" in stated)


@pytest.mark.parametrize("per_second", [1, 1000])
def test_a_time_axis_gives_the_rate_of_any_array(mat, per_second):
    times = per_second * np.arange(RECORDING.shape[1]) / 128
    for variables in (
        {"X": SIGNALS, "times": times[:128]},
        {"X": RECORDING, "times": times, "pos": SAMPLES},
    ):
        with pytest.warns(LoadWarning, match="srate is 512 Hz, but its times give 128 Hz"):
            assert second(mat(y=CODES, srate=512, **variables))[0].sfreq == 128


@pytest.mark.parametrize("onsets", [SAMPLES, SAMPLES / 128])
def test_events_after_the_recording_stopped_are_counted(mat, onsets):
    with pytest.warns(LoadWarning, match="Kept 2 trials. Of the others, 2 ran outside"):
        second(mat(X=RECORDING[:, : 7 * 128], pos=onsets, y=CODES, fs=128))
