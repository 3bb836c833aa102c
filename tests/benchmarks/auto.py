"""What `AutoClassifier` costs: time beside pyriemann, and memory beside the signals.

python -m tests.benchmarks.auto [study] [growth] [everyone] [cores] [reuse] [speller]
"""

import sys
import tempfile
import time
import tracemalloc
from functools import cache

import numpy as np
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from scipy.signal import butter, sosfiltfilt
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import LeaveOneGroupOut, cross_val_score
from sklearn.pipeline import make_pipeline

import spdsk
from spdsk import AutoClassifier, Trials, compare
from spdsk.datasets import load
from spdsk.methods import BROAD_BAND
from tests.benchmarks.timing import best_times, data_dir


def report(title, ratio, most):
    print(f"{title}: {ratio:.2f}x  target at most {most}x {'met' if ratio <= most else 'MISSED'}")


def report_memory(title, run, X):
    tracemalloc.start()
    run()
    ratio = tracemalloc.get_traced_memory()[1] / X.data.nbytes
    tracemalloc.stop()
    report(f"{title}, peak memory with the signals over theirs", 1 + ratio, 3)


@cache
def physionet():
    folders = [data_dir() / "physionet_mi", data_dir() / "physionet_mi_more"]
    return load(folders, events=["T1", "T2"], window=(0.5, 4), band=BROAD_BAND)


def people(count):
    """We have 24. Further ones are those again with their channels moved, and so unlike them."""
    X, y = physionet()
    copy, rows = np.divmod(np.arange(count * len(y) // 24), len(y))
    signals = np.concatenate([np.roll(X.data[rows[copy == i]], 13 * i, 1) for i in np.unique(copy)])
    ids = 100 * copy + np.unique(X.subjects, return_inverse=True)[1][rows]
    return Trials(signals, ids, X.sfreq, X.ch_names), y[rows]


def peer_fit(X, y):
    filtered = sosfiltfilt(butter(4, (8, 30), "bandpass", fs=X.sfreq, output="sos"), X.data)
    steps = Covariances("oas"), TangentSpace(), LogisticRegression(max_iter=1000)
    return make_pipeline(*steps).fit(filtered, y)


def leave_each_out(X, y):
    return compare(X, y, "auto", progress=False)


def study():
    X, y = physionet()
    calls = lambda: peer_fit(X, y), lambda: AutoClassifier().fit(X, y), lambda: leave_each_out(X, y)
    peer, fit, whole = best_times(*calls, repeats=3)
    print(f"24 people: the peer's fit {peer:.1f} s, ours {fit:.1f} s, our study {whole:.1f} s")
    report("A fit over the peer's", fit / peer, 0.7)
    report("The study over the peer's fit", whole / peer, 3)


def growth():
    small, large = people(24), people(96)
    calls = lambda: leave_each_out(*small), lambda: leave_each_out(*large)
    few, many = best_times(*calls, repeats=2)
    report(f"A study of 96 people, {many:.0f} s, over one of 24, {few:.1f} s", many / few, 6)


def everyone():
    X, y = people(105)
    leave_each_out(X[:180], y[:180])  # loads the kernels
    start = time.perf_counter()
    leave_each_out(X, y)
    print(f"A study of 105 people: {time.perf_counter() - start:.0f} s")
    report_memory("That study", lambda: leave_each_out(X, y), X)


def cores():
    """Run it with OMP_NUM_THREADS unset."""
    X, y = physionet()

    def seconds(threads):
        return best_times(lambda: AutoClassifier().fit(X, y), repeats=1, threads=threads)[0]

    one, two = np.transpose([(seconds(1), seconds(2)) for _ in range(6)])
    print(f"A fit on two cores is {one.min() / two.min():.2f}x as fast as on one  target 1.6x")
    print("  turn by turn:", np.sort(one / two).round(2))


def reuse():
    """What `cross_val_score` takes to leave each person out, without and with reuse."""
    X, y = physionet()
    narrow = X.with_data(sosfiltfilt(butter(4, (8, 30), "band", fs=160, output="sos"), X.data))
    first = [spdsk.Covariances(), spdsk.RiemannianAlignment()]

    def timed(title, model, prepare):
        start = time.perf_counter()
        score = cross_val_score(model, prepare(), y, groups=X.subjects, cv=LeaveOneGroupOut())
        print(f"{title}: {time.perf_counter() - start:.1f} s, accuracy {score.mean():.2%}")

    AutoClassifier().fit(X[:180], y[:180])  # loads the kernels
    timed("auto", AutoClassifier(), lambda: X)
    with tempfile.TemporaryDirectory() as folder:
        timed("auto with memory, from empty", AutoClassifier(memory=folder), lambda: X)
    timed("RA + TSLR", make_pipeline(*first, spdsk.TSLR()), lambda: narrow)
    timed("aligned once", spdsk.TSLR(), lambda: make_pipeline(*first).fit_transform(narrow))


def speller():
    """Simulated, in the shape of Wang2016: 40 flickers, 64 channels, 6 blocks of 5 s."""
    rng, y = np.random.default_rng(0), np.tile(np.arange(80, 160, 2) / 10, 3 * 6)
    signals = rng.standard_normal((len(y), 64, 1250))
    signals[:, :8] += 0.05 * np.sin(2 * np.pi * y[:, None, None] * np.arange(1250) / 250)
    X = Trials(signals, np.repeat([1, 2, 3], 240), 250)
    model = AutoClassifier("ssvep").fit(X[:90], y[:90])  # loads the kernels
    report_memory("40 flickers on 64 channels (simulated)", lambda: model.fit(X, y), X)


if __name__ == "__main__":
    for name in sys.argv[1:] or ("study", "growth", "everyone", "cores", "reuse", "speller"):
        globals()[name]()
