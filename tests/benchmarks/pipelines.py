"""Classical pipelines against pyriemann's. Name parts to run only those."""

import sys
from copy import copy
from functools import partial
from unittest.mock import patch

import numpy as np
from mne.filter import filter_data
from pyriemann import classification, estimation, tangentspace
from pyriemann.geometry.base import invsqrtm
from pyriemann.geometry.geodesic import geodesic_riemann
from pyriemann.geometry.mean import mean_riemann
from scipy.signal import butter, sosfilt, sosfiltfilt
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
    FilterBankCovariances,
    OnlineDecoder,
    ProcrustesAlignment,
    RiemannianAlignment,
    TangentSpace,
)
from spdsk.datasets import simulate
from spdsk.preprocessing.filters import butterworth, causal, zero_phase
from tests.benchmarks.scipy_rotation import rotation_by_scipy
from tests.benchmarks.timing import best_times, data_dir, race
from tests.support import load_2a, load_physionet, toy_signals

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


def bank():
    """With plain covariances: pyriemann's shrinkage is slow, and would flatter the ratio."""
    bands = [(low, low + 4) for low in range(4, 40, 4)]
    ours, peer = FilterBankCovariances(bands, "scm", sfreq=160), estimation.Covariances("scm")

    def peer_bank(signals):
        reach = signals.shape[-1] - 1
        for band in bands:
            sos = butter(4, band, "bandpass", fs=160, output="sos")
            peer.transform(sosfiltfilt(sos, signals, padtype="even", padlen=reach))

    rng = np.random.default_rng(0)
    for count, d in ((45, 64), (130, 22), (960, 3)):
        signals = rng.standard_normal((count, d, 480))
        runs = partial(ours.fit_transform, signals), partial(peer_bank, signals)
        race(f"Nine bands, {count} trials of {d} x 480", *runs, 8, repeats=3)
    sos = butterworth(250, 8, 30)
    for d in (64, 3):
        recording = rng.standard_normal((d, 150_000))
        race(
            f"Ten minutes of {d} channels, against MNE",
            partial(zero_phase, sos, recording),
            partial(filter_data, recording, 250, 8, 30, method="iir", verbose="error"),
            repeats=3,
        )
    chunk = rng.standard_normal((22, 10))
    state = causal(sos, chunk)[1]
    runs = partial(causal, sos, chunk, state), partial(sosfilt, sos, chunk, zi=state)
    race("A causal chunk of 22 x 10, against SciPy", *runs)


def race_tangent_space(label, X):
    runs = TangentSpace().fit_transform, tangentspace.TangentSpace().fit_transform
    race(f"TangentSpace, {len(X)} x {X.shape[-1]}, {label}", *(partial(f, X) for f in runs), 6, 1)


def tangent():
    for size in (176, 256):
        signals = toy_signals(n_domains=2, n_trials=32, n_channels=size, n_times=600)[0].data
        race_tangent_space("simulated", estimation.Covariances("oas").transform(signals))


def delays():
    """Two people's PhysioNet trials, stacked with three delayed copies of themselves."""
    signals = load_physionet(data_dir())[0].data[:90]
    for channels in (44, 64):
        copies = [signals[:, :channels, lag : 470 + lag] for lag in (0, 2, 4, 6)]
        X = estimation.Covariances("oas").transform(np.concatenate(copies, axis=1))
        race_tangent_space("PhysioNet", X)


def procrustes():
    """The peer is the same estimator, with SciPy's optimiser finding the rotation."""
    X, y = load_2a(data_dir())
    new = X.domains == 1
    aligner = ProcrustesAlignment().fit(X[~new], y[~new]).partial_fit(X[new][:20], y[new][:20])

    def ours():
        calibrated = copy(aligner)
        for row in range(20, 24):
            calibrated.partial_fit(X[new][row : row + 1], y[new][row : row + 1])

    def peer():
        with patch("spdsk.alignment.procrustes.fit_rotation", rotation_by_scipy):
            ours()

    race("Procrustes, four labelled trials one by one", ours, peer, 10, repeats=2)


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
    parts = "loso wide fits search live bank tangent delays procrustes cores"
    for name in sys.argv[1:] or parts.split():
        globals()[name]()
