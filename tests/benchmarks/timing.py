"""Time spdsk and a peer in one run, on one thread each, and print the ratio."""

import os
import sys
import time
from pathlib import Path

from threadpoolctl import threadpool_limits


def data_dir():
    if not os.environ.get("SPDSK_DATA"):
        sys.exit("Set SPDSK_DATA to the folder of real recordings.")
    return Path(os.environ["SPDSK_DATA"])


def best_times(*calls, repeats=5, threads=1):
    """The best warm time of each call. Turns alternate, so drift hits all alike."""
    if "torch" in sys.modules:
        sys.modules["torch"].set_num_threads(threads)
    best = [float("inf")] * len(calls)
    with threadpool_limits(threads):
        for turn in range(repeats + 1):
            for index, call in enumerate(calls):
                spent = 0.0
                while spent < 0.02:  # a short call is repeated, or it would only meet cold caches
                    start = time.perf_counter()
                    call()
                    spent += (seconds := time.perf_counter() - start)
                    if turn:
                        best[index] = min(best[index], seconds)
    return best


def race(label, ours, peer, target=None, repeats=5):
    """Print and return how many times faster ``ours`` is than ``peer``."""
    our_time, peer_time = best_times(ours, peer, repeats=repeats)
    ratio = peer_time / our_time
    verdict = (
        "" if target is None else f"  target {target}x {'met' if ratio >= target else 'MISSED'}"
    )
    print(
        f"{label:<44}{our_time * 1e3:10.2f} ms  "
        f"peer{peer_time * 1e3:10.2f} ms{ratio:7.2f}x{verdict}"
    )
    return ratio
