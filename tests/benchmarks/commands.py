"""Commands on real EEG: how many are right, how many come from an idle person, and how soon.

python -m tests.benchmarks.commands [METHOD ...]
"""

import os
import sys
import warnings
from pathlib import Path

import mne
import numpy as np

from spdsk import Decoder

TARGETS, REST = {2: "13", 3: "21", 4: "17"}, 1
TRIAL, WINDOW = 6.5, 3.0  # seconds from one cue to the next, and of the preset's window
CONFIDENCES = (0.8, 0.9, 0.99)


def score_session(table, events):
    """Of each target, whether its first command is right, and its delay; each rest's commands.

    A command belongs to the trial in which its whole window lies. False commands are also
    counted through the whole rest, wherever their windows end.
    """
    given = table[table["command"].notna()]
    right, delays, in_rest, false = [], [], [], 0
    for cue, code in zip(events[:, 0] / 256, events[:, 2], strict=True):
        own = given[given["onset"].between(cue, cue + TRIAL - WINDOW)]
        if code == REST:
            in_rest.append(len(own) > 0)
            false += given["onset"].between(cue - WINDOW, cue + TRIAL - WINDOW, "right").sum()
            continue
        right.append(len(own) > 0 and own["command"].iloc[0] == TARGETS[code])
        if right[-1]:
            delays.append(own["onset"].iloc[0] + WINDOW - cue)
    return right, delays, in_rest, [false]


def person(folder, subject, method, confidences):
    """Both sessions of a person, by a decoder that is trained on the others, without rest."""
    others = [other for other in range(1, 7) if other != subject]
    decoder = Decoder(method, preset="ssvep", events=TARGETS, subjects=others).fit(folder)
    for path in sorted(folder.glob(f"subject0{subject}/*_raw.fif")):
        raw = mne.io.read_raw(path, verbose="error")
        events = mne.read_events(str(path).replace("_raw", "-eve"))
        for confidence in confidences:
            stream = decoder.stream(raw.ch_names, 256, every=0.25, confidence=confidence)
            yield confidence, score_session(stream.push(raw.get_data()), events)


def main(methods):
    folder = Path(os.environ["SPDSK_DATA"]) / "ssvep_exoskeleton"
    for method in methods:
        confidences = CONFIDENCES if method == "auto" else (0.9,)
        results = [one for s in range(1, 7) for one in person(folder, s, method, confidences)]
        for confidence in confidences:
            sessions = [scores for own, scores in results if own == confidence]
            right, delays, in_rest, false = map(np.concatenate, zip(*sessions, strict=True))
            people = right.reshape(6, -1).mean(axis=1)
            print(
                f"{method} at {confidence}: {right.mean():.0%} of targets right (people "
                f"{people.min():.0%} to {people.max():.0%}), {in_rest.mean():.0%} of rests get a "
                f"command, {60 * false.sum() / (TRIAL * len(in_rest)):.1f} false a minute, median "
                f"delay {np.median(delays):.1f} s",
                flush=True,
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(sys.argv[1:] or ["auto", "ra+tslr", "cca"])
