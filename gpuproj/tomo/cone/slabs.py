"""A volume in slabs, and who works on them: this process, or a cluster's workers.

All work is a visit to each slab in turn. It is a plain function of the slab's arrays and of a band
of values, so the result does not depend on the cuts, but for the order of some sums.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ... import _stopping
from ..._arrays import Array, place, to_host
from ...engines.costs import Workload
from ...engines.protocol import Backend, Limits
from ...engines.traffic import Channel, Replay
from ...solver.settings import Settings
from ..stacks import backend_for
from ..variation import NO_LIMITS
from .layout import Cone
from .products import Box, ConeProducts, as_volume, as_voxels, products_for
from .shelf import Kept, Shelf

_SLICES_AT_ONCE = 16  # that are laid out anew


class Bounds(NamedTuple):
    low: float
    high: float
    inside: np.ndarray | None  # (slice or 1, row, column); elsewhere the voxels are 0

    def of_slices(self, slices: range) -> "Bounds":
        """A support goes on beyond its end slices as it is in them."""
        if self.inside is None or len(self.inside) == 1:
            return self
        if slices.start < 0 or slices.stop > len(self.inside):
            return self._replace(inside=self.inside.take(slices, axis=0, mode="clip"))
        return self._replace(inside=self.inside[slices.start : slices.stop])


@dataclass
class Slab:
    """What a visit sees. Its rim is some slices of each neighbour."""

    cone: Cone  # with the rim
    own: slice  # of its slices
    bounds: Bounds | None
    dtype: np.dtype
    backend: Any = None

    @cached_property
    def products(self) -> ConeProducts:
        return products_for(self.backend, self.cone, self.dtype)

    @cached_property
    def own_products(self) -> ConeProducts:
        """Without the rim."""
        cone = self.cone._replace(slices=self.cone.slices[self.own])
        return self.products if cone == self.cone else products_for(self.backend, cone, self.dtype)

    @cached_property
    def box(self) -> Box | None:
        if self.bounds is None:
            return None
        low, high, inside = self.bounds
        shape = self.cone.shape if inside is not None else (1, *self.cone.shape[1:])
        inside = np.broadcast_to(True if inside is None else inside.transpose(1, 2, 0), shape)
        ends = (np.where(inside, self.dtype.type(end), self.dtype.type(0)) for end in (low, high))
        return Box(*(place(self.backend.xp, np.ascontiguousarray(end)) for end in ends))

    @property
    def limits(self) -> Limits:
        if self.box is None:
            return NO_LIMITS
        return Limits(None, None, *(end.reshape(1, -1) for end in self.box))


class Visit(NamedTuple):
    """It runs ``work(slab, **arrays, **given)``, which changes the ``changed`` in place."""

    work: Callable[..., Any]
    slab: Slab
    arrays: dict[str, Array]
    changed: Sequence[str]
    given: dict[str, Any]

    def run(self, slab: Slab) -> tuple[Any, dict[str, Array]]:
        """The work's answer, and the changed arrays."""
        xp = slab.backend.xp
        arrays = {name: place(xp, array) for name, array in self.arrays.items()}
        given = {
            name: place(xp, value) if hasattr(value, "shape") else value
            for name, value in self.given.items()
        }
        with np.errstate(all="ignore"):  # the volume is checked at the end
            answer = self.work(slab, **arrays, **given)
        return answer, {name: arrays[name] for name in self.changed}


class Slabs:
    """It holds named arrays of voxels. They start as zeros."""

    def __init__(
        self,
        cone: Cone,
        bounds: Bounds | None,
        dtype: np.dtype,
        backend: Backend,
        shelf: Shelf,
        count: int,
        rim: int,
    ) -> None:
        self.cone, self.dtype, self.backend, self.shelf = cone, dtype, backend, shelf
        self.xp, self.rim = shelf.xp, rim  # values and answers are in the shelf's memory
        cuts = np.linspace(0, len(cone.slices), count + 1).round().astype(int).tolist()
        self.slabs = [self._slab(range(*ends), bounds) for ends in pairwise(cuts)]
        self.backend_name = backend.name
        self._kept: list[dict[str, Kept]] = [{} for _ in self.slabs]

    def _slab(self, own: range, bounds: Bounds | None) -> Slab:
        slices = self.cone.slices[max(own.start - self.rim, 0) : own.stop + self.rim]
        within = slice(own.start - slices.start, own.stop - slices.start)
        return Slab(self.cone.slab(slices), within, bounds and bounds.of_slices(slices), self.dtype)

    def channel(self) -> Channel:
        """To the memory in which the arrays lie."""
        return Channel() if self.xp is np else self.backend.channel()

    def replay(self) -> Replay:
        return Replay() if self.xp is np else self.backend.replay()

    def _array(self, number: int, name: str) -> Kept:
        kept = self._kept[number]
        if name not in kept:
            kept[name] = self.shelf.zeros(self.slabs[number].cone.shape, self.dtype)
        return kept[name]

    def visit(
        self,
        work: Callable[..., Any],
        read: Sequence[str] = (),
        changed: Sequence[str] = (),
        **given: Any,
    ) -> list[Any]:
        """The answers. Of a given ``values``, each slab gets its band."""
        return list(self._answers(work, read, changed, given))

    def project(self, name: str | None, views: Array) -> Array:
        """None stands for ones."""
        given = {"views": views, "name": name}
        answers = self._answers(_project, [name] if name else [], (), given)
        if len(self.slabs) == 1 and self.xp is np and self.slabs[0].cone.rows == self.cone.rows:
            return np.require(next(answers), requirements="W")  # a worker's may be read-only
        values = self.xp.zeros(self.cone.values_shape(len(views)), self.dtype)
        for slab, band in zip(self.slabs, answers, strict=True):
            values[slab.cone.band_in(self.cone)] += band
        return values

    def _answers(
        self,
        work: Callable[..., Any],
        read: Sequence[str],
        changed: Sequence[str],
        given: dict[str, Any],
    ) -> Iterator[Any]:
        def visit_to(number: int) -> Visit:
            _stopping.check()
            slab, own = self.slabs[number], dict(given)
            if "values" in given:
                own["values"] = given["values"][slab.cone.band_in(self.cone)]
            arrays = {name: self._whole(number, name) for name in (*read, *changed)}
            return Visit(work, slab, arrays, changed, own)

        outcomes = self._run(map(visit_to, range(len(self.slabs))))
        for number in range(len(self.slabs)):
            yield self._keep(number, *next(outcomes))

    def _whole(self, number: int, name: str) -> Array:
        kept = self._array(number, name)
        return kept if isinstance(kept, self.xp.ndarray) else kept[:]

    def _keep(self, number: int, answer: Any, changed: dict[str, Array]) -> Any:
        for name, array in changed.items():
            if array is not self._kept[number][name]:
                self._kept[number][name][:] = place(self.xp, array)
        return place(self.xp, answer)

    def _run(self, visits: Iterator[Visit]) -> Iterator[tuple[Any, dict[str, Array]]]:
        """What a slab has prepared is kept only if it is the only one."""

        def run(visit: Visit) -> tuple[Any, dict[str, Array]]:
            visit.slab.backend = self.backend
            return visit.run(visit.slab if len(self.slabs) == 1 else replace(visit.slab))

        return map(run, visits)

    def mend_rims(self, *names: str) -> None:
        """Copies into each rim what its owner has."""
        rim = self.rim
        for name in names if len(self.slabs) > 1 else ():
            lower = self._whole(0, name)
            for number in range(1, len(self.slabs)):
                upper = self._whole(number, name)
                upper[..., :rim] = lower[..., -2 * rim : -rim]
                lower[..., -rim:] = upper[..., rim : 2 * rim]
                self._keep(number - 1, None, {name: lower})
                lower = upper
            self._keep(len(self.slabs) - 1, None, {name: lower})

    def slices_of(self, name: str, wanted: range | None = None) -> Iterator[np.ndarray]:
        """A few at a time, as (slice, row, column) on the host."""
        wanted = self.cone.slices if wanted is None else wanted
        for number, slab in enumerate(self.slabs):
            first = slab.cone.slices.start
            own = [at - first for at in slab.cone.slices[slab.own] if at in wanted]
            voxels: Array = self._whole(number, name) if own else None
            for at in range(0, len(own), _SLICES_AT_ONCE):
                some = own[at : at + _SLICES_AT_ONCE]
                yield to_host(as_volume(voxels[..., some[0] : some[-1] + 1 : wanted.step]))

    def fill(self, name: str, slices_in: Callable[[range], Array]) -> None:
        """From a function that gives some slices as (slice, row, column)."""
        for number, slab in enumerate(self.slabs):
            voxels, slices = self._whole(number, name), slab.cone.slices
            for at in range(0, len(slices), _SLICES_AT_ONCE):
                some = slice(at, at + _SLICES_AT_ONCE)
                voxels[..., some] = as_voxels(place(self.xp, slices_in(slices[some])), self.dtype)
            self._keep(number, None, {name: voxels})

    def keep_only(self, name: str) -> None:
        self._kept = [{name: self._array(number, name)} for number in range(len(self.slabs))]


def _project(slab: Slab, views: Array, name: str | None, **arrays: Array) -> Array:
    products, xp = slab.own_products, slab.backend.xp
    if name is None:
        return products.project(views, xp.ones(products.cone.shape, slab.dtype))
    return products.project(views, xp.ascontiguousarray(arrays[name][..., slab.own]))


def add_backprojection(slab: Slab, views: Array, values: Array, g: Array) -> None:
    g += slab.products.backproject(views, values)


class SlabsOnACluster(Slabs):
    """The slabs stay here, and travel to a worker for each visit. So a worker that dies takes
    nothing with it."""

    def connect(self, stack: ExitStack, client: Any, settings: Settings, work: Workload) -> None:
        from ...distributed.tasks import Tasks, for_a_task

        shared = _Shared(self.cone, for_a_task(settings), work)
        self._tasks = stack.enter_context(Tasks(client, _on_a_worker, [shared]))

    def _run(self, visits: Iterator[Visit]) -> Iterator[tuple[Any, dict[str, Array]]]:
        for _, (backend, answer, changed) in self._tasks.in_order(visits):
            self.backend_name = backend
            yield answer, changed


class _Shared(NamedTuple):
    cone: Cone  # a worker works out its table of rays once
    settings: Settings
    work: Workload


def _on_a_worker(shared: _Shared, visit: Visit) -> tuple[str, Any, dict[str, np.ndarray]]:
    """On copies, since a worker may share the client's memory, and a task may run twice."""
    cone = visit.slab.cone._replace(table=shared.cone.table)
    slab = replace(visit.slab, cone=cone, backend=backend_for(shared.settings, shared.work))
    arrays = visit.arrays | {name: visit.arrays[name].copy() for name in visit.changed}
    answer, changed = visit._replace(arrays=arrays).run(slab)
    return slab.backend.name, to_host(answer), {name: to_host(a) for name, a in changed.items()}
