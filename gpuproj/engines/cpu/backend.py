"""The cpu backend, and its engine for rows in memory."""

from collections.abc import Hashable

import numpy as np

from ... import _extension
from ..._structs import Struct, constant
from ...operators.matrix import Matrix
from ...operators.prepared import prepared
from ..compiled import CompiledBackend, CompiledEngine, blocks_fields
from ..prepare.blocks import Blocks
from ..protocol import Engine, Iterates, Plan, Report, Task
from .locality import cache_friendly_order

_WORK_IN_A_PLAN = 4 * 10**8  # entries


class CpuBackend(CompiledBackend):
    name = "cpu"

    def __init__(self, threads: int, deterministic: bool = False) -> None:
        super().__init__(threads, deterministic)
        self._workspace = _extension.native.Workspace(threads)

    @property
    def _cache_key(self) -> Hashable:
        return (self.name, self.threads)

    def engine(self, task: Task, iterates: Iterates) -> Engine:
        return CpuEngine(self, task, iterates)

    def run(self, kernel: str, arguments: Struct) -> None:
        _extension.call(kernel, arguments, self._workspace)

    def run_product(self, matrix: Matrix, product: Struct, count: int, transposed: bool) -> None:
        self.run("backward" if transposed else "forward", product)

    def run_cav_norms(self, matrix: Matrix, blocks: Blocks, arguments: Struct) -> None:
        self.run("cav_norms", arguments)


class CpuEngine(CompiledEngine):
    struct_name = "CpuJob"
    backend: CpuBackend

    def __init__(self, backend: CpuBackend, task: Task, iterates: Iterates) -> None:
        super().__init__(backend, task, iterates)
        if task.blocks.is_whole:
            self.job.set(slot_order=cache_friendly_order(self.matrix, iterates.x, backend))
        elif self._bands_would_help():
            self.job.set(banded=is_banded(self.matrix, backend, task.blocks))

    def _bands_would_help(self) -> bool:
        """Whether threads would idle, though each block has work enough for them all."""
        matrix, threads, count = self.matrix, self.backend.threads, self.task.blocks.count
        if self.row_action or matrix.members is not None or matrix.columns is None:
            return False
        enough = matrix.entries >= constant("kEntriesPerThread") * threads * count > 0
        return enough and len(self.iterates.x) < threads

    def sweeps_in_a_plan(self, members: int) -> int:
        return _WORK_IN_A_PLAN // (members * (self.matrix.sweep_work + self.matrix.shape[1])) + 1

    def sweep(self, plan: Plan) -> Report:
        report = Report.within(Report.blank(plan), plan)
        self.set_plan(plan, report)
        self.backend.run("sweep", self.job)
        return report

    def violations(self, members: np.ndarray) -> np.ndarray:
        violations = np.zeros(len(members))
        self.set_measurement(members, violations)
        self.backend.run("measure", self.job)
        return violations


@prepared
def is_banded(matrix: Matrix, backend: CpuBackend, blocks: Blocks) -> bool:
    """Whether the threads can share one g; see the kernels' ``CpuJob``."""
    answer = np.zeros(1, np.int64)
    arguments = Struct("Bands", matrix.dtype).set(**matrix.placed(np).fields(), banded=answer)
    backend.run("find_bands", arguments.set(blocks=blocks_fields(matrix, backend, blocks)))
    return bool(answer[0])
