"""The strategy of a solve that was given a method."""

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import to_host
from ..engines.memory import Demand, vector_bytes
from ..engines.protocol import Iterates
from ..methods.method import Method
from .auto import auto
from .loop import run_phases
from .outcomes import Outcome
from .phases.base import Phase, Strategy, Turn
from .phases.sweeps import Sweeps
from .phases.trend import Trend
from .records import Records, Saved
from .state import Members, Solve

_LEAST_SWEEPS_OF_A_TRIAL = 4096


@dataclass
class Trials:
    found_solution: np.ndarray  # for each member


class OneMethod(Strategy):
    """Level residuals and an idle x may only mean that the method's order, weights or flags are
    passing over the rows that matter. So before a member is called stalled, ``auto`` is tried from
    the same point, on a copy. If that finds a solution, the member goes on."""

    def __init__(self, solve: Solve, method: Method, is_stepwise: bool = False) -> None:
        super().__init__(solve)
        self.method = method
        self.sweeps = Sweeps(solve, "method", method, is_stepwise=is_stepwise)
        self.phases = [self.sweeps]
        self.trials = Trials(np.zeros(solve.system.size, bool))

    def begin(self, is_resumed: bool) -> None:
        _ = self.sweeps.planner  # refuse a method that does not fit, even if no sweep is needed

    def route(self, phase: Phase, turn: Turn) -> None:
        if turn.trend is not None and self.solve.settings.may_stall:
            self._judge(turn.trend)

    def _judge(self, trend: Trend) -> None:
        outcome, stall = self.solve.members.outcome, self.sweeps.stall(trend)
        if not len(suspects := trend.members[stall.is_stalled]):
            return
        outcome[suspects[self._miss_only_by_rounding(suspects)]] = Outcome.NO_PROGRESS
        if len(unknown := self.solve.running(suspects[~self.trials.found_solution[suspects]])):
            found = self._try_auto(unknown, max(2 * trend.sweeps, _LEAST_SWEEPS_OF_A_TRIAL))
            self.trials.found_solution[unknown] = found == Outcome.FEASIBLE
            outcome[unknown[(found != Outcome.FEASIBLE) & (found != Outcome.RUNNING)]] = (
                Outcome.NO_PROGRESS
            )
        if self._repeats_itself:
            idle = self.solve.running(trend.members[stall.is_stalled & stall.is_at_rest])
            outcome[idle[self.trials.found_solution[idle]]] = Outcome.OUT_OF_REACH

    def _miss_only_by_rounding(self, members: np.ndarray) -> np.ndarray:
        """Each row counts by its own floor: a long row's must not hide a short one's miss."""
        system, x = self.solve.system, self.solve.iterates.of(members)
        if system.problem.sets:
            return np.zeros(len(members), bool)
        allowed = system.rounding_floors(x, members) + self.solve.settings.tol
        return to_host((abs(system.residuals(x, members)) <= allowed).all(axis=1))

    @property
    def _repeats_itself(self) -> bool:
        """Whether a sweep that leaves x where it is will be followed by nothing but the same."""
        method = self.method
        has_schedule = callable(method.weights) or callable(method.relaxation)
        is_plain = method._has_kernels and method.flagging is None and not has_schedule
        return is_plain and self.sweeps.planner.orders.offers_each_once

    def _try_auto(self, members: np.ndarray, sweeps: int) -> np.ndarray:
        """The outcomes that it reaches within so many sweeps."""
        solve, system = self.solve, self.solve.system
        need = vector_bytes(system.operator.shape, system.size, system.dtype)
        need += Demand(len(members), system.dtype, None).bytes_of_method(system.operator)
        if not system.backend.allowance.allows(need):
            return np.full(len(members), Outcome.NO_PROGRESS)
        settings = replace(solve.settings, max_sweeps=sweeps, callback=None)
        trial = Solve(
            system, settings, Iterates(solve.iterates.x.copy("K")), Members.blank(system.size)
        )
        trial.members.sweeps[:] = sweeps  # so the other members have none left to make
        trial.members.sweeps[members] = 0
        strategy = auto(trial)
        strategy.begin(is_resumed=False)
        run_phases(strategy)
        return trial.members.outcome[members]

    def violations(self, members: np.ndarray) -> np.ndarray:
        return self.sweeps.violations(members)

    @property
    def label(self) -> str:
        if self.method._has_kernels:
            return str(self.method)
        return f"{self.method} in {'NumPy' if self.solve.system.xp is np else 'CuPy'} array code"

    def records(self) -> Records:
        return super().records() | {"trials": self.trials}

    def restore(self, saved: Saved) -> None:
        super().restore(saved)
        if saved.has("trials"):
            saved.fill("trials", self.trials)
