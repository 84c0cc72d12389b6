"""The products of a scan, in one precision."""

from typing import Any

import numpy as np

from .._arrays import Array, namespace, place, to_host
from .._structs import Struct, constant, enum
from ..engines.compiled import CompiledBackend
from ..engines.protocol import Backend
from ..operators import Entries, Operator
from .lanes import lanes_for, put_back, side_by_side

_FEWEST_STEPS_OF_A_THREAD = 4


class Products:
    """``fields`` are the kernels' ``Projection``, but for what is multiplied. Vectors are the rows
    of 2-D arrays, and ``views`` are int32, in the backend's memory."""

    def __init__(self, backend: CompiledBackend, fields: dict[str, Any], dtype: np.dtype) -> None:
        self.backend, self.fields, self.dtype = backend, fields, dtype
        self.detectors: int = fields["detectors"]
        self.pixels: int = fields["rows"] * fields["columns"]

    def with_entries(self, entries: Entries) -> "Products":
        """Other entries than plain ones need float64."""
        fields = self.fields | {"entries": enum("Entries")[entries]}
        return Products(self.backend, fields, self.dtype)

    def project(self, views: Array, images: Array) -> Array:
        return self._apply("project", views, images)

    def backproject(self, views: Array, values: Array) -> Array:
        return self._apply("backproject", views, values)

    def smear(self, views: Array, values: Array) -> Array:
        """The back-projection that interpolates. It needs only the fields of a ``Beam``."""
        return self._apply("smear", views, values)

    def arguments(self, views: Array, images: Array, values: Array) -> dict[str, Any]:
        """For images and values that lie side by side."""
        own = {"chosen": views, "count": len(views), "lanes": images.shape[1]}
        return self.fields | own | {"images": images, "values": values}

    def run(self, kernel: str, arguments: Struct, places: int, width: int) -> None:
        """For so many rays or pixels. On a GPU, several threads may share the steps of a ray."""
        threads = places * -(-width * self.dtype.itemsize // constant("kBytesOfAThread"))
        steps = min(self.fields["rows"], self.fields["columns"])
        sharing = steps // _FEWEST_STEPS_OF_A_THREAD if kernel == "project" else 1
        self.backend.run(kernel, arguments, threads, sharing)

    def _apply(self, kernel: str, views: Array, vectors: Array) -> Array:
        backend, rays = self.backend, len(views) * self.detectors
        is_forward = kernel == "project"
        size = rays if is_forward else self.pixels
        results = backend.xp.empty((len(vectors), size), self.dtype)
        arguments = backend.struct("Exchange" if kernel == "smear" else "Projection", self.dtype)
        for lanes in lanes_for(backend, len(vectors), self.dtype, rays + self.pixels):
            own = vectors[lanes.span].astype(self.dtype, copy=False)
            given = side_by_side(backend, own, None, lanes.width)
            found = backend.aligned((size, lanes.width), self.dtype)
            images, values = (given, found) if is_forward else (found, given)
            arguments.set(**self.arguments(views, images, values))
            self.run(kernel, arguments, size, lanes.width)
            put_back(backend, found, results[lanes.span], None)
        return results


class RowProducts:
    """The same two products for any operator whose rows are in view-major order."""

    def __init__(
        self, backend: Backend, operator: Operator, detectors: int, dtype: np.dtype
    ) -> None:
        self.backend, self.operator = backend, operator
        self.detectors, self.dtype = detectors, dtype

    def project(self, views: Array, images: Array) -> Array:
        return self._part(views).forward(self.backend, images).astype(self.dtype)

    def backproject(self, views: Array, values: Array) -> Array:
        return self._part(views).backward(self.backend, values).astype(self.dtype)

    def _part(self, views: Array) -> Operator:
        rows = rows_in(to_host(views), self.detectors)
        is_whole = np.array_equal(rows, np.arange(self.operator.shape[0]))
        return self.operator if is_whole else self.operator.part(rows)


def least_length(dtype: np.dtype) -> float:
    """A sum of entries that is no larger counts as 0. In float32 it may be only rounding."""
    return 2.0 ** -constant("kCornerBits") if dtype == np.float32 else 1e-300


def reciprocal_of_lengths(sums: Array) -> Array:
    """In their own type."""
    least = least_length(sums.dtype)
    return (sums > least) / namespace(sums).maximum(sums, sums.dtype.type(least))


def rows_in(views: np.ndarray, detectors: int) -> np.ndarray:
    return (views.astype(np.int64)[:, None] * detectors + np.arange(detectors)).ravel()


def placed_views(xp: Any, views: np.ndarray) -> Array:
    return place(xp, views.astype(np.int32))
