"""Which phases a member goes through on its way to the nearest point."""

from dataclasses import dataclass

import numpy as np

from ..._arrays import place, to_host
from ...operators.base import norms
from ..outcomes import Outcome
from ..phases.base import Phase, Strategy, Turn, what_ran
from ..proofs import try_empty_rows
from ..records import Records, Saved
from ..state import Solve
from ..system import System
from ..trial import try_auto
from .ascending import Ascending, Check
from .ending import conclude, conclude_compromise, violations
from .newton import Newton

_FIRST_DOUBT = 128  # sweeps
_LEAST_TRIAL_ON_ROWS = 4096  # sweeps; those on sets are too slow for so many
_LONGEST_WAIT = 4096  # sweeps, for a factor that may well be sparser than it is taken to be
_LONGEST_FORECAST = 32768
_PATIENCE = 8192  # sweeps, with rows that disagree


@dataclass
class Doubts:
    """For each member, of whether it has a feasible point."""

    sweeps_tried: np.ndarray  # by the longest trial so far; inf once one has found a point


class Projecting(Strategy):
    """The multipliers grow without end if there is no feasible point, so ``auto`` is asked about
    members that gain little. Those that have one but crawl get Newton's steps."""

    def __init__(self, solve: Solve) -> None:
        super().__init__(solve)
        self.ascending = Ascending(solve, "dual ascent")
        self.newton = Newton(solve, "Newton's steps", self.ascending)
        self.phases = [self.ascending, self.newton]
        self.doubts = Doubts(np.zeros(solve.system.size))

    def begin(self, is_resumed: bool) -> None:
        solve, system = self.solve, self.solve.system
        if is_resumed or not system.size:
            return
        if system.operator.has_entries and system.operator.shape[0]:
            self._end_those_that_miss_an_empty_row()
        if not (system.row_count and system.operator.shape[1]):
            solve.members.outcome[solve.running(system.everyone)] = Outcome.FEASIBLE

    def _end_those_that_miss_an_empty_row(self) -> None:
        """No multiplier moves such a row, and no miss shows it."""
        solve, system = self.solve, self.solve.system
        if not system.problem.sets:
            return try_empty_rows(solve, system.everyone)
        is_empty, tol = norms(system.operator, system.backend) == 0, solve.settings.tol
        is_missed = is_empty & ((system.limits.lower > tol) | (system.limits.upper < -tol))
        missing = np.broadcast_to(to_host(is_missed.any(axis=1)), system.size)
        solve.members.outcome[missing] = Outcome.UNPROVED

    def route(self, phase: Phase, turn: Turn) -> None:
        if phase is self.newton:
            self._send(turn.members, self.ascending)
        elif (check := self.ascending.check(turn)) and self.solve.settings.may_stall:
            self._judge(check)

    def _send(self, members: np.ndarray, phase: Phase) -> None:
        self.solve.members.phase[members] = self.phases.index(phase)

    def _judge(self, check: Check) -> None:
        solve, members = self.solve, check.members
        if check.sweeps < _FIRST_DOUBT:
            return
        conclude_compromise(solve, members[check.rows_disagree])
        self._ask_auto(solve.running(members[check.is_level]), check.sweeps)
        is_running = solve.members.outcome[members] == Outcome.RUNNING
        is_at_floor = is_running & check.is_level & (check.miss <= check.rounding)
        conclude(solve, members[is_at_floor], check.rounding[is_at_floor])
        is_due = self._is_due_to_factor(check)
        self._send(members[is_due], self.newton)
        if check.sweeps >= _PATIENCE:
            stuck = solve.running(members[check.rows_disagree & ~is_due])
            solve.members.outcome[stuck] = Outcome.NEAREST_UNCONFIRMED

    def _is_due_to_factor(self, check: Check) -> np.ndarray:
        """When the sweeps have cost a good part of what that would, and promise to cost more."""
        if not self.newton.is_possible:
            return np.zeros(len(check.members), bool)
        cost = self.newton.cost_in_sweeps()
        has_waited = check.sweeps >= min(cost / 4, _LONGEST_WAIT)
        is_slow = check.sweeps + check.sweeps_left > min(cost, _LONGEST_FORECAST)
        return has_waited & is_slow & ~self.newton.visits.has_come[check.members]

    def _ask_auto(self, suspects: np.ndarray, made: int) -> None:
        """For about as long as they have swept, so that neither search holds up the other."""
        solve, system, tried = self.solve, self.solve.system, self.doubts.sweeps_tried
        sweeps = max(2 * made, 0 if system.problem.sets else _LEAST_TRIAL_ON_ROWS)
        if not len(suspects := suspects[tried[suspects] < sweeps]):
            return
        members, x, speakers = suspects, self.ascending.duals.x, suspects
        if system.problem.batch_size is None:  # only their points differ, so one speaks for all
            members, x = solve.running(system.everyone), x[place(system.xp, suspects[:1])]
            speakers = np.zeros_like(members)
        problem, backend = system.problem, system.backend
        in_float64 = System(problem, system.operator, None, problem.batch_size, backend, x.dtype)
        x = backend.lay_out(x, system.operator.members is None)
        trial = try_auto(in_float64, solve.settings, x, np.unique(speakers), sweeps)
        if trial is None:
            return
        found = trial.members.outcome[speakers]
        tried[members] = np.where(found == Outcome.FEASIBLE, np.inf, sweeps)
        has_none = (found != Outcome.FEASIBLE) & (found != Outcome.RUNNING)
        if has_none.any():
            solve.move(members[has_none], trial.iterates.of(speakers[has_none]))
            solve.members.outcome[members[has_none]] = Outcome.UNPROVED
        if trial.certificates is not None:
            is_proved = found == Outcome.INFEASIBLE
            solve.accept_proofs(members[is_proved], trial.certificates.y[speakers[is_proved]])

    def violations(self, members: np.ndarray) -> np.ndarray:
        return violations(self.solve, members)

    @property
    def label(self) -> str:
        return f"nearest: {what_ran(self.phases)}"

    def records(self) -> Records:
        return super().records() | {"doubts": self.doubts}

    def restore(self, saved: Saved) -> None:
        super().restore(saved)
        saved.fill("doubts", self.doubts)
