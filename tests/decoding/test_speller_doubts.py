"""A board that does not match the flashes is warned of."""

import re

import numpy as np
import pandas as pd
import pytest

from spdsk import LoadWarning, Speller

BOARD = Speller.from_grid(["A B C", "D E F", "G H I"])
pytestmark = pytest.mark.filterwarnings("error")


def flashes(codes, between_repetitions=0, jitter=0.0):
    rng, rows, time = np.random.default_rng(0), [], 0.0
    for _ in range(3):
        for _ in range(10):
            for code in rng.permutation(codes):
                rows.append((time := time + 0.125 + jitter * rng.random(), code, 0.3))
            time += between_repetitions
        time += 3
    return pd.DataFrame(rows, columns=["onset", "marker", "target"])


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (flashes(range(6)), r"\['6'\] never flashed"),
        (flashes(range(1, 9)), "flashes are missing"),
        (flashes(range(1, 7)).sort_values(["marker", "onset"]), "Sort each file"),
    ],
)
def test_a_mismatch_warns(table, message):
    with pytest.warns(LoadWarning) as caught:
        BOARD.spell(table)
    assert any(re.search(message, str(warning.message)) for warning in caught)


@pytest.mark.parametrize("timing", [{}, {"between_repetitions": 0.125}, {"jitter": 0.4}])
def test_other_timings_do_not(timing):
    assert len(BOARD.spell(flashes(range(1, 7), **timing))) == 3


def test_a_length_in_repetitions_warns():
    table = flashes(range(1, 7))
    assert len(BOARD.spell(table, length=60)) == 3
    with pytest.warns(LoadWarning, match="For 10 repetitions, give 60"):
        BOARD.spell(table, length=10)
