"""Which phases a member goes through on its way to the nearest point."""

from dataclasses import dataclass

import numpy as np

from ..._arrays import place
from ...engines.sets import violations_of_sets
from ..outcomes import Outcome
from ..phases.base import Phase, Strategy, Turn
from ..proofs import try_empty_rows
from ..records import Records, Saved
from ..state import Solve
from ..system import System
from ..trial import try_auto
from .ascending import Ascending, Check
from .newton import Newton

_FIRST_DOUBT = 128  # sweeps
_LONGEST_WAIT = 4096  # sweeps, for a factor that may well be sparser than it is taken to be
_LONGEST_FORECAST = 32768
_PATIENCE = 8192  # sweeps, with a point that does not move


@dataclass
class Trials:
    was_tried: np.ndarray  # for each member


class Projecting(Strategy):
    """The multipliers grow without end if there is no feasible point, so ``auto`` is asked about
    members that gain little. Those that have one but crawl get Newton's steps."""

    def __init__(self, solve: Solve) -> None:
        super().__init__(solve)
        self.ascending = Ascending(solve, "dual ascent")
        self.newton = Newton(solve, "Newton's steps", self.ascending)
        self.phases = [self.ascending, self.newton]
        self.trials = Trials(np.zeros(solve.system.size, bool))

    def begin(self, is_resumed: bool) -> None:
        solve, system = self.solve, self.solve.system
        if is_resumed or not system.size:
            return
        if system.operator.has_entries and system.operator.shape[0] and not system.problem.sets:
            try_empty_rows(solve, system.everyone)
        if not (system.row_count and system.operator.shape[1]):
            solve.members.outcome[solve.running(system.everyone)] = Outcome.FEASIBLE

    def route(self, phase: Phase, turn: Turn) -> None:
        if phase is self.newton:
            self._send(turn.members, self.ascending)
        elif self.ascending.check is not None and self.solve.settings.may_stall:
            self._judge(self.ascending.check)

    def _send(self, members: np.ndarray, phase: Phase) -> None:
        self.solve.members.phase[members] = self.phases.index(phase)

    def _judge(self, check: Check) -> None:
        solve, members = self.solve, check.members
        if check.sweeps < _FIRST_DOUBT:
            return
        self._end_those_at_rest(check)
        suspects = members[check.is_level & ~self.trials.was_tried[members]]
        if len(suspects := solve.running(suspects)):
            self._ask_auto(suspects)
        if self.newton.is_possible:
            self._send(members[self._is_due_to_factor(check)], self.newton)
        if check.sweeps >= _PATIENCE:
            is_sweeping = solve.members.phase[members] == self.phases.index(self.ascending)
            stuck = solve.running(members[check.is_at_rest & is_sweeping])
            solve.members.outcome[stuck] = Outcome.NEAREST_UNCONFIRMED

    def _end_those_at_rest(self, check: Check) -> None:
        """Rounding errors, or rows that disagree by less than tol, leave a miss that stays."""
        outcome, tol = self.solve.members.outcome, self.solve.settings.tol
        outcome[check.members[check.is_at_rest & (check.miss <= check.rounding)]] = Outcome.FEASIBLE
        if len(near := check.members[check.is_at_rest & (check.miss <= tol)]):
            outcome[near[self.violations(near) <= tol]] = Outcome.FEASIBLE

    def _is_due_to_factor(self, check: Check) -> np.ndarray:
        """When the sweeps have cost a good part of what that would, and promise to cost more."""
        cost = self.newton.cost_in_sweeps()
        has_waited = check.sweeps >= min(cost / 4, _LONGEST_WAIT)
        is_slow = check.sweeps + check.sweeps_left > min(cost, _LONGEST_FORECAST)
        return has_waited & is_slow & ~self.newton.visits.has_come[check.members]

    def _ask_auto(self, members: np.ndarray) -> None:
        """In float64. If the members differ only in their points, the first answers for all."""
        solve, system = self.solve, self.solve.system
        problem, x = system.problem, self.ascending.duals.x
        if problem.batch_size is None:
            x, members = x[place(system.xp, members[:1])], solve.running(system.everyone)
        asked = 0 * members if problem.batch_size is None else members
        exact = System(problem, system.operator, None, problem.batch_size, system.backend, x.dtype)
        x = system.backend.lay_out(x, system.operator.members is None)
        trial = try_auto(exact, solve.settings, x, np.unique(asked), solve.settings.sweep_limit)
        self.trials.was_tried[members] = True
        if trial is None:
            return
        found = trial.members.outcome[asked]
        has_none = (found != Outcome.FEASIBLE) & (found != Outcome.RUNNING)
        if has_none.any():
            solve.move(members[has_none], trial.iterates.of(asked[has_none]))
            solve.members.outcome[members[has_none]] = Outcome.UNPROVED
        if trial.certificates is not None:
            is_proved = found == Outcome.INFEASIBLE
            solve.accept_proofs(members[is_proved], trial.certificates.y[asked[is_proved]])

    def violations(self, members: np.ndarray) -> np.ndarray:
        system, x = self.solve.system, self.solve.iterates.of(members)
        return np.maximum(system.violations(x, members), violations_of_sets(system.problem.sets, x))

    @property
    def label(self) -> str:
        labels = filter(None, (phase.label for phase in self.phases))
        return f"nearest: {', then '.join(labels) or 'no sweep'}"

    def records(self) -> Records:
        return super().records() | {"trials": self.trials}

    def restore(self, saved: Saved) -> None:
        super().restore(saved)
        saved.fill("trials", self.trials)
