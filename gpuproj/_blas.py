"""Holds the BLAS of NumPy and SciPy to a solve's threads."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

# Below this order of a matrix, more threads gain little, and on a busy machine lose much.
_LEAST_ORDER_FOR_THREADS = 1000

# The setting is the whole process's. The first solve to need it lowers it; the last restores it.
_lock = threading.Lock()
_users = 0
_originals: dict[Any, int] = {}


@lru_cache(1)
def _libraries(modules: int) -> list[Any]:
    """Any import may load another, so they are looked up again when there are more modules."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


@contextmanager
def limited(threads: int, order: int = _LEAST_ORDER_FOR_THREADS) -> Iterator[None]:
    """For work on matrices of that order. No library gets more threads than it had."""
    global _users
    threads = threads if order >= _LEAST_ORDER_FOR_THREADS else 1
    try:
        with _lock:
            _users += 1
            for library in _libraries(len(sys.modules)):
                if (present := library.num_threads) > threads:
                    _originals.setdefault(library, present)
                    library.set_num_threads(threads)
        yield
    finally:
        with _lock:
            _users -= 1
            while _originals and not _users:
                library, original = _originals.popitem()
                library.set_num_threads(original)
