"""What `AutoClassifier` costs: time beside pyriemann, and memory beside the signals."""

import sys
import tracemalloc

import numpy as np
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from spdsk import AutoClassifier, Trials
from spdsk.datasets import load
from spdsk.methods import BROAD_BAND
from tests.benchmarks.timing import data_dir, race


def report_memory(title, model, X, y):
    model.fit(X[:90], y[:90])  # loads the kernels
    tracemalloc.start()
    model.fit(X, y)
    ratio = tracemalloc.get_traced_memory()[1] / X.data.nbytes
    tracemalloc.stop()
    verdict = "met" if 1 + ratio <= 3 else "MISSED"
    print(f"{title}: the signals and {ratio:.2f}x as much again  target 3x in all {verdict}")


def physionet():
    folders = [data_dir() / "physionet_mi", data_dir() / "physionet_mi_more"]
    X, y = load(folders, events=["T1", "T2"], window=(0.5, 4), band=BROAD_BAND)
    train = X.subjects != X.subjects[-1]
    X, y = X[train], y[train]
    report_memory("23 PhysioNet people", AutoClassifier(), X, y)
    peer = make_pipeline(Covariances("oas"), TangentSpace(), LogisticRegression(max_iter=1000))
    ours = AutoClassifier()
    race("A fit on them", lambda: ours.fit(X, y), lambda: peer.fit(X.data, y), 0.5, repeats=1)


def speller():
    """Simulated, in the shape of Wang2016: 40 flickers, 64 channels, 6 blocks of 5 s."""
    rng, y = np.random.default_rng(0), np.tile(np.arange(80, 160, 2) / 10, 3 * 6)
    signals = rng.standard_normal((len(y), 64, 1250))
    signals[:, :8] += 0.05 * np.sin(2 * np.pi * y[:, None, None] * np.arange(1250) / 250)
    X = Trials(signals, np.repeat([1, 2, 3], 240), 250)
    report_memory("40 flickers on 64 channels (simulated)", AutoClassifier("ssvep"), X, y)


if __name__ == "__main__":
    for name in sys.argv[1:] or ("physionet", "speller"):
        globals()[name]()
