"""Time and peak memory at ten times the usual size, and at 128 and 256 channels (simulated)."""

import time
import tracemalloc

import numpy as np
from threadpoolctl import threadpool_limits

from spdsk import (
    DCT,
    MDM,
    TSALDA,
    TSLR,
    AdaptiveClassifier,
    FgMDM,
    RiemannianAlignment,
    TangentSpace,
)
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


if __name__ == "__main__":
    X, y = toy_covariances(n_domains=100, n_trials=250, n_channels=22, n_times=50, n_classes=4)
    with threadpool_limits(1):
        for model in MODELS:
            run(model, X[:1000], y[:1000])
            (small, _), (large, memory) = measure(model, X[:2500], y[:2500]), measure(model, X, y)
            print(
                f"{model!s:<24}25,000 trials: {large:5.1f} s, "
                f"{large / small:4.1f}x the time of 2,500; memory {memory:.2f}x"
            )
        for size in (128, 256):
            X, y = toy_covariances(n_domains=2, n_trials=40, n_channels=size, n_times=600)
            for model in MODELS:
                seconds, memory = measure(model, X, y)
                print(
                    f"{model!s:<24}80 trials of {size} channels: "
                    f"{seconds:5.1f} s; memory {memory:.2f}x"
                )
