"""``spdsk simulate``."""

import argparse
import shlex

import spdsk
from spdsk.cli.flags import add_flags, flag, given
from spdsk.cli.printing import say

SUMMARY = "write simulated recordings to try the other commands on"
_FLAGS = {
    "--paradigm": flag("NAME", "motor-imagery (default), speller, c-vep or ssvep"),
    "--n-subjects": flag("N", "people in the study (default 6)", int),
    "--n-trials": flag("N", "trials per person (default 40), or letters (5)", int),
    "--n-channels": flag("N", "electrodes (default 8)", int),
    "--n-classes": flag("N", "2 to 4 imagined movements (default 2), or 2 to 24 targets (8)", int),
    "--sfreq": flag("HZ", "the sampling rate (default 128)", float),
    "--effect": flag("SIZE", "0 is no class effect, 4 an easy one (default 1)", float),
    "--random-state": flag("SEED", "(default 0)", int),
}

# For each paradigm: what it is called, its model's file, and the flags of train, predict and live.
_NEXT_STEPS = {
    "motor-imagery": ("motor imagery", "hands.spdsk", "--preset motor-imagery", "", ""),
    "speller": (
        "spelling",
        "speller.spdsk",
        "--preset erp --events target other",
        " --board {board}",
        " --board {board} --confidence 0.99",
    ),
    "c-vep": ("c-VEP", "cvep.spdsk", "--codes {codes} --frame-rate 60 --window 0 4", "", ""),
    "ssvep": ("SSVEP", "ssvep.spdsk", "--preset ssvep", "", " --markers"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", help="gets study/ to train on, and new_raw.fif to predict")
    add_flags(parser, "simulating", _FLAGS)


def run(arguments: argparse.Namespace) -> int:
    paths = spdsk.datasets.simulate_recordings(arguments.folder, **given(arguments, _FLAGS))
    study, new = (shlex.quote(str(path)) for path in paths)
    files = {
        name: shlex.quote(str(paths[1].with_name(f"{name}.txt"))) for name in ("board", "codes")
    }
    steps = _NEXT_STEPS[getattr(arguments, "paradigm", "motor-imagery")]
    name, model, training, predicting, replaying = (text.format(**files) for text in steps)
    say(f"Wrote simulated {name}: a study in {study}, and another person in {new}. Next:")
    say(f"  spdsk train {study} {training} --out {model}")
    say(f"  spdsk predict {model} {new}{predicting}")
    say(f"  spdsk live {model} --replay {new}{replaying}")
    return 0
