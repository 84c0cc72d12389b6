"""What the phases that run conjugate gradients have in common."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._arrays import Array, place, rows_of, to_host
from ...engines.conjugate import Descent, Objective, Paths, descent_for
from ...engines.sweeping import Sweeping
from ..records import Records, Saved
from ..result import Log
from ..state import Solve
from ..system import System
from .base import Phase, Turn, furthest_behind, next_check, sweeps_to_report
from .trend import Stretches


def is_plain(system: System) -> np.ndarray:
    """For each member, whether all its rows are equalities and nothing else holds x."""
    lower, upper, low, high = system.exact_limits
    answer = np.full(system.size, not system.problem.sets)
    if lower is not upper:
        answer &= to_host((lower == upper).all(axis=1))
    if low is not None and high is not None:
        answer &= to_host(((low == -np.inf) & (high == np.inf)).all(axis=1))
    return answer


@dataclass
class Tally:
    sweeps: np.ndarray  # that each member has made in this phase
    is_under_way: np.ndarray  # or else its path starts afresh at its next turn


class Descending(Phase):
    """A sweep is one step: a product with A and one with its transpose, or more at a bound."""

    makes_sweeps = True
    are_equalities = True  # all the rows of all its members
    moves_x = True  # or else the solve's iterates stay where they are

    def __init__(self, solve: Solve, name: str, first_check: int) -> None:
        """A turn gives a `Trend` after ``first_check`` sweeps, a power of two, and so on."""
        super().__init__(solve, name)
        self.first_check, size = first_check, solve.system.size
        self.tally = Tally(np.zeros(size, np.int64), np.zeros(size, bool))

    @abstractmethod
    def _objective(self) -> Objective: ...

    @abstractmethod
    def _begin(self, members: np.ndarray) -> Paths:
        """The paths of members that have just come to this phase."""

    @abstractmethod
    def _after_halt(self, members: np.ndarray) -> None:
        """Judge members that are at their target or on flat ground, or that have overflowed."""

    @cached_property
    def engine(self) -> Descent:
        return descent_for(self.solve.system.backend, self.solve.system.operator, self._objective())

    @cached_property
    def paths(self) -> Paths:
        system = self.solve.system
        return Paths.blank(system.xp, system.size, system.operator.shape, self.are_equalities)

    @cached_property
    def stretches(self) -> Stretches:
        return Stretches.blank(self.solve.system.size)

    def point(self, members: np.ndarray) -> Array:
        """In float64, whatever the type of the solve's iterates."""
        return self.paths.x[place(self.solve.system.xp, members)]

    def next_members(self, waiting: np.ndarray) -> np.ndarray:
        return furthest_behind(waiting, self.tally.sweeps)

    def advance(self, members: np.ndarray, most_sweeps: int) -> Turn:
        if len(new := members[~self.tally.is_under_way[members]]):
            self.paths.put(new, self._begin(new))
            self.tally.is_under_way[new] = True
        made = int(self.tally.sweeps[members[0]])
        check = next_check(self.first_check, made)
        report = self._sweep(members, min(most_sweeps, check - made))
        sweeps = int(report.made.max())
        self._record(members, report)
        if self.moves_x:
            self._publish(members)
        if report.has_halted.any():
            self._after_halt(members[report.has_halted])
        # The first stretch is the second half of the sweeps before the first check.
        skipped = max(self.first_check // 2 - made, 0)
        _add_in_order(self.stretches.largest_sum, members, report.largest[:, skipped:])
        _add_in_order(self.stretches.squares_sum, members, report.squares[:, skipped:])
        due = self._going_on(members[made + report.made == check])
        return Turn(members, sweeps, self.stretches.close(due, check) if len(due) else None)

    def _sweep(self, members: np.ndarray, most: int) -> Sweeping:
        most = min(most, self.engine.sweeps_in_a_turn(len(members)))
        sweeps = sweeps_to_report(self.solve.system, len(members), most)
        return self.engine.sweep(self.paths, members, sweeps)

    def _going_on(self, members: np.ndarray) -> np.ndarray:
        """Those of some members that this phase has not done with."""
        return self.solve.running(members)

    def _log(self, members: np.ndarray, report: Sweeping) -> Log:
        return Log(*report.entries(members))

    def _record(self, members: np.ndarray, report: Sweeping) -> None:
        self.solve.count_whole_sweeps(members, report.made, self._log(members, report))
        self.tally.sweeps[members] += report.made

    def _publish(self, members: np.ndarray) -> None:
        """Make the paths' points the solve's iterates."""
        self.solve.move(members, self.point(members))

    def _values(self, members: np.ndarray, x: Array) -> Array:
        """A x, for which A need not be read at the usual start."""
        system = self.solve.system
        if not x.any():
            return system.xp.zeros((len(members), system.row_count))
        return system.operator.forward(system.backend, x, "Plain", members)

    @np.errstate(all="ignore")
    def _paths_from(self, members: np.ndarray, x: Array, values: Array) -> Paths:
        """New paths towards the system's own limits, from x and A x."""
        system = self.solve.system
        below = rows_of(system.limits.lower, members) - values
        above = None if self.are_equalities else rows_of(system.limits.upper, members) - values
        return self.engine.start(members, x, below, above)

    def records(self) -> Records:
        if not self.tally.sweeps.any():
            return {}
        return {f"{self.name}/{name}": record for name, record in self._records().items()}

    def _records(self) -> Records:
        return {"tally": self.tally, "paths": self.paths, "stretches": self.stretches}

    def restore(self, saved: Saved) -> None:
        if saved.has(f"{self.name}/tally"):
            for name, record in self._records().items():
                saved.fill(f"{self.name}/{name}", record)


@np.errstate(over="ignore", invalid="ignore")
def _add_in_order(sums: np.ndarray, members: np.ndarray, terms: np.ndarray) -> None:
    """One term after another, so that not even the rounding depends on where turns end."""
    sums[members] = np.hstack([sums[members, None], terms]).cumsum(axis=1)[:, -1]
