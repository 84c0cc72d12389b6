"""The products of a cone, on any backend.

Voxels are (image row, image column, slice), and values (detector row, view, column). They are
contiguous, of the products' type, and like the int32 ``views`` in the backend's memory.
"""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Array, namespace, place
from ..._structs import Struct, constant, enum
from ...engines.compiled import CompiledBackend
from ...engines.protocol import Backend
from ...operators import Entries
from ..products import reciprocal_of_lengths
from . import reference
from .layout import Cone


class Box(NamedTuple):
    """Laid out like the voxels, or like one image row of them where all have the same bounds."""

    low: Array
    high: Array

    def confine(self, voxels: Array) -> None:
        xp = namespace(voxels)
        xp.minimum(xp.maximum(voxels, self.low, out=voxels), self.high, out=voxels)


def as_voxels(volume: Array, dtype: np.dtype) -> Array:
    """From (slice, row, column)."""
    return namespace(volume).ascontiguousarray(volume.transpose(1, 2, 0), dtype)


def as_volume(voxels: Array) -> Array:
    return namespace(voxels).ascontiguousarray(voxels.transpose(2, 0, 1))


def products_for(
    backend: Backend, cone: Cone, dtype: np.dtype, entries: Entries = "Plain"
) -> "ConeProducts":
    """Other entries than plain ones need float64."""
    kind = Compiled if isinstance(backend, CompiledBackend) else InNumpy
    return kind(backend, cone, dtype, entries)


class ConeProducts(ABC):
    def __init__(self, backend: Any, cone: Cone, dtype: np.dtype, entries: Entries) -> None:
        self.backend, self.cone, self.dtype, self.entries = backend, cone, dtype, entries

    @abstractmethod
    def project(self, views: Array, voxels: Array) -> Array: ...

    @abstractmethod
    def backproject(self, views: Array, values: Array) -> Array: ...

    @abstractmethod
    def smear(self, views: Array, values: Array, voxels: Array, repeats_ends: bool) -> None:
        """Adds the back-projection that interpolates. The two outermost columns on each side must
        hold zeros. Beyond the band are zeros too, or with ``repeats_ends`` its outermost rows."""

    def sart_step(
        self, views: Array, values: Array, voxels: Array, length: Array, box: Box | None
    ) -> None:
        """In place. ``length`` is an array of one number."""
        sums = self.backproject(views, self.backend.xp.ones_like(values))
        move_by_mean(voxels, self.backproject(views, values), sums, length, box)


def move_by_mean(voxels: Array, g: Array, sums: Array, length: Array, box: Box | None) -> None:
    """SART's step, in place, from A^T values and the sums of the same entries."""
    g *= reciprocal_of_lengths(sums)
    g *= length
    voxels += g
    if box:
        box.confine(voxels)


class InNumpy(ConeProducts):
    def project(self, views: Array, voxels: Array) -> Array:
        values = np.empty(self.cone.values_shape(len(views)), self.dtype)
        for number, view in enumerate(views):
            values[:, number] = reference.OneView(self.cone, view, self.entries).project(voxels)
        return values

    def backproject(self, views: Array, values: Array) -> Array:
        sums = np.zeros(math.prod(self.cone.shape))
        for number, view in enumerate(views):
            sums += reference.OneView(self.cone, view, self.entries).backproject(values[:, number])
        return sums.reshape(self.cone.shape).astype(self.dtype, copy=False)

    def smear(self, views: Array, values: Array, voxels: Array, repeats_ends: bool) -> None:
        for number, view in enumerate(views):
            found = reference.smeared(self.cone, view, values[:, number], repeats_ends)
            voxels += found.reshape(voxels.shape)


class Compiled(ConeProducts):
    backend: CompiledBackend

    def project(self, views: Array, voxels: Array) -> Array:
        values = self.backend.xp.empty(self.cone.values_shape(len(views)), self.dtype)
        self.project_into(views, voxels, values)
        return values

    def project_into(self, views: Array, voxels: Array, values: Array) -> None:
        arguments = self._filled(self._for_products, views, voxels, values)
        lines = len(views) * self.cone.beam.detectors
        self._run("project_cone", arguments, lines, len(self.cone.rows))

    def backproject(self, views: Array, values: Array) -> Array:
        voxels = self.backend.xp.empty(self.cone.shape, self.dtype)
        arguments = self._with_frames(self._for_products, views, voxels, values)
        self._run_on_pixels("backproject_cone", arguments)
        return voxels

    def smear(self, views: Array, values: Array, voxels: Array, repeats_ends: bool) -> None:
        blank = self._blank("Cone", self.cone.beam.fields(self.backend.xp, self.dtype))
        arguments = self._with_frames(blank, views, voxels, values)
        self._run_on_pixels("smear_cone", arguments.set(repeats_ends=repeats_ends))

    def sart_step(
        self, views: Array, values: Array, voxels: Array, length: Array, box: Box | None
    ) -> None:
        self.step(views, values, voxels, box, step_length=length, divides_by_sums=True)

    def step(
        self, views: Array, values: Array, voxels: Array, box: Box | None, **fields: Any
    ) -> None:
        """``fields`` are those of the kernels' ``ConeStep``."""
        if box:
            stride = 0 if len(box.low) == 1 else box.low[0].size
            fields |= {"low": box.low, "high": box.high, "box_stride": stride}
        frames = self._frames(self._for_products, views, voxels, values)
        arguments = self._filled(self._for_steps, views, voxels, values)
        self._run_on_pixels("step_voxels", arguments.set(frames=frames, **fields))

    def _with_frames(self, blank: Struct, views: Array, voxels: Array, values: Array) -> Struct:
        frames = self._frames(blank, views, voxels, values)
        return self._filled(blank, views, voxels, values).set(frames=frames)

    def _frames(self, blank: Struct, views: Array, voxels: Array, values: Array) -> Array:
        shape = len(views), self.cone.beam.detectors, self._padded_rows
        frames = self.backend.aligned(shape, self.dtype)
        arguments = self._filled(blank, views, voxels, values).set(frames=frames)
        self.backend.run("lay_frames", arguments, frames.size)
        return frames

    def _run_on_pixels(self, kernel: str, arguments: Struct) -> None:
        self._run(kernel, arguments, math.prod(self.cone.beam.size), len(self.cone.slices))

    def _run(self, kernel: str, arguments: Struct, lines: int, size: int) -> None:
        """For so many columns or pixels, each with so many rows or slices."""
        lanes = constant("kBytesOfAThread") // self.dtype.itemsize
        self.backend.run(kernel, arguments, lines * -(-size // lanes), lanes)

    def _filled(self, blank: Struct, views: Array, voxels: Array, values: Array) -> Struct:
        cone = self.cone
        assert voxels.size == math.prod(cone.shape) and len(views) and cone.rows
        assert values.size >= math.prod(cone.values_shape(len(views)))
        return blank.copy().set(chosen=views, count=len(views), images=voxels, values=values)

    def _blank(self, struct: str, fields: dict[str, Any]) -> Struct:
        """With all that is the same in every call."""
        cone, blank = self.cone, self.backend.struct(struct, self.dtype).set(**fields)
        blank.set(first_slice=cone.slices.start, lanes=len(cone.slices))
        blank.set(center_slice=cone.center_slice, pitch=cone.beam.pitch)
        blank.set(first_row=cone.rows.start, band_rows=len(cone.rows))
        return blank.set(center_row=cone.center_row, padded_rows=self._padded_rows)

    @cached_property
    def _for_products(self) -> Struct:
        return self._blank("Cone", self._of_rays)

    @cached_property
    def _for_steps(self) -> Struct:
        return self._blank("ConeStep", self._of_rays)

    @cached_property
    def _padded_rows(self) -> int:
        together = constant("kRowsTogether")
        return -(-len(self.cone.rows) // together) * together

    @cached_property
    def _of_rays(self) -> dict[str, Any]:
        cone = self.cone
        secants = np.zeros((cone.beam.detectors, self._padded_rows), self.dtype)
        secants[:, : len(cone.rows)] = reference.transformed(self.entries, cone.secants()).T
        placed = self.backend.aligned(secants.shape, self.dtype)
        placed[...] = place(self.backend.xp, secants)
        own = {"secants": placed, "entries": enum("Entries")[self.entries]}
        return cone.table.fields(self.backend, self.dtype) | own
