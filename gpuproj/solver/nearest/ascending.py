"""The phase that sweeps the multipliers."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._arrays import Array, place, rows_of, to_host
from ...engines.ascent import LONGEST_STRIDE, Ascent, Duals, ascent_for
from ..outcomes import Outcome
from ..phases.base import Phase, Turn, furthest_behind, next_check, sweeps_to_report
from ..records import Records, Saved
from ..result import Log
from ..state import Solve
from . import accuracy
from .ending import conclude

_FIRST_CHECK = 64
_WORK_IN_A_TURN = 10**9  # entries
_LEAST_GAIN = 2  # on the miss, as the sweeps double
_NEAR = 100  # times tol
_LONG_RUN = 2048  # sweeps


@dataclass
class Marks:
    """What each member had at its latest check."""

    miss: np.ndarray
    multipliers: Array  # only if the miss was level


class Check(NamedTuple):
    """How some members have done in the second half of their sweeps."""

    members: np.ndarray
    sweeps: int
    miss: np.ndarray
    rounding: np.ndarray
    is_level: np.ndarray  # the miss has hardly fallen
    sweeps_left: np.ndarray  # at that rate; inf if it has not fallen
    rows_disagree: np.ndarray


class Ascending(Phase):
    """It ends the members that reach their targets."""

    makes_sweeps = True

    def __init__(self, solve: Solve, name: str) -> None:
        super().__init__(solve, name)
        self.points = solve.system.xp.atleast_2d(place(solve.system.xp, solve.system.x0))

    @cached_property
    def engine(self) -> Ascent:
        system = self.solve.system
        limits, sets = system.exact_limits, system.problem.sets
        return ascent_for(system.backend, system.operator, self.points, limits, sets)

    @cached_property
    def duals(self) -> Duals:
        system, rows = self.solve.system, self.engine.terms.steps.shape[1]
        return Duals.blank(system.xp, system.size, rows, system.operator.shape[1])

    @cached_property
    def marks(self) -> Marks:
        system = self.solve.system
        return Marks(np.full(system.size, np.inf), system.xp.zeros(self.duals.multipliers.shape))

    @property
    def label(self) -> str | None:
        return self.name if self.solve.members.sweeps.any() else None

    def next_members(self, waiting: np.ndarray) -> np.ndarray:
        return furthest_behind(waiting, self.solve.members.sweeps)

    def advance(self, members: np.ndarray, most_sweeps: int) -> Turn:
        solve, duals, tol = self.solve, self.duals, self.solve.settings.tol
        made, own = int(solve.members.sweeps[members[0]]), place(solve.system.xp, members)
        in_a_turn = int(_WORK_IN_A_TURN / self.engine.sweep_work(len(members))) + 1
        most = min(most_sweeps, next_check(_FIRST_CHECK, made) - made, in_a_turn)
        sweeps = sweeps_to_report(solve.system, len(members), most) if made else 1
        report = self.engine.sweep(duals, members, sweeps, accuracy.largest_allowed(tol))
        solve.count_whole_sweeps(members, report.made, Log(*report.entries(members)))
        if not made:
            duals.target[own] = accuracy.target(tol, duals.miss[own], self._rounding(members))

        is_sound = np.isin(members, solve.move(members, duals.x[own]))
        is_sound &= ~np.isnan(solve.members.last_squares[members])
        solve.members.outcome[members[~is_sound]] = Outcome.DIVERGED
        if len(arrived := members[report.has_halted & is_sound]):
            conclude(solve, arrived, to_host(self._rounding(arrived)))
        return Turn(members, int(report.made.max()))

    def _rounding(self, members: np.ndarray) -> Array:
        own = place(self.solve.system.xp, members)
        points = rows_of(self.points, members)
        return accuracy.rounding(points, self.duals.x[own], self.duals.pull[own])

    @np.errstate(all="ignore")
    def check(self, turn: Turn) -> Check | None:
        """Of those that go on, if the turn has brought them to a power of two."""
        solve, duals, marks, xp = self.solve, self.duals, self.marks, self.solve.system.xp
        members = solve.running(turn.members)
        sweeps = int(solve.members.sweeps[members].max(initial=0))
        if sweeps != next_check(_FIRST_CHECK, sweeps - 1):
            return None
        own, rounding = place(xp, members), to_host(self._rounding(members))
        duals.target[own] = accuracy.tightened(duals.target[own], solve.settings.tol, sweeps)
        miss, target = to_host(duals.miss[own]), np.maximum(to_host(duals.target[own]), rounding)
        gain, marks.miss[members] = marks.miss[members] / miss, miss
        is_level, halves_left = ~(gain >= _LEAST_GAIN), np.log(miss / target) / np.log(gain)
        sweeps_left = np.where(gain > 1, halves_left * sweeps / 2, np.inf)
        rows_disagree = is_level.copy()
        if is_level.any():
            rows_disagree[is_level] = self._rows_disagree(members[is_level])
        # A changing stride keeps stirring x, which then cannot be seen to come to rest.
        is_near = miss <= _NEAR * np.maximum(solve.settings.tol, rounding)
        is_calmed = is_level & (is_near | (sweeps >= _LONG_RUN))
        duals.longest_stride[own] = place(xp, np.where(is_calmed, 1.0, LONGEST_STRIDE))
        return Check(members, sweeps, miss, rounding, is_level, sweeps_left, rows_disagree)

    def _rows_disagree(self, members: np.ndarray) -> np.ndarray:
        own = place(self.solve.system.xp, members)
        growth, move = self.engine.drift(self.duals, members, self.marks.multipliers[own])
        self.marks.multipliers[own] = self.duals.multipliers[own]
        return to_host(accuracy.rows_disagree(growth, move))

    def records(self) -> Records:
        return {f"{self.name}/duals": self.duals, f"{self.name}/marks": self.marks}

    def restore(self, saved: Saved) -> None:
        for name, record in self.records().items():
            saved.fill(name, record)
