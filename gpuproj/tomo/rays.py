"""The few numbers that the projectors keep for each ray. kernels/common/beam.h explains them."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from .. import _stopping
from .._arrays import Array
from .._structs import constant, enum
from ..operators import BackendLike
from .beam import Beam
from .tracing import binary_places, courses_of

_RAYS_AT_ONCE = {"numpy": 2**14, "cupy": 2**20}
_MOST_BITS = 50  # that the cpu's kernels can convert


class RayTable:
    """Worked out in a backend's memory when it is first needed there. It is never pickled."""

    BYTES_A_RAY = 8 + 8 + 1 + 4 + 8  # with lengths in both precisions

    def __init__(self, beam: Beam) -> None:
        self.beam = beam
        self._courses: dict[Hashable, dict[str, Any]] = {}
        self._fields: dict[Hashable, dict[str, Any]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return RayTable, (self.beam,)

    def is_made(self, backend: BackendLike) -> bool:
        return backend._cache_key in self._courses

    def fields(self, backend: BackendLike, dtype: np.dtype) -> dict[str, Any]:
        """Of the kernels' ``Projection``, but for what is multiplied."""
        where = backend._cache_key
        if where not in self._courses:
            self._courses[where] = _course_fields(self.beam, backend.xp)
        if (where, dtype) not in self._fields:
            courses = self._courses[where]
            lengths = {"lengths": courses["lengths"].astype(dtype, copy=False)}
            self._fields[where, dtype] = self.beam.fields(backend.xp, dtype) | courses | lengths
        return self._fields[where, dtype]


def _course_fields(beam: Beam, xp: Any) -> dict[str, Any]:
    bits = min(binary_places(beam.size), _MOST_BITS)
    padded, at_once = beam.rays + constant("kSpareRays"), _RAYS_AT_ONCE[xp.__name__]
    levels, slopes = xp.zeros(padded, np.int64), xp.zeros(padded, np.int64)
    lengths, steep = xp.zeros(padded), xp.zeros(padded, np.uint8)
    far = sum(beam.size) + 2  # no ray that starts further out can reach the image
    for first in range(0, beam.rays, at_once):
        _stopping.check()
        some = slice(first, min(first + at_once, beam.rays))
        courses = courses_of(beam.lines(xp.arange(some.start, some.stop)), beam.size)
        slopes[some] = xp.rint(courses.slope * 2.0**bits)
        # A ray that might run along an edge is moved into the pixels that it belongs to.
        inside = xp.floor(courses.height) + 0.25
        level = xp.where(slopes[some] == 0, inside, courses.height + courses.slope / 2)
        levels[some] = xp.rint(level.clip(-far, far) * 2.0**bits)
        lengths[some], steep[some] = courses.length, courses.is_steep
    slants = _slants(xp, steep[: beam.rays].reshape(-1, beam.detectors))
    rays = {"levels": levels, "slopes": slopes, "lengths": lengths, "steep": steep}
    return rays | {"slants": slants, "bits": bits}


def _slants(xp: Any, is_steep: Array) -> Array:
    """For each view."""
    codes = enum("Slants")
    if_any_is_steep = xp.where(is_steep.min(axis=1), codes["OnlySteep"], codes["BothSlants"])
    return xp.where(is_steep.max(axis=1), if_any_is_steep, codes["OnlyFlat"]).astype(np.uint8)
