"""What the phases of a fit have in common: Newton's steps where they pay, and how they end."""

from dataclasses import dataclass

import numpy as np

from ..._arrays import place
from ...engines.sweeping import Sweeping
from ..phases.base import Turn
from ..phases.descending import Descending
from ..phases.trend import Trend
from ..records import Records
from ..state import Solve
from .accuracy import Accuracy
from .newton import newton_direction, take_whole_if_tiny, work_of_a_step

_FIRST_CHECK = 64
_NEWTON_STEPS = 3  # that one linear system takes: one to solve it, and the others to refine that
_LEAST_SWEEPS_A_STEP = 4  # that one of Newton's steps is taken to cost
_LEAST_GAIN = 1e-12  # share of the squares by which they fall in a stretch that is not level
_LEVEL_CHECKS = 4  # in a row, that make a stall
_MOST_RESTARTS = 3


class Verdict:
    OPEN = 0
    PASSED = 1
    FAILED = 2


@dataclass
class Standing:
    """For each member."""

    verdict: np.ndarray
    restarts: np.ndarray
    level_checks: np.ndarray
    newton_left: np.ndarray  # steps that it is to take next
    newton_steps: np.ndarray  # so far


class Stage(Descending):
    """It leaves a `Verdict` on each member, and ends none itself."""

    def __init__(self, solve: Solve, name: str, accuracy: Accuracy) -> None:
        super().__init__(solve, name, _FIRST_CHECK)
        self.accuracy = accuracy
        self.standing = Standing(*np.zeros((5, solve.system.size), np.int64))

    @property
    def label(self) -> str | None:
        if not self.tally.sweeps.any():
            return None
        return f"{self.name} with Newton's steps" if self.standing.newton_steps.any() else self.name

    def next_members(self, waiting: np.ndarray) -> np.ndarray:
        members = super().next_members(waiting)
        factoring = members[self.standing.newton_left[members] > 0]
        if not len(factoring):
            return members
        at_once = self.engine.sweeps_in_a_turn(1) / self._sweeps_a_newton_step()
        return factoring[: int(at_once) + 1]

    def advance(self, members: np.ndarray, most_sweeps: int) -> Turn:
        turn = super().advance(members, most_sweeps)
        if turn.trend is not None:
            self._judge(turn.trend)
        return turn

    def _judge(self, trend: Trend) -> None:
        """At each check, Newton's steps may cost as much as the sweeps have so far."""
        standing, members = self.standing, trend.members
        is_level = ~(trend.recent_squares < (1 - _LEAST_GAIN) * trend.earlier_squares)
        checks = standing.level_checks[members] = (standing.level_checks[members] + 1) * is_level
        standing.verdict[members[checks >= _LEVEL_CHECKS]] = Verdict.FAILED
        steps = int(trend.sweeps / self._sweeps_a_newton_step())
        if self.are_equalities and self.engine.objective.low is None:
            steps = _NEWTON_STEPS if steps >= _NEWTON_STEPS - 1 else 0
        standing.newton_left[members] = steps

    def _sweeps_a_newton_step(self) -> float:
        work = work_of_a_step(self.solve.system)
        return max(work / self.engine.sweep_work(1), _LEAST_SWEEPS_A_STEP)

    @np.errstate(all="ignore")
    def _sweep(self, members: np.ndarray, most: int) -> Sweeping:
        standing, xp = self.standing, self.solve.system.xp
        # A resumed fit may have less memory.
        if standing.newton_left[members].any() and self._sweeps_a_newton_step() == np.inf:
            standing.newton_left[members] = 0
        if not standing.newton_left[members[0]]:
            return super()._sweep(members, most)
        for member in members[:, None]:
            path, objective = self.paths.of(member), self.engine.objective.of(member)
            path.direction = place(xp, newton_direction(self.solve, member, objective, path)[None])
            path.steepness = xp.zeros(1)  # the next direction is not conjugate to it
            take_whole_if_tiny(self.solve.system, member, objective, path)
            self.paths.put(member, path)
        standing.newton_left[members] -= 1
        standing.newton_steps[members] += 1
        return super()._sweep(members, 1)

    def _restart(self, members: np.ndarray) -> None:
        """From their measured residuals, unless that has been tried often enough."""
        self.standing.restarts[members] += 1
        is_spent = self.standing.restarts[members] > _MOST_RESTARTS
        self.standing.verdict[members[is_spent]] = Verdict.FAILED
        self.tally.is_under_way[members[~is_spent]] = False

    def _going_on(self, members: np.ndarray) -> np.ndarray:
        return members[self.standing.verdict[members] == Verdict.OPEN]

    def _records(self) -> Records:
        return super()._records() | {"standing": self.standing}
