"""Sweeps over blocks of whole views, on the projectors."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from itertools import pairwise
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .. import _stopping
from .._arrays import Array, place, reciprocal, rows_of
from .._structs import Struct, constant, declarations, enum
from ..engines.compiled import CompiledBackend, limits_fields, plan_fields, rule_fields
from ..engines.numpy import NumpyBackend
from ..engines.post import Post
from ..engines.protocol import NEVER, Backend, Iterates, Plan, Report, Task
from ..engines.reference import ReferenceEngine, residuals
from ..operators import Operator
from ..operators.base import norms
from ..operators.matrix import Matrix
from ..operators.prepared import prepared
from .lanes import Lanes, lanes_for, put_back, side_by_side
from .products import Products, least_length, placed_views

_RAYS_IN_A_PART = {"cpu": 1024, "cuda": 4}
_SAMPLED_RAYS = 32


class _Sample(NamedTuple):
    """A few rays, with only the pixels that they meet."""

    rows: Array
    pixels: Array
    matrix: Matrix


class Stepper(ReferenceEngine, ABC):
    """A step is four kernels, which kernels/common/view_step.h describes. Parts that those lack
    run as array code between the two products. A subclass has the first kernel and the last.

    A line is so many ``detectors``: a view of a plane, or one row of a cone's view.
    """

    backend: CompiledBackend
    most_parts: ClassVar[dict[str, int]] = {"cpu": 64, "cuda": 2048}

    def __init__(
        self, backend: CompiledBackend, task: Task, iterates: Iterates, detectors: int
    ) -> None:
        super().__init__(backend, task, iterates)
        self.detectors, self.dtype = detectors, iterates.x.dtype
        method = task.method
        is_known = method._has_kernels and method.select._kernel != "Top"
        self._has_kernels = is_known and not method.extrapolate
        self._post, self._replay = Post(self.backend), self.backend.replay()

    def _lanes(self, plan: Plan) -> list[Lanes]:
        """The members that go together; here each goes alone."""
        return [Lanes(slice(at, at + 1), 1) for at in range(len(plan.members))]

    @abstractmethod
    def _take(self, members: Array, width: int) -> Array:
        """Their x, as the kernels need it."""

    @abstractmethod
    def _put_back(self, x: Array, members: Array) -> None: ...

    @abstractmethod
    def _project(self, block: int, x: Array, values: Array) -> None: ...

    @abstractmethod
    def _move(self, step: Struct, block: int, x: Array, values: Array, lengths: Array) -> None: ...

    @abstractmethod
    def _sums_of_lengths(self, product: str) -> Array:
        """The product ``"project"`` or ``"backproject"`` with ones, of shape (1, size)."""

    def _projection(self, x: Array, values: Array) -> dict[str, Any]:
        """The fields of the kernels' ``Projection`` that all the steps of some lanes share."""
        return {"values": values, "lanes": values.shape[1], "detectors": self.detectors}

    @np.errstate(all="ignore")
    def sweep(self, plan: Plan) -> Report:
        """On a GPU, the launches of a sweep that repeats the last are replayed as one graph."""
        if not self._has_kernels:
            return super().sweep(plan)
        placed, report = self._post.send(plan)
        self._step_arguments = step = self._arguments(placed, report)

        def work() -> None:
            self.move(plan._replace(members=placed.members), report)
            if plan.target != NEVER:
                report.missed[...] = ~(self.sampled_violations(placed.members) <= plan.target)

        awake = None if plan.awake is None else plan.awake.tobytes()
        key = (step.pack(), plan.order.tobytes(), awake) if self._can_replay() else None
        self._replay(key, work)
        return self.with_all_rows_tested(plan, self._post.receive(plan))

    def _can_replay(self) -> bool:
        keeps_weights = self.method._kind == "sart" or len(self._blocks) == self.task.blocks.count
        return keeps_weights and self.backend.has_room_to_replay(self.iterates.x)

    def run_visits(self, plan: Plan, visits: np.ndarray, report: Report) -> None:
        if not self._has_kernels:
            return super().run_visits(plan, visits, report)
        for lanes in self._lanes(plan):
            self._run_lanes(self._step_arguments, plan, visits, lanes)

    def _arguments(self, plan: Plan, report: Report) -> Struct:
        task = self.task
        return self.backend.struct("ViewStep", self.dtype).set(
            limits=limits_fields(task.limits),
            blocks={"count": task.blocks.count, "slots": task.blocks.slots},
            rule=rule_fields(task),
            weights={"shares": plan.shares, "normalise": task.method._normalises},
            plan=plan_fields(plan),
            report=report._asdict(),
        )

    def _run_lanes(self, step: Struct, plan: Plan, visits: np.ndarray, lanes: Lanes) -> None:
        dtype, xp = self.dtype, self.xp
        members, longest = plan.members[lanes.span], self.task.blocks.longest
        x = self._take(members, lanes.width)
        values = self.backend.aligned((longest, lanes.width), dtype)
        lengths = xp.empty(lanes.width, dtype)
        step.set(first_live=lanes.span.start, used_lanes=lanes.used)
        step.set(
            tallies=xp.empty(self._parts(longest) * lanes.width * len(declarations("TallyOf")))
        )
        step.set(peaks=xp.empty(lanes.width), step_lengths=lengths)
        step.set(projection=self._projection(x, values))
        order = plan.order[0, lanes.span.start if plan.has_own_orders else 0]
        for visit in visits.tolist():
            _stopping.check()
            block = int(order[visit])
            if plan.awake is None or plan.awake[lanes.span, block].any():
                self._project(block, x, values)
                self._read(step.set(visit=visit), block, lanes.width)
                self._move(step, block, x, values, lengths)
        self._put_back(x, members)

    def _read(self, step: Struct, block: int, width: int) -> None:
        lines = {"chosen": self._lines[block], "count": len(self._lines[block])}
        parts = self._parts(int(self.task.blocks.sizes[block]))
        step.set(projection=lines, weights=self._weights(block), block=block, parts=parts)
        for seeks_peaks in (1, 0) if self.method.select._kernel == "Threshold" else (0,):
            self.backend.run("read_rays", step.set(seeks_peaks=seeks_peaks), parts * width)
            self.backend.run("settle_step", step, constant("kWarp") * width)

    def _parts(self, rays: int) -> int:
        """They do not depend on the threads, so neither do their sums."""
        name = self.backend.name
        return min(rays // _RAYS_IN_A_PART[name] + 1, self.most_parts[name])

    @cached_property
    def _lines(self) -> list[Array]:
        """Of each block."""
        blocks, detectors = self.task.blocks, self.detectors
        firsts = np.arange(0, blocks.slots, detectors)
        lines = placed_views(
            self.xp, (firsts if blocks.rows is None else blocks.rows[firsts]) // detectors
        )
        starts = (blocks.starts // detectors).tolist()
        return [lines[begin:end] for begin, end in pairwise(starts)]

    def _weights(self, number: int) -> dict[str, Any]:
        """Of the kernels' ``Weights``. SART's column sums come with the back-projection."""
        if self.method._kind != "sart":
            block = self.block(number)
            return {"norms": block.norms, **block.weights._asdict()}
        slots = slice(*self.task.blocks.starts[number : number + 2])
        fields = {name: by_slot[slots] for name, by_slot in self._sart_rows.items()}
        if self.task.blocks.count == 1:
            return fields | {"columns": self.column_weights()}
        return fields | {"column_sums": enum("Entries")["Absolute"]}

    @cached_property
    def _sart_rows(self) -> dict[str, Array]:
        operator, rows = self.task.operator, place(self.xp, self.task.blocks.rows)
        by_row = {"rows": self._sart_weights("project")}
        if self.method.proximity == "distance" or self.method.step._uses_norms:
            by_row["norms"] = norms(operator, self.backend)
        return {
            name: array[0] if rows is None else array[0, rows] for name, array in by_row.items()
        }

    def column_weights(self) -> Array | None:
        return self._sart_columns if self.method._kind == "sart" else super().column_weights()

    @cached_property
    def _sart_columns(self) -> Array:
        return self._sart_weights("backproject")

    def _sart_weights(self, product: str) -> Array:
        operator = self.task.operator
        return _over_sums(operator, self.backend, self.dtype, product, by=self._sums_of_lengths)

    def sampled_violations(self, members: Array) -> Array:
        rows, pixels, matrix = self._sample
        x = self.iterates.x.take(pixels, axis=1)[place(self.xp, members)]
        lower, upper = (rows_of(end[:, rows], members) for end in self.task.limits[:2])
        misses = abs(residuals(matrix.forward(self.backend, x), lower, upper))
        return misses.max(axis=1)

    @cached_property
    def _sample(self) -> _Sample:
        rows = np.random.default_rng(0).integers(0, self.task.operator.shape[0], _SAMPLED_RAYS)
        (loaded,) = self.task.operator.load(NumpyBackend(), [rows])
        pixels, places = np.unique(np.asarray(loaded.columns), return_inverse=True)
        values, offsets = place(self.xp, loaded.values), place(self.xp, loaded.offsets)
        columns = place(self.xp, places.astype(np.int32))
        matrix = Matrix(values, columns, offsets, (len(rows), len(pixels)))
        return _Sample(place(self.xp, rows), place(self.xp, pixels), matrix)


@prepared
def _over_sums(
    operator: Operator,
    backend: Backend,
    dtype: np.dtype,
    product: str,
    *,
    by: Callable[[str], Array],
) -> Array:
    """1 over a product with ones, which is made in the precision of the sweeps."""
    sums = by(product)
    return reciprocal(backend.xp.where(sums > least_length(dtype), sums.astype(np.float64), 0.0))


class ViewEngine(Stepper):
    """For one plane. Members lie side by side, one in each lane."""

    def __init__(self, products: Products, task: Task, iterates: Iterates) -> None:
        super().__init__(products.backend, task, iterates, products.detectors)
        self.products = products
        self._forward = self.backend.struct("Projection", self.dtype)
        self._spare: Array = None

    def _lanes(self, plan: Plan) -> list[Lanes]:
        if plan.has_own_orders:
            return super()._lanes(plan)
        size = self.products.pixels + self.task.blocks.longest
        return lanes_for(self.backend, len(plan.members), self.dtype, size)

    def _take(self, members: Array, width: int) -> Array:
        return side_by_side(self.backend, self.iterates.x, members, width, self._spare)

    def _put_back(self, x: Array, members: Array) -> None:
        put_back(self.backend, x, self.iterates.x, members)
        self._spare = x if self.xp is np and x.shape[1] > 1 else None
        self._forward.set(images=None, values=None)

    def _projection(self, x: Array, values: Array) -> dict[str, Any]:
        fields = self.products.arguments(self._lines[0], x, values)
        self._forward.set(**fields)
        return fields

    def _project(self, block: int, x: Array, values: Array) -> None:
        self._forward.set(chosen=self._lines[block], count=len(self._lines[block]))
        self.products.run("project", self._forward, int(self.task.blocks.sizes[block]), x.shape[1])

    def _move(self, step: Struct, block: int, x: Array, values: Array, lengths: Array) -> None:
        self.products.run("step_pixels", step, self.products.pixels, x.shape[1])

    def _sums_of_lengths(self, product: str) -> Array:
        xp, (m, n) = self.xp, self.task.operator.shape
        views = placed_views(xp, np.arange(m // self.detectors))
        if product == "project":
            return self.products.project(views, xp.ones((1, n), self.dtype))
        return self.products.backproject(views, xp.ones((1, m), self.dtype))
