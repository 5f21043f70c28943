"""How many cores and how much memory this process may really use."""

from contextlib import suppress
from pathlib import Path

import psutil

_CGROUP_LIST, _CGROUP_ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def usable_cores() -> int:
    """The cores that this process may run on, or fewer if a container's quota allows only fewer."""
    from joblib import cpu_count  # late, because a single env has no need of it

    return int(cpu_count())


def usable_memory() -> int:
    """In bytes: the least of the computer's memory, a container's limit, and the room under ``ulimit``."""
    return min([psutil.virtual_memory().total, *_container_limits(), *_room_under_ulimit()])


def _container_limits() -> list[int]:
    files = []
    with suppress(OSError):
        for line in _CGROUP_LIST.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            name = "memory.limit_in_bytes" if controllers else "memory.max"  # cgroup versions 1 and 2
            own = Path(group.lstrip("/"))
            files += [_CGROUP_ROOT / controllers / folder / name for folder in (own, *own.parents)]
    limits = []
    for file in files:
        with suppress(OSError, ValueError):  # no such group here, or the word "max"
            limits.append(int(file.read_text()))
    return limits


def _room_under_ulimit() -> list[int]:
    if not hasattr(psutil, "RLIMIT_AS"):
        return []
    process = psutil.Process()
    limits = {"vms": process.rlimit(psutil.RLIMIT_AS)[0], "data": process.rlimit(psutil.RLIMIT_DATA)[0]}
    return [
        max(limit - getattr(process.memory_info(), used), 0)
        for used, limit in limits.items()
        if limit != psutil.RLIM_INFINITY
    ]
