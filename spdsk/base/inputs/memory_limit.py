"""How much memory this process may ever use."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil


def memory_limit() -> int:
    """Bytes: the least of the machine's memory, its container's and the room under ``ulimit -v``.

    What other programs use at the moment does not count, so the answer is repeatable.
    """
    return min(psutil.virtual_memory().total, *_group_limits(), *_address_room(), 2**62)


def _address_room() -> Iterator[int]:
    with suppress(ImportError):  # Windows has no such limit
        import resource

        limit = resource.getrlimit(resource.RLIMIT_AS)[0]
        if limit != resource.RLIM_INFINITY:
            yield max(0, limit - psutil.Process().memory_info().vms)


def _group_limits(
    membership: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")
) -> Iterator[int]:
    """The limits of this process's Linux control group and of those above it, v1 or v2."""
    try:
        lines = membership.read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, group = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            inner = Path(group.lstrip("/"))
            for folder in (inner, *inner.parents):
                with suppress(OSError, ValueError):  # no such file, or "max"
                    yield int((root / controllers / folder / name).read_text())
