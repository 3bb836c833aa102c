"""Time and peak memory at ten times the usual size, and with many channels (simulated).

python -m tests.benchmarks.scale [many] [wide] [networks]
"""

import resource
import sys
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from threadpoolctl import threadpool_limits

import spdsk
from spdsk import (
    DCT,
    MDM,
    TSALDA,
    TSLR,
    AdaptiveClassifier,
    FgMDM,
    RiemannianAlignment,
    TangentSpace,
    Trials,
)
from spdsk.datasets import simulate
from tests.support import toy_covariances

MODELS = [
    RiemannianAlignment(),
    TangentSpace(),
    DCT(),
    MDM(),
    FgMDM(),
    TSLR(),
    TSALDA(),
    AdaptiveClassifier(),
]


def run(model, X, y):
    return (
        model.fit_transform(X, y)
        if hasattr(model, "transform")
        else model.fit(X, y).predict_proba(X)
    )


def measure(model, X, y):
    """Seconds, and the peak of new memory over the size of input plus output."""
    start = time.perf_counter()
    run(model, X, y)
    seconds = time.perf_counter() - start
    tracemalloc.start()
    output = np.asarray(run(model, X, y))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / (X.data.nbytes + output.nbytes)


def many():
    X, y = toy_covariances(n_domains=100, n_trials=250, n_channels=22, n_times=50, n_classes=4)
    for model in MODELS:
        run(model, X[:1000], y[:1000])
        (small, _), (large, memory) = measure(model, X[:2500], y[:2500]), measure(model, X, y)
        print(
            f"{model!s:<24}25,000 trials: {large:5.1f} s, "
            f"{large / small:4.1f}x the time of 2,500; memory {memory:.2f}x"
        )


def wide():
    for size in (128, 256):
        X, y = toy_covariances(n_domains=2, n_trials=40, n_channels=size, n_times=600)
        for model in MODELS:
            run(model, X[:16], y[:16])
            seconds, memory = measure(model, X, y)
            print(
                f"{model!s:<24}80 trials of {size} channels: {seconds:5.1f} s; memory {memory:.2f}x"
            )


def measure_network(name, n_trials, n_channels):
    """Seconds for one epoch and a prediction, the gigabytes of signals, and the peak's growth."""
    import torch

    torch.set_num_threads(1)
    rng = np.random.default_rng(0)
    signals = rng.standard_normal((n_trials, n_channels, 500), np.float32)
    names = simulate(1, 1, 2, n_channels)[0].ch_names
    X, y = Trials(signals, np.arange(n_trials) // 100, 250, names), np.arange(n_trials) % 2
    model = getattr(spdsk, name)(max_epochs=1, random_state=0)
    run(model, X[:10], y[:10])
    before, start = peak_gigabytes(), time.process_time()
    run(model, X, y)
    return time.process_time() - start, signals.nbytes / 1e9, peak_gigabytes() - before


def peak_gigabytes():
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e9 if sys.platform == "darwin" else 1e6)


def networks():
    """`tracemalloc` does not see torch's memory, so each case gets a process of its own."""
    for name in ("StiefelGraphClassifier", "RepSPDClassifier", "TSMNetClassifier"):
        for shape in ((400, 22), (4000, 22), (400, 64)):
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                seconds, size, growth = pool.submit(measure_network, name, *shape).result()
            print(
                f"{name:<24}{shape[0]} trials of {shape[1]} x 500: {seconds:5.1f} s; "
                f"peak up {growth:.2f} GB for {size:.2f} GB of signals"
            )


if __name__ == "__main__":
    with threadpool_limits(1):
        for part in sys.argv[1:] or ("many", "wide", "networks"):
            globals()[part]()
