import logging
import os
import socket

import dask
import pytest
from distributed import Client, LocalCluster
from joblib import parallel_config

from spdsk.evaluation import ComparisonWarning
from spdsk.evaluation.running import cluster
from tests.evaluation.models import LogPower, Scripted, compare, fitters


@pytest.fixture(scope="module")
def local():
    """One worker, so that killing it loses everything that it held."""
    settings = {
        "distributed.scheduler.allowed-failures": 1,
        # Else LocalCluster retires a worker that is restarting 15 s after an earlier death.
        "distributed.deploy.lost-worker-timeout": "1h",
        "distributed.worker.profile.enabled": False,
    }
    with (
        dask.config.set(settings),
        LocalCluster(
            host="127.0.0.1", n_workers=1, threads_per_worker=1, dashboard_address="127.0.0.1:0",
            scheduler_port=0, silence_logs=logging.CRITICAL,
        ) as local,
    ):  # fmt: skip
        yield local


def test_a_worker_killed_mid_run_costs_nothing(data, tmp_path, local):
    methods = {"own": Scripted(tmp_path, "die", [3]), "ra": "ra+mdm"}
    result = compare(*data, methods, scheduler=local.scheduler_address, checkpoint=tmp_path / "f")
    assert result.scores.equals(compare(*data, {"own": LogPower(), "ra": "ra+mdm"}).scores)
    assert len(set(fitters(tmp_path)) - {str(os.getpid())}) == 2
    assert len(list((tmp_path / "f").iterdir())) == 8


def test_a_fold_that_dask_gives_up_on_is_tried_again(data, tmp_path, local):
    with Client(local), parallel_config("dask"):
        result = compare(*data, [Scripted(tmp_path, "die", [4, 5])])
    assert result.scores.notna().all(axis=None)
    assert len(fitters(tmp_path)) >= 6


def test_an_error_on_a_worker_is_reported(data, tmp_path, local):
    methods = {"bad": Scripted(tmp_path, "raise", range(9)), "good": LogPower()}
    with pytest.warns(ComparisonWarning, match="planted fault"):
        result = compare(*data, methods, scheduler=local.scheduler_address)
    assert result.summary["n_subjects"].tolist() == [0, 4]


def test_an_absent_scheduler_is_named(data, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as deaf:  # ours, and not listening
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(ValueError, match="Cannot reach a Dask scheduler"):
            compare(*data, "mdm", scheduler=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
