import mne
import numpy as np
import pytest
from sklearn.model_selection import LeaveOneGroupOut, cross_val_score
from sklearn.pipeline import make_pipeline

from spdsk import MDM, TSLR, Covariances, RiemannianAlignment
from spdsk.datasets import LoadWarning, load
from spdsk.preprocessing.presets import PRESETS
from tests.datasets.files import LABELS, NAMES, make_raw, save, second, trials_of

pytestmark = pytest.mark.filterwarnings("error::spdsk.LoadWarning")


@pytest.fixture
def file(tmp_path):
    return save(make_raw(), tmp_path / "a_raw.fif")


def iir(raw, *band):
    return raw.filter(*band, method="iir", verbose="error")


@pytest.mark.parametrize(
    ("options", "by_mne"),
    [
        ({"band": (8, 30)}, lambda raw: iir(raw, 8, 30)),
        ({"band": (None, 30)}, lambda raw: iir(raw, None, 30)),
        ({"band": (1, None)}, lambda raw: iir(raw, 1, None)),
        ({"notch": 50}, lambda raw: raw.notch_filter(50, method="iir")),
        ({"resample": 64}, lambda raw: raw.resample(64)),
        ({"channels": ["EEG PZ-REF", "c3"]}, lambda raw: raw.pick(["Pz", "C3"])),
        ({"reference": "average"}, lambda raw: raw.set_eeg_reference()),
        (
            {"reference": ["Fz", "Oz"], "channels": ["C4", "C3"]},
            lambda raw: raw.set_eeg_reference(["Fz", "Oz"]).pick(["C4", "C3"]),
        ),
        (
            {"preset": "stiefel-graph", "resample": False},
            lambda raw: iir(raw, 5, 45).set_eeg_reference(),
        ),
    ],
)
def test_options_equal_mne(file, options, by_mne):
    window = (-0.25, 1.5)
    X, _ = load(file, window=window, **options)
    np.testing.assert_allclose(X, trials_of(by_mne(make_raw()), window), atol=1e-13)


def test_several_bands_are_stacked(file):
    X, _ = second(file, band=[(8, 12), (20, 24)], reference="average")
    np.testing.assert_allclose(X[:, 6:], second(file, band=(20, 24), reference="average")[0])
    assert X.ch_names[5:7] == ["Oz 8-12 Hz", "C3 20-24 Hz"]


@pytest.mark.parametrize(
    ("preset", "n_times"),
    {
        "motor-imagery": 384, "erp": 102, "ssvep": 384, "congruence-networks": 384,
        "token-transformer": 438, "stiefel-graph": 750, "repspd": 700,
    }.items(),
)  # fmt: skip
def test_presets(tmp_path, preset, n_times):
    X, _ = load(save(make_raw(seconds=16), tmp_path / "a_raw.fif"), preset=preset)
    assert X.shape == (4, 6, n_times)
    assert X.sfreq == (PRESETS[preset].resample or 128)


@pytest.mark.parametrize("events", [{"left": "L"}, ["left=L"], "LEFT=L"])
def test_events_choose_and_rename(file, events):
    X, y = second(file, events=events)
    np.testing.assert_array_equal(X, trials_of(make_raw())[[0, 3]])
    assert y.tolist() == ["L", "L"]


def test_artefacts_bad_spans_and_nans_cost_only_their_trials(tmp_path):
    raw = make_raw()
    raw._data[0, 2 * 128 + 60] = 1e-2
    raw._data[1, 8 * 128 + 5] = np.nan
    raw.annotations.append([5.5, 13.5], [0.1, 0], ["BAD_blink", "left"])
    tally = "Kept 1 trials.*1 ran outside.*2 overlapped.*1 swung by more than 150 µV"
    with pytest.warns(LoadWarning, match=tally):
        X, _ = second(save(raw, tmp_path / "a_raw.fif"), band=(8, 30), reject=150)
    np.testing.assert_allclose(X, trials_of(iir(make_raw(), 8, 30))[3:], atol=1e-12)


def test_channels_are_matched_by_name(tmp_path):
    raw = make_raw()
    save(raw, tmp_path / "ann_raw.fif")
    other = raw.copy().pick(NAMES[:0:-1]).rename_channels(lambda name: f"EEG {name.upper()}-REF")
    save(other, tmp_path / "bo_raw.fif")
    with pytest.warns(LoadWarning, match=r"bo_raw.fif lacks \['C3'\]"):
        X, _ = second(tmp_path, reference="average")
    np.testing.assert_allclose(X[:4], X[4:])
    assert X.ch_names == NAMES[1:]
    assert X.positions[1, 0] > 0.05  # C4, on the right
    with pytest.raises(ValueError, match=r"bo_raw.fif: It has no channel \['C3'\]"):
        second(tmp_path, channels=["C3", "C4"])


def test_only_brain_channels_are_used_by_default(tmp_path):
    file = save(make_raw(["1", "2", "EOG-left", "Trigger", "ECG"]), tmp_path / "a.edf")
    assert second(file)[0].ch_names == ["1", "2"]
    assert second(file, channels=["ECG", 1])[0].ch_names == ["ECG", "1"]


def test_a_bad_channel_is_interpolated(tmp_path):
    renamed = "colin27_1005" in mne.channels.get_builtin_montages()
    raw = make_raw().set_montage("colin27_1005" if renamed else "standard_1005")
    raw.info["bads"] = ["Cz"]
    with pytest.warns(LoadWarning, match=r"\['Cz'\] are marked bad"):
        X, _ = second(save(raw, tmp_path / "a_raw.fif"))
    mended = raw.interpolate_bads(origin=(0, 0, 0.04))
    np.testing.assert_allclose(X, trials_of(mended), atol=1e-10)


def test_differing_rates_become_the_lowest(tmp_path):
    save(make_raw(sfreq=256), tmp_path / "ann_raw.fif")
    save(make_raw(), tmp_path / "bo_raw.fif")
    with pytest.warns(LoadWarning, match="bo_raw.fif has 128 Hz and .*ann_raw.fif has 256"):
        X, _ = second(tmp_path)
    np.testing.assert_allclose(X[:4], trials_of(make_raw(sfreq=256).resample(128)), atol=1e-13)
    assert X.sfreq == 128


def test_selection_reads_no_other_file(tmp_path):
    for name in ("S001/day1", "S001/day2", "S002/day1"):
        save(make_raw(), tmp_path / f"{name}_raw.fif")
    (tmp_path / "S003").mkdir()
    (tmp_path / "S003/day1_raw.fif").write_text("broken")
    for subjects in ([1], "01", ["S001"]):
        assert set(second(tmp_path, subjects=subjects, sessions="2")[0].domains) == {"1/2"}
    with pytest.raises(ValueError, match=r"no subject '7'.*\['1', '2', '3'\]"):
        second(tmp_path, subjects=[7])


def test_a_file_without_the_markers_is_named(tmp_path):
    save(make_raw(), tmp_path / "run1_raw.fif")
    save(make_raw().set_annotations(None), tmp_path / "run2_raw.fif")
    with pytest.warns(LoadWarning, match="gave no trial.*run2_raw"):
        assert second(tmp_path)[1].tolist() == LABELS


def test_one_cue_gives_one_trial(tmp_path):
    raw = make_raw()
    raw.set_annotations(raw.annotations + mne.Annotations([2, 5], 0, ["left", "start"]))
    file = save(raw, tmp_path / "a_raw.fif")
    assert second(file, events=["left", "right"])[1].tolist() == LABELS
    with pytest.raises(ValueError, match=r"both mark the trial at 5\.000 s"):
        second(file)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": None}, "give a preset"),
        ({"window": (2, 1)}, "start first"),
        ({"window": (500, 3500)}, "4 ran outside the recording. Check the window"),
        ({"window": (0, 1e18)}, "edge of window"),
        ({"resample": 1e6}, "resample=1e\\+06 (is 7,812 times|needs)"),
        ({"window": (0, 0.001)}, "under 2 samples"),
        ({"preset": "p300"}, "preset must be one of"),
        ({"events": ["left", "rihgt"]}, r"\['rihgt'\]. They have \['left', 'right'\]"),
        ({"band": (30, 8)}, "band must be"),
        ({"band": 8}, "band must be"),
        ({"band": (8, 40), "resample": 64}, "40 Hz is not below half"),
        ({"notch": 64}, "Lower the notch"),
        ({"reject": 100e-6}, "its unit is microvolts"),
        ({"channels": ["C3", "c3"]}, "twice"),
        ({"reference": "M1"}, "no channel"),
        ({"sfreq": 250}, "use the resample option"),
        ({"sessions": ["T"]}, "no session 'T'. The data has none"),
    ],
)
def test_mistakes_are_named(file, options, message):
    with pytest.raises(ValueError, match=message):
        second(file, **options)


def test_a_missing_path(tmp_path):
    with pytest.raises(FileNotFoundError, match="no file or folder"):
        load(tmp_path / "absent")


# The references keep the sample at the end of the window.
@pytest.mark.parametrize(
    ("folder", "options", "reference"),
    [
        (
            "physionet_mi",
            {"events": ["T1", "T2"], "window": (0.5, 3.5 + 1 / 160), "band": (8, 30)},
            [62.8, 63.1],
        ),
        (
            "ssvep_exoskeleton",
            {"window": (2, 4 + 1 / 256), "band": [(f - 0.5, f + 0.5) for f in (13, 17, 21)]},
            [66.1, 56.0],
        ),
    ],
)
def test_reference_scores(data_dir, folder, options, reference):
    X, y = load(data_dir / folder, **options)
    C = make_pipeline(Covariances(), RiemannianAlignment()).fit_transform(X)
    found = [
        100 * cross_val_score(model, C, y, groups=X.subjects, cv=LeaveOneGroupOut()).mean()
        for model in (MDM(), TSLR())
    ]
    assert found == pytest.approx(reference, abs=0.3)


def test_muse_reference_score(data_dir):
    X, y = load(data_dir / "muse_p300", preset="erp", subjects=1)
    assert (X.ch_names, X.sfreq) == (["TP9", "AF7", "AF8", "TP10"], 256)
    model = make_pipeline(Covariances(form="erp"), TSLR())
    assert cross_val_score(model, X, y, scoring="roc_auc").mean() == pytest.approx(0.75, abs=0.01)


def test_stored_trials_that_overlap_are_known_to_after_filtering():
    signal = make_raw().get_data()
    windows = np.array([signal[:, start : start + 128] for start in range(0, 1280, 64)])
    X, _ = load((windows, np.arange(20) % 2), sfreq=128, band=(8, 30))
    np.testing.assert_allclose(X.spans[:, 1], np.arange(20) / 2)
    assert len(set(X.spans[:, 0])) == 1


def test_a_copied_file_is_another_recording(tmp_path):
    for name in ("ann", "bo", "cy"):
        save(make_raw(), tmp_path / f"{name}_raw.fif")
    X, _ = second(tmp_path)
    assert len(set(X.spans[:, 0])) == 3
    np.testing.assert_array_equal(X.spans[:4], second(make_raw())[0].spans)
