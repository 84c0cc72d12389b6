"""The engine in which each pass over a block is a launch that fills the device."""

from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import cupy
import numpy as np

from ..._structs import Struct, constant, declarations
from ...methods import select
from .. import costs
from ..protocol import NEVER, Plan
from . import device
from .engine import CudaEngine
from .graphs import GraphReplay
from .launch import THREADS, WARP, launch
from .shapes import Grid

_MOST_STEPS_IN_A_GRAPH = 10_000
_COPIES_OF_A_TALLY = 4


class WideEngine(CudaEngine):
    """The kernels read the sweep's number from a clock on the device. So every sweep makes the same
    launches, which are replayed as one graph."""

    def sweep_seconds(self, members: int) -> float:
        workload = self.workload._replace(members=members)
        return costs.wide_sweep(workload, device.current(), self.gathers)

    @cached_property
    def gathers(self) -> bool:
        """Also where atomic additions would collide so often that the copy repays itself."""
        if self.row_action or self.backend.deterministic:
            return not self.row_action
        matrix, workload, limits = self.matrix, self.workload, device.current()
        if self.selects or not self.task.blocks.is_whole or matrix.on_device:
            return False
        gain = costs.wide_sweep(workload, limits) - costs.wide_sweep(workload, limits, gathers=True)
        if (
            gain * (workload.sweeps or 0)
            <= len(matrix.values) * costs.SECONDS_TO_TRANSPOSE_AN_ENTRY
        ):
            return False
        is_free = 4 * matrix.nbytes < (self.backend.free_memory() or 0)
        return is_free and self.backend.allowance.allows(2 * matrix.nbytes)

    @property
    def _most_blocks(self) -> int | None:
        """For repeatable sums each warp has its own tally, and every warp reads them all."""
        return device.current().multiprocessors if self.backend.deterministic else None

    @cached_property
    def _replay(self) -> GraphReplay:
        return GraphReplay()

    @cached_property
    def _scratch(self) -> Any:
        """All that must be zero when a plan begins."""
        work, most = self.work, self._most_blocks
        copies = most * THREADS // WARP if most else _COPIES_OF_A_TALLY
        tally_bytes = 2 * self.size * copies * len(declarations("TallyOf")) * work.real.itemsize
        counts = self.size * constant("kDigits") if self._seeks_top else 0
        scratch = cupy.empty(8 + tally_bytes + 4 * counts, np.uint8)
        clock, tallies = scratch[:8].view(np.int64), scratch[8 : 8 + tally_bytes].view(work.real)
        work.set(clock=clock, tallies=tallies, copies=copies)
        if counts:
            searches = cupy.empty(self.size * len(declarations("Search")), np.int64)
            work.set(counts=scratch[8 + tally_bytes :].view(np.int32), searches=searches)
        return scratch

    @property
    def _seeks_top(self) -> bool:
        return isinstance(self.task.method.select, select.Top) and not self.row_action

    def run(self, plan: Plan) -> None:
        self._scratch.data.memset_async(0, self._scratch.nbytes)
        self.job.set(plan={"sweeps": 0})  # which no kernel reads, and which would change the key
        key = self.job.pack() if self.steps <= _MOST_STEPS_IN_A_GRAPH else None
        for _ in range(plan.sweeps):
            self._replay(key, partial(self._sweep, plan))

    def _launch(self, name: str, grid: Grid, *more: Struct, **fields: int) -> None:
        self.work.set(**grid.fields(), **fields)
        launch(name, grid.blocks, grid.threads, self.job, self.work, *more, tile=grid.tile)

    def _sweep(self, plan: Plan) -> None:
        """Each step takes a turn at the tallies, and so does momentum."""
        count, (m, n) = len(plan.members), self.matrix.shape
        first_turn = int(self.task.method.momentum)
        self.work.set(turn=0, turns=first_turn + (plan.visits if self.waves is None else 1))
        if self.task.method.momentum:
            columns = Grid.for_columns(self.matrix, count, n, most=self._most_blocks)
            self._launch("weigh_momentum", columns)
            self._launch("add_momentum", columns)
        if self.waves is None:
            self._strings(plan, first_turn)
        else:
            self._wave_steps(self.waves, count)
        if plan.target != NEVER:
            # Few blocks, since each reads some rows before it can learn that it need not.
            most = costs.WARPS_THAT_FILL * WARP // THREADS * device.current().multiprocessors
            self._launch("stop_test", Grid.for_rows(self.matrix, count, m // 8, most, splits=False))
        launch("next_sweep", 1, WARP, self.job, self.work)

    def _wave_steps(self, waves: np.ndarray, count: int) -> None:
        for first, end in pairwise(waves.tolist()):
            grid = Grid.for_rows(self.matrix, count, end - first)
            self._launch("step_wave", grid, visit=first, visit_end=end)
        self._launch("close_waves", Grid.for_columns(self.matrix, count, 1))

    def _strings(self, plan: Plan, first_turn: int) -> None:
        count, is_apart, longest = len(plan.members), plan.has_own_orders, self.task.blocks.longest
        columns = Grid.for_columns(self.matrix, count, self.matrix.shape[1], is_apart=is_apart)
        rows = Grid.for_rows(self.matrix, count, longest, self._most_blocks, is_apart=is_apart)
        for string, visits in enumerate(np.array_split(np.arange(plan.visits), plan.strings)):
            if plan.strings > 1:
                self._launch("next_string", columns, string=string)
            for visit in visits.tolist():
                self.work.set(visit=visit, turn=first_turn + visit)
                self._step(count, rows, columns, is_apart)
        if plan.strings > 1:
            self._launch("next_string", columns, string=plan.strings)

    def _step(self, count: int, rows: Grid, columns: Grid, is_apart: bool) -> None:
        self._launch("read_block", rows)
        if self._seeks_top:
            self._find_top(count)
        if self.chooses:
            self._launch("choose_rows", rows)
        if self.gathers:
            grid = Grid.for_rows(
                self.transpose, count, self.matrix.shape[1], self._most_blocks, is_apart=is_apart
            )
            self._launch("gather_columns", grid, self.transpose_argument)
        if self.task.method.extrapolate or not self.gathers:
            # It goes through the columns, or through a small block's entries.
            is_by_columns = self.task.blocks.count == 1 or columns.blocks > rows.blocks
            self._launch("apply_step", rows._replace(team=columns.team) if is_by_columns else rows)

    def _find_top(self, count: int) -> None:
        keys = Grid.for_columns(self.matrix, count, self.task.blocks.longest // 4, is_apart=True)
        warps = Grid.for_columns(self.matrix, count, 1, is_apart=True)._replace(threads=WARP)
        for byte in range(self.work.real.itemsize + 4):
            self._launch("count_keys", keys, byte=byte)
            self._launch("narrow_search", warps)
