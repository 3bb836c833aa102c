import warnings

import mne
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from spdsk import Decoder
from spdsk.cli import main
from tests.decoding.signals import OCCIPITAL, background, flicker, marks_of

TARGETS = ["10", "12", "15"]


@pytest.fixture(scope="module")
def flickers():
    return Decoder(preset="ssvep").fit(flicker(0, TARGETS * 5))


@pytest.fixture(scope="module")
def busy_then_idle():
    return flicker(1, TARGETS * 3 + ["rest"] * 9)


@pytest.mark.parametrize("streamed", [False, True])
def test_targets_get_commands_and_rest_gets_none(flickers, busy_then_idle, streamed):
    raw = busy_then_idle

    def decode(**options):
        if streamed:
            return flickers.stream(OCCIPITAL, 128, every=0.5, **options).push(raw.get_data())
        return flickers.predict(raw, every=0.5, **options)

    table = decode(confidence=0.9)
    assert_frame_equal(table.drop(columns="command"), decode(), check_exact=True)
    given = table.dropna(subset="command")
    for onset, label in marks_of(raw)[2:9]:
        assert given["command"][given["onset"].between(onset - 1, onset + 2)].iloc[0] == label
    assert np.diff(given["onset"]).min() >= 3
    assert (given["onset"] > 46).sum() <= 1


def test_a_classifier_that_is_sure_of_noise_gives_no_command(busy_then_idle):
    decoder = Decoder("tslr(C=100)", preset="ssvep").fit(flicker(0, TARGETS * 5))
    idle = decoder.predict(busy_then_idle, every=0.5, confidence=0.9).query("onset > 46")
    assert idle["command"].notna().sum() <= 1
    assert (idle[TARGETS].max(axis=1) > 0.9).sum() > 5


def test_cut_trials_get_the_commands_of_their_recording(flickers, busy_then_idle):
    epochs = mne.Epochs(busy_then_idle, tmin=0, tmax=4, baseline=None, verbose="error")
    for source in (busy_then_idle, epochs):
        table = flickers.predict(source, events=[*TARGETS, "rest"], confidence=0.9)
        assert table["command"].tolist() == TARGETS * 3 + [None] * 9


def test_a_trained_rest_class_is_never_a_command(busy_then_idle):
    decoder = Decoder("cca", preset="ssvep").fit(flicker(0, [*TARGETS, "rest"] * 5))
    table = decoder.predict(busy_then_idle, confidence=0.6)
    assert (table["predicted"][9:] == "rest").mean() > 0.7
    assert table["command"].tolist() == TARGETS * 3 + [None] * 9
    table = decoder.predict(busy_then_idle, confidence=0.6, rest=["12"])
    assert set(table["command"].dropna()) == {"10", "15"}


def test_rest_is_known_by_its_name_or_is_named(decoder, recordings, raw):
    assert set(decoder.predict(raw, confidence=0.8)["command"].dropna()) == {
        "left_hand",
        "right_hand",
    }
    named = decoder.predict(raw, confidence=0.8, rest="left_hand")
    events = {"left_hand": "Idle", "right_hand": "command"}
    renamed = Decoder("ra+tslr", preset="motor-imagery", events=events).fit(recordings[0])
    table = renamed.predict(raw, confidence=0.8)
    assert set(named["command"].dropna()) == {"right_hand"}
    assert table["command"].tolist() == [one and "command" for one in named["command"]]
    assert "p(command)" in table


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"confidence": 90}, "confidence must be"),
        ({"confidence": 1}, "under 1"),
        ({"rest": "left_hand"}, "Give confidence too"),
        ({"confidence": 0.9, "rest": "T0"}, "but the classes are"),
        ({"confidence": 0.9, "rest": ["left_hand", "right_hand"]}, "Name fewer"),
    ],
)
def test_mistakes_are_named(decoder, raw, options, message):
    with pytest.raises(ValueError, match=message):
        decoder.stream(raw.ch_names, 128, **options)


def test_an_unusable_row_is_no_command(flickers):
    data = flicker(1, TARGETS * 3).get_data()
    data[:, 128 * 20 :: 128] = np.nan
    table = flickers.stream(OCCIPITAL, 128, every=1, confidence=0.9).push(data)
    assert table["command"][:18].notna().any()
    assert table["command"][18:].isna().all()


def test_the_commands_print_and_write_them(flickers, model_file, recordings, tmp_path, capsys):
    flickers.save(model := str(tmp_path / "flickers.spdsk"))
    data = np.hstack([flicker(1, TARGETS * 2).get_data(), background(10, 2)])
    raw = mne.io.RawArray(data, mne.create_info(OCCIPITAL, 128, "eeg"), verbose="error")
    raw.save(new := str(tmp_path / "new_raw.fif"), verbose="error")
    for number, command in enumerate([["predict", model, new], ["live", model, "--replay", new]]):
        out = tmp_path / f"{number}.csv"
        assert main([*command, "--every", "1", "--confidence", "0.9", "--out", str(out)]) == 0
        text, count = "".join(capsys.readouterr()), pd.read_csv(out)["command"].notna().sum()
        assert count > 3
        assert f"{count} commands: " in text
        assert "no class of rest" not in text
    assert text.count("COMMAND") == count
    main(["predict", str(model_file), str(recordings[1]), "--confidence", "0.9"])
    assert "no class of rest" in capsys.readouterr().err


def test_real_people_get_their_commands_and_few_at_rest(data_dir):
    from tests.benchmarks.commands import person

    with warnings.catch_warnings(action="ignore"):
        _, (right, _, in_rest, _) = next(person(data_dir / "ssvep_exoskeleton", 4, "cca", [0.9]))
    assert np.mean(right) >= 0.75
    assert np.mean(in_rest) <= 0.15
