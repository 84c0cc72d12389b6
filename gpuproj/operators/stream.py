"""Rows that are loaded a chunk at a time."""

import copy
from collections.abc import Iterable, Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np

from .. import _stopping
from .._arrays import Array, pack
from .._errors import InputError
from .base import ROW_WORK, Entries, Operator, Site
from .convert import check_shape, value_type
from .matrix import Matrix
from .prepared import prepared
from .rows import ENTRIES_AT_ONCE, RowSource, StoredRows


class Stream(Operator):
    """The rows of a `RowSource`, or some of them."""

    has_entries = True
    has_rows = True
    chunk: int

    def __init__(self, source: RowSource, chunk: int = ENTRIES_AT_ONCE) -> None:
        check_shape(source.shape)
        self.source, self.chunk = source, chunk
        self.shape = (int(source.shape[0]), int(source.shape[1]))
        self.dtype = value_type(source.dtype)
        self._rows: np.ndarray | None = None  # of the source; None for all

    @cached_property
    def _sizes(self) -> np.ndarray:
        sizes = np.asarray(self.source.row_sizes())
        if sizes.shape != self.shape[:1] or sizes.dtype.kind not in "iu" or (sizes < 0).any():
            raise InputError(f"row_sizes must give {self.shape[0]} whole numbers, none negative")
        return sizes.astype(np.int64)

    def forward(
        self, site: Site, x: Array, entries: Entries = "Plain", members: Array = None
    ) -> Array:
        if x is not None:  # once, into the layout that each chunk would copy it to
            x = site.xp.ascontiguousarray(x.T, np.float64).T
        v = site.xp.empty((1 if x is None else len(x), self.shape[0]))
        for span, matrix in self._chunks(site):
            v[:, span] = matrix.forward(site, x, entries)
        return v

    def backward(
        self, site: Site, t: Array, entries: Entries = "Plain", members: Array = None
    ) -> Array:
        g = site.xp.zeros((self.shape[1], 1 if t is None else len(t))).T
        for span, matrix in self._chunks(site):
            g += matrix.backward(site, None if t is None else t[:, span], entries)
        return g

    def row_sums(self, site: Site, entries: Entries) -> Array:
        return self.forward(site, None, entries)

    def column_sums(self, site: Site, entries: Entries) -> Array:
        return self.backward(site, None, entries)

    def _chunks(self, site: Site) -> Iterator[tuple[slice, Matrix]]:
        spans = pack(self.row_work(), self.chunk)
        matrices = self.load(site, (np.arange(span.start, span.stop) for span in spans))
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

    def load(self, site: Site, groups: Iterable[np.ndarray]) -> Iterator[Matrix]:
        load = partial(self.source._load, xp=site.xp, threads=site.threads)
        for matrix in site.fetch(partial(load, self._in_source(rows)) for rows in groups):
            _stopping.check()
            yield matrix

    def _in_source(self, rows: np.ndarray) -> np.ndarray:
        return rows if self._rows is None else self._rows[rows]

    def resident_bytes(self, site: Site) -> int:
        return self.entries * (4 + self.dtype.itemsize)

    def is_resident(self, site: Site) -> bool:
        return _whole.peek(self, site.xp, site=site) is not None

    def resident(self, site: Site) -> Matrix:
        return _whole(self, site.xp, site=site)

    @property
    def given(self) -> Any:
        return self.source

    def identity(self, site: Site) -> Iterable[Array]:
        return self.source._identity(site)

    def identities_in_version_1(self, site: Site) -> list[Iterable[Array]]:
        return self.source._identities_in_version_1()


@prepared
def _whole(stream: Stream, xp: Any, *, site: Site) -> Matrix:
    rows = stream._in_source(np.arange(stream.shape[0]))
    return stream.source._load_many(rows, stream._sizes, site)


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
