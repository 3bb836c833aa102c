"""`SubjectGridSearch` against ``GridSearchCV`` on MOABB's time-delay pipeline (simulated data)."""

import numpy as np
from moabb.pipelines.features import AugmentedDataset
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.svm import SVC

import spdsk
from spdsk.datasets import SubjectGridSearch, simulate
from tests.benchmarks.timing import best_times

GRID = {"copies__lag": [1, 2], "svm__C": [0.5, 1, 1.5], "svm__kernel": ["rbf", "linear"]}
ORDERS = [2, 4]


def ours(*last):
    copies = spdsk.TimeDelayCovariances(estimator="cov", trim=True)
    pipeline = Pipeline([("copies", copies), *last])
    return SubjectGridSearch(pipeline, GRID | {"copies__delays": ORDERS})


def peer():
    steps = [("copies", AugmentedDataset()), ("cov", Covariances("cov")), ("ts", TangentSpace())]
    return GridSearchCV(Pipeline([*steps, ("svm", SVC())]), GRID | {"copies__order": ORDERS}, cv=5)


if __name__ == "__main__":
    X, y = simulate(1, 1, n_trials=144, n_channels=22, duration=4, sfreq=250)
    theirs = peer()
    searches = {
        "TSSVM": ours(("svm", spdsk.TSSVM())),
        "TangentSpace + SVC": ours(("ts", spdsk.TangentSpace()), ("svm", SVC())),
    }
    calls = [lambda search=search: search.fit(X, y) for search in searches.values()]
    peer_time, *times = best_times(lambda: theirs.fit(X.data, y), *calls, repeats=1)
    expected = np.sort(theirs.cv_results_["mean_test_score"])
    for (name, search), seconds in zip(searches.items(), times, strict=True):
        gap = abs(np.sort(search.cv_results_["mean_test_score"]) - expected).max()
        print(
            f"{name}: {seconds:.2f} s, peer {peer_time:.0f} s: {peer_time / seconds:.0f}x  "
            f"target 25x; the scores differ by at most {gap:.1g}"
        )
