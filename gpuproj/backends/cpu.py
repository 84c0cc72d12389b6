"""The cpu backend: whole plans in the compiled extension."""

from typing import Any

import numpy as np

from .. import _extension
from .._structs import Struct
from ..problem.matrix import Matrix
from ..problem.products import Products
from .compiled import CompiledEngine, CompiledProducts
from .locality import cache_friendly_order
from .protocol import Backend, Engine, Plan, Report, State, Task

_ENTRIES_PER_THREAD = 20_000  # kEntriesPerThread
_ENTRIES_PER_PLAN = 4 * 10**8


class CpuProducts(CompiledProducts):
    def __init__(self, matrix: Matrix, threads: int) -> None:
        super().__init__(matrix, np)
        self.threads = threads

    def _launch(self, kernel: str, product: Struct, count: int) -> None:
        # Its own workspace, since products are kept with a matrix that other threads may use.
        _extension.call(kernel, product, self.threads)


class CpuEngine(CompiledEngine):
    struct_name = "CpuJob"

    def __init__(self, backend: "CpuBackend", task: Task, state: State) -> None:
        super().__init__(backend, task, state)
        self.workspace = backend.workspace
        if task.blocks.is_whole:
            self.job.set(walk=cache_friendly_order(self.matrix, state.x, backend.products))
        elif self._bands_would_help():
            key = ("banded", task.blocks.key, backend.threads)
            self.job.set(banded=self.matrix.cached(key, self._is_banded))

    def _bands_would_help(self) -> bool:
        """Whether threads would idle, though each block has work enough for them all."""
        matrix, threads, count = self.matrix, self.backend.threads, self.task.blocks.count
        if self.row_action or matrix.members is not None or matrix.columns is None:
            return False
        enough = matrix.entries >= _ENTRIES_PER_THREAD * threads * count > 0
        return enough and len(self.state.x) < threads

    def _is_banded(self) -> bool:
        clash = np.zeros(1)
        _extension.call("find_wide_bands", self.job.set(results=clash), self.workspace)
        return not clash[0]

    def pace(self, members: int) -> int:
        rows, columns = self.matrix.shape
        return _ENTRIES_PER_PLAN // (members * (self.matrix.entries + 10 * rows + columns + 1)) + 1

    def sweep(self, plan: Plan) -> Report:
        report = Report.blank(plan, self.task.lop >= 0)
        self.set_plan(plan, report)
        _extension.call("sweep", self.job, self.workspace)
        return report

    def violations(self, members: np.ndarray) -> np.ndarray:
        results = np.zeros(len(members))
        self.job.set(members=members, count=len(members), results=results)
        _extension.call("measure", self.job, self.workspace)
        return results

    def _cav_norms(self, job: Struct) -> None:
        _extension.call("cav_norms", job, self.workspace)


class CpuBackend(Backend):
    name = "cpu"
    row_order = "cyclic"

    def __init__(self, threads: int, deterministic: bool = False) -> None:
        super().__init__(threads, deterministic)
        self.workspace = _extension.native.Workspace(threads)

    @property
    def key(self) -> tuple[Any, ...]:
        return (self.name, self.threads)

    def engine(self, task: Task, state: State) -> Engine:
        return CpuEngine(self, task, state)

    def products(self, matrix: Matrix) -> Products:
        return CpuProducts(matrix, self.threads)
