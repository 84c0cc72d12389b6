"""Array code on rows in memory, where each member may be at a block of its own.

The reference makes a step for each block that some member is at. With a thousand members in random
orders, that is nearly a whole sweep's calls for one step. Here each member's block is copied into
one small batch of matrices, on which they all step at once.
"""

from functools import cached_property

import numpy as np

from .. import _stopping
from .._arrays import Array, place
from ..operators.base import norms
from ..operators.matrix import Matrix
from .prepare.weights import weights_of_one_block
from .protocol import Plan, Report
from .reference import Reading, ReferenceEngine

_LEAST_BLOCKS = 4  # that the members are at, since the weights are worked out in every step
_ENTRIES_AS_DEAR_AS_A_STEP = 2000
_BYTES_AN_ENTRY = 128  # of the copy, and of the temporaries of its products
_KINDS = ("uniform", "cav", "drop", "sart")  # whose weights take a pass or two over a block


class GatheringEngine(ReferenceEngine):
    """Its ``block`` may also be an array, with one for each member. Those are equally long."""

    def run_visits(self, plan: Plan, visits: np.ndarray, report: Report) -> None:
        if not plan.has_own_orders or self.method._kind not in _KINDS:
            return super().run_visits(plan, visits, report)
        for visit in visits:
            _stopping.check()
            if self._pays_to_gather(plan.order[0, :, visit]):
                self._run_gathered(plan, visit, report)
            else:
                super().run_visits(plan, np.array([visit]), report)

    def _pays_to_gather(self, blocks: np.ndarray) -> bool:
        steps, entries = len(np.unique(blocks)), int(self._entries[blocks].sum())
        is_quicker = steps >= _LEAST_BLOCKS and entries <= steps * _ENTRIES_AS_DEAR_AS_A_STEP
        return is_quicker and self.backend.allowance.allows(entries * _BYTES_AN_ENTRY)

    @cached_property
    def _entries(self) -> np.ndarray:
        """Of each block, for one member."""
        operator = self.task.operator
        return self.task.blocks.sums(operator.row_work()) / operator.count

    def _run_gathered(self, plan: Plan, visit: int, report: Report) -> None:
        blocks, live = plan.order[0, :, visit], np.arange(len(plan.members))
        if plan.awake is not None:
            live = live[plan.awake[live, blocks]]
        sizes = self.task.blocks.sizes[blocks[live]]
        for size in np.unique(sizes):
            alike = live[sizes == size]
            self.step_and_report(plan, visit, blocks[alike], alike, report)

    def rows_in(self, block: Array) -> np.ndarray:
        if not np.ndim(block):
            return super().rows_in(block)
        return self.task.blocks.rows_in(block).reshape(len(block), -1)

    def read(self, block: Array, x: Array, members: np.ndarray) -> Reading:
        if not np.ndim(block):
            return super().read(block, x, members)
        backend, limits, rows = self.backend, self.task.limits, self.rows_in(block)
        part = self._gathered(members, rows)
        own, placed = place(self.xp, members)[:, None], place(self.xp, rows)
        return Reading(
            part.forward(backend, x),
            limits.lower[own % len(limits.lower), placed],  # one row may serve all the members
            limits.upper[own % len(limits.upper), placed],
            norms(part, backend),
            weights_of_one_block(part, backend, self.method._kind),
            lambda c: part.backward(backend, c),
        )

    def _gathered(self, members: np.ndarray, rows: np.ndarray) -> Matrix:
        matrix = self.task.operator.matrix
        assert matrix is not None
        m, n = matrix.shape
        firsts = members.astype(np.int64) % matrix.count * m
        taken = matrix.placed(np).take((firsts[:, None] + rows).ravel())
        return Matrix(*taken.arrays, (rows.shape[1], n), len(members))
