"""Every method on the same trials and folds of the imagery sets, for docs/results.md."""

import time
from functools import cache

import pandas as pd

from spdsk import compare
from spdsk.methods import BROAD_BAND, parse_method, wants_broad_band
from tests.benchmarks.paper_data import bci_2b, physionet
from tests.benchmarks.timing import data_dir
from tests.support import load_2a

ON_MATRICES = [
    "spdnet", "token-transformer", "token-mlp", "dct-e2e", "dldct-e2e", "ddct-unet-e2e",
]  # fmt: skip
ON_SIGNALS = [
    "stiefel-graph", "repspd", "graph-cspnet", "spdtransnet", "coratt", "gdlnet", "matt",
    "tensor-cspnet", "eegnet", "shallow-convnet", "deep-convnet", "atcnet", "fbcnet", "biot",
]  # fmt: skip
CLASSICAL = [
    "mdm", "fgmdm", "tslr", "tslr-auto", "tsa-lda", "csp-lda", "svm", "elastic-net", "dct+tslr",
    "dldct+tslr", "ddct-unet+tslr",
]  # fmt: skip
METHODS = [
    *("mdm", "fgmdm", "tslr", "svm", "time-delay+svm"),
    *("time-delay+ra+svm", "procrustes+tslr-auto", "tsa", "adaptive", "auto", "tsmnet"),
    "spdnet(batch_norm=True)",
    *(f"ra+{name}" for name in [*CLASSICAL, *ON_MATRICES, *ON_SIGNALS]),
]
NETWORKS = [*ON_MATRICES, "tsmnet", *ON_SIGNALS]
SIGNAL_SETS = ["PhysioNet", "2b"]
N_FOLDS = {"PhysioNet": 3, "2b": 3, "2a": 3, "five of 2b": 2}


@cache
def trials_of(name, broad):
    band = {"band": BROAD_BAND} if broad else {}
    if name == "2a":
        return load_2a(data_dir())
    if name == "PhysioNet":
        return physionet(**band)
    # These trials are cut and filtered already, so the broad band is all that they hold.
    people = [4, 5, 7, 8, 9] if name == "five of 2b" else None
    return bci_2b(subjects=people, **{"band": False} if broad else {})


def measure(name, method):
    """The mean accuracy over people in %, and the processor's seconds for a fold."""
    X, y = trials_of(name, wants_broad_band(method))
    start = time.process_time()
    result = compare(X, y, [method], n_splits=N_FOLDS[name], progress=False)
    seconds = (time.process_time() - start) / N_FOLDS[name]
    if result.failures:
        raise RuntimeError(f"{name}: {result.failures}")
    scores = 100 * result.scores[method]
    print(f"{name:<12}{method:<24}{scores.mean():5.1f}{seconds:7.1f} s", flush=True)
    return {"set": name, "method": method, "scores": scores.tolist(), "seconds": seconds}


def runs():
    """Each pair of a set and a method to measure."""
    pairs = [(name, method) for method in METHODS for name in SIGNAL_SETS]
    return pairs + [("2a", method) for method in METHODS if not parse_method(method).takes_signals]


def warm_up():
    """Imports and compilation are no part of a method's time."""
    X, y = trials_of("five of 2b", False)
    quick = ["ra+tslr", "auto", "tsa", "matt(max_epochs=1)", "eegnet(max_epochs=1)"]
    quick += [f"{name}(max_epochs=1)" for name in ("tsmnet", "repspd", "stiefel-graph")]
    compare(X[::15], y[::15], quick, n_splits=2, progress=False)


def table(rows):
    """The header and the lines of the ranking."""
    measured = pd.DataFrame(rows).set_index(["method", "set"])
    scores = measured["scores"].map(lambda people: sum(people) / len(people)).unstack()
    scores["Mean"] = scores[SIGNAL_SETS].mean(axis=1)
    seconds = measured["seconds"].unstack()[SIGNAL_SETS].mean(axis=1)
    columns = ["Mean", *SIGNAL_SETS, "2a"]

    def cell(method, column):
        if pd.isna(score := scores.loc[method, column]):
            return "-"
        return f"**{score:.1f}**" if score == scores[column].max() else f"{score:.1f}"

    lines = [
        [
            f"`{method}`",
            *(cell(method, column) for column in columns),
            f"{seconds[method]:.{2 if seconds[method] < 1 else 1 if seconds[method] < 10 else 0}f}",
        ]
        for method in scores.sort_values("Mean", ascending=False).index
    ]
    return ["Method", *columns, "Seconds"], lines


def check_learning():
    """Every network, aligned and not, on the five people of 2b who are easiest to decode."""
    aligned = [f"ra+{name}" for name in ["tslr", *NETWORKS] if name != "tsmnet"]
    for method in ["tslr", *NETWORKS, *aligned]:
        measure("five of 2b", method)
