import mne
import numpy as np
import pytest

from spdsk.trials.electrodes import is_electrode, positions_of, standard_name


@pytest.mark.parametrize(
    ("written", "standard"),
    [
        ("Fc5.", "FC5"),
        ("C3..", "C3"),
        ("EEG FP1-REF", "Fp1"),
        ("EEG T5-LE", "P7"),
        ("T3", "T7"),
        ("EEG-Cz", "Cz"),
        ("EEG:c4", "C4"),
        ("C3-A2", "C3"),
        ("EEG A1-REF", "A1"),
        ("RAW_TP9", "TP9"),
        (" poz ", "POz"),
        ("FCC3H", "FCC3h"),
    ],
)
def test_spellings(written, standard):
    assert standard_name(written) == standard
    np.testing.assert_array_equal(positions_of([written]), positions_of([standard]))


@pytest.mark.parametrize("name", ["Fp1-F7", "EEG 001", "Right AUX", "EOG-left", ""])
def test_other_names_are_only_trimmed(name):
    assert standard_name(f" {name} ") == name
    assert not is_electrode(name)


def test_positions_are_those_mne_gives_a_recording():
    names = ["Oz", "C3", "Fp2", "TP9"]
    known = mne.channels.get_builtin_montages()
    template = "colin27_1005" if "colin27_1005" in known else "standard_1005"
    info = mne.create_info(names, 100, "eeg").set_montage(template)
    np.testing.assert_allclose(positions_of(names), [ch["loc"][:3] for ch in info["chs"]])


def test_positions_are_a_copy():
    positions_of(["Cz"])[:] = 0
    assert positions_of(["Cz"]).any()


def test_unknown_names_are_listed():
    with pytest.raises(ValueError, match=r"\['X1', 'AUX'\]"):
        positions_of(["C3", "X1", "AUX"])


def test_every_physionet_channel_is_known(data_dir):
    raw = mne.io.read_raw(data_dir / "physionet_mi/S001/S001R04.edf", verbose="error")
    assert len(np.unique(positions_of(raw.ch_names), axis=0)) == 64
