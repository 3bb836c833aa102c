import multiprocessing
import os
import threading

import pytest
from joblib import parallel, parallel_config

from spdsk.evaluation import ComparisonWarning
from tests.evaluation.models import LogPower, Scripted, compare, fitters


@pytest.mark.parametrize("workers", ["loky", "threading", "fork", "spawn"])
def test_workers_give_the_serial_result(data, tmp_path, monkeypatch, workers):
    methods = {"ra": "ra+tslr", "own": Scripted(tmp_path)}
    backend = workers if workers in ("loky", "threading") else "multiprocessing"
    if backend != workers:  # as JOBLIB_START_METHOD does, on import
        monkeypatch.setattr(parallel, "DEFAULT_MP_CONTEXT", multiprocessing.get_context(workers))
    serial = compare(*data, {"ra": "ra+tslr", "own": LogPower()})
    with parallel_config(backend):
        result = compare(*data, methods, n_jobs=2)
    assert result.scores.equals(serial.scores)
    assert (str(os.getpid()) in fitters(tmp_path)) == (workers == "threading")


def test_methods_that_kill_their_worker_or_cannot_be_sent_fail_alone(data, tmp_path):
    lock = threading.Lock()

    class Unsendable(LogPower):
        def fit(self, X, y):
            with lock:
                return super().fit(X, y)

    methods = {"sound": LogPower(), "unsendable": Unsendable()}
    methods["fatal"] = Scripted(tmp_path, "die", range(999))
    with pytest.warns(ComparisonWarning):
        result = compare(*data, methods, n_jobs=2)
    assert result.summary["n_subjects"].tolist() == [4, 0, 0]
    assert "pickle" in result.failures["unsendable"]
    assert "TerminatedWorkerError" in result.failures["fatal"]
