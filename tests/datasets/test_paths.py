import pytest

from spdsk.datasets import LoadWarning
from spdsk.datasets.paths import find_files


def ids(folder, names, pattern=None):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()
    found = find_files(folder, pattern)
    return {path.relative_to(folder).as_posix(): (who, when) for path, who, when, _ in found}


@pytest.mark.parametrize(
    "expected",
    [
        {
            "S002/S002R04.edf": (2, None),
            "S002/S002R12.edf": (2, None),
            "S010/S010R04.edf": (10, None),
        },
        {"S001R04.edf": (1, None), "S001R08.edf": (1, None), "S002R04.edf": (2, None)},
        {"subject2/session1_raw.fif": (2, 1), "subject10/session2_raw.fif": (10, 2)},
        {"sub-ann/ses-post/eeg/sub-ann_ses-post_task-x_eeg.edf": ("ann", "post")},
        {"ann/friday/a.gdf": ("ann", "friday"), "bo/monday/a.gdf": ("bo", "monday")},
        {"ann_run1.csv": ("ann", None), "ann_run2.csv": ("ann", None), "bo.csv": ("bo", None)},
        {"day1/ann.edf": ("ann", 1), "day1/bo.edf": ("bo", 1), "day2/ann.edf": ("ann", 2)},
        {"export/ann/x.set": ("ann", None), "export/bo/x.set": ("bo", None)},
        {"P01.edf": ("P01", None), "S01.edf": ("S01", None)},
        {"A01E.gdf": (1, None), "A01T.gdf": (1, None), "A02T.gdf": (2, None)},
        {"ann/eeg/a.edf": ("ann", None), "bo/eeg/a.edf": ("bo", None)},
    ],
)
def test_ids_from_paths_in_natural_order(tmp_path, expected):
    assert list(ids(tmp_path, expected).items()) == list(expected.items())


def test_runs_alone_are_one_subject_named_by_the_folder(tmp_path):
    found = ids(tmp_path / "ann", ["run1.csv", "run2.csv", "session2.csv"])
    assert list(found.values()) == [("ann", 0), ("ann", 0), ("ann", 2)]


@pytest.mark.parametrize(
    "pattern", ["{subject}{session}.gdf", r"A(?P<subject>\d+)(?P<session>\w)\.gdf"]
)
def test_a_pattern_names_ids_and_chooses_files(tmp_path, pattern):
    found = ids(tmp_path, ["x/A01T.gdf", "x/A12E.gdf", "x/test.edf"], pattern)
    assert found == {"x/A01T.gdf": (1, "T"), "x/A12E.gdf": (12, "E")}


def test_a_pattern_without_fields_only_chooses(tmp_path):
    names = ["S1/S1R03.edf", "S1/S1R04.edf", "S2/S2R04.edf"]
    assert ids(tmp_path, names, "*R04.edf") == {names[1]: (1, None), names[2]: (2, None)}


def test_sidecars_hidden_files_and_derivatives_are_no_recordings(tmp_path):
    others = ["a-eve.fif", "a_raw-1.fif", "._a_raw.fif", "derivatives/a_raw.fif", "README.txt"]
    (tmp_path / "loop").symlink_to(tmp_path)
    assert list(ids(tmp_path, ["a_raw.fif", *others])) == ["a_raw.fif"]


def test_epochs_beside_their_recording_are_not_read_twice(tmp_path):
    with pytest.warns(LoadWarning, match="a-epo.fif"):
        assert list(ids(tmp_path, ["a_raw.fif", "a-epo.fif"])) == ["a_raw.fif"]


@pytest.mark.parametrize(
    ("names", "pattern", "message"),
    [
        (["a.xlsx"], None, "holds no recording"),
        (["a.edf"], "{subject}.gdf", r"matches the pattern.*a\.edf"),
        (["a.edf"], "{person}.edf", "not {person}"),
        (["a.edf"], "(?P<subject>", "no regular expression"),
    ],
)
def test_errors(tmp_path, names, pattern, message):
    with pytest.raises(ValueError, match=message):
        ids(tmp_path, names, pattern)
