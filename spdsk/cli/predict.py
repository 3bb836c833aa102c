"""``spdsk predict``."""

import argparse

from spdsk.cli.flags import LOAD_FLAGS, add_flags, given
from spdsk.cli.models import (
    DECODING_FLAGS,
    READING_FLAGS,
    check_output,
    describe_commands,
    describe_rows,
    describe_scores,
    labelled_rows,
    open_decoder,
)
from spdsk.cli.printing import say
from spdsk.cli.spelling import SPELLING_FLAGS, describe_letter, describe_text, open_speller

SUMMARY = "decode recordings with a trained decoder"
SOURCE_FLAGS = {
    **{name: LOAD_FLAGS[name] for name in ("--pattern", "--subjects", "--sessions", "--tasks")},
    **READING_FLAGS,
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", help="a file that spdsk train wrote")
    parser.add_argument("source", nargs="+", help="files, or folders of recordings")
    parser.add_argument("--out", metavar="FILE", help="write the table here, as CSV")
    add_flags(parser, "decoding", DECODING_FLAGS)
    add_flags(parser, "spelling", SPELLING_FLAGS)
    add_flags(parser, "reading the source", SOURCE_FLAGS)


def run(arguments: argparse.Namespace) -> int:
    from spdsk.reporting.text import csv_table
    from spdsk.storage.atomic import write_atomically

    inputs = [arguments.model, *arguments.source, *getattr(arguments, "calibrate", ())]
    inputs += [arguments.board] if hasattr(arguments, "board") else []
    out = None if arguments.out is None else check_output(arguments.out, inputs)
    decoder, options = open_decoder(arguments)
    speller, spelling = open_speller(arguments, decoder, options)
    table = decoder.predict(arguments.source, **options, **given(arguments, SOURCE_FLAGS))
    if out is not None:  # first: a closed pipe must not cost the file
        write_atomically(out, csv_table(table))
    problems = table["problem"][~table["usable"]].value_counts().to_dict()
    say(describe_rows(len(table), problems, table["predicted"].value_counts().to_dict()))
    if labelled := labelled_rows(table, decoder.classes_):
        say(describe_scores(labelled))
    if "confidence" in options:
        say(describe_commands(table["command"].value_counts().to_dict()))
    if speller is not None:
        letters = speller.spell(table, **spelling)
        say("\n".join(map(describe_letter, letters.itertuples())))
        say(describe_text(speller, letters))
    if out is not None:
        say(f"Wrote {out}.")
    return 0 if table["usable"].any() else 1
