"""The figures of docs/results.md on unequal classes, labelled trials and other protocols."""

import copy
import sys
import warnings
from functools import cache

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from spdsk import TSLR, AdaptiveClassifier, Covariances, compare
from spdsk.datasets import load
from tests.benchmarks.results import BASELINE, DOCS
from tests.benchmarks.timing import data_dir
from tests.support import load_2a


def percent(table):
    print((100 * pd.DataFrame(table)).round(1).to_string(), flush=True)


@cache
def folds(name):
    """For each subject: its trials and labels, and a model fitted on the others."""
    X, y = load_2a(data_dir()) if name == "2a" else load(data_dir() / "bci_iv_2b.npz", band=(8, 30))
    X = X if name == "2a" else Covariances().fit_transform(X)
    held_out = (X.subjects == subject for subject in np.unique(X.subjects))
    return [(X[new], y[new], AdaptiveClassifier().fit(X[~new], y[~new])) for new in held_out]


def imbalance():
    rng, rows = np.random.default_rng(0), []
    for name in ("2a", "2b"):
        for index, (X, y, model) in enumerate(folds(name)):
            one, other = np.roll(model.classes_, index)[:2]
            cases = {"as in training": y == y, "4 to 1": (y == one) | (rng.random(len(y)) < 0.25)}
            if name == "2a":
                cases |= {"one missing": y != one, "two missing": (y != one) & (y != other)}
            for case, keep in cases.items():
                shares = [np.mean(y[keep] == label) for label in model.classes_]
                told = (copy.copy(model).set_params(class_prior=p) for p in (None, shares))
                rows.append([name, case, *(each.score(X[keep], y[keep]) for each in told)])
    columns = ["set", "case", "default", "true shares"]
    percent(pd.DataFrame(rows, columns=columns).groupby(["set", "case"]).mean())


def labels():
    """The first trials of a 2a session get labels; its second half is scored."""
    counts = [0, 8, 16, 32, 64, 96, 144]
    curves = {"Adaptive": [], "TS+LR on the labelled trials alone": []}
    for X, y, adaptive in folds("2a"):
        helped, alone = [], []
        for count in counts:
            model = copy.copy(adaptive)
            if count:
                model.partial_fit(X[:count], y[:count])
            if count < 144:
                model.partial_fit(X[count:144])
            helped.append(model.score(X[144:], y[144:]))
            alone.append(
                TSLR().fit(X[:count], y[:count]).score(X[144:], y[144:]) if count else np.nan
            )
        for curve, scores in zip(curves.values(), (helped, alone), strict=True):
            curve.append(scores)
    table = pd.DataFrame({name: np.mean(curve, axis=0) for name, curve in curves.items()}, counts)
    percent(table)
    figure = Figure((5.5, 3.2), layout="constrained")
    axes = (100 * table).plot(
        ax=figure.subplots(), marker="o", color=["#5b9bd5", "#777"], xticks=counts
    )
    axes.set(xlabel="Labelled trials of the new subject", ylabel="Accuracy (%), BCI IV-2a")
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(DOCS / "pictures" / "labels.png", dpi=130)


def other_protocols():
    """One person at a time, and a set on which every method is weak."""
    methods = ["tslr-auto", BASELINE, "auto"]
    hands = {"preset": "motor-imagery", "methods": methods, "progress": False}
    muse = {"preset": "erp", "methods": methods, "progress": False}
    runs = {
        "2b, cross-session": compare(
            data_dir() / "bci_iv_2b.npz", protocol="cross-session", **hands
        ),
        "Muse, within-session": compare(
            data_dir() / "muse_p300", protocol="within-session", **muse
        ),
        "Muse, cross-subject": compare(data_dir() / "muse_p300", **muse),
    }
    percent({name: result.scores.mean() for name, result in runs.items()})


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name in sys.argv[1:] or ("imbalance", "labels", "other_protocols"):
        globals()[name]()
