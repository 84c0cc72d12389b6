"""Sweeps over rows that are not resident."""

from functools import cached_property

import numpy as np

from .._arrays import place
from .blocks import Blocks
from .piecewise import hand_over, runs
from .protocol import Plan, Report
from .reference import ReferenceEngine
from .streaming import Stream, pack


class StreamEngine(ReferenceEngine):
    @cached_property
    def _stream(self) -> Stream:
        assert isinstance(self.task.system, Stream)
        return self.task.system

    @cached_property
    def _costs(self) -> np.ndarray:
        return self.task.blocks.sums(self._stream.costs())

    def walk(self, plan: Plan, visits: np.ndarray, report: Report) -> None:
        if self.task.blocks.count == 1:  # its weights are worth keeping from sweep to sweep
            return super().walk(plan, visits, report)
        order = plan.order[0, 0]
        if plan.awake is not None:
            visits = visits[plan.awake[:, order[visits]].any(axis=0)]
        for run, fits in runs(visits, self._costs[order[visits]] <= self._stream.chunk):
            if fits:
                self._walk_chunks(plan, run, report)
            else:
                super().walk(plan, run, report)

    def _walk_chunks(self, plan: Plan, visits: np.ndarray, report: Report) -> None:
        task, order = self.task, plan.order[0, 0]
        chunks = [visits[span] for span in pack(self._costs[order[visits]], self._stream.chunk)]
        groups = [task.blocks.rows_in(order[chunk]) for chunk in chunks]
        matrices = self._stream.load(groups)
        for chunk, rows in zip(chunks, groups, strict=True):
            at = place(self.xp, rows)
            lower, upper = (self.xp.ascontiguousarray(limit[:, at]) for limit in task.limits[:2])
            part = task._replace(
                system=next(matrices),
                limits=task.limits._replace(lower=lower, upper=upper),
                blocks=Blocks.of_sizes(task.blocks.sizes[order[chunk]], None, "chunk"),
                waves=None,
            )
            own = plan if plan.shares is None else plan._replace(shares=plan.shares[rows])
            engine = self.backend.engine(part, self.state)
            hand_over(engine, own, order[chunk], np.arange(len(chunk)), chunk, report)

    def within(self, members: np.ndarray, target: float) -> np.ndarray:
        """A few rows usually show that the target is missed, which saves loading the rest."""
        m = self._stream.shape[0]
        sample = np.random.default_rng(0).integers(0, m, m // 256 + 1)
        within = self.violations(members, sample) <= target
        if within.any():
            within[within] = super().within(members[within], target)
        return within
