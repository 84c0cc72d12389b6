"""Rows that are loaded a chunk at a time."""

import copy
from collections.abc import Iterable, Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np

from .. import _stopping
from .._arrays import Array, pack
from .._errors import InputError
from .base import ROW_WORK, BackendLike, Entries, Operator
from .convert import check_shape, value_type
from .matrix import Matrix
from .prepared import prepared
from .rows import ENTRIES_AT_ONCE, RowSource, StoredRows


class Stream(Operator):
    """The rows of a `RowSource`, or some of them."""

    has_entries = True
    has_rows = True
    takes_none = True
    chunk: int

    def __init__(self, source: RowSource, chunk: int = ENTRIES_AT_ONCE) -> None:
        check_shape(source.shape)
        self.source, self.chunk = source, chunk
        self.shape = (int(source.shape[0]), int(source.shape[1]))
        self.dtype, self.rows_together = value_type(source.dtype), source._rows_together
        self.rows_of_a_block = source._rows_of_a_block
        self._rows: np.ndarray | None = None  # of the source; None for all

    @cached_property
    def _sizes(self) -> np.ndarray:
        sizes = np.asarray(self.source.row_sizes())
        if sizes.shape != self.shape[:1] or sizes.dtype.kind not in "iu" or (sizes < 0).any():
            raise InputError(f"row_sizes must give {self.shape[0]} whole numbers, none negative")
        return sizes.astype(np.int64)

    def forward(
        self, backend: BackendLike, x: Array, entries: Entries = "Plain", members: Array = None
    ) -> Array:
        if x is not None:  # once, into the layout that each chunk would copy it to
            x = backend.xp.ascontiguousarray(x.T, np.float64).T
        v = backend.xp.empty((1 if x is None else len(x), self.shape[0]))
        for span, matrix in self._chunks(backend):
            v[:, span] = matrix.forward(backend, x, entries)
        return v

    def backward(
        self, backend: BackendLike, t: Array, entries: Entries = "Plain", members: Array = None
    ) -> Array:
        g = backend.xp.zeros((self.shape[1], 1 if t is None else len(t))).T
        for span, matrix in self._chunks(backend):
            g += matrix.backward(backend, None if t is None else t[:, span], entries)
        return g

    def _chunks(self, backend: BackendLike) -> Iterator[tuple[slice, Matrix]]:
        spans = pack(self.row_work(), self.chunk)
        matrices = self.load(backend, (np.arange(span.start, span.stop) for span in spans))
        return zip(spans, matrices, strict=True)

    @cached_property
    def entries(self) -> int:
        return int(self._sizes.sum())

    @property
    def stored(self) -> Matrix | None:
        return self.source._stored if self._rows is None else None

    def row_work(self) -> np.ndarray:
        return self._sizes + ROW_WORK

    def part(self, rows: np.ndarray) -> "Stream":
        part = Stream(self.source, self.chunk)
        part.shape = (len(rows), self.shape[1])
        part._rows, part._sizes = self._in_source(rows), self._sizes[rows]
        return part

    def load(self, backend: BackendLike, groups: Iterable[np.ndarray]) -> Iterator[Matrix]:
        load = partial(self.source._load, xp=backend.xp, threads=backend.threads)
        for matrix in backend.fetch(partial(load, self._in_source(rows)) for rows in groups):
            _stopping.check()
            yield matrix

    def _in_source(self, rows: np.ndarray) -> np.ndarray:
        return rows if self._rows is None else self._rows[rows]

    def without_rows(self, backend: BackendLike, blocks: Any) -> Operator | None:
        other = self.source._without_rows(self, self._rows, backend, blocks)
        if other is not None:
            other.store = self.store  # which outlives the solve
        return other

    def resident_bytes(self, backend: BackendLike) -> int:
        return self.entries * (4 + self.dtype.itemsize)

    def is_resident(self, backend: BackendLike) -> bool:
        return _whole.peek(self, backend.xp, backend=backend) is not None

    def resident(self, backend: BackendLike) -> Matrix:
        return _whole(self, backend.xp, backend=backend)

    @property
    def given(self) -> Any:
        return self.source

    def identity(self, backend: BackendLike) -> Iterable[Array]:
        return self.source._identity(backend)

    def identities_in_version_1(self, backend: BackendLike) -> list[Iterable[Array]]:
        return self.source._identities_in_version_1()


@prepared
def _whole(stream: Stream, xp: Any, *, backend: BackendLike) -> Matrix:
    rows = stream._in_source(np.arange(stream.shape[0]))
    return stream.source._load_many(rows, stream._sizes, backend)


def can_stream(operator: Operator) -> bool:
    is_on_host = operator.matrix is not None and not operator.on_device
    return operator.chunk is not None or (is_on_host and operator.members is None)


def in_chunks(operator: Operator, chunk: int) -> Operator:
    """An operator that `can_stream`, in a form that holds only so much of it at a time."""
    if operator.matrix is not None:
        return Stream(StoredRows(operator.matrix, checked=True), chunk)
    other = copy.copy(operator)
    other.chunk = chunk
    return other
