"""A cone's matrix as an operator that holds no rows, and the engine that sweeps on it."""

from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ..._arrays import Array, rows_of
from ..._structs import Struct
from ...engines.compiled import CompiledBackend
from ...engines.protocol import Backend, Engine, Iterates, Task
from ...engines.reference import ReferenceEngine
from ...operators import BackendLike, Entries, Operator
from ..products import placed_views, rows_in
from ..projector import WithoutRows
from ..view_engine import Stepper
from .layout import Cone
from .products import Box, Compiled, as_volume, as_voxels, products_for

_FLOAT64 = np.dtype(np.float64)


def rows_in_views(cone: Cone, count: int, views: np.ndarray) -> np.ndarray:
    """The rows of A that make up some of so many views, in ascending order."""
    lines = np.arange(len(cone.rows))[:, None] * count + views
    return rows_in(lines.ravel(), cone.beam.detectors)


def part_of(cone: Cone, views: np.ndarray, rows: np.ndarray) -> tuple[Cone, np.ndarray] | None:
    """The band and the views that some rows of these views make up; None if they are ragged."""
    detectors = cone.beam.detectors
    if not len(rows) or len(rows) % detectors:
        return None
    band, places = np.divmod(rows[::detectors] // detectors, len(views))
    first, places = int(band[0]), places[band == band[0]]
    part = cone._replace(rows=cone.rows[first : int(band[-1]) + 1])
    expected = rows_in_views(part, len(views), places) + first * len(views) * detectors
    return (part, views[places]) if np.array_equal(rows, expected) else None


class ConeProjector(WithoutRows):
    """Some views of a band of the detector."""

    def __init__(self, cone: Cone, views: np.ndarray, traced: Operator) -> None:
        super().__init__(cone.table, traced, views)
        self.cone = cone

    def has_blocks(self, blocks: Any) -> bool:
        """Whether each of a `Method`'s blocks is some whole views."""
        if not isinstance(blocks, tuple):
            return blocks is None or blocks >= self.shape[0]
        parts = (part_of(self.cone, self.views, block) for block in blocks)
        return all(part is not None and part[0].rows == self.cone.rows for part in parts)

    def forward(
        self, backend: BackendLike, x: Array, entries: Entries = "Plain", members: Array = None
    ) -> Array:
        products, views = self._products(backend, entries)
        found = backend.xp.empty((len(x), self.shape[0]))
        for number, volume in enumerate(x):
            found[number] = products.project(views, _voxels(self.cone, volume, _FLOAT64)).ravel()
        return found

    def backward(
        self, backend: BackendLike, t: Array, entries: Entries = "Plain", members: Array = None
    ) -> Array:
        products, views = self._products(backend, entries)
        found, shape = backend.xp.empty((len(t), self.shape[1])), self.cone.values_shape(len(views))
        for number, values in enumerate(t):
            values = backend.xp.ascontiguousarray(values, _FLOAT64).reshape(shape)
            found[number] = as_volume(products.backproject(views, values)).ravel()
        return found

    def _products(self, backend: BackendLike, entries: Entries) -> tuple[Any, Array]:
        assert isinstance(backend, Backend)
        products = products_for(backend, self.cone, _FLOAT64, entries)
        return products, placed_views(backend.xp, self.views)

    def part(self, rows: np.ndarray) -> Operator:
        traced, part = self.traced.part(rows), part_of(self.cone, self.views, rows)
        return traced if part is None else ConeProjector(*part, traced)

    def own_engine(self, backend: BackendLike, task: Task, iterates: Iterates) -> Engine:
        assert isinstance(backend, Backend)
        if not isinstance(backend, CompiledBackend):
            return ReferenceEngine(backend, task, iterates)
        return ConeEngine(self, backend, task, iterates)


def _voxels(cone: Cone, vector: Array, dtype: np.dtype) -> Array:
    return as_voxels(vector.reshape(len(cone.slices), *cone.beam.size), dtype)


class ConeEngine(Stepper):
    """The lanes run along the axis, so the members take turns."""

    most_parts: ClassVar[dict[str, int]] = {"cpu": 64, "cuda": 2**16}

    def __init__(
        self, projector: ConeProjector, backend: CompiledBackend, task: Task, iterates: Iterates
    ) -> None:
        super().__init__(backend, task, iterates, projector.cone.beam.detectors)
        self.cone, self._all_views = projector.cone, projector.views
        self.products = Compiled(backend, self.cone, self.dtype, "Plain")
        self._box: Box | None = None

    def _take(self, members: Array, width: int) -> Array:
        low, high = self.task.limits[2:]
        if low is not None and high is not None and (not self._box or len(low) + len(high) > 2):
            ends = (rows_of(end, members) for end in (low, high))
            self._box = Box(*(_voxels(self.cone, end, self.dtype) for end in ends))
        return _voxels(self.cone, self.iterates.x[members], self.dtype)

    def _put_back(self, x: Array, members: Array) -> None:
        self.iterates.x[members] = as_volume(x).reshape(1, -1)

    def _project(self, block: int, x: Array, values: Array) -> None:
        self.products.project_into(self._views[block], x, values)

    def _move(self, step: Struct, block: int, x: Array, values: Array, lengths: Array) -> None:
        weights, fields = self._weights(block), {"reflect": self.method.box == "reflect"}
        if self.method._kind == "sart":
            fields["divides_by_sums"] = True
        elif (columns := weights["columns"]) is not None:
            fields["weights"] = _voxels(self.cone, columns, self.dtype)
        self.products.step(self._views[block], values, x, self._box, step_length=lengths, **fields)

    @cached_property
    def _views(self) -> list[Array]:
        """Of each block."""
        count, blocks = len(self._all_views), self.task.blocks
        lines = (blocks.rows_of(block)[:: self.detectors] for block in range(blocks.count))
        places = (line[: len(line) // len(self.cone.rows)] // self.detectors for line in lines)
        return [placed_views(self.xp, self._all_views[own % count]) for own in places]

    def _sums_of_lengths(self, product: str) -> Array:
        xp, views = self.xp, placed_views(self.xp, self._all_views)
        if product == "project":
            sums = self.products.project(views, xp.ones(self.cone.shape, self.dtype))
        else:
            ones = xp.ones(self.cone.values_shape(len(views)), self.dtype)
            sums = as_volume(self.products.backproject(views, ones))
        return sums.reshape(1, -1)
