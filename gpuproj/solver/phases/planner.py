"""From a method to the plans that its engine runs."""

import numpy as np

from ..._arrays import Array, reciprocal, rows_of
from ..._errors import InputError
from ...engines.dispatch import make_engine
from ...engines.prepare.blocks import blocks_for
from ...engines.protocol import Plan, SweepsPlanned, Task
from ...engines.sets import row_of_set
from ...methods import select
from ...methods.method import Method, checked_shares
from ...operators.base import norms
from ..state import Solve
from .base import sweeps_to_report
from .orders import Orders


class Planner:
    def __init__(self, solve: Solve, method: Method) -> None:
        self.system = system = solve.system
        self.method = method
        self.blocks = blocks_for(system.operator, method, system.row_count)
        self.orders = Orders(system, method, self.blocks, solve.settings.seed)
        if isinstance(method.weights, np.ndarray):
            self._check_length("weights", method.weights)
        if method.strings and system.row_count and method.strings > self.blocks.count:
            raise InputError(f"strings is {method.strings}, with only {self.blocks.count} blocks")
        scales = system.xp.zeros(system.size) if method.step._scales_with_start else None
        planned = SweepsPlanned(solve.settings.sweep_limit, not solve.settings.may_stall)
        sets, waves = system.problem.sets, self.orders.waves
        task = Task(
            system.operator, system.limits, sets, method, self.blocks, scales, waves, planned
        )
        self.engine = make_engine(system.backend, task, solve.iterates)
        if scales is not None and system.size:  # now that the engine has accepted the task
            scales[:] = self._misses_at_start()

    def sweeps_in_a_plan(self, members: int, first: int, most: int) -> int:
        if self.method.flagging or callable(self.method.weights):
            return 1
        most = min(
            most,
            self.engine.sweeps_in_a_plan(members, first),
            self.orders.sweeps_in_a_plan(members),
        )
        return sweeps_to_report(self.system, members, most)

    def plan(self, members: np.ndarray, first: int, sweeps: int) -> Plan:
        """With no target, and no lopping."""
        method, numbers = self.method, range(first, first + sweeps)
        if callable(method.relaxation):
            relaxations = np.array([method._relaxation(k) for k in numbers])
        else:
            relaxations = np.full(sweeps, float(method.relaxation))
        parameters = method.step._parameters(numbers)
        shares = method.weights if isinstance(method.weights, np.ndarray) else None
        if callable(method.weights):
            shares = self._coefficients(first, relaxations[0])
        order = self.orders.plan(first, sweeps, members)
        strings = max(min(method.strings or 1, order.shape[2]), 1)
        return Plan(
            members.astype(np.int32), first, order, relaxations, parameters, strings, shares
        )

    def _check_length(self, name: str, shares: np.ndarray) -> None:
        if len(shares) != (rows := self.system.row_count):
            raise InputError(f"{name} has {len(shares)} entries; it needs {rows}, one a row")

    def _coefficients(self, sweep: int, relaxation: float) -> np.ndarray:
        """Szwarc's beta, checked against the most that any selection could add up to."""
        name, blocks = f"weights({sweep})", self.blocks
        beta = checked_shares(name, self.method.weights(sweep))
        self._check_length(name, beta)
        sums = blocks.sums(beta)
        if isinstance(top := self.method.select, select.Top) and top._kernel is not None:
            values = beta[blocks.rows_in()]
            block = np.repeat(np.arange(blocks.count), blocks.sizes)
            among_top = np.arange(blocks.slots) - blocks.starts[block] < top.t
            sums = np.bincount(block, values[np.lexsort((-values, block))] * among_top)
        if relaxation * sums.max() > 2 + 1e-12:
            raise InputError(
                f"{name} times the relaxation sums to {relaxation * sums.max():g} in block "
                f"{sums.argmax()}; it must be at most 2"
            )
        return beta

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
