"""The accuracy figures and pictures of docs/results.md, docs/adaptive.md and docs/live.md."""

import copy
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from sklearn.pipeline import make_pipeline

from spdsk import TSLR, AdaptiveClassifier, Covariances, RiemannianAlignment, compare
from spdsk.datasets import load, simulate
from tests.benchmarks.timing import data_dir
from tests.support import load_2a, load_physionet, load_ssvep

PICTURES = Path(__file__).parents[2] / "docs" / "pictures"
BASELINES = ["mdm", "fgmdm", "tslr", "ra+mdm", "ra+fgmdm", "ra+tslr", "ra+tslr-auto"]
SHOWN = {
    "tslr": "TS+LR",
    "ra+mdm": "RA + MDM",
    "ra+tslr-auto": "RA + tuned\nTS+LR",
    "adaptive": "Adaptive",
}


@cache
def datasets():
    signals = {"PhysioNet": load_physionet(data_dir()), "SSVEP": load_ssvep(data_dir())}
    matrices = {name: (Covariances().fit_transform(X), y) for name, (X, y) in signals.items()}
    return {"BCI IV-2a": load_2a(data_dir()), **matrices}


def run(X, y, methods, *arguments, **options):
    return compare(X, y, methods, *arguments, progress=False, **options)


def percent(table):
    print((100 * pd.DataFrame(table)).round(1).to_string(), flush=True)


def pooled_calibration_error(result, method):
    rows = result.predictions.query("method == @method")
    confidence = rows.filter(regex=r"^p\W").max(axis=1).to_numpy()
    right = (rows["label"] == rows["predicted"]).to_numpy()
    return abs(np.bincount((confidence * 10).astype(int), confidence - right)).sum() / len(rows)


def headline():
    figure = Figure((9, 3.2), layout="constrained")
    methods = [
        *BASELINES,
        "ra+tsa-lda",
        "ra+csp-lda",
        "adaptive",
    ]
    for axes, (name, (X, y)) in zip(
        figure.subplots(1, 3, sharey=True), datasets().items(), strict=True
    ):
        result = run(X, y, methods)
        print(name, result, sep="\n")
        per_subject = result.rescore("calibration_error").scores.mean()
        for method in ("ra+tslr-auto", "adaptive"):
            pooled = pooled_calibration_error(result, method)
            print(f"{method} ECE: pooled {pooled:.3f}, per subject {per_subject[method]:.3f}")
        scores = 100 * result.scores[list(SHOWN)]
        axes.bar(list(SHOWN.values()), scores.mean(), color=["#c4ccd6"] * 3 + ["#5b9bd5"])
        for position, mean in enumerate(scores.mean()):
            axes.text(position, 8, f"{mean:.1f}", ha="center")
        axes.plot(scores.to_numpy().T, "o-", color="#333", alpha=0.3, markersize=2.5, linewidth=0.5)
        axes.axhline(100 / len(np.unique(y)), color="#333", linestyle=":", linewidth=0.8)
        axes.set_title(f"{name}: {len(scores)} subjects, {len(np.unique(y))} classes", fontsize=10)
        axes.tick_params(labelsize=8)
        axes.spines[["top", "right"]].set_visible(False)
    figure.axes[0].set_ylabel("Accuracy on a new subject (%)")
    figure.savefig(PICTURES / "results.png", dpi=130)


def ablation():
    changes = [
        "n_rounds=0",
        "subspace_focus=0",
        "power_share=0",
        "n_rounds=0, subspace_focus=0, power_share=0",
    ]
    methods = [f"adaptive({change})" for change in changes]
    percent({name: run(X, y, methods).scores.mean() for name, (X, y) in datasets().items()})


def baseline():
    return make_pipeline(RiemannianAlignment(), TSLR("auto"))


@cache
def folds_2a():
    """For each subject: its trials and labels, and both models fitted on the other eight."""
    X, y = load_2a(data_dir())
    return [
        (
            X[new],
            y[new],
            baseline().fit(X[~new], y[~new]),
            AdaptiveClassifier().fit(X[~new], y[~new]),
        )
        for new in (X.domains == subject for subject in range(1, 10))
    ]


def untouched():
    """Data that played no part in choosing the defaults."""
    X, y = load_2a(data_dir(), "E")
    scores = [
        [model.score(X[X.domains == subject], y[X.domains == subject]) for model in fold[2:]]
        for subject, fold in zip((1, 2, 3), folds_2a(), strict=False)
    ]
    table = {"2a session E": np.mean(scores, axis=0)}
    methods = ["ra+tslr-auto", "adaptive"]
    table["Muse (AUROC)"] = run(
        *load(data_dir() / "muse_p300", preset="erp"), methods, paradigm="erp"
    ).scores.mean()
    table["simulated"] = run(*simulate(n_classes=4), methods).scores.mean()
    percent(table)


def imbalance():
    rng, rows = np.random.default_rng(0), []
    for index, (X, y, tslr, adaptive) in enumerate(folds_2a()):
        one, other = np.roll(adaptive.classes_, index)[:2]
        cases = {
            "one class missing": y != one,
            "two classes missing": (y != one) & (y != other),
            "one class four times as common": (y == one) | (rng.random(len(y)) < 0.25),
        }
        for case, keep in cases.items():
            shares = [np.mean(y[keep] == label) for label in adaptive.classes_]
            told = copy.copy(adaptive).set_params(class_prior=shares)
            rows.append(
                [case, *(model.score(X[keep], y[keep]) for model in (tslr, adaptive, told))]
            )
    percent(
        pd.DataFrame(rows, columns=["case", "ra+tslr-auto", "adaptive", "with class_prior"])
        .groupby("case")
        .mean()
    )


def labels():
    """The first trials of a session get labels; its second half is scored."""
    counts = [0, 8, 16, 32, 64, 96, 144]
    curves = {"Adaptive": [], "TS+LR on the labelled trials alone": []}
    for X, y, _, adaptive in folds_2a():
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
    figure.savefig(PICTURES / "labels.png", dpi=130)


def online():
    X, y = load_2a(data_dir())
    methods = ["ra+mdm", "ra+tslr-auto", "adaptive"]
    runs = {"batch": run(X, y, methods), "online": run(X, y, methods, "online")}
    runs["forgetting=0.02"] = run(X, y, methods, "online", forgetting=0.02)
    percent({name: result.rescore(warmup=30).scores.mean() for name, result in runs.items()})


if __name__ == "__main__":
    for name in sys.argv[1:] or (
        "headline",
        "ablation",
        "untouched",
        "imbalance",
        "labels",
        "online",
    ):
        globals()[name]()
