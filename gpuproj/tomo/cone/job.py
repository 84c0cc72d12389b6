"""The options of a cone's reconstruction, checked once."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ... import _checks
from ..._arrays import to_host
from ..._errors import InputError
from ...engines.costs import Workload
from ...methods.method import Method
from ...problem.problem import Problem
from ...solver import identity
from ...solver.settings import Settings
from .. import penalised
from ..projector import whole_views
from ..recipe import Recipe
from .geometry import SINOGRAM_AXES, ConeBeam
from .layout import Cone
from .memory import Arrays, usual_views, with_slabs
from .projector import part_of
from .slabs import Bounds
from .sweeps import runs_on_slabs

_LAUNCHES_OF_SART, _LAUNCHES_WITH_TV_AUTO = 11, 22  # in a step on a GPU, with the array code's


class Job(NamedTuple):
    geometry: ConeBeam
    recipe: Recipe  # for the source's plane; of its method's blocks, only the views count
    blocks: list[np.ndarray] | None  # the views of each; None if the method's are not whole views
    bounds: Bounds | None
    is_named: bool  # or else it is a `Method`, which runs on the geometry as it is

    @classmethod
    def of(
        cls,
        geometry: ConeBeam,
        shape: tuple[int, ...],
        settings: Settings,
        *,
        size: Any = None,
        support: Any = None,
        **options: Any,
    ) -> "Job":
        """``shape`` is the data's, and the options are those of `Recipe.of`."""
        if shape != geometry._sinogram_shape:
            raise InputError(
                f"sinograms has shape {shape}, but the cone needs {geometry._sinogram_shape}; "
                f"the axes are {SINOGRAM_AXES}"
            )
        if size is not None and geometry._like(size=size).size != geometry.size:
            raise InputError(f"size is {size}, but the geometry's volume has {geometry.size}")
        inside = None
        if np.ndim(support) == 3:
            inside = to_host(_checks.finite_array("support", support)) != 0
            if inside.shape != geometry.size:
                raise InputError(f"support has shape {inside.shape}, not {geometry.size}")
            support = inside.any(axis=0)
        fan, is_named = geometry._fan, not isinstance(options.get("method"), Method)
        recipe = Recipe.of(fan, Problem(fan), shape[1:], settings, support=support, **options)
        blocks = _views_of_blocks(geometry, recipe, is_named)
        return cls(geometry, recipe, blocks, _bounds(recipe, inside), is_named)

    @property
    def dtype(self) -> np.dtype:
        return self.recipe.settings.dtype or self.geometry.dtype

    @property
    def runs_on_slabs(self) -> bool:
        method = self.recipe.method
        if self.recipe.kind != "sweeps":
            return True
        return method is not None and self.blocks is not None and runs_on_slabs(method)

    def arrays(self, most_views: int) -> Arrays:
        """For chunks of at most so many views."""
        recipe = self.recipe
        box = 2 if self.bounds and self.bounds.inside is not None else 0
        if recipe.kind == "tv auto":
            return Arrays(7, 3 + box, rim=2)
        if recipe.kind == "fbp" or not self.runs_on_slabs:
            return Arrays(1, 0.25 + box)
        is_split = max(map(len, self.blocks or ())) > most_views
        kept = 3 if is_split else 2 if recipe.tv else 1
        return Arrays(kept, (2 if kept > 1 else 1) + box, rim=1 if recipe.tv else 0)

    def band_for(self, slices: range) -> Cone:
        """With the rows that these slices need."""
        whole = self.geometry._cone
        return whole.slab(range(slices[0], slices[-1] + 1)) if self.is_named else whole

    def slices_to_solve(self, band: Cone, rows: range) -> range:
        """Those of the band, and all others in which these rows may meet an object. Without them,
        the sweeps would pile it into the end slices."""
        if not (rows and self.is_named and self.recipe.kind != "fbp"):
            return band.slices
        met = band.slices_met(rows)
        return range(min(met.start, band.slices.start), max(met.stop, band.slices.stop))

    def for_an_object_in(self, rows: range, blind: Collection[int]) -> "Job":
        """From zero, sweeps leave ripples where an object goes on unseen: beyond the detector's
        ends, or in its ``blind`` rows."""
        around = range(rows.start - 1, rows.stop + 1) if rows else rows
        goes_on = any(row in around for row in (-1, *blind, self.geometry.detectors[0]))
        if not (goes_on and self.is_named and self.recipe.kind == "sweeps"):
            return self
        return self._replace(recipe=replace(self.recipe, starts_from_fbp=True))

    def tallest(self, band: Cone) -> Cone:
        """With the slices to solve if all its rows show an object."""
        return band.renumbered(self.slices_to_solve(band, band.rows))

    def workload(self, cone: Cone) -> Workload:
        work = cone.workload(1, self.dtype, self.recipe.sweeps_expected + 0.5)
        work = work._replace(steps=len(self.blocks) if self.blocks else 1)
        if not self.runs_on_slabs:
            return work
        launches = _LAUNCHES_WITH_TV_AUTO if self.recipe.kind == "tv auto" else _LAUNCHES_OF_SART
        work = work._replace(launches=launches, set_up_itemsize=work.itemsize)
        work = work._replace(max_memory=self.recipe.settings.max_memory)
        return with_slabs(work, self.arrays(usual_views(len(self.geometry.angles))))

    def digest(self, slices: range) -> str:
        recipe = self.recipe
        unsettled = replace(recipe, method=None, bounds=None, settings=None)  # type: ignore[arg-type]
        parts = identity.describe(unsettled), identity.method_digest(recipe.method), self.dtype
        ends = slices[0], slices[-1]
        return identity.digest([*self.geometry._identity(), *parts, *ends, *(self.bounds or ())])


def _bounds(recipe: Recipe, inside: np.ndarray | None) -> Bounds | None:
    if recipe.bounds is None:
        return None
    low, high = recipe.bounds
    if inside is None and recipe.has_support:
        inside = (low != high).reshape(1, *recipe.size)
    return Bounds(float(np.min(low)), float(np.max(high)), inside)


def _views_of_blocks(geometry: ConeBeam, recipe: Recipe, is_named: bool) -> list[np.ndarray] | None:
    """A `Method`'s number of rows counts whole views if it can, and its lists are of A's rows."""
    views, columns = np.arange(len(geometry.angles)), geometry.detectors[1]
    if recipe.kind == "tv auto":
        return penalised.subsets(geometry.angles)
    if recipe.kind == "fbp":
        return [views]
    if recipe.method is None:
        return None
    blocks, a_view = recipe.method.blocks, columns if is_named else math.prod(geometry.detectors)
    if isinstance(blocks, Sequence):
        return _listed(geometry, blocks, is_named)
    if blocks is None or blocks >= len(views) * a_view:
        return [views]
    if blocks == 1 or blocks % a_view:
        return None
    return np.split(views, views[:: blocks // a_view][1:])


def _listed(
    geometry: ConeBeam, blocks: Sequence[np.ndarray], is_named: bool
) -> list[np.ndarray] | None:
    cone, views, found = geometry._cone, np.arange(len(geometry.angles)), []
    for block in blocks:
        if is_named:
            own = whole_views(block, cone.beam.detectors)
        else:
            part = part_of(cone, views, block)
            own = part[1] if part and part[0].rows == cone.rows else None
        if own is None:
            return None
        found.append(own)
    is_partition = np.array_equal(np.sort(np.concatenate(found)), views)
    return found if is_partition else None
