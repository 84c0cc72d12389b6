"""The phase that sweeps the multipliers."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._arrays import Array, namespace, place, rows_of, to_host
from ...engines.ascent import LONGEST_STRIDE, Ascent, Duals, ascent_for
from ..outcomes import Outcome
from ..phases.base import Phase, Turn, furthest_behind, sweeps_to_report
from ..records import Records, Saved
from ..result import Log
from ..state import Solve
from . import accuracy

_FIRST_CHECK = 64
_WORK_IN_A_TURN = 10**9  # entries
_LEAST_GAIN = 2  # on the miss, as the sweeps double
_NEAR = 1e6  # targets
_LONG_RUN = 2048  # sweeps
_NOISE = 16  # of the pull, beside that of a row's place


@dataclass
class Marks:
    """What each member had at its latest check."""

    miss: np.ndarray
    pull: Array


class Check(NamedTuple):
    """How some members have done in the second half of their sweeps."""

    members: np.ndarray
    sweeps: int
    miss: np.ndarray
    is_level: np.ndarray  # the miss has hardly fallen
    sweeps_left: np.ndarray  # at that rate; inf if it has not fallen
    is_at_rest: np.ndarray  # the pull has not moved, whatever the multipliers have
    rounding: np.ndarray


class Ascending(Phase):
    """It ends the members that pass the test, and leaves a `Check` at each power of two."""

    makes_sweeps = True

    def __init__(self, solve: Solve, name: str) -> None:
        super().__init__(solve, name)
        system = solve.system
        self.points = system.xp.atleast_2d(place(system.xp, system.x0))
        self.marks = Marks(np.full(system.size, np.inf), system.xp.zeros(solve.iterates.x.shape))
        self.check: Check | None = None

    @cached_property
    def engine(self) -> Ascent:
        system = self.solve.system
        limits, sets = system.exact_limits, system.problem.sets
        return ascent_for(system.backend, system.operator, self.points, limits, sets)

    @cached_property
    def duals(self) -> Duals:
        system, rows = self.solve.system, self.engine.terms.steps.shape[1]
        duals = Duals.blank(system.xp, system.size, rows, system.operator.shape[1])
        duals.x[...] = system.exact_limits.confine(self.points, system.everyone)
        duals.target[...] = accuracy.target(self.solve.settings.tol, self.points, duals.x)
        return duals

    @property
    def label(self) -> str | None:
        return self.name if self.solve.members.sweeps.any() else None

    def next_members(self, waiting: np.ndarray) -> np.ndarray:
        return furthest_behind(waiting, self.solve.members.sweeps)

    def advance(self, members: np.ndarray, most_sweeps: int) -> Turn:
        solve, made = self.solve, int(self.solve.members.sweeps[members[0]])
        next_check = max(_FIRST_CHECK, 1 << made.bit_length())
        in_a_turn = int(_WORK_IN_A_TURN / self.engine.sweep_work(len(members))) + 1
        most = min(most_sweeps, next_check - made, in_a_turn)
        sweeps = sweeps_to_report(solve.system, len(members), most)
        allowed = accuracy.largest_allowed(solve.settings.tol)
        report = self.engine.sweep(self.duals, members, sweeps, allowed)
        solve.count_whole_sweeps(members, report.made, Log(*report.entries(members)))

        moved = solve.move(members, self.duals.x[place(solve.system.xp, members)])
        solve.members.outcome[members[report.has_halted]] = Outcome.FEASIBLE
        lost = members[np.isnan(solve.members.last_squares[members]) | ~np.isin(members, moved)]
        solve.members.outcome[lost] = Outcome.DIVERGED
        due = solve.running(members[made + report.made == next_check])
        self.check = self._close_stretch(due, next_check) if len(due) else None
        return Turn(members, int(report.made.max()))

    @np.errstate(all="ignore")
    def _close_stretch(self, members: np.ndarray, sweeps: int) -> Check:
        duals, marks, own = self.duals, self.marks, place(self.solve.system.xp, members)
        points, x, pull = rows_of(self.points, members), duals.x[own], duals.pull[own]
        duals.target[own] = accuracy.target(self.solve.settings.tol, points, x)
        rounding, miss = to_host(accuracy.rounding(points, x)), to_host(duals.miss[own])
        is_at_rest = to_host(abs(pull - marks.pull[own]).max(axis=1)) <= _NOISE * rounding
        gain, targets = marks.miss[members] / miss, miss / to_host(duals.target[own])
        is_level, halves_left = ~(gain >= _LEAST_GAIN), np.log(targets) / np.log(gain)
        sweeps_left = np.where(gain > 1, halves_left * sweeps / 2, np.inf)
        marks.miss[members], marks.pull[own] = miss, pull
        # A changing stride keeps stirring x, which then cannot be seen to come to rest.
        is_calmed = is_level & ((targets <= _NEAR) | (sweeps >= _LONG_RUN))
        duals.longest_stride[own] = place(namespace(x), np.where(is_calmed, 1.0, LONGEST_STRIDE))
        return Check(members, sweeps, miss, is_level, sweeps_left, is_at_rest, rounding)

    def records(self) -> Records:
        return {f"{self.name}/duals": self.duals, f"{self.name}/marks": self.marks}

    def restore(self, saved: Saved) -> None:
        for name, record in self.records().items():
            saved.fill(name, record)
