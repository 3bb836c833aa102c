import re

import mne
import pandas as pd
import pytest

from spdsk.cli import main
from spdsk.decoding.live.feeds import Replay


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A decoder, and a new person who spells BRA, in a file that has the codes alone."""
    folder = tmp_path_factory.mktemp("speller")
    design = ["--paradigm", "speller", "--n-subjects", "2", "--n-trials", "3", "--effect", "2"]
    assert main(["simulate", str(folder), *design]) == 0
    training = ["--preset", "erp", "--events", "target", "other", "--method", "ra+tslr"]
    out = ["--no-estimate", "--out", str(folder / "model")]
    assert main(["train", str(folder / "study"), *training, *out]) == 0
    raw = mne.io.read_raw(folder / "new_raw.fif", verbose="error")
    raw.annotations.rename({text: text.split("/")[1] for text in set(raw.annotations.description)})
    raw.save(folder / "use_raw.fif", verbose="error")
    return folder


@pytest.fixture
def run(folder, capsys, monkeypatch):
    monkeypatch.chdir(folder)
    return lambda line: (main(line.split()), "".join(capsys.readouterr()))


@pytest.mark.parametrize("command", ["predict model", "live model --replay"])
def test_the_text_is_printed(run, command, tmp_path):
    code, text = run(f"{command} use_raw.fif --board board.txt --out {tmp_path}/flashes.csv")
    assert (code, "\nText: BRA\n" in text) == (0, True)
    assert "120 flashes on average: 18.2 bits a minute" in text  # log2(36) bits in 17 s
    assert set(pd.read_csv(tmp_path / "flashes.csv")["marker"]) == set(range(1, 13))
    code, text = run(f"{command} new_raw.fif --board board.txt --confidence 0.999")
    assert (code, "\nText: BRA\n" in text) == (0, True)
    assert int(re.search(r"(\d+) flashes on average", text)[1]) < 100


def test_a_live_letter_is_printed_in_its_pause(run, monkeypatch):
    pull = Replay.pull

    def tell_the_time(self):
        if (chunk := pull(self)) is not None:
            print(f"from {chunk.times[0]:.0f} s")
        return chunk

    monkeypatch.setattr(Replay, "pull", tell_the_time)
    text = run("live model --replay use_raw.fif --board board.txt --pause 0.3 --duration 22")[1]
    assert text.index("from 17 s") < text.index("Text: B\n") < text.index("from 19 s")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--pause 2", "Give --board too"),
        ("--board board.txt --rest other", "Give one of them"),
        ("--board nowhere.txt", "is not a file"),
        ("--board board.txt --every 1", "not both"),
        ("--board board.txt --target hit", "'hit' is not one of ['other', 'target']"),
        ("--board board.txt --confidence 99", "confidence must be"),
    ],
)
@pytest.mark.parametrize("command", ["predict model", "live model --replay"])
def test_mistakes_are_named(run, command, flags, message):
    code, text = run(f"{command} use_raw.fif {flags}")
    assert (code, message in text) == (2, True)


def test_the_board_is_never_overwritten(run):
    assert "also an input" in run("predict model use_raw.fif --board board.txt --out board.txt")[1]
