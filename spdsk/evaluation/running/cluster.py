"""A joblib backend for Dask that outlives its workers.

joblib's own scatters the data, so it is lost with the worker that holds it, and never reports
a task that killed its workers, so the run hangs.
"""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from joblib import parallel_config
from joblib.parallel import ParallelBackendBase, get_active_backend

from spdsk.trials.container import Trials
from spdsk.trials.foreign import is_instance

_CONNECT_SECONDS = 10


def _held(trials: Trials) -> Trials:
    return trials


class ClusterBackend(ParallelBackendBase):
    """Submits every call at once, and leaves the scheduling to Dask."""

    supports_retrieve_callback = True

    def __init__(self, client: Any) -> None:
        super().__init__(nesting_level=0)
        self.client = client
        self.data: dict[int, Any] = {}
        self.running: list[Any] = []

    def effective_n_jobs(self, n_jobs: int | None) -> int:
        return 2  # at one, joblib would do the work in this process

    def _shared(self, value: Any) -> Any:
        """Trials are sent once, as a task, which the scheduler can run again for a new worker."""
        if not isinstance(value, Trials):
            return value
        if id(value) not in self.data:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                self.data[id(value)] = self.client.submit(_held, value, pure=False)
        return self.data[id(value)]

    def submit(self, func: Any, callback: Callable | None = None) -> Any:
        ((function, arguments, _),) = func.items
        future = self.client.submit(function, *map(self._shared, arguments), pure=False)
        self.running.append(future)
        future.add_done_callback(callback)
        return future

    apply_async = submit  # its name before joblib 1.5

    def retrieve_result_callback(self, future: Any) -> list[Any]:
        if future.status == "cancelled":  # as CancelledError it would pass for a BaseException
            raise ConnectionError("Dask cancelled the fold, or the scheduler was lost.")
        return [future.result()]

    def abort_everything(self, ensure_ready: bool = True) -> None:
        running, self.running = self.running, []
        if self.client.status == "running":
            self.client.cancel(running)


@contextmanager
def on_cluster(address: str | None) -> Iterator[None]:
    """Run on the scheduler at ``address``, else on that of joblib's "dask" backend if active."""
    with _client(address) as client:
        if client is None:
            yield
            return
        if not client.nthreads():
            warnings.warn("The Dask scheduler has no workers yet. Waiting for one.", stacklevel=2)
        with parallel_config(backend=ClusterBackend(client)):
            yield


@contextmanager
def _client(address: str | None) -> Iterator[Any]:
    if address is None:
        backend = get_active_backend()[0]
        yield (
            backend.client
            if is_instance(backend, "joblib._dask", "DaskDistributedBackend")
            else None
        )
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise ValueError(
            'A scheduler needs Dask. Install it with: pip install "dask[distributed]"'
        ) from error
    try:
        if not address:  # Client would start a cluster of its own
            raise ValueError("the address is empty")
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise ValueError(
            f"Cannot reach a Dask scheduler at {address!r} ({error}). Start one with "
            "`dask scheduler`, and pass the address that it prints."
        ) from error
    with client:
        yield client
