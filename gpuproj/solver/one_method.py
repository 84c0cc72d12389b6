"""The strategy of a solve that was given a method."""

from dataclasses import dataclass

import numpy as np

from .._arrays import to_host
from .._doubts import doubt
from ..methods.method import Method
from ..methods.select import Farthest, Threshold, Top
from .outcomes import Outcome
from .phases.base import Phase, Strategy, Turn
from .phases.sweeps import Sweeps
from .phases.trend import Trend
from .records import Records, Saved
from .state import Solve
from .trial import try_auto

_LEAST_SWEEPS_OF_A_TRIAL = 4096
_ONE_ROW = Farthest(), Top(1), Threshold(1)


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
        self._has_warned = False

    def begin(self, is_resumed: bool) -> None:
        _ = self.sweeps.planner  # refuse a method that does not fit, even if no sweep is needed
        if self._reflects_in_equalities:
            self._warn_of_reflections(
                "a reflection in an equality lands as far from it as it began, so this method "
                "cannot be expected to converge"
            )

    def route(self, phase: Phase, turn: Turn) -> None:
        if turn.trend is not None and self.solve.settings.may_stall:
            self._judge(turn.trend)
        if self._has_given_up_reflecting(turn.members):
            self._warn_of_reflections(
                "it has reached no solution, and reflections can circle for ever unless the "
                "feasible set has an interior"
            )

    @property
    def _reflects_in_equalities(self) -> bool:
        """In one row at a time. The mean of several reflections, as in Cimmino's, does get on."""
        method, limits = self.method, self.solve.system.limits
        if method.relaxation != 2 or not method._averages_projections or method._has_strings:
            return False
        takes_one_row = self.sweeps.planner.blocks.longest == 1 or method.select in _ONE_ROW
        return takes_one_row and bool((limits.lower == limits.upper).any())

    def _has_given_up_reflecting(self, members: np.ndarray) -> bool:
        """Not for a caller who asked for just so many sweeps."""
        solve, settings = self.solve, self.solve.settings
        if self.sweeps.planner.latest_relaxation != 2 or not self.method._averages_projections:
            return False
        has_run_out = solve.members.sweeps[solve.running(members)] >= settings.sweep_limit
        is_back_each_sweep = solve.members.outcome[members] == Outcome.OUT_OF_REACH
        return settings.may_stall and bool(has_run_out.any() or is_back_each_sweep.any())

    def _warn_of_reflections(self, reason: str) -> None:
        if not self._has_warned:
            doubt(f"{self.method} has relaxation 2: {reason}. Use a relaxation below 2.")
        self._has_warned = True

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
        has_schedule = method._has_varying_weights or callable(method.relaxation)
        is_plain = method._has_kernels and method.flagging is None and not has_schedule
        return is_plain and self.sweeps.planner.orders.offers_each_once

    def _try_auto(self, members: np.ndarray, sweeps: int) -> np.ndarray:
        """The outcomes that it reaches within so many sweeps."""
        solve = self.solve
        trial = try_auto(solve.system, solve.settings, solve.iterates.x, members, sweeps)
        if trial is None:
            return np.full(len(members), Outcome.NO_PROGRESS)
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
        saved.fill_if_saved("trials", self.trials)
