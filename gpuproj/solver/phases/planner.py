"""From a method to the plans that its engine runs."""

from typing import NamedTuple

import numpy as np

from ..._arrays import Array, reciprocal, rows_of
from ..._errors import InputError
from ...engines.dispatch import make_engine
from ...engines.prepare.blocks import blocks_for
from ...engines.protocol import NEVER, Plan, Report, SweepsPlanned, Task
from ...engines.sets import row_of_set
from ...methods import select
from ...methods.method import Method, checked_shares
from ...methods.schedules import ByStep
from ...operators.base import norms
from ..state import Solve
from .base import sweeps_to_report
from .orders import Orders

_MOST_STEPS_IN_A_PLAN = 2**14


class Work(NamedTuple):
    steps: np.ndarray
    rows_read: np.ndarray


class Planner:
    def __init__(self, solve: Solve, method: Method, is_stepwise: bool = False) -> None:
        """``is_stepwise`` says that the caller will stop between the steps of a sweep."""
        self.system = system = solve.system
        self.method = method
        self.blocks = blocks_for(system.operator, method, system.row_count)
        self.orders = Orders(system, method, self.blocks, solve.settings.seed)
        are_steps_sweeps = self.blocks.count == 1 and not callable(method.order)
        self.follows_steps = method._has_step_schedule and not are_steps_sweeps
        self.is_stepwise = is_stepwise or self.follows_steps
        self.latest_relaxation = 0.0
        if isinstance(method.weights, np.ndarray):
            self._check_length("weights", method.weights)
        if method.strings and system.row_count and method.strings > self.blocks.count:
            raise InputError(f"strings is {method.strings}, with only {self.blocks.count} blocks")
        scales = system.xp.zeros(system.size) if method.step._scales_with_start else None
        planned = SweepsPlanned(solve.settings.sweep_limit, not solve.settings.may_stall)
        sets, waves = system.problem.sets, None if self.is_stepwise else self.orders.waves
        task = Task(
            system.operator, system.limits, sets, method, self.blocks, scales, waves, planned
        )
        self.engine = make_engine(system.backend, task, solve.iterates)
        if scales is not None and system.size:  # now that the engine has accepted the task
            scales[:] = self._misses_at_start()

    def sweeps_in_a_plan(self, members: int, first: int, most: int) -> int:
        if self.method.flagging or callable(self.method.weights) or self.follows_steps:
            return 1
        most = min(
            most,
            self.engine.sweeps_in_a_plan(members, first),
            self.orders.sweeps_in_a_plan(members),
        )
        return sweeps_to_report(self.system, members, most)

    def steps_in_a_plan(self, sweep: Plan) -> int:
        """Where each has values of its own. A plan has one set of shares, and reports the
        proximities of one sweep."""
        has_own_shares = isinstance(self.method.weights, ByStep)
        if has_own_shares or sweep.lop != NEVER or not self.engine.takes_long_plans:
            return 1
        return sweeps_to_report(self.system, len(sweep.members), _MOST_STEPS_IN_A_PLAN)

    def plan(self, members: np.ndarray, first: int, sweeps: int) -> Plan:
        """With no target, and no lopping. What advances by step is left to `plan_of_visits`."""
        method, unset = self.method, np.full(sweeps, np.nan)
        order = self.orders.plan(first, sweeps, members)
        strings = max(min(method.strings or 1, order.shape[2]), 1)
        shares = method.weights if isinstance(method.weights, np.ndarray) else None
        plan = Plan(members.astype(np.int32), first, order, unset, unset, strings, shares)
        plan = self._with_values(plan, range(first, first + sweeps), by_step=False)
        if callable(method.weights) and not self.follows_steps:
            self._check_coefficients(plan, first, np.arange(self.blocks.count)[None])
        return plan

    def plan_of_visits(self, sweep: Plan, visits: slice, first_step: int) -> Plan:
        """For a part of one sweep, whose first visit is the step of that number."""
        order = sweep.order[:, :, visits]
        if not self.follows_steps:
            return sweep._replace(order=np.ascontiguousarray(order))
        # An engine takes one value of each schedule for a sweep, so each step is made a sweep.
        numbers = range(first_step + visits.start, first_step + visits.stop)
        plan = sweep._replace(
            order=np.ascontiguousarray(order.T),
            relaxations=sweep.relaxations.repeat(len(numbers)),
            parameters=sweep.parameters.repeat(len(numbers)),
        )
        plan = self._with_values(plan, numbers, by_step=True)
        if callable(weights := self.method.weights):
            number = numbers[0] if isinstance(weights, ByStep) else sweep.first
            self._check_coefficients(plan, number, plan.order[:, :, 0])
        return plan

    def work_of_visits(self, sweep: Plan, report: Report, visits: slice = slice(None)) -> Work:
        """Of one sweep, for each member or for all."""
        order = sweep.order[0, :, visits]
        was_read = np.ones(order.shape, bool)
        if report.proximities is not None:
            was_read = report.proximities[:, visits] >= 0
        return Work(was_read.sum(axis=1), (was_read * self.blocks.sizes[order]).sum(axis=1))

    def _with_values(self, plan: Plan, numbers: range, by_step: bool) -> Plan:
        """Those of the schedules that advance by step, or those of the others."""

        def is_due(schedule: object) -> bool:
            return (self.follows_steps and isinstance(schedule, ByStep)) == by_step

        method = self.method
        if is_due(method.relaxation):
            plan = plan._replace(relaxations=method._relaxations(numbers))
            self.latest_relaxation = plan.relaxations[-1]
        if is_due(method.step._schedule):
            plan = plan._replace(parameters=method.step._parameters(numbers))
        if callable(method.weights) and is_due(method.weights):
            name = f"weights({numbers[0]})"
            beta = checked_shares(name, method.weights(numbers[0]))
            self._check_length(name, beta)
            plan = plan._replace(shares=beta)
        return plan

    def _check_length(self, name: str, shares: np.ndarray) -> None:
        if len(shares) != (rows := self.system.row_count):
            raise InputError(f"{name} has {len(shares)} entries; it needs {rows}, one a row")

    def _check_coefficients(self, plan: Plan, number: int, visited: np.ndarray) -> None:
        """Szwarc's beta, against the most that any selection could add up to. ``visited`` has a
        row of blocks for each of the plan's relaxations."""
        blocks, beta = self.blocks, plan.shares
        assert beta is not None
        sums = blocks.sums(beta)
        if isinstance(top := self.method.select, select.Top) and top._kernel is not None:
            values = beta[blocks.rows_in()]
            block = np.repeat(np.arange(blocks.count), blocks.sizes)
            among_top = np.arange(blocks.slots) - blocks.starts[block] < top.t
            sums = np.bincount(block, values[np.lexsort((-values, block))] * among_top)
        totals = plan.relaxations[:, None] * sums[visited]
        if totals.max() > 2 + 1e-12:
            raise InputError(
                f"weights({number}) times the relaxation sums to {totals.max():g} in block "
                f"{visited.flat[totals.argmax()]}; it must be at most 2"
            )

    def _misses_at_start(self) -> Array:
        """Each member's largest residual, or its largest distance to a row if the rule adds one."""
        system, xp = self.system, self.system.xp

        def miss(size: Array, norm: Array) -> Array:
            return size * (reciprocal(norm) if self.method.step._uses_norms else norm > 0)

        x = system.start(system.everyone, self.method.box == "reflect").astype(np.float64)
        largest = xp.zeros(system.size)
        if system.problem.shape[0]:
            row_norms = rows_of(norms(system.operator, system.backend), system.everyone)
            largest = miss(abs(system.residuals(x, system.everyone)), row_norms).max(axis=1)
        for convex in system.problem.sets:
            row = row_of_set(convex, x)
            largest = xp.maximum(largest, miss(row.proximity, xp.sqrt((row.normal**2).sum(axis=1))))
        return largest
