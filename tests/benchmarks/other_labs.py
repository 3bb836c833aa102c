"""Train on the 24 PhysioNet people alone, and decode the two BCI Competition IV sets.

python -m tests.benchmarks.other_labs [METHOD ...]
"""

import os
import sys
import warnings
from pathlib import Path

import numpy as np

from spdsk import Decoder, Trials
from spdsk.methods import wants_broad_band

# The file of 2a has no channel names. These are from the competition's description.
CAP_2A = [
    "Fz", "FC3", "FC1", "FCz", "FC2", "FC4", "C5", "C3", "C1", "Cz", "C2", "C4", "C6", "CP3", "CP1",
    "CPz", "CP2", "CP4", "P1", "Pz", "P2", "POz",
]  # fmt: skip
EIGHT = ["FC3", "FC4", "C3", "Cz", "C4", "CP3", "CP4", "Pz"]
EVENTS = {"T1": "left_hand", "T2": "right_hand"}


def hands_of_2a(folder, names):
    with np.load(folder / "bci_iv_2a_covariances.npz") as file:
        keep = (file["session"] == "T") & np.isin(file["y"], list(EVENTS.values()))
        X = Trials(file["X"][keep], file["subject"][keep], ch_names=CAP_2A)
        picks = [CAP_2A.index(name) for name in names]
        return X[:, picks][:, :, picks], file["y"][keep]


def main(methods):
    folder = Path(os.environ["SPDSK_DATA"])
    warnings.filterwarnings("ignore", "The electrodes differ")
    print("Accuracy in %, left against right hand. The targets are 77.5, 76 and 73.")
    print(f"{'method':14}{'2a, 22':>8}{'2a, 8':>8}{'2b, 3':>8}")
    for method in methods:
        decoder = Decoder(method, preset="motor-imagery", events=EVENTS)
        decoder.fit([folder / "physionet_mi", folder / "physionet_mi_more"])
        cells = []
        for source in (
            *(hands_of_2a(folder, n) for n in (CAP_2A, EIGHT)),
            folder / "bci_iv_2b.npz",
        ):
            if isinstance(source, tuple) and wants_broad_band(method):
                cells.append("-")  # it needs signals, and 2a is here as covariances
                continue
            table = decoder.predict(source)  # an unusable row counts as wrong
            cells.append(f"{100 * (table['predicted'] == table['label']).mean():.1f}")
        print(f"{method:14}" + "".join(f"{cell:>8}" for cell in cells), flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or ["ra+tslr-auto", "adaptive", "auto"])
