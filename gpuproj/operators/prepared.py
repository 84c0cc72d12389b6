"""Work that depends on A alone, kept for later solves."""

import functools
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, Generic, NamedTuple, ParamSpec, TypeVar

from .._memory import bytes_in

P = ParamSpec("P")
T = TypeVar("T")

_BYTES_OF_AN_ENTRY = 1024  # besides its arrays


class _Entry(NamedTuple):
    value: Any
    nbytes: int


class Store:
    """Holds up to ``limit`` bytes, and drops what was used least recently. Threads may share it."""

    def __init__(self, limit: int) -> None:
        self.limit, self.nbytes = limit, 0
        self._entries: OrderedDict[Hashable, _Entry] = OrderedDict()
        self._lock = threading.RLock()

    def find(self, key: Hashable) -> _Entry | None:
        with self._lock:
            if entry := self._entries.get(key):
                self._entries.move_to_end(key)
            return entry

    def add(self, key: Hashable, value: Any) -> None:
        entry = _Entry(value, bytes_in(value) + _BYTES_OF_AN_ENTRY)
        with self._lock:
            if entry.nbytes <= self.limit and key not in self._entries:
                self._entries[key] = entry
                self.nbytes += entry.nbytes
            if self.nbytes > self.limit:
                self.trim(self.limit)

    def trim(self, nbytes: int) -> None:
        with self._lock:
            while self._entries and self.nbytes > nbytes:
                self.nbytes -= self._entries.popitem(last=False)[1].nbytes


class prepared(Generic[P, T]):
    """Keeps a function's results in the store of the operator that is its first argument.

    The function and its other positional arguments make the key, so results cannot clash. Each
    is hashable, or has a ``_cache_key``. Keywords are for what does not change the result.

    A result must not refer to the operator. It holds a copy of both A's values and its columns,
    or of neither, since the caller may sort the rows in place.
    """

    def __init__(self, make: Callable[P, T]) -> None:
        self._make = make
        functools.update_wrapper(self, make)

    def __call__(self, *arguments: P.args, **keywords: P.kwargs) -> T:
        store, key = self._locate(arguments)
        if entry := store.find(key):
            return entry.value
        value = self._make(*arguments, **keywords)
        store.add(key, value)
        return value

    def peek(self, *arguments: P.args, **keywords: P.kwargs) -> T | None:
        """The result if it is there, without making it."""
        store, key = self._locate(arguments)
        entry = store.find(key)
        return entry.value if entry else None

    def _locate(self, arguments: tuple[Any, ...]) -> tuple[Store, Hashable]:
        operator, *others = arguments
        return operator.store, (self, *[getattr(other, "_cache_key", other) for other in others])
