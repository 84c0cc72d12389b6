"""Systems whose rows are loaded a chunk at a time, and the choice of when to do so."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from .._arrays import Array
from .._errors import InputError
from .._memory import format_bytes, free_memory
from ..problem.matrix import Matrix
from ..problem.problem import System
from ..problem.products import Entries, Products
from ..problem.source import Source, StoredRows
from .protocol import Backend

_SMALL = 2**24  # bytes for which it is not worth asking a device how much it has free


class Stream(Products):
    """Some rows of a source, by default all, in chunks of about ``chunk`` entries."""

    def __init__(
        self, source: Source, backend: Backend, chunk: int, rows: np.ndarray | None = None
    ) -> None:
        self.source, self.backend, self.chunk, self.xp = source, backend, chunk, backend.xp
        self.rows = np.arange(source.shape[0]) if rows is None else rows
        self.shape = (len(self.rows), source.shape[1])

    def part(self, rows: np.ndarray) -> "Stream":
        return Stream(self.source, self.backend, self.chunk, self.rows[rows])

    def costs(self) -> np.ndarray:
        """For each row, its entries, and a few more for what is kept about it."""
        return self.source.before[self.rows + 1] - self.source.before[self.rows] + 8

    def load(self, groups: list[np.ndarray]) -> Iterator[Matrix]:
        load, backend = self.source.rows._load, self.backend
        return backend.fetch(partial(load, self.rows[g], self.xp, backend.threads) for g in groups)

    def _pieces(self) -> Iterator[tuple[slice, Products]]:
        spans = pack(self.costs(), self.chunk)
        matrices = self.load([np.arange(span.start, span.stop) for span in spans])
        return ((span, self.backend.products(next(matrices))) for span in spans)

    def forward(self, x: Array, entries: Entries = "Plain", members: Array = None) -> Array:
        if x is not None:  # once, into the layout that each piece would copy it to
            x = self.xp.ascontiguousarray(x.T, np.float64).T
        v = self.xp.empty((1 if x is None else len(x), self.shape[0]))
        for span, piece in self._pieces():
            v[:, span] = piece.forward(x, entries)
        return v

    def backward(self, t: Array, entries: Entries = "Plain", members: Array = None) -> Array:
        g = self.xp.zeros((self.shape[1], 1 if t is None else len(t))).T
        for span, piece in self._pieces():
            g += piece.backward(None if t is None else t[:, span], entries)
        return g


def pack(costs: np.ndarray, capacity: int) -> list[slice]:
    """Consecutive runs whose costs fit the capacity; an item that does not is a run by itself.

    >>> [(run.start, run.stop) for run in pack(np.array([2, 2, 9, 1]), 4)]
    [(0, 2), (2, 3), (3, 4)]
    """
    before = np.concatenate([[0], np.cumsum(costs)])
    runs, start = [], 0
    while start < len(costs):
        stop = max(int(np.searchsorted(before, before[start] + capacity, "right")) - 1, start + 1)
        runs.append(slice(start, stop))
        start = stop
    return runs


def vector_bytes(shape: tuple[int, int], members: int, dtype: np.dtype) -> int:
    """A generous estimate of all that a solve needs besides A."""
    m, n = shape
    return (members * 4 + 4) * m * 8 + members * n * (6 * dtype.itemsize + 16)


def open_system(
    system: System, backend: Backend, members: int, dtype: np.dtype, max_memory: int | None
) -> Matrix | Products:
    """The system resident if it fits in ``max_memory``, or in what is free; else streamed."""
    if not isinstance(system, Matrix | Source):
        return system
    if isinstance(system, Matrix) and system.is_placed(backend.xp):
        return system
    vectors = vector_bytes(system.shape, members, dtype)
    per_entry = 4 + system.dtype.itemsize + (dtype.itemsize if dtype != system.dtype else 0)
    if isinstance(system, Matrix):
        need = system.count * system.entries * per_entry
        if max_memory is None and need + vectors < _SMALL:
            return system
    elif (whole := system.peek("whole")) is not None and max_memory is None:
        return open_system(whole, backend, members, dtype, None)
    else:
        need = system.entries * per_entry

    supply = max_memory
    if supply is None:
        free = backend.free_memory()
        supply = int(0.8 * (free_memory() if free is None else free))
    if need + vectors <= supply:
        if isinstance(system, Matrix):
            return system
        rows = np.arange(system.shape[0])
        return system.cached("whole", lambda: system.rows._load(rows, backend.xp, backend.threads))

    stacked = isinstance(system, Matrix) and system.members is not None
    least = vectors + need if stacked else int(1.1 * vectors)
    if least > supply:
        raise InputError(
            f"this solve needs at least {format_bytes(least)} on the {backend.name} backend, and "
            f"{format_bytes(supply)} is {'free' if max_memory is None else 'allowed'}; solve fewer "
            "members at a time, use float32, or raise max_memory"
        )
    source = Source(StoredRows(system, checked=True)) if isinstance(system, Matrix) else system
    # The chunk in use, the one before it, and on a device the one being uploaded.
    room = (supply - vectors) // ((2 if backend.xp is np else 3) * per_entry)
    # Each chunk moves the iterates in and out once. Beyond hiding that, size gains nothing.
    chunk = min(room, max(max(16, 4 * members) * system.shape[1], 2**22))
    return Stream(source, backend, max(chunk, 1))
