"""What the cpu and cuda backends have in common: the kernels' ``Job``, and its weights."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from functools import lru_cache
from typing import Any

import numpy as np

from .._arrays import Array, place, reciprocal
from .._structs import Struct, enum
from ..methods import select
from ..methods.method import Diagonal
from ..problem.matrix import Matrix, T
from ..problem.products import Entries, Products
from .protocol import Backend, Plan, Report, State, Task
from .weights import (
    COLUMN_SUMS,
    Weights,
    block_weights,
    landweber_weights,
    oblique_weights,
    row_weights,
)


class CompiledProducts(Products, ABC):
    def __init__(self, matrix: Matrix, xp: Any) -> None:
        self.origin, self.matrix, self.xp = matrix, matrix.placed(xp), xp
        self.shape, self.count = matrix.shape, matrix.count

    def cached(self, key: Hashable, make: Callable[[], T]) -> T:
        """With the matrix, which outlives these products."""
        return self.matrix.cached(key, make)

    def forward(self, x: Array, entries: Entries = "Plain", members: Array = None) -> Array:
        return self._multiply("forward", x, entries, members, self.shape[0])

    def backward(self, t: Array, entries: Entries = "Plain", members: Array = None) -> Array:
        return self._multiply("backward", t, entries, members, self.shape[1])

    def _multiply(
        self, kernel: str, x: Array, entries: Entries, members: Array, size: int
    ) -> Array:
        xp, shared = self.xp, self.matrix.members is None
        count = self.count if x is None else len(x)
        if x is not None:
            x = xp.ascontiguousarray(x.T if shared else x, np.float64)
        if not shared:
            members = place(xp, np.arange(count, dtype=np.int32) if members is None else members)
        output = xp.zeros(size * count + 16)
        # Threads divide many vectors among them by cache lines, so start on one.
        skip = -output.ctypes.data // 8 % 16 if xp is np and count >= 16 else 0
        output = output[skip : skip + size * count].reshape(
            (size, count) if shared else (count, size)
        )
        if output.size and len(self.matrix.values):
            product = Struct("Product", self.matrix.dtype, xp is not np).set(**self.matrix.fields())
            product.set(input=x, output=output, count=count, entries=enum("Entries")[entries])
            self._launch(kernel, product.set(members=None if shared else members), count)
        return output.T if shared else output

    @abstractmethod
    def _launch(self, kernel: str, product: Struct, count: int) -> None: ...


@lru_cache(64)
def _part_fields(chosen: select.Selection, step: str) -> dict[str, Any]:
    top = isinstance(chosen, select.Top)
    return {
        "select": enum("Select")["Top" if top else type(chosen).__name__],
        "top": chosen.t if isinstance(chosen, select.Top) else 0,
        "fraction": chosen.t if isinstance(chosen, select.Threshold) else 0.0,
        "step": enum("Step")[step],
    }


def _stride(array: Array | None) -> int:
    return 0 if array is None or len(array) == 1 else array.shape[1]


def _memory_of(x: Array | None) -> Array | None:
    """The iterates as they lie in memory, which may be member-fastest."""
    return x if x is None or x.flags.c_contiguous else x.T


class CompiledEngine(ABC):
    """Fills in what does not change from plan to plan."""

    struct_name = "Job"

    def __init__(self, backend: Backend, task: Task, state: State) -> None:
        assert isinstance(task.system, Matrix)
        xp, blocks, limits, x = backend.xp, task.blocks, task.limits, state.x
        self.backend, self.task, self.state, self.xp = backend, task, state, xp
        self.matrix = matrix = task.system.placed(xp)
        self.row_action = blocks.longest == 1 and not (
            task.method.extrapolate
            or task.method.momentum
            or task.method._kind in ("sart", "equilibrated")
        )
        self._weighed = False
        starts, rows = blocks.cached(
            backend.key, lambda: (place(xp, blocks.starts), place(xp, blocks.rows))
        )
        self._layout = {"starts": starts, "rows": rows, "blocks": blocks.count}
        self._layout |= {"slots": blocks.slots, "longest": blocks.longest}
        rounded = matrix.dtype.itemsize > x.dtype.itemsize
        fields = matrix.fields() | {"values": matrix.values.astype(x.dtype, copy=False)}
        self.job = Struct(self.struct_name, x.dtype, xp is not np).set(
            **fields,
            **self._layout,
            **_part_fields(task.method.select, type(task.method.step).__name__),
            by_distance=task.method.proximity == "distance",
            reflect=task.method.box == "reflect",
            extrapolate=bool(task.method.extrapolate),
            normalise=task.method._normalises,
            exact=matrix.values if rounded else None,
            lower=limits.lower,
            upper=limits.upper,
            low=limits.low,
            high=limits.high,
            lower_stride=_stride(limits.lower),
            upper_stride=_stride(limits.upper),
            low_stride=_stride(limits.low),
            high_stride=_stride(limits.high),
            row_action=self.row_action,
            lop=task.lop,
            scales=task.scales,
            x=_memory_of(x),
            x_member_stride=x.strides[0] // x.itemsize,
            x_column_stride=x.strides[1] // x.itemsize,
        )
        if task.method.momentum:
            previous, ahead = _memory_of(state.previous), _memory_of(state.ahead)
            self.job.set(previous=previous, ahead=ahead, ages=state.ages)

    @property
    def column_sums(self) -> Entries:
        """What the kernels add up to find D, where it differs from block to block."""
        if self.task.blocks.is_whole or self.row_action:
            return "Plain"
        return COLUMN_SUMS.get(self.task.method._kind, "Plain")

    def set_plan(self, plan: Plan, report: Report) -> None:
        """Both are in the backend's memory by now."""
        if not self._weighed:  # only now, since measuring a violation needs no weights
            norms, weights = self.matrix.cached(self.task.weights_key, self._weigh)
            self.job.set(norms=norms, row_weights=weights.rows, column_weights=weights.columns)
            self.job.set(column_sums=enum("Entries")[self.column_sums])
            self._weighed = True
        rounds, orders, visits = plan.order.shape
        self.job.set(
            members=plan.members,
            count=len(plan.members),
            sweeps=len(plan.relaxations),
            order=plan.order,
            visits=visits,
            order_sweep_stride=orders * visits * (rounds > 1),
            order_member_stride=visits * (orders > 1),
            awake=None if plan.awake is None else plan.awake.view(np.uint8),
            relaxations=plan.relaxations,
            parameters=plan.parameters,
            strings=plan.strings,
            shares=plan.shares,
            target=plan.target,
            missed=report.missed,
            largest=report.largest,
            squares=report.squares,
            proximities=report.proximities,
        )

    def weights(self) -> Weights:
        return self.matrix.cached(self.task.weights_key, self._weigh)[1]

    def _weigh(self) -> tuple[Array, Weights]:
        xp, blocks, method, matrix = self.xp, self.task.blocks, self.task.method, self.task.system
        assert isinstance(matrix, Matrix)
        kind, products = method._kind, self.backend.products(matrix)
        if blocks.longest == 1 and kind in ("cav", "landweber", "drop"):
            kind = "uniform"  # the same weights, for a single row
        slots = slice(None) if blocks.rows is None else self._layout["rows"]
        if isinstance(method.weights, Diagonal):
            weights = Weights(place(xp, oblique_weights(matrix, method.weights._g))[:, slots])
        elif blocks.is_whole:
            weights = block_weights(kind, products)
        elif kind == "landweber":
            weights = Weights(place(xp, landweber_weights(matrix, blocks)))
        elif kind == "cav":
            norms = xp.zeros((matrix.count, blocks.slots))
            job = Struct(self.struct_name, matrix.dtype, xp is not np).set(**self.matrix.fields())
            self._cav_norms(job.set(**self._layout, count=matrix.count, results=norms))
            weights = Weights(reciprocal(norms))
        else:
            weights = Weights(row_weights(kind, products)[:, slots])
        weights = Weights(*(w if w is None else xp.ascontiguousarray(w) for w in weights))
        return xp.ascontiguousarray(products.norms()), weights

    @abstractmethod
    def _cav_norms(self, job: Struct) -> None: ...
