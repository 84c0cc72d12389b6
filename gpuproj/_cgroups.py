"""The limits that Linux control groups put on this process, as in containers and under Slurm.

A limit may stand on the process's own group or on any group above it, in version 1 or 2.
"""

import math
from collections.abc import Iterator
from contextlib import suppress

_MOUNT = "/sys/fs/cgroup"


def _read(path: str) -> str:
    with open(path) as file:
        return file.read()


def _folders(controller: str) -> Iterator[tuple[int, str]]:
    """The version and the folder of each group that may limit this process."""
    try:
        lines = _read("/proc/self/cgroup").splitlines()
    except OSError:
        lines = ["0::/"]
    for line in lines:
        controllers, _, group = line.partition(":")[2].partition(":")
        if not controllers:
            version, mounts = 2, [_MOUNT]
        elif controller in controllers.split(","):
            version, mounts = 1, [f"{_MOUNT}/{name}" for name in sorted({controller, controllers})]
        else:
            continue
        # A container sees its own group at the mount itself, whatever the path says.
        names = [name for name in group.split("/") if name]
        for depth in range(len(names) + 1):
            for mount in mounts:
                yield version, "/".join([mount, *names[:depth]])


def _memory_in_use(version: int, folder: str) -> int:
    """Without the cache of files, which the kernel gives back when it must."""
    names = ("anon", "shmem") if version == 2 else ("total_rss", "total_shmem")
    try:
        amounts = dict(line.split() for line in _read(f"{folder}/memory.stat").splitlines())
    except OSError:
        return 0
    return sum(int(amounts.get(name, 0)) for name in names)


def free_memory() -> int | None:
    """Bytes left under the tightest limit; None if there is no limit."""
    room = []
    for version, folder in _folders("memory"):
        with suppress(OSError, ValueError):  # no such file, or "max"
            name = "memory.max" if version == 2 else "memory.limit_in_bytes"
            room.append(int(_read(f"{folder}/{name}")) - _memory_in_use(version, folder))
    return min(room, default=None)


def cores() -> int | None:
    """The cores that the tightest quota of CPU time amounts to; None if there is no quota."""
    shares = []
    for version, folder in _folders("cpu"):
        with suppress(OSError, ValueError, ZeroDivisionError):
            if version == 2:
                quota, period = map(int, _read(f"{folder}/cpu.max").split())
            else:
                quota = int(_read(f"{folder}/cpu.cfs_quota_us"))
                period = int(_read(f"{folder}/cpu.cfs_period_us")) if quota > 0 else 1
            if quota > 0:
                shares.append(math.ceil(quota / period))
    return min(shares, default=None)
