"""joblib keeps its workers between calls, and they keep the code that they first imported.

So local workers are restarted when the user's files change. Dask's must be restarted by the user.
"""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from joblib import effective_n_jobs
from joblib.externals.loky import get_reusable_executor
from joblib.parallel import LokyBackend, get_active_backend

from spdsk.storage.fingerprint import source_files
from spdsk.storage.user_code import source_of

_in_workers: dict[Path, int] = {}  # a hash of each file, as it was when they were last replaced


def replace_outdated_workers(methods: Iterable[Any], n_jobs: int | None) -> None:
    """End the workers, unless they are known to be newer than the user's code in ``methods``."""
    if not isinstance(get_active_backend()[0], LokyBackend) or effective_n_jobs(n_jobs) == 1:
        return
    current = {file: hash(source_of(file)) for file in source_files(list(methods))}
    if not current.items() <= _in_workers.items():
        get_reusable_executor(reuse=True).shutdown()
        _in_workers.clear()
        _in_workers.update(current)
