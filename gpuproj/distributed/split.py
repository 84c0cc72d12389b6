"""One system whose rows are divided among the workers. Only vectors travel."""

from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from .._arrays import Array, place, to_host
from ..backends import choose
from ..backends.engines import products_of
from ..backends.streaming import open_system
from ..problem.matrix import Matrix
from ..problem.products import Entries, Products
from ..problem.source import RowSource, Source
from ..solver.settings import Settings
from .tasks import Kept, workers


class _Range(RowSource):
    """Some consecutive rows of a source, which their worker loads for itself."""

    def __init__(self, source: Source, span: slice) -> None:
        self.rows, self.first, self.dtype = source.rows, span.start, source.dtype
        self.sizes = np.diff(source.before[span.start : span.stop + 1])
        self.shape = (len(self.sizes), source.shape[1])

    def row_sizes(self) -> np.ndarray:
        return self.sizes

    def read(self, rows: np.ndarray) -> Any:
        return self.rows.read(rows + self.first)

    def _load(self, rows: np.ndarray, xp: Any, threads: int) -> Matrix:
        return self.rows._load(rows + self.first, xp, threads)


class _Piece:
    """A worker's rows."""

    def __init__(self, system: Matrix | Source, settings: Settings, members: int) -> None:
        self.system, self.members = system, members
        self.options = (
            settings.backend,
            settings.threads,
            settings.deterministic,
            settings.max_memory,
        )

    @cached_property
    def opened(self) -> tuple[str, Products]:
        asked, threads, deterministic, max_memory = self.options
        name = choose.resolve(asked, self.system.entries * self.members)
        backend = choose.backend_class(name)(threads or 1, deterministic)
        system = open_system(self.system, backend, self.members, self.system.dtype, max_memory)
        return name, products_of(backend, system)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "opened"}


def _multiply(piece: _Piece, request: tuple[str, Array, Entries]) -> tuple[str, np.ndarray]:
    (name, products), (direction, vectors, entries) = piece.opened, request
    return name, to_host(getattr(products, direction)(place(products.xp, vectors), entries))


class Split(Products):
    def __init__(
        self, client: Any, system: Matrix | Source, settings: Settings, members: int
    ) -> None:
        self.system, self.shape, self.dtype = system, system.shape, system.dtype
        m, count = system.shape[0], len(workers(client))
        before = system.before if isinstance(system, Source) else to_host(system.offsets)
        cuts = np.searchsorted(before, np.linspace(0, before[-1], count + 1)[1:-1])
        self.spans = [slice(a, b) for a, b in pairwise(np.unique([0, *cuts, m]).tolist())]
        settings = replace(settings, threads=settings.threads or min(workers(client).values()))
        self.pieces = [
            Kept(client, _Piece(self._rows(span), settings, members), worker)
            for worker, span in enumerate(self.spans)
        ]
        self.backends: set[str] = set()
        self._last: tuple[Array, Array] = (None, None)

    def _rows(self, span: slice) -> Matrix | Source:
        if isinstance(self.system, Source):
            return Source(_Range(self.system, span))
        return self.system.part(np.arange(span.start, span.stop))

    def identity(self) -> list[Any]:
        return self.system.identity()

    def _ask(self, requests: list[tuple[str, Array, Entries]]) -> list[np.ndarray]:
        asked = [(p, p.submit(_multiply, r), r) for p, r in zip(self.pieces, requests, strict=True)]
        answers = [piece.result(future, _multiply, request) for piece, future, request in asked]
        self.backends.update(name for name, _ in answers)
        return [vectors for _, vectors in answers]

    def forward(self, x: Array, entries: Entries = "Plain", members: Array = None) -> Array:
        # The stop test and the next sweep ask for the same product.
        plain = entries == "Plain" and x is not None
        if plain and np.array_equal(x, self._last[0]):
            return self._last[1]
        v = np.hstack(self._ask([("forward", x, entries)] * len(self.pieces)))
        if plain:
            self._last = x.copy(), v
        return v

    def backward(self, t: Array, entries: Entries = "Plain", members: Array = None) -> Array:
        requests = [("backward", None if t is None else t[:, s], entries) for s in self.spans]
        return sum(self._ask(requests))
