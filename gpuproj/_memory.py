"""Amounts of memory: what is free, what values take, and how people write them."""

import os
import re
from contextlib import suppress
from pathlib import Path
from types import ModuleType, NoneType
from typing import Any

import numpy as np

from . import _cgroups, _checks
from ._errors import InputError

SURELY_FREE = 2**24  # bytes for which it is not worth asking how much is free
_WITHOUT_ARRAYS = (int, str, NoneType, float, type, ModuleType)
_UNKNOWN = 8 * 2**30  # assumed where the system does not say


def parse_bytes(name: str, amount: int | float | str) -> int:
    """
    >>> parse_bytes("max_memory", "1.5 GB"), parse_bytes("max_memory", "2MiB")
    (1500000000, 2097152)
    """
    if not isinstance(amount, str):
        return int(_checks.number(name, amount, 1))
    match = re.fullmatch(r"\s*(\d+\.?\d*)\s*(?:([kmgt])(i?))?b?\s*", amount.lower())
    if not match:
        raise InputError(f"{name} must be a number of bytes or a size like '4GB', not {amount!r}")
    power = " kmgt".index(match[2] or " ")
    return parse_bytes(name, float(match[1]) * (1024 if match[3] else 1000) ** power)


def format_bytes(amount: float) -> str:
    power = min((len(str(int(amount))) - 1) // 3, 5)
    return f"{amount / 1000**power:.3g} {('B', 'kB', 'MB', 'GB', 'TB', 'PB')[power]}"


def _field(path: str, name: str) -> int:
    """A line of the kernel's accounts, in bytes."""
    ((amount, unit),) = re.findall(rf"^{name}:?\s+(\d+)( kB)?", Path(path).read_text(), re.M)
    return int(amount) * (1024 if unit else 1)


def free_memory() -> int:
    """Bytes that this process can still take, within the machine, its cgroup and its rlimits."""
    room = []
    with suppress(OSError, ValueError, AttributeError):
        room.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError, ValueError):
        room.append(_field("/proc/meminfo", "MemAvailable"))
    if (in_groups := _cgroups.free_memory()) is not None:
        room.append(in_groups)
    with suppress(OSError, ValueError, ImportError):
        import resource

        for limit, used in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
            if (cap := resource.getrlimit(limit)[0]) != resource.RLIM_INFINITY:
                room.append(cap - _field("/proc/self/status", used))
    return max(min(room, default=_UNKNOWN), 0)


def bytes_in(value: Any) -> int:
    """Of the arrays in a value, and in the containers and plain objects within it."""
    if isinstance(value, np.ndarray):
        return value.nbytes
    total, seen, waiting = 0, set(), [value]
    while waiting:
        item = waiting.pop()
        if id(item) in seen or isinstance(item, _WITHOUT_ARRAYS):
            continue
        seen.add(id(item))
        if isinstance(nbytes := getattr(item, "nbytes", None), int):
            total += nbytes
        elif isinstance(item, tuple | list):
            waiting += item
        else:
            waiting += (item if isinstance(item, dict) else getattr(item, "__dict__", {})).values()
    return total


class Allowance:
    """The memory that a solve may use for what it could do without, or do in smaller pieces.

    Without a ``limit`` that is half of what is free, which is only looked up if it matters.
    """

    def __init__(self, limit: int | None = None) -> None:
        self._limit, self._kept = limit, 0

    def allows(self, nbytes: float) -> bool:
        return nbytes <= self._left(nbytes)

    def keep(self, nbytes: int) -> bool:
        """Whether so much may be kept until the solve ends. Half stays free for temporaries."""
        if is_allowed := self.allows(2 * nbytes + self._kept):
            self._kept += nbytes
        return is_allowed

    def at_once(self, bytes_each: int, most: int) -> int:
        """How many items to work on at a time, if ``most`` would be best."""
        return max(min(self._left(most * bytes_each) // bytes_each, most), 1)

    def _left(self, wanted: float) -> int:
        if self._limit is None and wanted + self._kept > SURELY_FREE:
            self._limit = max(free_memory() // 2, SURELY_FREE)
        return (SURELY_FREE if self._limit is None else self._limit) - self._kept
