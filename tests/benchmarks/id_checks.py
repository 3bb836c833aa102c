"""How often the checks of domain ids raise a false alarm or miss, on the real recordings.

``python -m tests.benchmarks.id_checks`` prints the table in docs/results.md, in percent.
"""

import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from spdsk import Covariances, RiemannianAlignment, Trials
from spdsk.datasets import load
from tests.support import load_2a, load_physionet

SSVEP_EVENTS = {1: "rest", 2: "13", 3: "21", 4: "17"}


def recordings(folder):
    yield "2a", *load_2a(folder)
    for name, (X, y) in {
        "PhysioNet": load_physionet(folder),
        "Arithmetic": load(folder / "mental_arithmetic.npz", band=(8, 30)),
        "SSVEP": load(
            folder / "ssvep_exoskeleton", window=(2, 4), band=(8, 30), events=SSVEP_EVENTS
        ),
        "2b": load(folder / "bci_iv_2b.npz"),
        "Number P300": load(folder / "number_p300.npz"),
    }.items():
        yield name, Covariances().transform(X), y


def warns(model, X):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.transform(X)
    return any("ids" in str(warning.message) for warning in caught)


def clashes(X, y):
    """Fit on the first half of each class in each domain, and test under the training ids."""
    early = np.zeros(len(y), dtype=bool)
    for rows in pd.Series(y).groupby([X.domains, y]).indices.values():
        early[rows[: len(rows) // 2]] = True
    model = RiemannianAlignment("logeuclid").fit(X[early])
    later, one_class, strangers = [], [], []
    for domain in np.unique(X.domains):
        own = (X.domains == domain) & ~early
        later.append(warns(model, X[own]))
        one_class += [warns(model, X[own & (y == label)]) for label in np.unique(y[own])]
        others = np.unique(X.domains[X.subjects != X.subjects[own][0]])
        for other in others[:: 1 + len(others) // 10]:
            strangers.append(warns(model, Trials(X.data[X.domains == other], domain)))
    return {
        "alarm: later trials": np.mean(later),
        "alarm: one class": np.mean(one_class),
        "missed: stranger": 1 - np.mean(strangers),
    }


def pools(X, rng):
    """Hold out three people, and pass a session of one, two or three of them without ids."""
    results = {1: [], 2: [], 3: [], "short": []}
    for _ in range(20):
        held = rng.choice(np.unique(X.subjects), 3, replace=False)
        model = RiemannianAlignment("logeuclid").fit(X[~np.isin(X.subjects, held)])
        parts = [X.data[X.domains == rng.choice(X.domains[X.subjects == one])] for one in held]
        results[1] += [warns(model, part) for part in parts]
        results[2].append(warns(model, np.concatenate(parts[:2])))
        results[3].append(warns(model, np.concatenate(parts)))
        results["short"].append(warns(model, rng.permutation(np.concatenate(parts[:2]))[::2]))
    return {
        "alarm: one person": np.mean(results[1]),
        "missed: two people": 1 - np.mean(results[2]),
        "missed: three": 1 - np.mean(results[3]),
        "missed: two halves": 1 - np.mean(results["short"]),
    }


def table(sets):
    rng = np.random.default_rng(0)
    rows = {f"{name} ({X.shape[-1]})": clashes(X, y) | pools(X, rng) for name, X, y in sets}
    return (100 * pd.DataFrame(rows)).round().astype(int)


if __name__ == "__main__":
    print(table(recordings(Path(os.environ["SPDSK_DATA"]))).to_string())
