import shutil

import mne
import mne_bids
import numpy as np
import pytest
from scipy.io import savemat

from spdsk.datasets import LoadWarning, load
from tests.datasets.files import LABELS, NAMES, ONSETS, make_raw, save, second, trials_of


@pytest.mark.parametrize("name", ["a_raw.fif", "a_raw.fif.gz", "a.edf", "a.bdf", "a.vhdr"])
def test_formats(tmp_path, name):
    raw = make_raw()
    if name.endswith("vhdr"):
        raw.annotations.rename({"left": "Stimulus/S  1", "right": "Stimulus/S 12"})
    events = {"S1": "left", 12: "right"} if name.endswith("vhdr") else None
    X, y = second(save(raw, tmp_path / name), events=events)
    np.testing.assert_allclose(X, trials_of(raw), atol=2e-9)
    assert (y.tolist(), X.ch_names, X.sfreq) == (LABELS, NAMES, 128)


@pytest.mark.parametrize(
    ("name", "events", "shape"),
    [
        ("eeglab_data.set", ["square"], (80, 32, 32)),
        ("test.vhdr", ["S255"], (5, 26, 250)),
        ("test.bdf", None, (1, 66, 512)),
    ],
)
def test_files_of_other_programs(data_dir, name, events, shape):
    assert load(data_dir / "formats" / name, events=events, window=(0, 0.25))[0].shape == shape


def test_a_gdf_equals_its_fif_twin(data_dir):
    # The two files mark each cue one sample apart.
    gdf, _ = second(data_dir / "formats/ssvep.gdf", events=[32779], window=(1 / 256, 257 / 256))
    fif, _ = second(data_dir / "ssvep_exoskeleton/subject01/session1_raw.fif")
    np.testing.assert_allclose(gdf.data * 1e6, fif, atol=1e-6)


@pytest.mark.parametrize("where", ["event file", "stimulus channel", "annotations"])
def test_markers_of_a_cropped_recording(tmp_path, where):
    raw = make_raw([*NAMES, "STI 014"])
    raw.set_channel_types({"STI 014": "stim"}, on_unit_change="ignore")
    raw.annotations.rename({"left": "1", "right": "2"})
    expected, events = trials_of(raw)[:, :-1], mne.events_from_annotations(raw, verbose="error")[0]
    raw._data[-1] = 0
    if where == "stimulus channel":
        raw.add_events(events, "STI 014")
    if where == "event file":
        mne.write_events(tmp_path / "a-eve.fif", events)
    if where != "annotations":
        raw.set_annotations(None)
    X, y = second(save(raw.crop(1), tmp_path / "a_raw.fif"))
    np.testing.assert_array_equal(X, expected)
    assert y.tolist() == ["1", "2", "2", "1"]


def test_saved_epochs(tmp_path):
    raw = make_raw()
    epochs = mne.Epochs(raw, tmin=-0.5, tmax=1.5, baseline=None, preload=True, verbose="error")
    epochs.save(tmp_path / "subject3-epo.fif", fmt="double")
    X, y = second(tmp_path)
    np.testing.assert_array_equal(X, trials_of(raw))
    assert (y.tolist(), set(X.subjects)) == (LABELS, {3})
    assert load(tmp_path, preset="motor-imagery")[0].shape[-1] == 257  # too short for its window
    with pytest.raises(ValueError, match=r"run from -0\.5 to 1\.5"):
        load(tmp_path, window=(1, 3))


def test_eeglab_epochs(tmp_path):
    data = trials_of(make_raw())

    def records(**columns):
        return np.rec.fromarrays(
            [np.array(c, dtype=object) for c in columns.values()], names=list(columns)
        )

    fields = {"nbchan": 6, "trials": 4, "pnts": 128, "srate": 128.0, "xmin": 0.0, "xmax": 127 / 128}
    fields |= {
        "data": data.transpose(1, 2, 0) * 1e6,
        "chanlocs": records(labels=NAMES),
        "event": records(type=LABELS, latency=[1, 129, 257, 385], epoch=[1, 2, 3, 4]),
        "epoch": records(event=[1, 2, 3, 4], eventtype=LABELS, eventlatency=[0] * 4),
    }
    savemat(tmp_path / "a.set", fields)
    X, y = load(tmp_path)
    np.testing.assert_allclose(X, data, rtol=1e-5)
    assert y.tolist() == LABELS


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_bids_tree_with_its_sidecars(tmp_path):
    for subject in ("01", "02"):
        for session in ("a", "b"):
            place = mne_bids.BIDSPath(subject, session, "mi", root=tmp_path, datatype="eeg")
            mne_bids.write_raw_bids(
                make_raw(), place, event_id={"left": 1, "right": 2}, format="EDF",
                allow_preload=True, verbose="error",
            )  # fmt: skip
    for sidecar in tmp_path.rglob("*events.tsv"):
        sidecar.write_text(sidecar.read_text("utf-8").replace("left", "feet"), "utf-8")
    before = sorted(tmp_path.rglob("*"))
    X, y = second(tmp_path)
    assert X.domains[:: len(ONSETS)].tolist() == ["1/a", "1/b", "2/a", "2/b"]
    assert set(y) == {"feet", "right"}
    assert set(second(tmp_path / "sub-02")[0].subjects) == {2}
    assert sorted(tmp_path.rglob("*")) == before


def cut_short(path, share):
    path.write_bytes(path.read_bytes()[: int(path.stat().st_size * share)])


@pytest.mark.parametrize(("name", "holder"), [("a.edf",) * 2, ("a.bdf",) * 2, ("a.vhdr", "a.eeg")])
def test_a_truncated_recording_is_read_and_named(tmp_path, name, holder):
    raw = make_raw()
    raw.annotations.rename({"left": "Stimulus/S  1", "right": "Stimulus/S  2"})
    save(raw, tmp_path / name)
    cut_short(tmp_path / holder, 0.55)
    with pytest.warns(LoadWarning, match=f"{name}: .*truncated"):
        X, _ = second(tmp_path)
    np.testing.assert_allclose(X, trials_of(raw)[:2], atol=2e-9)


@pytest.mark.parametrize("name", ["a_raw.fif", "a_raw.fif.gz"])
@pytest.mark.parametrize("share", [0, 0.001, 0.55])
def test_a_truncated_fif_is_named(tmp_path, name, share):
    cut_short(save(make_raw(), tmp_path / name), share)
    with pytest.raises(ValueError, match=f"{name}: .*(truncated|empty)"):
        second(tmp_path)


def test_a_truncated_gdf_is_named(data_dir, tmp_path):
    cut_short(shutil.copyfile(data_dir / "formats/ssvep.gdf", tmp_path / "a.gdf"), 0.5)
    with pytest.raises(ValueError, match=r"a\.gdf: .*truncated"):
        second(tmp_path)


def test_a_truncated_eeglab_file_is_named(data_dir, tmp_path):
    for name in ("eeglab_data.set", "eeglab_data.fdt"):
        shutil.copyfile(data_dir / "formats" / name, tmp_path / name)
    cut_short(tmp_path / "eeglab_data.fdt", 0.5)
    with pytest.raises(ValueError, match=r"eeglab_data\.set: .*truncated"):
        second(tmp_path)


@pytest.mark.parametrize(
    "suffix", ["edf", "bdf", "gdf", "fif", "vhdr", "set", "xdf", "npz", "mat", "csv"]
)
def test_a_file_of_another_format_is_named(tmp_path, suffix):
    (tmp_path / f"a.{suffix}").write_bytes(b"<html>404 not found</html>" * 40)
    with pytest.raises(ValueError, match=rf"a\.{suffix}: It"):
        second(tmp_path)


def test_an_edf_header_that_claims_too_much(tmp_path):
    path = save(make_raw(), tmp_path / "a.edf")
    content = path.read_bytes()
    path.write_bytes(content[:236] + b"99999999" + content[244:])
    with pytest.raises(ValueError, match="limit for one file is 16 GiB"):
        second(path)
