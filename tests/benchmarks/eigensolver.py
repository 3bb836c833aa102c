"""`spdsk.geometry.eigh` against NumPy's, its use of two threads, and its cold start."""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial

import numpy as np

from spdsk.geometry import eigh
from spdsk.geometry.lanes.simd import REGISTER_BYTES
from tests.benchmarks.timing import best_times, race
from tests.support import random_spd


def looped(function, A, count):
    for _ in range(count):
        function(A)


def relative_time(d, count, repeats):
    A, loops = random_spd(count, d, dof=2), max(1, 3000 // (count * d * d + 30))
    calls = (partial(looped, function, A, loops) for function in (eigh, np.linalg.eigh))
    ours, numpy = best_times(*calls, repeats=repeats)
    return ours / numpy


def slowest_case():
    ratios = {
        (d, count): relative_time(d, count, 2)
        for d in (1, 2, 3, 4, 8, 12, 22, 32, 64, 128, 129, 256)
        for count in (1, 2, 3, 4, 5, 6, 9, 17, 33, 128, 300, 1300)
        if count * d**3 < 2e8
    }
    # The worst of many short timings is mostly noise, so the slow cases are timed at length.
    ratios |= {case: relative_time(*case, 25) for case, ratio in ratios.items() if ratio > 1.1}
    worst = max(ratios, key=ratios.get)
    print(
        f"slowest of {len(ratios)} cases: (d, count) = {worst}, {ratios[worst]:.2f}x NumPy's time"
    )


FIRST_USES = {
    "fit a small TSLR": ((99, 8, 50), "TSLR().fit(X @ X.mT, [0, 1, 2] * 33)"),
    "run a filter bank": ((9, 8, 50), "FilterBankCovariances(sfreq=100).fit_transform(X)"),
    "map wide matrices": ((9, 130, 500), "TangentSpace().fit_transform(X @ X.mT)"),
}


def cold_start(work, shape, call):
    code = (
        f"import numpy, spdsk; X = numpy.random.default_rng(0).standard_normal({shape}); "
        f"spdsk.{call}"
    )
    with tempfile.TemporaryDirectory() as cache:
        for label in ("first process (compiles)", "second process (cached)"):
            start = time.perf_counter()
            subprocess.run(
                [sys.executable, "-c", code],
                env=os.environ | {"NUMBA_CACHE_DIR": cache},
                check=True,
            )
            print(f"{label}: {time.perf_counter() - start:.1f} s to import and {work}")


if __name__ == "__main__":
    print(f"{8 * REGISTER_BYTES}-bit registers")
    for dtype in (np.float64, np.float32):
        for d, target in ((8, 10), (22, 10), (64, 4), (128, None), (176, None), (256, None)):
            A = random_spd(1024 if d < 100 else 128 if d == 128 else 32, d).astype(dtype)
            label = f"eigh, {len(A)} x {d} x {d}, {A.dtype}"
            race(label, partial(eigh, A), partial(np.linalg.eigh, A), target, 15 if d < 60 else 4)
    slowest_case()
    call = partial(eigh, random_spd(8192, 22))
    one, two = (best_times(call, repeats=15, threads=threads)[0] for threads in (1, 2))
    print(f"two threads against one, 8192 x 22 x 22: {one / two:.2f}x")
    for work, (shape, call) in FIRST_USES.items():
        cold_start(work, shape, call)
