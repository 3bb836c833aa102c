import numpy as np
import pandas as pd
import pytest

from spdsk import LoadWarning, Speller, load_model, save_model
from tests.benchmarks import speller as benchmark

BOARD = Speller.from_grid(["ABC", "DEF"])
CODES = {"A": (1, 4), "B": (2, 4), "C": (3, 4), "D": (1, 5), "E": (2, 5), "F": (3, 5)}


def flashes(text, rounds=4, interval=0.2, pause=3.0):
    """Five flashes a round, which a classifier gets right, but without being sure."""
    rows = [
        (number * pause, code, 0.7 if code in CODES[symbol] else 0.2)
        for number, symbol in enumerate(text)
        for code in [1, 2, 3, 4, 5] * rounds
    ]
    table = pd.DataFrame(rows, columns=["onset", "marker", "target"])
    return table.assign(onset=table["onset"] + interval * table.index)


def text_of(table, **options):
    return "".join(BOARD.spell(table, **options)["symbol"])


@pytest.mark.parametrize(("share", "options"), [(0.4, {}), (0.5, {"prior": 0.5})])
def test_probabilities_are_those_of_bayes_rule(share, options):
    """Scores are Gaussian, so both the classifier and the posterior are known exactly."""
    rng = np.random.default_rng(0)
    codes = rng.integers(1, 6, 13)  # unevenly, or the prior would cancel
    scores = rng.standard_normal(13) + np.isin(codes, CODES["E"])
    hit, miss = np.exp(-((scores - 1) ** 2) / 2), np.exp(-(scores**2) / 2)
    table = pd.DataFrame(
        {"marker": codes, "target": share * hit / (share * hit + (1 - share) * miss)}
    )
    joint = {s: np.where(np.isin(codes, own), hit, miss).prod() for s, own in CODES.items()}
    letter = BOARD.spell(table, length=13, **options).iloc[0]
    assert letter["symbol"] == max(joint, key=joint.get)
    assert letter["probability"] == pytest.approx(max(joint.values()) / sum(joint.values()))


@pytest.mark.parametrize(("interval", "pause"), [(0.08, 1.0), (0.2, 3.0), (1.5, 6.0)])
def test_pauses_part_the_letters_and_lost_markers_do_not(interval, pause):
    letters = BOARD.spell(flashes("FEED", 4, interval, pause).drop([27, 28]))
    assert letters["symbol"].tolist() == list("FEED")
    assert letters["flashes"].tolist() == [20, 18, 20, 20]
    np.testing.assert_allclose(letters["seconds"], 20 * interval + pause)


def test_a_length_a_pause_or_a_file_parts_them_too():
    table = flashes("BAD", pause=0)
    assert text_of(table, length=20) == text_of(table.drop(columns="onset"), length=20) == "BAD"
    assert text_of(table.assign(file=table.index // 20)) == "BAD"
    assert text_of(flashes("BAD", pause=0.3), pause=0.4) == "BAD"
    assert text_of(flashes("BBAA"), length=40) == "BA"
    with pytest.warns(LoadWarning, match="200 flashes came with no pause"):
        BOARD.spell(flashes("BAD" * 3 + "A", pause=0))


def test_it_stops_at_the_first_flash_that_is_enough_and_ignores_the_rest():
    table = flashes("CA", rounds=8)
    first = BOARD.spell(table, confidence=0.99).iloc[0]
    needed = first["flashes"]
    assert BOARD.spell(table[: needed - 1])["probability"][0] < 0.99 <= first["probability"]
    table.loc[needed:39, "target"] = np.where(table["marker"][needed:40].isin([2, 5]), 0.99, 0.01)
    assert (text_of(table, confidence=0.99), text_of(table)) == ("CA", "EA")


def test_unusable_flashes_are_no_evidence_and_no_pause():
    table = flashes("BAD").assign(usable=True)
    table.loc[5:14, ["target", "usable"]] = [[0.99, False], [0.01, False]] * 5
    table.loc[20:39, "target"] = np.nan
    letters = BOARD.spell(table)
    assert letters["symbol"].tolist() == ["B", "", "D"]
    assert letters["flashes"].tolist() == [20] * 3
    assert letters["probability"][0] == pytest.approx(
        BOARD.spell(flashes("B", 2))["probability"][0]
    )
    late = pd.concat([table[:50], table[5:6], table[50:]])  # as a stream reports a late marker
    assert text_of(late) == "BD"


def test_one_wrong_certainty_can_be_undone():
    table = flashes("A", rounds=10)
    table.loc[[0, 1], "target"] = [0.0, 1.0]
    assert text_of(table) == "A"


@pytest.mark.parametrize("form", ["other/{}", "{}/Target", "Stimulus/S  {}"])
def test_a_code_may_be_any_tag_and_other_markers_are_passed_over(form):
    table = flashes("FACE").rename(columns={"target": "Target"})
    table["marker"] = table["marker"].map(form.format)
    table.loc[[3, 4], "marker"] = ["start", None]
    assert text_of(table) == "FACE"


def test_a_flash_may_name_the_symbols_that_it_lit():
    board = Speller({symbol: symbol for symbol in "abc"})
    table = pd.DataFrame({"marker": ["a/b", "b/c", "a/c"], 2: [0.9, 0.9, 0.1]})
    assert board.spell(table, length=3, target=2)["symbol"].tolist() == ["b"]


def test_bits_a_minute():
    board = Speller.from_grid(["AB", "CD"])
    letters = pd.DataFrame({"symbol": list("ABCD"), "seconds": [4, 8, 6, 6]})
    assert board.bits_per_minute(letters) == pytest.approx(20)
    # 2 + 0.75 log2(0.75) + 0.25 log2(0.25 / 3) bits, ten times a minute.
    assert board.bits_per_minute(letters, "ABCA") == pytest.approx(7.925, abs=1e-3)
    assert board.bits_per_minute(letters, "BADC") == 0
    for text, message in {"ABC": "4 letters", "abcd": "has no symbols"}.items():
        with pytest.raises(ValueError, match=message):
            board.bits_per_minute(letters, text)


def test_a_speller_can_be_saved(tmp_path):
    save_model(BOARD, tmp_path / "board.spdsk")
    assert load_model(tmp_path / "board.spdsk").symbols == BOARD.symbols


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda t: Speller(["AB", "CD"]), "use Speller.from_grid"),
        (lambda t: Speller({"a": [1, 2], "b": ["2", 1]}), "have the same codes"),
        (lambda t: Speller({"a": [1], "b": []}), "'b' is empty or has no code"),
        (lambda t: Speller.from_grid("ABCD"), "a list of rows"),
        (lambda t: Speller.from_grid(["ABC", "DE"]), "Row 2 of the board has 2"),
        (lambda t: Speller.from_grid(["AB", "BC"]), r"repeats \['B'\]"),
        (lambda t: BOARD.spell(t.drop(columns="marker")), "column 'marker'"),
        (lambda t: BOARD.spell(t.drop(columns="onset")), "Give length"),
        (lambda t: BOARD.spell(t.assign(marker="target")), "No marker has a code"),
        (lambda t: BOARD.spell(t.assign(target=-1.5)), "must hold probabilities"),
        (lambda t: BOARD.spell(t, target="hit"), "'hit' is not one of"),
        (lambda t: BOARD.spell(t, confidence=99), "confidence must be"),
        (lambda t: BOARD.spell(t, prior=1), "prior must be"),
        (lambda t: BOARD.spell(t, length=0), "length must be"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(flashes("AB"))


def test_two_real_spellers(data_dir):
    board = Speller.from_grid(benchmark.ROWS)
    table = benchmark.flashes(data_dir / "p300_speller", board)
    assert "".join(board.spell(table)["symbol"]) == "WATER" * 2
    early = board.spell(table, confidence=0.99)
    assert (early["symbol"] == list("WATER" * 2)).sum() >= 9
    assert early["flashes"].mean() <= 75
