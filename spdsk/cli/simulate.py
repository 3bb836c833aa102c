"""``spdsk simulate``."""

import argparse
import shlex

import spdsk
from spdsk.cli.flags import add_flags, flag, given
from spdsk.cli.printing import say

SUMMARY = "write simulated recordings to try the other commands on"
_FLAGS = {
    "--n-subjects": flag("N", "people in the study (default 6)", int),
    "--n-trials": flag("N", "trials per person (default 40)", int),
    "--n-channels": flag("N", "electrodes (default 8)", int),
    "--n-classes": flag("N", "2 to 4 imagined movements (default 2)", int),
    "--sfreq": flag("HZ", "the sampling rate (default 128)", float),
    "--effect": flag("SIZE", "0 is no class effect, 4 an easy one (default 1)", float),
    "--random-state": flag("SEED", "(default 0)", int),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", help="gets study/ to train on, and new_raw.fif to predict")
    add_flags(parser, "simulating", _FLAGS)


def run(arguments: argparse.Namespace) -> int:
    paths = spdsk.datasets.simulate_recordings(arguments.folder, **given(arguments, _FLAGS))
    study, new = (shlex.quote(str(path)) for path in paths)
    say(f"Wrote simulated motor imagery: a study in {study}, and another person in {new}. Next:")
    say(f"  spdsk train {study} --preset motor-imagery --out hands.spdsk")
    say(f"  spdsk predict hands.spdsk {new}")
    say(f"  spdsk live hands.spdsk --replay {new}")
    return 0
