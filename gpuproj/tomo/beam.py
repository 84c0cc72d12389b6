"""A geometry as plain numbers."""

from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, place
from ..engines.costs import Workload
from .tracing import Lines


class Beam(NamedTuple):
    """Lengths are in pixels. A fan's detector is seen as if it passed through the axis."""

    cos: np.ndarray  # of each view's angle
    sin: np.ndarray
    detectors: int
    size: tuple[int, int]
    center: float
    pitch: float  # from one detector to the next
    source_distance: float  # inf for parallel rays

    @property
    def is_fan(self) -> bool:
        return self.source_distance < np.inf

    @property
    def rays(self) -> int:
        return len(self.cos) * self.detectors

    def workload(self, slices: int, dtype: np.dtype, sweeps: float = 0.5) -> Workload:
        """Of its projectors. One product is half a sweep."""
        pixels = self.size[0] * self.size[1]
        sizes = self.rays, pixels, len(self.cos) * pixels, slices, dtype.itemsize
        return Workload(*sizes, form="projector", sweeps=sweeps)

    def of_views(self, views: np.ndarray) -> "Beam":
        return self._replace(cos=self.cos[views], sin=self.sin[views])

    @property
    def angles(self) -> np.ndarray:
        """From -pi to pi."""
        return np.arctan2(self.sin, self.cos)

    def offsets(self, detectors: Array) -> Array:
        """From the axis."""
        return (detectors - self.center) * self.pitch

    def lines(self, rays: np.ndarray) -> Lines:
        views = rays // self.detectors
        cos, sin = self.cos[views], self.sin[views]
        offset = self.offsets(rays % self.detectors)
        lean = offset / self.source_distance
        return Lines(offset * cos, offset * sin, lean * cos - sin, lean * sin + cos)

    def views(self) -> np.ndarray:
        """The kernels' ``View`` of each."""
        across = [self.cos / self.pitch, self.sin / self.pitch]
        depth = [-self.sin / self.source_distance, self.cos / self.source_distance]
        return np.stack(across + depth, axis=1)

    def sightings(self, view: int) -> tuple[np.ndarray, np.ndarray]:
        """For each pixel's centre: its detector, and its magnification over that at the axis."""
        rows, columns = np.indices(self.size).reshape(2, -1)
        x, y = columns - (self.size[1] - 1) / 2, (self.size[0] - 1) / 2 - rows
        cos, sin = self.cos[view], self.sin[view]
        magnifications = 1 / (1 + (y * cos - x * sin) / self.source_distance)
        return self.center + (x * cos + y * sin) / self.pitch * magnifications, magnifications

    def fields(self, xp: Any, dtype: np.dtype) -> dict[str, Any]:
        """Of the kernels' ``Beam``."""
        rows, columns = self.size
        largest_position = abs(self.center) + (rows + columns) / self.pitch + 1
        return {
            "views": place(xp, self.views().astype(dtype)),
            "center": self.center,
            "slack": 16 * float(np.finfo(dtype).eps) * largest_position,
            "detectors": self.detectors,
            "rows": rows,
            "columns": columns,
            "is_fan": self.is_fan,
        }
