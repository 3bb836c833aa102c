"""Classical pipelines against pyriemann's, on real recordings."""

import sys
from functools import partial

import numpy as np
from pyriemann import classification, estimation, tangentspace
from pyriemann.geometry.base import invsqrtm
from pyriemann.geometry.geodesic import geodesic_riemann
from pyriemann.geometry.mean import mean_riemann
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    LeaveOneGroupOut,
    LeavePGroupsOut,
    cross_val_score,
)
from sklearn.pipeline import make_pipeline

from spdsk import (
    DCT,
    MDM,
    TSLR,
    AdaptiveClassifier,
    Covariances,
    FgMDM,
    OnlineDecoder,
    RiemannianAlignment,
)
from spdsk.datasets import simulate
from tests.benchmarks.timing import best_times, data_dir, race
from tests.support import load_2a, load_physionet

PAIRS = {
    "MDM": (MDM, classification.MDM),
    "FgMDM": (FgMDM, classification.FgMDM),
    "TSLR": (
        TSLR,
        lambda: make_pipeline(tangentspace.TangentSpace(), LogisticRegression(max_iter=1000)),
    ),
}


def peer_recentre(X, domains):
    """What pyriemann's TLCenter does; it cannot itself take an unseen subject."""
    aligned = np.empty_like(X)
    for domain in np.unique(domains):
        whitener = invsqrtm(mean_riemann(X[domains == domain]))
        aligned[domains == domain] = whitener @ X[domains == domain] @ whitener
    return aligned


def peer_run(make, X, y, cv):
    scores = []
    for train, test in cv.split(X, y, X.domains):
        model = make().fit(peer_recentre(X.data[train], X.domains[train]), y[train])
        scores.append(model.score(peer_recentre(X.data[test], X.domains[test]), y[test]))
    return np.mean(scores)


def our_run(make, X, y, cv, n_jobs=None):
    pipeline = make_pipeline(RiemannianAlignment(), make())
    return cross_val_score(pipeline, X, y, groups=X.domains, cv=cv, n_jobs=n_jobs).mean()


def race_pipelines(title, X, y, cv, target):
    for name, (ours, peer) in PAIRS.items():
        runs = partial(our_run, ours, X, y, cv), partial(peer_run, peer, X, y, cv)
        race(f"{title}, RA + {name}", *runs, target, repeats=1)


def loso():
    race_pipelines("2a leave-one-subject-out", *load_2a(data_dir()), LeaveOneGroupOut(), 20)


def wide():
    X, y = load_physionet(data_dir())
    race_pipelines(
        "PhysioNet, 64 channels, 3 folds", Covariances().fit_transform(X), y, GroupKFold(3), 6
    )


def fits():
    X, y = load_2a(data_dir())
    train, labels = X[288:], y[288:]
    aligned = RiemannianAlignment().fit_transform(train).data
    peer = partial(tangentspace.TangentSpace().fit, aligned)
    race(
        "DCT().fit, against one TangentSpace().fit", partial(DCT().fit, aligned, labels), peer, 0.33
    )
    race(
        "AdaptiveClassifier fold, against FgMDM().fit",
        lambda: AdaptiveClassifier().fit(train, labels).predict(X[:288]),
        partial(classification.FgMDM().fit, aligned, labels),
        1,
        repeats=2,
    )


def search():
    X, y = load_2a(data_dir())
    X, y, grid, cv = X[:864], y[:864], np.logspace(-4, 0, 20), LeaveOneGroupOut()
    ours = GridSearchCV(
        make_pipeline(RiemannianAlignment(), TSLR()), {"tslr__C": grid}, cv=cv, refit=False
    )

    def peer():
        for C in grid:
            peer_run(lambda C=C: PAIRS["TSLR"][1]().set_params(logisticregression__C=C), X, y, cv)

    race(
        "20-point search, 3 subjects, RA + TSLR",
        partial(ours.fit, X, y, groups=X.domains),
        peer,
        repeats=1,
    )


def live():
    X, y = simulate(3, 1, n_trials=200, n_channels=22, sfreq=250, duration=2)
    stream = X.data[400:]
    decoder = OnlineDecoder(
        make_pipeline(Covariances(), RiemannianAlignment(), TSLR()).fit(X[:400], y[:400])
    )
    covariances = estimation.Covariances("oas")
    classifier = PAIRS["TSLR"][1]().fit(
        peer_recentre(covariances.transform(X.data[:400]), X.domains[:400]), y[:400]
    )

    def peer():
        reference = covariances.transform(stream[:1])[0]
        for count, trial in enumerate(stream, 2):
            matrix = covariances.transform(trial[None])
            reference = geodesic_riemann(reference, matrix[0], 1 / count)
            whitener = invsqrtm(reference)
            classifier.predict_proba(whitener @ matrix @ whitener)

    race(
        "200 live trials of 22 x 500 (simulated)",
        lambda: [decoder.step(x) for x in stream],
        peer,
        2,
    )


def cores():
    X, y = load_2a(data_dir())
    run = partial(our_run, TSLR, X, y, LeavePGroupsOut(2))
    one, jobs = best_times(run, partial(run, n_jobs=2), repeats=6)
    (threads,) = best_times(run, threads=2, repeats=6)
    print(
        f"RA + TSLR, 36 folds, against one core: "
        f"n_jobs=2 {one / jobs:.2f}x, two threads {one / threads:.2f}x"
    )


if __name__ == "__main__":
    for name in sys.argv[1:] or ("loso", "wide", "fits", "search", "live", "cores"):
        globals()[name]()
