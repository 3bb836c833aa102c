"""Letters and bits a minute on two real P300 spellers, each trained on five letters."""

import pandas as pd

from spdsk import Decoder, Speller
from tests.benchmarks.timing import data_dir

ROWS = ["ABCDEF", "GHIJKL", "MNOPQR", "STUVWX", "YZ0123", "456789"]


def flashes(folder, board):
    """Both people's tables, from a decoder for each."""
    return pd.concat(
        Decoder(preset="erp", events=["target", "other"])
        .fit(person / "train_raw.fif")
        .predict(person / "test_raw.fif", events=board.codes)
        for person in (folder / "s7", folder / "s9")
    )


def main():
    board, text = Speller.from_grid(ROWS), "WATER" * 2
    table = flashes(data_dir() / "p300_speller", board)
    print(f"{len(table)} flashes, {(~table['usable']).sum()} unusable")
    print("| confidence | text | right | flashes a letter | most flashes | bits a minute |")
    for confidence in (None, 0.999, 0.99, 0.9):
        letters = board.spell(table, confidence=confidence)
        right = (letters["symbol"] == list(text)).sum()
        print(
            f"| {confidence} | {''.join(letters['symbol'])} | {right} "
            f"| {letters['flashes'].mean():.1f} | {letters['flashes'].max()} "
            f"| {board.bits_per_minute(letters, text):.1f} |"
        )


if __name__ == "__main__":
    main()
