"""Only the EEG among a headset's columns becomes channels, and all of it does."""

import mne
import numpy as np
import pandas as pd
import pytest

from spdsk import Decoder
from spdsk.datasets import LoadWarning, load
from spdsk.datasets.readers.columns import sort_columns
from tests.datasets.files import LABELS, NAMES, ONSETS, make_raw, second, trials_of
from tests.datasets.xdf_files import TIMES, cues, stream, write_xdf

pytestmark = pytest.mark.filterwarnings("error::spdsk.LoadWarning")

EEG, EXPECTED = 1e6 * make_raw().get_data(), trials_of(make_raw())
ROWS = np.arange(EEG.shape[1])
NOISE = np.random.default_rng(1).standard_normal((24, len(ROWS)))
ACCELERATION = 0.01 * NOISE[:3] + [[0], [0], [1]]
OTHERS = {
    "counter": [ROWS],
    "counter that wraps": [ROWS % 32],
    "clock": [1.7e9 + (ROWS + 0.1 * NOISE[0]) / 128],
    "battery": [90 - ROWS // 500, np.full(len(ROWS), 3.7)],
    "quality": np.digitize(NOISE[:6], [-1, 0, 1]),
    "sparse quality": np.where(ROWS % 64, np.nan, 50 + 10 * NOISE[:2]),
    "held band powers": 100 * abs(NOISE[:20, ROWS // 13]),
    "smooth band powers": 50 + 20 * np.sin(np.outer([1, 2], ROWS) / 300),
    "slow band powers": 0.5 + 0.05 * np.sin(np.arange(20)[:, None] + ROWS / 300),
    "relative band powers": abs(NOISE[:20]) / 4,
    "motion": np.r_[ACCELERATION, NOISE[3:6]],
    "lively motion": np.r_[ACCELERATION, 15 * NOISE[3:6]],
    "motion at half the rate": 40 * NOISE[:3, ROWS // 2],
    "band power of every sample": [np.convolve(EEG[0] ** 2, np.ones(128) / 128, "same")],
    "battery with jitter": [np.round(4100 - ROWS / 400 + NOISE[0])],
    "pulse": [5e4 + 800 * np.sin(ROWS / 17) + 5 * NOISE[0]],
    "empty": [np.full(len(ROWS), np.nan)],
}


def write(folder, kind, columns, names=None):
    markers = np.full(len(ROWS), "", dtype=object)
    markers[128 * np.array(ONSETS, dtype=int)] = LABELS
    if kind == "xdf":
        channels = [(name, "", "") for name in names or ()]
        return write_xdf(
            folder / "a.xdf", stream("amp", "EEG", TIMES, columns.T, 128, channels), cues()
        )
    if kind == "npz":
        np.savez(folder / "a.npz", X=columns, y=markers.astype(str), sfreq=128)
    else:
        table = pd.DataFrame(columns.T, columns=names or [f"ch{i}" for i in range(len(columns))])
        table.assign(Time=TIMES, Marker=markers).to_csv(folder / "a.csv", index=False)
    return folder / f"a.{kind}"


@pytest.mark.parametrize("kind", ["csv", "xdf", "npz"])
@pytest.mark.parametrize("what", OTHERS)
def test_unnamed_columns_are_known_by_what_they_hold(tmp_path, kind, what):
    with pytest.warns(LoadWarning, match="as the EEG, and left out"):
        X, y = second(write(tmp_path, kind, np.r_[EEG, OTHERS[what]]))
    np.testing.assert_allclose(X, EXPECTED)
    assert (y.tolist(), len(X._record["left_out_because"])) == (LABELS, len(OTHERS[what]))


@pytest.mark.parametrize(
    ("what", "unit"),
    [("counter", 1), ("motion", 1), ("motion", 1e-6), *((w, 1) for w in OTHERS if "band" in w)],
)
def test_the_eeg_need_not_come_first(tmp_path, what, unit):
    columns = np.r_[OTHERS[what], unit * EEG[:5]]
    with pytest.warns(LoadWarning, match="left out"):
        np.testing.assert_allclose(second(write(tmp_path, "xdf", columns))[0], EXPECTED[:, :5])


@pytest.mark.parametrize("kind", ["csv", "xdf"])
@pytest.mark.parametrize("form", ["POW.{}.Theta", "Fit {}", "{}_kOhm", "alpha{}", "MOT.Q{}"])
def test_readings_are_known_by_their_names(tmp_path, kind, form):
    others = [form.format(name) for name in NAMES[:3]]
    path = write(tmp_path, kind, np.r_[10 * NOISE[:3], EEG[:2]], [*others, *NAMES[:2]])
    with pytest.warns(LoadWarning, match="is named as another reading"):
        X, _ = second(path)
    assert (X.ch_names, X._record["left_out"]) == (NAMES[:2], others)
    assert second(path, channels=[others[0], "C3"])[0].ch_names == [others[0], "C3"]


def test_motion_and_heart_rate_are_known_by_name_and_electrodes_like_them_are_not():
    kept = ["ch1", "ch2", "ch3", "Gz", "AFz", "Fz", "Rolandic"]
    others = ["HeartRate", "Roll", "Pitch", "Yaw", "ax", "ay", "az", "Fx", "Fy"]
    assert list(sort_columns(kept + others, 10 * NOISE[:16], range(16))[1]) == others


@pytest.mark.parametrize("kind", ["csv", "xdf"])
def test_the_warning_lists_every_column_that_is_left_out(tmp_path, kind):
    others = [f"{sensor} {axis}" for sensor in ("Accelerometer", "Gyroscope") for axis in "XYZ"]
    others += ["GSR", "Battery Level", "Validation Indicator"]
    path = write(tmp_path, kind, np.r_[EEG[:2], NOISE[:9]], ["EEG 1", "EEG 2", *others])
    with pytest.warns(LoadWarning) as caught:
        second(path)
    assert all(name in str(caught[0].message) for name in others)


def test_a_file_of_band_powers_alone_is_refused(tmp_path):
    with pytest.raises(ValueError, match=r"no EEG.*Alpha_C3.*channels option"):
        second(write(tmp_path, "csv", EEG[:2], ["Alpha_C3", "Beta_C3"]))


def test_a_column_of_words_is_left_out(tmp_path):
    path = write(tmp_path, "csv", EEG)
    pd.read_csv(path).assign(Mood="fine").to_csv(path, index=False)
    with pytest.warns(LoadWarning, match=r"\['Mood'\] \(holds no numbers\)"):
        np.testing.assert_allclose(second(path)[0], EXPECTED)


def test_electrodes_and_bipolar_channels_are_kept(tmp_path):
    names = ["C3", "Cz", "C3-Cz", "C4-Cz", "P4-Cz"]
    assert (
        second(write(tmp_path, "csv", EEG[:5] * np.c_[[1, 0, 1, 1, 1]], names))[0].ch_names == names
    )


@pytest.mark.parametrize("kind", ["csv", "xdf"])
@pytest.mark.parametrize("extra", [[], ["battery", "counter"]])
def test_ch_names_name_the_eeg_with_a_dead_electrode_or_every_column(
    tmp_path, kind, extra, recwarn
):
    live = np.c_[[1, 1, 0, 1, 1, 1]]
    path = write(tmp_path, kind, np.r_[EEG * live, [np.ones(len(ROWS)), ROWS]])
    X, _ = second(path, ch_names=NAMES + extra)
    np.testing.assert_allclose(X, EXPECTED * live)
    assert X.ch_names == NAMES


@pytest.mark.parametrize("kind", ["csv", "xdf"])
def test_a_decoder_gets_the_columns_that_it_was_trained_on(tmp_path, kind, recwarn):
    names = [*NAMES[:2], "Alpha_C3"]
    decoder = Decoder("mdm", window=(0, 1), band=(8, 30), channels=names)
    decoder.fit(path := write(tmp_path, kind, EEG[:3], names))
    before = decoder.predict(path)["left"]
    after = decoder.predict(write(tmp_path, kind, np.r_[EEG[:2], EEG[4:5]], names))["left"]
    assert abs(before - after).max() > 1e-3


def recorded_as(signals):
    rng = np.random.default_rng(0)
    seconds, each = np.arange(signals.shape[1]) / 250, rng.random((len(signals), 1))
    mains = 3000 * np.sin(100 * np.pi * seconds)
    loose, railed = signals.copy(), signals.copy()
    loose[:-2] += mains + 300 * rng.standard_normal(loose[:-2].shape)
    railed[1, 1000:] = 187500
    yield from (signals, signals / 1e3, signals / 1e6, signals + 2e5 * each, loose, railed)
    yield from (np.round(signals / 2 + 8192), signals + each**4 * mains, signals.repeat(2, axis=1))
    swaying = signals.copy()
    swaying[[0, -1]] += 3e4 + np.c_[[500, 900]] * np.sin(np.outer([4, 7], seconds))
    yield from (swaying, signals - 50 * each * seconds)
    yield signals + 300 * each * seconds + 2e4 * np.exp(-seconds / 5)


@pytest.mark.parametrize(
    "name",
    ["physionet_mi/S001/S001R04.edf", "formats/test.vhdr", "muse_p300/subject1/run1.csv"],
)
def test_real_eeg_is_never_left_out(data_dir, name):
    if name.endswith("csv"):
        signals = pd.read_csv(data_dir / name).iloc[:6000, 1:5].to_numpy().T
    else:
        signals = 1e6 * mne.io.read_raw(data_dir / name, verbose="error").get_data("eeg", 0, 6000)
    for columns in recorded_as(signals):
        names = [f"ch{i}" for i in range(len(columns))]
        assert sort_columns(names, columns, range(len(names)))[1] == {}


def test_times_that_may_count_samples_warn(tmp_path):
    markers = np.where(ROWS % 1500 == 100, 1 + ROWS // 1500 % 2, 0)
    table = pd.DataFrame({"Time": ROWS, **dict(zip(NAMES, EEG, strict=True)), "Marker": markers})
    table.to_csv(path := tmp_path / "a.csv", index=False)
    assert load(path, window=(0, 0.1), sfreq=128)[0].sfreq == 128
    with pytest.warns(LoadWarning, match="count samples"):
        load(path, window=(0, 0.1))
