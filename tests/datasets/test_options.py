"""Every reader obeys every option or refuses it."""

import mne
import mne_bids
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from spdsk import Decoder, Trials
from spdsk.datasets import LoadWarning, as_moabb, load
from spdsk.datasets.loading import LOAD_OPTIONS
from tests.datasets.files import LABELS, NAMES, ONSETS, make_raw, save, second, trials_of
from tests.datasets.xdf_files import SAMPLES, TIMES, cues, eeg, write_xdf

pytestmark = pytest.mark.filterwarnings("error::spdsk.LoadWarning")

HANDS = ["1", "1", "2", "2"]


def write_bids(root, task, onsets=ONSETS, raw=None):
    place = mne_bids.BIDSPath("01", task=task, root=root, datatype="eeg")
    raw = (raw or make_raw(seed=len(task))).set_annotations(None)
    mne_bids.write_raw_bids(raw, place, format="EDF", allow_preload=True, verbose="error")
    events = {"onset": onsets, "duration": "n/a", "trial_type": LABELS, "hand": HANDS}
    path = place.update(suffix="events", extension=".tsv").fpath
    pd.DataFrame(events).to_csv(path, sep="\t", index=False)
    return root


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    folder, raw = tmp_path_factory.mktemp("formats"), make_raw()
    markers, hands = np.full((2, len(TIMES)), "", dtype="U5")
    markers[128 * np.array(ONSETS, dtype=int)], hands[128 * np.array(ONSETS, dtype=int)] = (
        LABELS,
        HANDS,
    )
    table = pd.DataFrame(SAMPLES, columns=NAMES).assign(Time=TIMES, Marker=markers, hand=hands)
    table.to_csv(folder / "a.csv", index=False)
    facts = {"sfreq": 128, "ch_names": NAMES}
    np.savez(folder / "a.npz", X=SAMPLES, y=markers, hand=hands, **facts)
    savemat(folder / "a.mat", {"X": trials_of(raw), "y": LABELS, "hand": HANDS, **facts})
    codes = np.where(hands == "", "0", hands).astype(int)
    amplifier = eeg(values=np.c_[SAMPLES, codes], extra=[("hand", "misc", "")])
    write_xdf(folder / "a.xdf", amplifier, cues())
    epochs = mne.Epochs(raw, tmin=0, tmax=1, baseline=None, preload=True, verbose="error")
    epochs.save(folder / "a-epo.fif", verbose="error")
    for name in ("a.edf", "a.vhdr", "a_raw.fif"):
        save(raw, folder / name)
    marks = folder / "a.vmrk"  # comments are no markers
    marks.write_text(marks.read_text("utf-8").replace("=Comment,", "=Cue,"), "utf-8")
    bids = write_bids(tmp_path_factory.mktemp("bids"), "imagery")
    pair = Trials(trials_of(raw), **facts), LABELS
    in_memory = {"Raw": raw, "Epochs": epochs, "(X, y)": pair}
    return {path.name: path for path in folder.iterdir()} | {"BIDS": bids} | in_memory


RECORDINGS = ["a.csv", "a.npz", "a.xdf", "a.edf", "a.vhdr", "a_raw.fif", "BIDS", "Raw"]
READERS = [*RECORDINGS, "a.mat", "a-epo.fif", "Epochs", "(X, y)"]
FILES = [name for name in READERS if name not in ("Raw", "Epochs", "(X, y)")]


def changed(X, y, plain):
    return X.shape == plain.shape and not np.allclose(X, plain, atol=1e-8)


def by_hand(X, y, plain):
    return y.tolist() == HANDS


# A value, how to see that it was obeyed, and the readers that obey it. The others must refuse.
OPTIONS = {
    "preset": ("erp", changed, READERS),
    "events": (["left"], lambda X, y, plain: y.tolist() == ["left"] * 2, READERS),
    "window": ((0, 0.5), lambda X, y, plain: X.shape[2] == 64, READERS),
    "every": (0.5, lambda X, y, plain: len(X) > 4, RECORDINGS),
    "band": ((8, 30), changed, READERS),
    "notch": (50, changed, READERS),
    "channels": (["C4"], lambda X, y, plain: X.ch_names == ["C4"], READERS),
    "reference": ("Cz", lambda X, y, plain: not X.data[:, 1].any(), READERS),
    "resample": (64, lambda X, y, plain: (X.sfreq, X.shape[2]) == (64, 64), READERS),
    "reject": (1, None, []),
    "pattern": ("{session}.*", lambda X, y, plain: X.sessions is not None, FILES),
    "subjects": ("nobody", None, []),
    "sessions": ("never", None, []),
    "sfreq": (
        100,
        lambda X, y, plain: X.sfreq == 100,
        ["a.csv", "a.npz", "a.xdf", "a.mat", "(X, y)"],
    ),
    "marker": ("hand", by_hand, ["a.csv", "a.xdf", "BIDS"]),
    "variables": ({"y": "hand"}, by_hand, ["a.npz", "a.mat"]),
    "streams": ("absent", None, []),
    "ch_names": (NAMES[::-1], lambda X, y, plain: X.ch_names == NAMES[::-1], READERS),
    "marker_offset": (0.25, changed, RECORDINGS),  # cut trials then lack the end of the window
    "tasks": ("execution", None, []),
}


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("option", sorted({*LOAD_OPTIONS, *OPTIONS}))
def test_an_option_is_obeyed_or_refused(sources, reader, option, recwarn):
    value, obeyed, readers = OPTIONS[option]
    if reader in readers:
        assert obeyed(*second(sources[reader], **{option: value}), second(sources[reader])[0])
    else:
        with pytest.raises(ValueError, match=option.removesuffix("s")):
            second(sources[reader], **{option: value})


@pytest.mark.parametrize("reader", ["a.csv", "a.xdf", "BIDS"])
def test_a_marker_column_that_is_not_there(sources, reader):
    with pytest.raises(ValueError, match=r"foot.*hand"):
        second(sources[reader], marker="foot")


@pytest.mark.parametrize(("reader", "role"), [("a.npz", "subject"), ("a.mat", "onsets")])
def test_a_variable_that_would_go_unused(sources, reader, role):
    with pytest.raises(ValueError, match=f"{role} in the variables option does not apply"):
        second(sources[reader], variables={role: "hand"})


def test_among_several_sources_an_option_serves_those_that_have_it(sources):
    _, y = second([sources["BIDS"], sources["a.edf"]], marker="hand", tasks="imagery")
    assert y.tolist() == HANDS + LABELS


def test_bids_tasks_are_chosen_or_reported(tmp_path):
    write_bids(write_bids(tmp_path, "imagery"), "execution")
    with pytest.warns(LoadWarning, match=r"\['execution', 'imagery'\] were read together"):
        assert len(second(tmp_path)[0]) == 8
    with pytest.warns(LoadWarning, match="were read together"):
        as_moabb(tmp_path, window=(0, 1))
    X, _ = second(tmp_path, tasks="imagery")
    np.testing.assert_allclose(X, trials_of(make_raw(seed=len("imagery"))), atol=1e-8)
    assert len(second(tmp_path, tasks=["imagery", "execution"])[0]) == 8
    _, y = second(tmp_path, pattern="*_task-{label}_eeg.edf", every=5)
    assert set(y) == {"imagery", "execution"}


def test_only_tasks_that_gave_trials_are_reported(tmp_path, recwarn):
    write_bids(write_bids(write_bids(tmp_path, "imagery"), "execution"), "rest")
    (events,) = tmp_path.rglob("*task-rest_events.tsv")
    events.write_text(events.read_text().replace("left", "open").replace("right", "shut"))
    decoder = Decoder("mdm", window=(0, 1), events=["left", "right"])
    pooled = r"\['execution', 'imagery'\] were read together.*--task"
    for read in (decoder.fit, decoder.predict):
        with pytest.warns(LoadWarning, match=pooled) as caught:
            read(tmp_path)
        assert sum("read together" in str(one.message) for one in caught) == 1


def test_a_decoder_chooses_tasks(tmp_path):
    write_bids(write_bids(tmp_path, "imagery"), "execution")
    decoder = Decoder("mdm", window=(0, 1), tasks="imagery").fit(tmp_path)
    assert decoder.predict(tmp_path, tasks="execution")["file"].str.contains("execution").all()


def test_a_decoder_borrows_only_the_options_that_fit(sources, recwarn):
    decoder = Decoder("mdm", window=(0, 1), marker="hand", streams="amp").fit(sources["a.xdf"])
    assert decoder.predict(sources["a.csv"])["label"].tolist() == HANDS


def test_a_bids_column_wins_over_the_triggers(tmp_path, recwarn):
    raw = make_raw([*NAMES, "Status"]).set_channel_types({"Status": "stim"})
    raw._data[-1] = 0
    raw._data[-1, 10::20] = 1 + np.arange(len(TIMES))[10::20] // 20 % 2
    assert second(write_bids(tmp_path, "a", raw=raw), marker="hand")[1].tolist() == HANDS


@pytest.mark.parametrize("marker", [None, "hand"])
def test_bids_events_outside_the_recording_are_counted(tmp_path, marker):
    with pytest.warns(LoadWarning, match="Kept 1 trials. Of the others, 3 ran outside"):
        load(write_bids(tmp_path, "a", [-3, 5, 20, 20]), window=(0, 1), marker=marker)
