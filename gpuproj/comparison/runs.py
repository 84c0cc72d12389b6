"""One method's solve, which stops wherever it is told to and goes on from there."""

import numpy as np

from .._errors import InputError
from ..engines.protocol import Plan
from ..methods.method import Method
from ..solver.finish import all_violations
from ..solver.one_method import OneMethod
from ..solver.outcomes import Outcome
from ..solver.phases.stepwise import SweepInSteps
from ..solver.state import History, Solve

_MOST_EMPTY_SWEEPS = 1000  # in a row, before an order is taken to have run dry


class RunBySweep:
    is_stepwise = False

    def __init__(self, solve: Solve, method: Method) -> None:
        self.solve, self.strategy = solve, OneMethod(solve, method, self.is_stepwise)
        self.phase = self.strategy.sweeps
        self.strategy.begin(is_resumed=False)
        solve.members.outcome[self.violations() <= solve.settings.tol] = Outcome.FEASIBLE

    @property
    def has_ended(self) -> bool:
        return not (self.solve.members.outcome == Outcome.RUNNING).any()

    def rehearse(self, most: int) -> None:
        """Have the engine prepare all that so many sweeps or steps need, and leave x as it is.

        A user's own part is not rehearsed: it may count its calls, or draw random numbers.
        """
        solve, planner, everyone = self.solve, self.phase.planner, self.solve.system.everyone
        if self.has_ended or not most or not planner.method._has_kernels:
            return
        visits = min(planner.blocks.count, most) if self.is_stepwise else planner.blocks.count
        start, zero = solve.iterates.of(everyone), np.zeros(1)
        order = np.arange(visits, dtype=np.int32)[None, None]
        if not callable(planner.method.order):  # a user's function is asked once for each sweep
            order = np.ascontiguousarray(planner.orders.plan(0, 1, everyone[:1])[:, :, :visits])
        planner.engine.sweep(Plan(everyone.astype(np.int32), 0, order, zero, zero, target=0.0))
        solve.iterates.move(everyone, start, solve.system.limits)

    def advance_to(self, mark: int) -> None:
        made = self.phase.count.sweeps
        while len(waiting := self._short_of(mark, made)):
            members = self.phase.next_members(waiting)
            self._make_sweeps(members, mark - int(made[members[0]]))

    def violations(self) -> np.ndarray:
        return all_violations(self.strategy)

    def rows_read(self) -> np.ndarray:
        return self.solve.members.rows_read

    def _short_of(self, mark: int, made: np.ndarray) -> np.ndarray:
        return np.flatnonzero((self.solve.members.outcome == Outcome.RUNNING) & (made < mark))

    def _make_sweeps(self, members: np.ndarray, most: int) -> None:
        self.phase.advance(members, 1 if self.phase.perturber else most)
        self.solve.history = History()  # which nobody reads


class RunByStep(RunBySweep):
    is_stepwise = True

    def __init__(self, solve: Solve, method: Method) -> None:
        super().__init__(solve, method)
        # Flagging may split the members into groups, each with a sweep of its own.
        self._under_way: list[SweepInSteps] = []

    def advance_to(self, mark: int) -> None:
        offered, planner = self.phase.offers.blocks, self.phase.planner
        interrupted, self._under_way = self._under_way, []
        for sweep in interrupted:
            self._go_on(sweep, mark)
        empty_sweeps = 0
        while len(waiting := self._between_sweeps(self._short_of(mark, offered))):
            members = self.phase.next_members(waiting)
            whole_sweeps = (mark - int(offered[members[0]])) // planner.blocks.count
            if whole_sweeps and not callable(planner.method.order):
                self._make_sweeps(members, whole_sweeps)
                continue
            sweep = self.phase.begin_in_steps(members)
            self._go_on(sweep, mark)
            empty_sweeps = 0 if sweep.plan.visits else empty_sweeps + 1
            if empty_sweeps == _MOST_EMPTY_SWEEPS:
                raise InputError(
                    f"its order has given no block for {empty_sweeps} sweeps, so it has no step "
                    f"{sweep.first_step + 1}"
                )

    def rows_read(self) -> np.ndarray:
        rows = super().rows_read().copy()
        for sweep in self._under_way:
            rows[sweep.plan.members] += sweep.rows_read()
        return rows

    def _between_sweeps(self, members: np.ndarray) -> np.ndarray:
        is_free = np.ones(self.solve.system.size, bool)
        for sweep in self._under_way:
            is_free[sweep.plan.members] = False
        return members[is_free[members]]

    def _go_on(self, sweep: SweepInSteps, mark: int) -> None:
        sweep.run(min(mark - sweep.first_step, sweep.plan.visits))
        if sweep.is_complete:
            self.phase.conclude(sweep.plan.members, sweep.plan, sweep.report)
            self.solve.history = History()
        else:
            self._under_way.append(sweep)
