"""The strategy of a solve that was given a method."""

from dataclasses import dataclass, replace

import numpy as np

from ..engines.memory import method_bytes, vector_bytes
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
class Known:
    is_feasible: np.ndarray


class OneMethod(Strategy):
    """Level residuals and an idle x may only mean that the method's order, weights or flags are
    passing over the rows that matter. So before a member is called stalled, ``auto`` is tried from
    the same point, on a copy. If that finds a solution, the member goes on."""

    def __init__(self, solve: Solve, method: Method) -> None:
        super().__init__(solve)
        self.method = method
        self.sweeps = Sweeps(solve, "method", method)
        self.phases = [self.sweeps]
        self.known = Known(np.zeros(solve.system.size, bool))

    def begin(self, is_resumed: bool) -> None:
        _ = self.sweeps.planner  # refuse a method that does not fit, even if no sweep is needed

    def route(self, phase: Phase, turn: Turn) -> None:
        if turn.trend is not None and self.solve.settings.may_stall:
            self._judge(turn.trend)

    def _judge(self, trend: Trend) -> None:
        outcome, stall = self.solve.members.outcome, self.sweeps.stall(trend)
        if not len(suspects := trend.members[stall.is_stalled]):
            return
        floors = self.solve.system.rounding_floors(self.solve.iterates.of(suspects), suspects)
        outcome[suspects[self.violations(suspects) <= floors]] = Outcome.NO_PROGRESS
        if len(unknown := self.solve.running(suspects[~self.known.is_feasible[suspects]])):
            found = self._try_auto(unknown, max(2 * trend.sweeps, _LEAST_SWEEPS_OF_A_TRIAL))
            self.known.is_feasible[unknown] = found == Outcome.FEASIBLE
            outcome[unknown[(found != Outcome.FEASIBLE) & (found != Outcome.RUNNING)]] = (
                Outcome.NO_PROGRESS
            )
        if self._repeats_itself:
            idle = self.solve.running(trend.members[stall.is_stalled & stall.is_at_rest])
            outcome[idle[self.known.is_feasible[idle]]] = Outcome.OUT_OF_REACH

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
        need += method_bytes(system.operator, None, len(members), array_code=True)
        if not system.backend.allowance.allows(need):
            return np.full(len(members), Outcome.NO_PROGRESS)
        settings = replace(solve.settings, max_sweeps=sweeps, callback=None)
        trial = Solve(
            system, settings, Iterates(solve.iterates.x.copy("K")), Members.blank(system.size)
        )
        trial.members.outcome[:] = Outcome.CALLBACK  # which leaves the others out
        trial.members.outcome[members] = Outcome.RUNNING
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
        return f"{self.method} as array code on {'NumPy' if self.solve.system.xp is np else 'CuPy'}"

    def records(self) -> Records:
        return super().records() | {"known": self.known}

    def restore(self, saved: Saved) -> None:
        super().restore(saved)
        if saved.has("known"):
            saved.fill("known", self.known)
