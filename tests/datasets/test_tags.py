"""Markers like target/7 are selected as in MNE."""

import mne
import numpy as np
import pytest

from spdsk.datasets import LoadWarning
from tests.datasets.files import ONSETS, make_raw, second

pytestmark = pytest.mark.filterwarnings("error::spdsk.LoadWarning")
TAGGED = ["target/row/7", "other/column/1", "other/row/7", "target/column/11"]


def marked(markers):
    return make_raw().set_annotations(mne.Annotations(ONSETS, 0, markers))


@pytest.mark.parametrize("already_cut", [False, True])
@pytest.mark.parametrize("key", ["target", "row", "7", "1", "column/target", "other/row/7"])
def test_a_key_selects_what_it_selects_in_mne(key, already_cut):
    raw = marked(TAGGED)
    events, ids = mne.events_from_annotations(raw, verbose="error")
    epochs = mne.Epochs(raw, events, ids, 0, 127 / 128, None, preload=True, verbose="error")
    X, y = second(epochs if already_cut else raw, events={key: "chosen"})
    np.testing.assert_array_equal(X.data, epochs[key].get_data())
    assert set(y) == {"chosen"}


def test_the_metadata_keeps_the_code_that_the_label_lacks():
    X, y = second(marked(TAGGED), events=["Target", "other"])
    assert y.tolist() == ["Target", "other", "other", "Target"]
    assert X.metadata["marker"].tolist() == TAGGED


def test_a_key_that_is_a_whole_marker_selects_no_other():
    X, y = second(
        marked(["left", "left/button", "Right", "right/button"]), events=["left", "right"]
    )
    assert (X.metadata["onset"].tolist(), y.tolist()) == ([2, 8], ["left", "right"])


def test_more_tags_win_and_rival_tags_are_reported():
    y = second(marked(TAGGED), events={"target": "hit", "target/row": "row hit"})[1]
    assert y.tolist() == ["row hit", "hit"]
    with pytest.warns(LoadWarning, match="'target/row/7' have the tags of several classes"):
        y = second(marked(TAGGED), events=["target", "7"])[1]
    assert y.tolist() == ["7", "7", "target"]


def test_part_of_a_tag_selects_nothing():
    with pytest.raises(ValueError, match=r"No file has the markers \['tar'\]"):
        second(marked(TAGGED), events=["tar", "other"])
