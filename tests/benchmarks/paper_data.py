"""The recordings and the scoring that the token and signal networks' scripts share."""

import time

import numpy as np
from scipy.stats import binomtest
from sklearn.model_selection import LeaveOneGroupOut, cross_val_predict

from spdsk.datasets import load
from tests.benchmarks.timing import data_dir

MOTOR_STRIP = ["FC3", "FCz", "FC4", "C5", "C3", "C1", "Cz", "C2", "C4", "C6", "CP3", "CPz", "CP4"]
FLICKER_BANDS = [(12.5, 13.5), (16.5, 17.5), (20.5, 21.5)]


def physionet(**options):
    events = {"T1": "left_hand", "T2": "right_hand"}
    options = {"preset": "motor-imagery", "events": events, "channels": MOTOR_STRIP} | options
    return load(data_dir() / "physionet_mi", **options)


def ssvep(**options):
    events = {1: "rest", 2: 13, 3: 21, 4: 17}
    options = {"preset": "ssvep", "events": events, "window": (2, 4)} | options
    return load(data_dir() / "ssvep_exoskeleton", **options)


def leave_one_subject_out(label, model, X, y):
    """Print the accuracy, its spread over subjects, and a binomial test against chance."""
    start = time.process_time()
    right = cross_val_predict(model, X, y, groups=X.subjects, cv=LeaveOneGroupOut()) == y
    scores = [100 * right[X.subjects == subject].mean() for subject in np.unique(X.subjects)]
    chance = np.unique(y, return_counts=True)[1].max() / len(y)
    p = binomtest(int(right.sum()), len(y), chance, alternative="greater").pvalue
    print(
        f"{label:<52}{np.mean(scores):5.1f} ± {np.std(scores, ddof=1):4.1f}  "
        f"{right.sum()}/{len(y)}  p = {p:.1e}  {time.process_time() - start:.0f} s",
        flush=True,
    )
