"""Runs plans on the device: launches, then one copy of the report, and one wait."""

from collections import defaultdict
from functools import cached_property
from typing import Any

import cupy
import numpy as np

from ... import _stopping
from ..._structs import Struct, declarations
from ...methods import select
from ...operators.matrix import Matrix
from ..compiled import CompiledBackend, CompiledEngine
from ..protocol import NEVER, Iterates, Plan, Report, Task
from . import shapes
from .launch import THREADS, WARP, launch, limits, spare_shared_bytes
from .shapes import Grid
from .transfers import Channel

# A pessimistic model, used only to keep launches and plans short enough for Ctrl-C.
_SECONDS = 0.25
_SECONDS_PER_BARRIER = 1.5e-6
_SECONDS_PER_LAUNCH = 3e-5
_ENTRIES_PER_SECOND = 2e8  # of one thread block


class CudaEngine(CompiledEngine):
    def __init__(self, backend: CompiledBackend, task: Task, iterates: Iterates) -> None:
        super().__init__(backend, task, iterates)
        self.dtype, self.size = iterates.x.dtype, len(iterates.x)
        self.work = Struct("Work", self.dtype, device=True)
        self.channels: dict[str, Channel] = defaultdict(Channel)
        self.waves = task.waves if self._can_use_waves(task) else None
        self.steps = max(task.blocks.count if self.waves is None else len(self.waves) - 1, 1)
        self.step_entries = self.matrix.entries * task.blocks.slots / max(self.matrix.shape[0], 1)
        self.step_entries /= self.steps
        self._turn = 0
        self._is_allocated = False
        self._tallies: Any = None
        self._transpose_argument = Struct("Csr", self.dtype, device=True)

    def _can_use_waves(self, task: Task) -> bool:
        grouped = task.waves is not None and len(task.waves) <= task.blocks.count
        return grouped and self.row_action and (task.method.strings or 1) == 1

    @cached_property
    def is_wide(self) -> bool:
        """Whether each step gets launches of its own, or a thread block stays with each member."""
        if self.row_action and (self.waves is None or self.backend.deterministic):
            return False
        enough = shapes.MEMBERS_THAT_FILL * limits().multiprocessors
        fills_device = self.matrix.members is not None and self.size >= enough
        one_is_short = self.step_entries < _ENTRIES_PER_SECOND * _SECONDS
        return self.step_entries >= shapes.WIDE_ENTRIES and not (fills_device and one_is_short)

    @cached_property
    def gathers(self) -> bool:
        """Whether g comes from the transpose. That costs a second copy of A, so it is chosen only
        where each sum of g would have several atomic additions in flight at once."""
        if self.row_action or self.backend.deterministic:
            return not self.row_action
        matrix = self.matrix
        in_flight = min(limits().threads, self.step_entries * self.size)
        contended = in_flight >= 16 * matrix.shape[1] * self.size
        plain = self.is_wide and self.task.blocks.is_whole and not self._selects
        if not (plain and contended) or matrix.on_device:
            return False
        is_free = 4 * matrix.nbytes < (self.backend.free_memory() or 0)
        return is_free and self.backend.allowance.allows(2 * matrix.nbytes)

    @property
    def _selects(self) -> bool:
        return isinstance(self.task.method.select, select.Top | select.Threshold)

    @property
    def chooses(self) -> bool:
        """Whether rows are taken in a second pass, which needs the peak, or D, from the first."""
        return self._selects or bool(self.task.method.extrapolate and not self.gathers)

    @cached_property
    def transpose(self) -> Matrix:
        return shapes.transposed_copy(self.matrix, self.task.blocks, self.dtype)

    def _allocate(self) -> None:
        """All that the sweeps will need."""
        x, blocks, work = self.iterates.x, self.task.blocks, self.work
        if not self.row_action:
            work.set(g=cupy.zeros(x.size, x.dtype), chooses=self.chooses, gathers=self.gathers)
            if self.column_sums != "Plain":
                work.set(sums=cupy.zeros(x.size, x.dtype))
            if self.chooses or self.gathers:
                work.set(readings=cupy.empty(3 * blocks.longest * self.size))
        if (self.task.method.strings or 1) > 1:
            work.set(start=cupy.empty(x.size, x.dtype), total=cupy.empty(x.size, x.dtype))
        if self.waves is not None:
            work.set(waves=cupy.asarray(self.waves, np.int64), wave_count=self.steps)
        if self.is_wide:
            copies = self._most_blocks * THREADS // WARP if self._most_blocks else 4
            self._tallies = cupy.empty(2 * self.size * copies * len(declarations("TallyOf")))
            work.set(tallies=self._tallies, copies=copies)
        if self.gathers:
            self._transpose_argument.set(**self.transpose.fields())
        self._is_allocated = True

    @property
    def _most_blocks(self) -> int | None:
        """For repeatable sums each warp has its own tally, and every warp reads them all."""
        return limits().multiprocessors if self.backend.deterministic else None

    def _step_seconds(self, members: int) -> float:
        count = limits().multiprocessors
        streaming = self.step_entries / _ENTRIES_PER_SECOND
        if self.is_wide:
            return 4 * _SECONDS_PER_LAUNCH + streaming * members / count
        barriers = 1 if self.row_action else 4
        return (barriers * _SECONDS_PER_BARRIER + streaming) * -(-members // count)

    def sweeps_in_a_plan(self, members: int, first: int) -> int:
        return max(int(_SECONDS / (self.steps * self._step_seconds(members))), 1)

    def sweep(self, plan: Plan) -> Report:
        if not self._is_allocated:
            self._allocate()
        blank = Report.blank(plan)
        if plan.target == NEVER:  # then no kernel counts them
            Report.within(blank, plan).missed[:] = plan.sweeps
        arrays = {
            name: self.channels[name].send(value)
            for name, value in plan._asdict().items()
            if isinstance(value, np.ndarray)
        }
        report = Report.within(self.channels["report"].send(blank), plan)
        self.set_plan(plan._replace(**arrays), report)
        try:
            if self.is_wide:
                self._wide_sweeps(plan)
            else:
                self._resident_sweeps(plan)
        except _stopping.STOPS:
            cupy.cuda.get_current_stream().synchronize()  # before the channels are used again
            raise
        return Report.within(self.channels["report"].receive(), plan)

    def _launch(self, name: str, grid: Grid, *more: Struct, **fields: Any) -> None:
        _stopping.check()
        self.work.set(**grid.fields(), **fields)
        launch(name, grid.blocks, THREADS, self.job, self.work, *more)

    def _resident_sweeps(self, plan: Plan) -> None:
        name, count = "resident_sweeps", len(plan.members)
        grid = Grid.of(self.matrix, count, 1, apart=True, most=1)
        rows_at_once = self.task.blocks.slots / self.steps
        threads = min(WARP * -(-int(rows_at_once * grid.width) // WARP), THREADS) or WARP
        threads = THREADS if grid.splits else threads
        width = WARP if rows_at_once <= 1 else grid.width
        vectors = 1 if self.row_action else 2 if self.column_sums == "Plain" else 3
        shared = vectors * self.matrix.shape[1] * self.dtype.itemsize
        fits = shared <= spare_shared_bytes(name, self.dtype)
        self.work.set(**grid.fields() | {"width": width}, staged=vectors * fits)

        sweeps, steps = plan.sweeps, plan.visits
        steps = steps if self.waves is None else self.steps
        at_once = max(int(_SECONDS / self._step_seconds(count)), 1)
        spans = [(0, sweeps, 0, steps)]
        if steps > at_once:
            starts = ((k, v) for k in range(sweeps) for v in range(0, steps, at_once))
            spans = [(k, k + 1, v, min(v + at_once, steps)) for k, v in starts]
        for number, (sweep, sweep_end, visit, visit_end) in enumerate(spans):
            if number:  # or a queue of launches would keep Ctrl-C waiting
                cupy.cuda.get_current_stream().synchronize()
                _stopping.check()
            self.work.set(sweep=sweep, sweep_end=sweep_end, visit=visit, visit_end=visit_end)
            launch(
                name,
                count,
                threads,
                self.job,
                self.work,
                self._transpose_argument,
                shared_bytes=shared * fits,
            )

    def _wide_sweeps(self, plan: Plan) -> None:
        count, (m, n) = len(plan.members), self.matrix.shape
        self._tallies.data.memset_async(0, self._tallies.nbytes)
        everything = Grid.of(self.matrix, count, max(m, n // 4))
        single = Grid.of(self.matrix, count, 1, most=1)
        for sweep in range(plan.sweeps):
            self.work.set(sweep=sweep)
            if self.task.method.momentum:
                self._launch("add_momentum", single)
            if self.waves is not None:
                self._wave_steps(self.waves, count)
                self._launch("close_waves", single)
                self._next_turn()
            else:
                self._block_steps(plan, sweep, everything)
            if plan.target != NEVER:
                # Few blocks, since each reads some rows before it can learn that it need not.
                most = 2 * limits().multiprocessors
                self._launch("stop_test", Grid.of(self.matrix, count, m // 8, most=most))

    def _next_turn(self) -> None:
        self._turn += 1
        self.work.set(turn=self._turn)

    def _wave_steps(self, waves: np.ndarray, count: int) -> None:
        for first, end in zip(waves[:-1].tolist(), waves[1:].tolist(), strict=True):
            grid = Grid.of(self.matrix, count, end - first)
            self._launch("step_wave", grid, visit=first, visit_end=end)

    def _block_steps(self, plan: Plan, sweep: int, everything: Grid) -> None:
        count, method, most = len(plan.members), self.task.method, self._most_blocks
        order = plan.order[sweep % len(plan.order)]
        wanted: Any = np.ones(order.shape[1], bool)
        if plan.awake is not None:
            wanted = np.take_along_axis(plan.awake, order, axis=1).any(axis=0)
        rows = chooser = Grid.of(self.matrix, count, self.task.blocks.longest, most=most)
        if isinstance(method.select, select.Top):
            chooser = Grid.of(self.matrix, count, 1, apart=True, most=1)
        if self.gathers:
            columns = Grid.of(self.transpose, count, self.matrix.shape[1], most=most)

        for string, visits in enumerate(np.array_split(np.arange(len(wanted)), plan.strings)):
            if plan.strings > 1:
                self._launch("next_string", everything, string=string)
            for visit in visits[wanted[visits]].tolist():
                self._launch("read_block", rows, visit=visit)
                if self.chooses:
                    self._launch("choose_rows", chooser)
                if self.gathers:
                    self._launch("gather_columns", columns, self._transpose_argument)
                if method.extrapolate or not self.gathers:
                    self._launch("apply_step", everything)
                self._next_turn()
        if plan.strings > 1:
            self._launch("next_string", everything, string=plan.strings)

    def violations(self, members: np.ndarray) -> np.ndarray:
        violations = self.channels["report"].send(np.zeros(len(members)))
        self.set_measurement(self.channels["members"].send(members), violations)
        self._launch("measure", Grid.of(self.matrix, len(members), self.matrix.shape[0]))
        return self.channels["report"].receive()
