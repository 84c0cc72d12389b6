"""Sweeps over rows that are loaded a chunk at a time."""

import numpy as np

from .._arrays import pack, place
from .piecewise import hand_over, one_by_one, resident_engine, runs
from .prepare.blocks import Blocks
from .protocol import Backend, Iterates, Plan, Report, SweepsPlanned, Task
from .reference import ReferenceEngine


class ChunkEngine(ReferenceEngine):
    """Blocks that fit a chunk run on the backend's own engine, and larger ones by products."""

    def __init__(self, backend: Backend, task: Task, iterates: Iterates) -> None:
        super().__init__(backend, task, iterates)
        assert task.operator.chunk is not None
        self._chunk = task.operator.chunk
        self._work = (
            task.blocks.sums(task.operator.row_work()) if task.blocks.count else np.zeros(0)
        )

    def run_visits(self, plan: Plan, visits: np.ndarray, report: Report) -> None:
        # One block's weights are worth keeping from sweep to sweep, and Diagonal's need all of A.
        if self.task.blocks.count == 1 or self.method._kind == "diagonal":
            return super().run_visits(plan, visits, report)
        if plan.has_own_orders:
            for own_plan, own_report in one_by_one(plan, report):
                self.run_visits(own_plan, visits, own_report)
            return None
        order = plan.order[0, 0]
        if plan.awake is not None:
            visits = visits[plan.awake[:, order[visits]].any(axis=0)]
        for run, fits in runs(visits, self._work[order[visits]] <= self._chunk):
            if fits:
                self._run_chunks(plan, run, report)
            else:
                super().run_visits(plan, run, report)

    def _run_chunks(self, plan: Plan, visits: np.ndarray, report: Report) -> None:
        task, order = self.task, plan.order[0, 0]
        chunks = [visits[span] for span in pack(self._work[order[visits]], self._chunk)]
        groups = [task.blocks.rows_in(order[chunk]) for chunk in chunks]
        matrices = task.operator.load(self.backend, groups)
        for chunk, rows, matrix in zip(chunks, groups, matrices, strict=True):
            placed = place(self.xp, rows)
            lower = self.xp.ascontiguousarray(task.limits.lower[:, placed])
            upper = self.xp.ascontiguousarray(task.limits.upper[:, placed])
            part = task._replace(
                operator=matrix,
                limits=task.limits._replace(lower=lower, upper=upper),
                blocks=Blocks.of_sizes(task.blocks.sizes[order[chunk]], None, "chunk"),
                planned=SweepsPlanned(),  # a chunk is used once
            )
            own = plan if plan.shares is None else plan._replace(shares=plan.shares[rows])
            engine = resident_engine(self.backend, part, self.iterates)
            hand_over(engine, own, order[chunk], np.arange(len(chunk)), chunk, report)

    def sampled_violations(self, members: np.ndarray) -> np.ndarray:
        operator, m = self.task.operator, self.task.operator.shape[0]
        sample = np.random.default_rng(0).integers(0, m, m // 256 + 1)
        return self.violations_of(operator.part(sample), place(self.xp, sample), members)
