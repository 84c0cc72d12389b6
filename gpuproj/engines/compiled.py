"""What the cpu and cuda backends have in common: the kernels' arguments, and their weights."""

import math
from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import Array, namespace, place, reciprocal
from .._structs import Struct, constant, enum
from ..methods import select
from ..methods.method import Diagonal
from ..operators import Entries
from ..operators.base import norms
from ..operators.matrix import Matrix
from ..operators.prepared import prepared
from .prepare.blocks import Blocks
from .prepare.weights import (
    COLUMN_SUMS,
    Weights,
    landweber_weights,
    oblique_weights,
    row_weights,
    whole_weights,
)
from .protocol import Backend, Iterates, Limits, Plan, Report, Task

_CACHE_LINE_PAIR = 128  # bytes


def _on_a_cache_line(make: Callable[..., np.ndarray], size: int, dtype: np.dtype) -> np.ndarray:
    padded = make(size + _CACHE_LINE_PAIR // dtype.itemsize, dtype)
    return padded[-padded.ctypes.data % _CACHE_LINE_PAIR // dtype.itemsize :][:size]


def per_member(array: Array | None) -> dict[str, Any]:
    """The kernels' ``PerMember``."""
    if array is None:
        return {}
    stride = 0 if len(array) == 1 else array.shape[1]
    return {"values": namespace(array).ascontiguousarray(array), "stride": stride}


class CompiledBackend(Backend):
    def multiply(
        self, matrix: Matrix, vectors: Array, entries: Entries, members: Array, transposed: bool
    ) -> Array:
        xp, is_shared = self.xp, matrix.members is None
        count, size = matrix.count if vectors is None else len(vectors), matrix.shape[transposed]
        if vectors is not None:
            vectors = xp.ascontiguousarray(vectors.T if is_shared else vectors, np.float64)
        output = self._zeros(size * count) if count > 1 else xp.zeros(size * count)
        output = output.reshape((size, count) if is_shared else (count, size))
        if output.size and len(matrix.values):
            product = self.struct("Product", matrix.dtype).set(**matrix.placed(xp).fields())
            product.set(input=vectors, output=output, count=count, entries=enum("Entries")[entries])
            if not is_shared:
                members = np.arange(count) if members is None else members
                product.set(members=place(xp, members.astype(np.int32, copy=False)))
            self.run_product(matrix, product, count, transposed)
        return output.T if is_shared else output

    def _zeros(self, size: int) -> Array:
        """Threads divide many vectors among them by cache lines, so these start on one."""
        if self.xp is not np:
            return self.xp.zeros(size)
        return _on_a_cache_line(np.zeros, size, np.dtype(np.float64))

    def aligned(self, shape: tuple[int, ...], dtype: np.dtype) -> Array:
        """An uninitialised array for kernels that load whole cache lines."""
        if self.xp is not np:
            return self.xp.empty(shape, dtype)
        return _on_a_cache_line(np.empty, math.prod(shape), dtype).reshape(shape)

    def struct(self, name: str, dtype: np.dtype) -> Struct:
        return Struct(name, dtype, device=self.xp is not np)

    @abstractmethod
    def run(self, kernel: str, arguments: Struct, items: int = 1, sharing: int = 1) -> None:
        """A kernel that both targets have by this name. A GPU gives each item a thread, or up to
        ``sharing`` if it needs them to be full."""

    @abstractmethod
    def run_product(
        self, matrix: Matrix, product: Struct, count: int, transposed: bool
    ) -> None: ...

    @abstractmethod
    def run_cav_norms(self, matrix: Matrix, blocks: Blocks, arguments: Struct) -> None: ...


class CompiledEngine:
    """Fills in the kernels' ``Job``."""

    struct_name = "Job"
    takes_long_plans = True

    def __init__(self, backend: CompiledBackend, task: Task, iterates: Iterates) -> None:
        assert task.operator.matrix is not None
        self.backend, self.task, self.iterates = backend, task, iterates
        self.matrix = task.operator.matrix
        method, dtype = task.method, iterates.x.dtype
        self.row_action = task.row_action

        placed = self.matrix.placed(backend.xp)
        self.job = backend.struct(self.struct_name, dtype).set(
            matrix=placed.fields() | {"values": placed.values.astype(dtype, copy=False)},
            exact_values=placed.values if placed.dtype.itemsize > dtype.itemsize else None,
            limits=limits_fields(task.limits),
            blocks=blocks_fields(self.matrix, backend, task.blocks),
            rule=rule_fields(task) | {"row_action": self.row_action},
            iterates=_iterates_fields(iterates, method.momentum),
        )

    @property
    def column_sums(self) -> Entries:
        """What the kernels add up to find D, where it differs from block to block."""
        if self.task.blocks.is_whole or self.row_action:
            return "Plain"
        return COLUMN_SUMS.get(self.task.method._kind, "Plain")

    def set_plan(self, plan: Plan, report: Report) -> None:
        """Both are in the backend's memory by now."""
        weights = self.weights | {"shares": plan.shares}
        self.job.set(plan=plan_fields(plan), report=report._asdict(), weights=weights)

    def set_measurement(self, job: Struct, members: Array, violations: Array) -> None:
        job.set(plan={"members": members, "count": len(members)}, report={"violations": violations})

    @cached_property
    def weights(self) -> dict[str, Any]:
        """The kernels' ``Weights``. They are not made for only measuring a violation."""
        matrix, backend = self.matrix, self.backend
        method, blocks = self.task.method, self.task.blocks
        kind = method.weights if isinstance(method.weights, Diagonal) else method._kind
        if blocks.longest == 1 and kind in ("cav", "landweber", "drop"):
            kind = "uniform"  # the same weights, for a single row
        if blocks.is_whole and isinstance(kind, str):
            weights = whole_weights(matrix, backend, kind)
        else:
            weights = Weights(_slot_weights(matrix, backend, blocks, kind))
        return weights._asdict() | {
            "norms": norms(matrix, backend),
            "column_sums": enum("Entries")[self.column_sums],
            "normalise": method._normalises,
        }


@prepared
def _slot_weights(
    matrix: Matrix, backend: CompiledBackend, blocks: Blocks, kind: str | Diagonal
) -> Array:
    """M for all the blocks at once."""
    xp, layout = backend.xp, blocks_fields(matrix, backend, blocks)
    if kind == "landweber":
        return landweber_weights(matrix, blocks, backend)
    if kind == "cav":
        sums = xp.zeros((matrix.count, blocks.slots))
        arguments = backend.struct("CavNorms", matrix.dtype).set(**matrix.placed(xp).fields())
        backend.run_cav_norms(
            matrix, blocks, arguments.set(blocks=layout, matrices=matrix.count, norms=sums)
        )
        return reciprocal(sums)
    if isinstance(kind, Diagonal):
        by_row = place(xp, oblique_weights(matrix, kind, backend=backend))
    else:
        by_row = row_weights(matrix, backend, kind)
    return xp.ascontiguousarray(by_row if blocks.rows is None else by_row[:, layout["rows"]])


@prepared
def _uploaded(matrix: Matrix, backend: Backend, blocks: Blocks) -> tuple[Array, Array]:
    return place(backend.xp, blocks.starts), place(backend.xp, blocks.rows)


def blocks_fields(matrix: Matrix, backend: Backend, blocks: Blocks) -> dict[str, Any]:
    is_host = backend.xp is np
    starts, rows = (blocks.starts, blocks.rows) if is_host else _uploaded(matrix, backend, blocks)
    return {
        "starts": starts,
        "rows": rows,
        "count": blocks.count,
        "slots": blocks.slots,
        "longest": blocks.longest,
    }


@prepared
def has_long_rows(matrix: Matrix) -> bool:
    """Whether any row is so long that the kernels sum it in float64."""
    offsets, long = matrix.offsets, constant("kLongRow")
    return matrix.shape[1] > long and bool((offsets[1:] - offsets[:-1] > long).any())


def limits_fields(limits: Limits) -> dict[str, Any]:
    fields = limits._asdict()
    for name, array in limits._asdict().items():
        fields[f"{name}_stride"] = 0 if array is None or len(array) == 1 else array.shape[1]
    return fields


def rule_fields(task: Task) -> dict[str, Any]:
    method, selection = task.method, task.method.select
    assert selection._kernel is not None and method.step._kernel is not None
    return {
        "select": enum("Select")[selection._kernel],
        "top": selection.t if isinstance(selection, select.Top) else 0,
        "fraction": selection.t if isinstance(selection, select.Threshold) else 0.0,
        "step": enum("Step")[method.step._kernel],
        "scales": task.scales,
        "by_distance": method.proximity == "distance",
        "lops_by_residual": task.lops_by_residual,
        "reflect": method.box == "reflect",
        "extrapolate": bool(method.extrapolate),
    }


def _iterates_fields(iterates: Iterates, with_momentum: bool) -> dict[str, Any]:
    def memory_of(array: Array) -> Array:
        return array if array.flags.c_contiguous else array.T  # it may be member-fastest

    x = iterates.x
    fields = {
        "x": memory_of(x),
        "member_stride": x.strides[0] // x.itemsize,
        "column_stride": x.strides[1] // x.itemsize,
    }
    if with_momentum:
        momentum = iterates.start_momentum()
        fields["previous"], fields["ahead"] = (
            memory_of(momentum.previous),
            memory_of(momentum.ahead),
        )
        fields["since_restart"] = momentum.since_restart
    return fields


def plan_fields(plan: Plan) -> dict[str, Any]:
    sweeps_with_orders, members_with_orders, visits = plan.order.shape
    return {
        "members": plan.members,
        "count": len(plan.members),
        "sweeps": plan.sweeps,
        "order": plan.order,
        "visits": visits,
        "order_sweep_stride": members_with_orders * visits if sweeps_with_orders > 1 else 0,
        "order_member_stride": visits if members_with_orders > 1 else 0,
        "strings": plan.strings,
        "awake": None if plan.awake is None else plan.awake.view(np.uint8),
        "relaxations": plan.relaxations,
        "parameters": plan.parameters,
        "lop": plan.lop,
        "target": plan.target,
    }
