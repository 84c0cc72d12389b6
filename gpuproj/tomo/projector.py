"""A scan's matrix as an operator that holds no rows."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from .._arrays import Array
from .._structs import constant
from ..engines.compiled import CompiledBackend
from ..engines.protocol import Engine, Iterates, Task
from ..operators import BackendLike, Entries, Operator
from ..operators.matrix import Matrix
from .products import Products, placed_views, rows_in
from .rays import RayTable
from .view_engine import ViewEngine

_FLOAT64 = np.dtype(np.float64)
_BYTES_A_THREAD = 3 * 2**19  # for the region that it works on


def whole_views(rows: np.ndarray, detectors: int) -> np.ndarray | None:
    """The views that these rows make up; None if they hold only part of one."""
    if len(rows) % detectors or not len(rows):
        return None
    views = rows[::detectors] // detectors
    return views if np.array_equal(rows, rows_in(views, detectors)) else None


def are_whole_views(blocks: Any, beam_rays: int, detectors: int) -> bool:
    """Of a `Method`'s blocks."""
    if isinstance(blocks, tuple):
        return all(whole_views(block, detectors) is not None for block in blocks)
    return blocks is None or (blocks > 1 and (blocks % detectors == 0 or blocks >= beam_rays))


class WithoutRows(Operator):
    """Some views of a scan. ``traced`` has the same rows, and serves whatever needs them one by
    one."""

    has_entries = True
    has_rows = True

    def __init__(self, table: RayTable, traced: Operator, views: np.ndarray) -> None:
        self.table, self.traced, self.views = table, traced, views
        self.shape, self.dtype = traced.shape, traced.dtype

    @property
    def entries(self) -> int:
        return self.traced.entries

    def row_work(self) -> np.ndarray:
        return self.traced.row_work()

    def load(self, backend: BackendLike, groups: Iterable[np.ndarray]) -> Iterator[Matrix]:
        return self.traced.load(backend, groups)

    def resident_bytes(self, backend: BackendLike) -> int:
        busy = min(backend.threads, self.entries // constant("kEntriesPerThread"))
        helpers = max(busy - 1, 0) if backend.xp is np else 0
        return self.table.beam.rays * RayTable.BYTES_A_RAY + helpers * _BYTES_A_THREAD

    def is_resident(self, backend: BackendLike) -> bool:
        return self.table.is_made(backend)


class Projector(WithoutRows):
    """Of one plane, on a compiled backend."""

    def products(self, backend: BackendLike, dtype: np.dtype) -> Products:
        """Their entries are rounded to float32, as those of the traced rows are."""
        assert isinstance(backend, CompiledBackend)
        return Products(backend, self.table.fields(backend, dtype) | {"rounds_to_float": 1}, dtype)

    def forward(
        self, backend: BackendLike, x: Array, entries: Entries = "Plain", members: Array = None
    ) -> Array:
        products = self.products(backend, _FLOAT64).with_entries(entries)
        return products.project(placed_views(backend.xp, self.views), x)

    def backward(
        self, backend: BackendLike, t: Array, entries: Entries = "Plain", members: Array = None
    ) -> Array:
        products = self.products(backend, _FLOAT64).with_entries(entries)
        return products.backproject(placed_views(backend.xp, self.views), t)

    def part(self, rows: np.ndarray) -> Operator:
        traced, places = self.traced.part(rows), whole_views(rows, self.table.beam.detectors)
        return traced if places is None else Projector(self.table, traced, self.views[places])

    def own_engine(self, backend: BackendLike, task: Task, iterates: Iterates) -> Engine:
        assert isinstance(backend, CompiledBackend)
        products = self.products(backend, iterates.x.dtype)
        return ViewEngine(products, task, iterates)
