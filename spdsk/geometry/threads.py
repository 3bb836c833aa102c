"""Threads for the lane kernels, within the limits that the user or joblib has set."""

import multiprocessing
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from typing import Any

from joblib import cpu_count
from threadpoolctl import ThreadpoolController


@cache
def _cores() -> int:
    return cpu_count()


@cache
def _libraries() -> list[Any]:
    """The BLAS and OpenMP runtimes that NumPy, SciPy and scikit-learn have loaded."""
    import_module("sklearn")
    return ThreadpoolController().lib_controllers


_lent: list[int] = []
_shared_out = threading.Event()  # while the main thread works through items beside others


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(_cores(), thread_name_prefix="spdsk")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)  # threads do not survive a fork


def thread_count() -> int:
    """As many threads as BLAS may use now, which follows joblib and ``threadpool_limits``.

    A worker thread, or a worker process that was given no limit, is one of several: it gets one.
    """
    if threading.current_thread() is not threading.main_thread() or _shared_out.is_set():
        return 1
    if _lent:
        return _lent[0]
    setting = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    if setting.isdigit():
        limit = int(setting)
    else:
        limit = _cores() if multiprocessing.parent_process() is None else 1
    if limit == 1:
        return 1
    return max(1, min(limit, _cores(), *(library.num_threads for library in _libraries())))


@contextmanager
def kernels_get_the_threads() -> Iterator[None]:
    """Hold BLAS and OpenMP to one thread for a block, and let the kernels have their share.

    Idle threads of theirs spin. On small matrices that made two cores three times slower than one.
    """
    count = thread_count()
    if count == 1 or _lent:
        yield
        return
    before = [(library, library.num_threads) for library in _libraries()]
    try:
        _lent.append(count)
        for library, _ in before:
            library.set_num_threads(1)
        yield
    finally:
        _lent.clear()
        for library, threads in before:
            library.set_num_threads(threads)


def run_in_threads(make_worker: Callable[[], Callable], items: Sequence) -> list[Any]:
    """Map over ``items`` in order. Each thread calls ``make_worker`` once, for its own state."""
    n_threads = min(thread_count(), len(items)) if len(items) > 1 else 1
    results: list[Any] = [None] * len(items)
    queue = iter(range(len(items)))

    def drain() -> None:
        worker = make_worker()
        for index in queue:
            results[index] = worker(items[index])

    others = [_pool().submit(drain) for _ in range(n_threads - 1)]
    try:
        if others:
            _shared_out.set()
        drain()
    finally:
        if others:
            _shared_out.clear()
        for _ in queue:  # after an error or Ctrl-C, leave the others nothing to take
            pass
        for other in others:
            if not other.cancel():
                other.result()
    return results
