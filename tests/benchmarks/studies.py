"""Whole studies through `compare`, against a pyriemann script that aligns and projects once."""

import sys
from functools import partial

from pyriemann.tangentspace import TangentSpace
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import LeaveOneGroupOut, cross_val_score

import spdsk
from spdsk.datasets import simulate
from tests.benchmarks.pipelines import peer_recentre
from tests.benchmarks.timing import best_times, data_dir, race
from tests.support import load_2a


def ours(X, y, method):
    return spdsk.compare(X, y, method, progress=False).scores[method].to_numpy()


def align_once(X, y):
    vectors = TangentSpace().fit_transform(peer_recentre(X.data, X.domains))
    model = LogisticRegression(max_iter=1000)
    return cross_val_score(model, vectors, y, groups=X.subjects, cv=LeaveOneGroupOut())


def race_study(title, X, y, target, repeats):
    scores = {}
    race(
        f"{title}, RA + TSLR",
        lambda: scores.update(ours=ours(X, y, "ra+tslr")),
        lambda: scores.update(peer=align_once(X, y)),
        target,
        repeats,
    )
    print(f"  accuracy {scores['ours'].mean():.2%}, peer {scores['peer'].mean():.2%}")


def people(n_subjects):
    return simulate(n_subjects, 1, n_trials=96, n_channels=22, duration=2, n_classes=4)


def nine():
    race_study("2a, 9 people", *load_2a(data_dir()), 5, repeats=3)


def ninety():
    X, y = people(90)
    race_study("90 people (simulated)", spdsk.Covariances().fit_transform(X), y, 3, repeats=1)


def growth(method):
    few, many = best_times(*(partial(ours, *people(n), method) for n in (9, 45)), repeats=1)
    verdict = "met" if many <= 10 * few else "MISSED"
    print(
        f"{method}: {few:.2f} s for 9 simulated people, {many:.2f} s for 45: "
        f"{many / few:.1f}x  target at most 10x {verdict}"
    )


if __name__ == "__main__":
    races = {"nine": nine, "ninety": ninety}
    for name in sys.argv[1:] or (*races, "adaptive", "auto"):
        races.get(name, partial(growth, name))()
