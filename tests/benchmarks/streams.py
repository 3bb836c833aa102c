"""A stream's time per decision, its memory over an hour, and its accuracy beside a batch's.

python -m tests.benchmarks.streams speed|memory|accuracy|runs [METHOD ...]
"""

import os
import sys
import tempfile
import time
import warnings
from pathlib import Path

import mne
import numpy as np
import psutil
from scipy.signal import butter, sosfilt

from spdsk import Decoder, Trials
from spdsk.datasets import load, simulate_recordings

SFREQ, STEP = 256, 64  # a decision every 0.25 s
WARM_UP = 30


def simulated(method):
    """A decoder of 22 channels, its training trials, and a new person's recording."""
    with tempfile.TemporaryDirectory() as folder:
        study, new = simulate_recordings(folder, 4, 40, 22, sfreq=SFREQ)
        decoder = Decoder(method, preset="motor-imagery").fit(study)
        raw = mne.io.read_raw(new, preload=True, verbose="error")
        return decoder, load(study, preset="motor-imagery"), raw


def peer(X, y):
    """The chain of ra+tslr from SciPy and pyriemann. It checks nothing, and gives no table."""
    from pyriemann.estimation import Covariances
    from pyriemann.geometry.base import invsqrtm
    from pyriemann.geometry.geodesic import geodesic_riemann
    from pyriemann.geometry.mean import mean_riemann
    from pyriemann.tangentspace import TangentSpace
    from sklearn.linear_model import LogisticRegression
    from sklearn.pipeline import make_pipeline

    covariances = Covariances("oas")
    matrices = covariances.transform(X.data)
    for subject in np.unique(X.subjects):
        whitener = invsqrtm(mean_riemann(matrices[X.subjects == subject]))
        matrices[X.subjects == subject] = whitener @ matrices[X.subjects == subject] @ whitener
    model = make_pipeline(TangentSpace(), LogisticRegression()).fit(matrices, y)
    sos = butter(4, (8, 30), "bandpass", fs=SFREQ, output="sos")
    state, window = np.zeros((len(sos), X.shape[1], 2)), np.zeros((X.shape[1], 0))
    count, mean, whitener = 0, None, None

    def push(samples):
        nonlocal state, window, count, mean, whitener
        filtered, state = sosfilt(sos, samples, zi=state)
        window = np.hstack([window, filtered])[:, -X.shape[2] :]
        if window.shape[1] < X.shape[2]:
            return None
        matrix = covariances.transform(window[None])[0]
        if count % 6 == 0:  # as often as a stream learns
            mean = geodesic_riemann(mean, matrix, 6 / (count + 6)) if count else matrix
            whitener = invsqrtm(mean)
        count += 1
        return model.predict_proba((whitener @ matrix @ whitener)[None])

    return push


def speed(methods):
    print("Milliseconds of CPU per decision on 22 simulated channels. The target is under 25.")
    for method in methods:
        decoder, training, raw = simulated(method)
        chains = {method: decoder.stream(raw.ch_names, SFREQ, every=STEP / SFREQ).push}
        chains["SciPy + pyriemann"] = peer(*training)
        times = {name: [] for name in chains}
        for chunk in np.split(raw.get_data()[:, : 800 * STEP], 800, axis=1):
            for name, push in chains.items():
                start = time.process_time()
                push(chunk)
                times[name].append(1e3 * (time.process_time() - start))
        ours, theirs = (np.percentile(own[100:], [50, 99]) for own in times.values())
        print(
            f"{method:14}median {ours[0]:5.2f}, 99% under {ours[1]:5.2f}; SciPy + pyriemann "
            f"{theirs[0]:5.2f} and {theirs[1]:5.2f}; {ours[0] / theirs[0]:.2f} times its time",
            flush=True,
        )


def memory(methods):
    print("MB resident after each 10 minutes of a replay of 22 simulated channels.")
    for method in methods:
        decoder, _, raw = simulated(method)
        stream, data = decoder.stream(raw.ch_names, SFREQ, every=STEP / SFREQ), raw.get_data()
        sizes = []
        for second in range(1, 3601):
            start = second % (data.shape[1] // SFREQ) * SFREQ
            stream.push(data[:, start : start + SFREQ])
            if second % 600 == 0:
                sizes.append(f"{psutil.Process().memory_info().rss / 1e6:8.1f}")
        print(f"{method:14}{''.join(sizes)}", flush=True)


def accuracy(methods):
    """The file has trials, not recordings. Each session's are pushed end to end, with markers."""
    X, y = load(Path(os.environ["SPDSK_DATA"]) / "bci_iv_2b.npz")
    print(f"BCI IV-2b, leave-one-subject-out, in %, without each session's first {WARM_UP} trials.")
    for method in methods:
        right = {"batch": [], "stream": []}
        for subject in np.unique(X.subjects):
            known = X.subjects != subject
            decoder = Decoder(method, preset="motor-imagery").fit((X[known], y[known]))
            for domain in np.unique(X.domains[~known]):
                own, labels = X[X.domains == domain], y[X.domains == domain]
                stream = decoder.stream(X.ch_names, X.sfreq)
                marks = zip(np.arange(len(own)) * own.shape[2] / X.sfreq, labels, strict=True)
                tables = {
                    "batch": decoder.predict((Trials(own), labels)),
                    "stream": stream.push(np.hstack(own.data), marks),
                }
                for name, table in tables.items():  # an unusable row counts as wrong
                    right[name] += list(table["predicted"][WARM_UP:] == labels[WARM_UP:])
        cells = [f"{name} {100 * np.mean(own):.1f}" for name, own in right.items()]
        print(f"{method:14}{', '.join(cells)}", flush=True)


def runs(methods):
    """Session 3 of each person of 2b, with its trials mixed evenly or one class at 91%."""
    X, y = load(Path(os.environ["SPDSK_DATA"]) / "bci_iv_2b.npz")
    last, rng = X.sessions == X.sessions.max(), np.random.default_rng(0)
    print(
        "BCI IV-2b, in %: accuracy in an even mix, and recall of a class that is 91% of a stream."
    )

    def scores(decoder, rows, person):
        left, right = (rows[y[rows] == label] for label in decoder.classes_)
        skewed = [np.r_[a, b[: len(a) // 10]] for a, b in [(left, right), (right, left)]]
        found = []
        for order, counted in zip(
            [rows, *map(rng.permutation, skewed)], [rows, left, right], strict=True
        ):
            stream = decoder.stream(X.ch_names, X.sfreq, person=person)
            marks = zip(np.arange(len(order)) * X.shape[2] / X.sfreq, y[order], strict=True)
            table = stream.push(np.hstack(X.data[order]), marks)
            found.append((table["predicted"] == y[order])[np.isin(order, counted)].mean())
        return found[0], np.mean(found[1:])

    warnings.simplefilter("ignore")
    for method in methods:
        decoder = Decoder(method, preset="motor-imagery").fit((X[~last], y[~last]))
        results = {"stranger": [], "known": [], "calibrated": []}
        for subject in np.unique(X.subjects):
            rows = np.flatnonzero(last & (X.subjects == subject))
            first = np.sort(np.r_[*(rows[y[rows] == label][:10] for label in decoder.classes_)])
            decoder.calibrate((Trials(X[first]), y[first]), "calibrated")
            for kind, person in zip(results, [None, subject, "calibrated"], strict=True):
                results[kind].append(scores(decoder, np.setdiff1d(rows, first), person))
        for kind, own in results.items():
            (even, skewed), best = 100 * np.mean(own, axis=0), 100 * np.array(own[3])
            print(
                f"{method:14}{kind:11}everyone {even:.0f}, {skewed:.0f}; subject 4 {best[0]:.0f}, "
                f"{best[1]:.0f}",
                flush=True,
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore", FutureWarning)
    parts = {"speed": speed, "memory": memory, "accuracy": accuracy, "runs": runs}
    part = parts[(sys.argv[1:] or ["speed"])[0]]
    part(sys.argv[2:] or ["ra+tslr-auto", "adaptive", "auto"])
