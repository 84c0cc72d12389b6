"""The cpu backend, and its engine for rows in memory."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from ... import _extension
from ..._structs import Struct, constant
from ...operators import Operator
from ...operators.matrix import Matrix
from ...operators.prepared import prepared
from ..compiled import CompiledBackend, CompiledEngine, blocks_fields
from ..prepare.blocks import Blocks
from ..protocol import Engine, Iterates, Plan, Report, Task
from .tiles import first_tiled_sweep, tiles_for

_WORK_IN_A_PLAN = 10**9  # entries
_MEMBERS_IN_A_PASS = 8  # that share a matrix, and cost about as much as one alone


def work_of_a_sweep(operator: Operator, members: int) -> int:
    """In entries."""
    passes = members if operator.members is not None else -(-members // _MEMBERS_IN_A_PASS)
    return passes * (operator.sweep_work + operator.shape[1])


class CpuBackend(CompiledBackend):
    name = "cpu"

    def __init__(self, threads: int, deterministic: bool = False) -> None:
        super().__init__(threads, deterministic)
        self.workspace = _extension.native.Workspace(threads)

    @property
    def _cache_key(self) -> Hashable:
        return (self.name, self.threads)

    def engine(self, task: Task, iterates: Iterates) -> Engine:
        return CpuEngine(self, task, iterates)

    def run(self, kernel: str, arguments: Struct, items: int = 1, sharing: int = 1) -> None:
        arguments.run(kernel, self.workspace)

    def run_product(self, matrix: Matrix, product: Struct, count: int, transposed: bool) -> None:
        self.run("backward" if transposed else "forward", product)

    def run_cav_norms(self, matrix: Matrix, blocks: Blocks, arguments: Struct) -> None:
        self.run("cav_norms", arguments)


class CpuEngine(CompiledEngine):
    struct_name = "CpuJob"
    backend: CpuBackend

    def __init__(self, backend: CpuBackend, task: Task, iterates: Iterates) -> None:
        super().__init__(backend, task, iterates)
        self._lane_bytes = self._uncounted_lane_bytes()
        self._has_room_for_lanes = backend.allowance.allows(self._lane_bytes)
        self.job.set(banded_team=self._banded_team(), uses_lanes=self._has_room_for_lanes)
        self._tiled_from = None if self.row_action else first_tiled_sweep(task, iterates.x)
        self._tiles: Any = None

    def _uncounted_lane_bytes(self) -> int:
        """The most that lanes take beyond the solve's own count, which has an x, a g and limits
        for each member. A group's unused lanes take as much as the others."""
        x, method, (m, n) = self.iterates.x, self.task.method, self.matrix.shape
        if len(x) < 2 or self.matrix.members is not None:
            return 0
        rounded_up = max(1 << (len(x) - 1).bit_length(), constant("kFewestLanes"))
        lanes = min(rounded_up, constant("kMostLanes") * self.backend.threads)
        box = [end for end in self.task.limits[2:] if end is not None and len(end) > 1]
        further_vectors = 2 * bool(method.momentum) + 2 * bool(method.strings) + len(box)
        unused_lane = 2 * n * x.itemsize + m * (16 + x.itemsize)
        return lanes * further_vectors * n * x.itemsize + max(lanes - len(x), 0) * unused_lane

    def _banded_team(self) -> int:
        """The threads that can share one g, where they would otherwise idle; 0 if none can."""
        matrix, blocks, threads = self.matrix, self.task.blocks, self.backend.threads
        is_sparse_and_shared = matrix.members is None and matrix.columns is not None
        if self.row_action or not is_sparse_and_shared or blocks.count < 2:
            return 0
        team = min(threads, matrix.entries // blocks.count // constant("kEntriesPerThread"))
        if team < 2 or len(self.iterates.x) >= threads:
            return 0
        return team if is_banded(matrix, blocks, team, backend=self.backend) else 0

    def sweeps_in_a_plan(self, members: int, first: int) -> int:
        sweeps = _WORK_IN_A_PLAN // work_of_a_sweep(self.matrix, members) + 1
        if self._tiled_from is not None and first < self._tiled_from:
            return min(sweeps, self._tiled_from - first)  # a plan is all on tiles, or not at all
        return sweeps

    def sweep(self, plan: Plan) -> Report:
        is_tiled = self._tiled_from is not None and plan.first >= self._tiled_from
        if is_tiled and self._tiles is None:
            self._tiles = tiles_for(self.matrix, self.iterates.x, self.backend, self._lane_bytes)
        self.job.set(tiles=self._tiles.address if is_tiled and self._tiles.nbytes else 0)
        self.job.set(uses_lanes=self._has_room_for_lanes and not plan.has_own_orders)
        report = Report.within(Report.blank(plan), plan)
        self.set_plan(plan, report)
        self.backend.run("sweep", self.job)
        return report

    def violations(self, members: np.ndarray) -> np.ndarray:
        violations = np.zeros(len(members))
        self.set_measurement(self.job, members, violations)
        self.backend.run("measure", self.job)
        return violations


@prepared
def is_banded(matrix: Matrix, blocks: Blocks, team: int, *, backend: CpuBackend) -> bool:
    """Whether so many threads can share one g; see the kernels' ``CpuJob``."""
    answer = np.zeros(1, np.int64)
    arguments = Struct("Bands", matrix.dtype).set(**matrix.placed(np).fields())
    arguments.set(blocks=blocks_fields(matrix, backend, blocks), team=team, banded=answer)
    backend.run("find_bands", arguments)
    return bool(answer[0])
