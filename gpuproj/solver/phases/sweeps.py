"""The phase that makes the sweeps of one method."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...engines.protocol import NEVER, Plan, Report
from ...methods.method import Method
from ..outcomes import Outcome
from ..records import Records, Saved
from ..result import Log
from ..state import Solve
from .base import Phase, Turn, furthest_behind, next_check
from .flags import Flags
from .perturbation import Perturber
from .planner import Planner
from .stepwise import SweepInSteps
from .trend import Stall, Stretches, Travel, Trend

OVERFLOW = 1e308  # a residual above this is infinite or NaN

_LEAST_GAIN_A_SWEEP = 1e-8  # at a slower pace, one digit would take more than 10^8 sweeps
_LONG_RUN = 2048  # sweeps


@dataclass
class Count:
    sweeps: np.ndarray  # that each member has made in this phase


@dataclass
class Offers:
    blocks: np.ndarray  # that the order has offered each member: the number of its next step


class Sweeps(Phase):
    makes_sweeps = True

    def __init__(
        self,
        solve: Solve,
        name: str,
        method: Method,
        first_check: int = 32,
        needs_a_rate: bool = False,
        is_stepwise: bool = False,
    ) -> None:
        """A turn gives a `Trend` after ``first_check`` sweeps, a power of two, and so on. The first
        has no rate; if the strategy ``needs_a_rate``, no turn ends for it. ``is_stepwise`` allows
        `begin_in_steps`."""
        super().__init__(solve, name)
        self.method, self.first_check = method, first_check
        self._first_trend = 2 * first_check if needs_a_rate else first_check
        self.count = Count(np.zeros(solve.system.size, np.int64))
        self.offers = Offers(np.zeros(solve.system.size, np.int64))
        self._is_stepwise = is_stepwise
        self.travel: Travel | None = None
        perturbation = solve.settings.perturbation
        self.perturber = perturbation and Perturber(solve, perturbation)

    @cached_property
    def planner(self) -> Planner:
        return Planner(self.solve, self.method, self._is_stepwise)

    @cached_property
    def stretches(self) -> Stretches:
        return Stretches.blank(self.solve.system.size)

    @cached_property
    def flags(self) -> Flags | None:
        if self.method.flagging is None:
            return None
        return Flags.blank(self.solve.system.size, self.planner.blocks.count)

    @property
    def label(self) -> str | None:
        return str(self.method) if np.count_nonzero(self.count.sweeps) else None

    def next_members(self, waiting: np.ndarray) -> np.ndarray:
        """Those that are furthest behind, and that one plan can serve."""
        members = furthest_behind(waiting, self.count.sweeps)
        if self.flags is not None:
            is_strict = self.flags.is_strict[members]
            members = members[is_strict == is_strict[0]]
        return members[: self.planner.orders.members_in_a_plan()]

    def advance(self, members: np.ndarray, most_sweeps: int) -> Turn:
        if self.planner.follows_steps:
            sweep = self.begin_in_steps(members)
            sweep.run(sweep.plan.visits)
            return self.conclude(members, sweep.plan, sweep.report)
        plan = self._begin(members, most_sweeps)
        return self.conclude(members, plan, self.planner.engine.sweep(plan))

    def begin_in_steps(self, members: np.ndarray) -> SweepInSteps:
        """Their next sweep, for the caller to run and then to `conclude`."""
        first_step = int(self.offers.blocks[members[0]])
        return SweepInSteps(self.planner, self._begin(members, 1), first_step)

    def _begin(self, members: np.ndarray, most_sweeps: int) -> Plan:
        made = int(self.count.sweeps[members[0]])
        if self.perturber and self.solve.members.sweeps[members].all():
            self.perturber.perturb(members)
        most_sweeps = min(most_sweeps, next_check(self._first_trend, made) - made)
        sweeps = self.planner.sweeps_in_a_plan(len(members), made, most_sweeps)
        return self._with_thresholds(self.planner.plan(members, made, sweeps))

    def conclude(self, members: np.ndarray, plan: Plan, report: Report) -> Turn:
        solve, made, sweeps = self.solve, plan.first, plan.sweeps
        was_made = np.arange(sweeps) <= report.missed[:, None]
        self._record(members, plan, report, was_made)
        solve.members.outcome[members] = self._outcomes(plan, report, was_made)
        goes_on = solve.members.outcome[members] == Outcome.RUNNING
        if not goes_on.any():
            return Turn(members, sweeps)
        self._add_to_stretches(members[goes_on], report, goes_on, made)
        if made + sweeps < (check := next_check(self._first_trend, made)):
            return Turn(members, sweeps)
        return Turn(members, sweeps, self.stretches.close(members[goes_on], check))

    def _add_to_stretches(
        self, members: np.ndarray, report: Report, live: np.ndarray, made: int
    ) -> None:
        """The first stretch is the second half of the sweeps before the first check."""
        first, to_check = max(self.first_check // 2 - made, 0), self.first_check - made
        if self._first_trend > self.first_check and 0 < to_check <= len(report.history):
            self.stretches.add(members, report, live, slice(first, to_check))
            self.stretches.close(members, self.first_check)
            first = to_check
        self.stretches.add(members, report, live, slice(first, None))

    def violations(self, members: np.ndarray) -> np.ndarray:
        return self.planner.engine.violations(members.astype(np.int32))

    def stall(self, trend: Trend) -> Stall:
        """Whether the residuals have stopped falling and x has stopped travelling."""
        solve, least_gain = self.solve, _LEAST_GAIN_A_SWEEP * trend.sweeps
        is_noisy = solve.system.dtype == np.float32 or self.planner.orders.is_erratic
        if is_noisy and trend.sweeps >= _LONG_RUN:
            least_gain += 4 / trend.sweeps**0.5  # the means are then only samples
        is_level = trend.is_level(least_gain) & (solve.settings.perturbation is None)
        if self.travel is None and not is_level.any():
            nobody = np.zeros(len(trend.members), bool)
            return Stall(nobody, nobody)
        self.travel = self.travel or Travel.blank(solve)
        return self.travel.judge(solve, trend.members, is_level)

    def _with_thresholds(self, plan: Plan) -> Plan:
        tol, flagging = self.solve.settings.tol, self.method.flagging
        if flagging is None or self.flags is None:
            return plan._replace(target=tol)
        plan = plan._replace(awake=self.flags.awake(plan.members))
        if self.flags.is_strict[plan.members[0]]:
            return plan._replace(lop=0.0, target=tol)
        # Without a target, since testing it would read the resting blocks.
        return plan._replace(lop=tol if flagging.threshold is None else flagging.threshold)

    def _record(
        self, members: np.ndarray, plan: Plan, report: Report, was_made: np.ndarray
    ) -> None:
        totals, blocks = self.solve.members, self.planner.blocks
        made = was_made.sum(axis=1)
        log = Log(plan.members.repeat(made), report.largest[was_made], report.squares[was_made])
        self.solve.count_sweeps(members, made, log)
        self.count.sweeps[members] += made
        self.offers.blocks[members] += made * plan.visits
        if plan.lop == NEVER and self.planner.orders.offers_each_once:
            totals.steps[members] += made * blocks.count
            totals.rows_read[members] += made * blocks.slots
            return
        work = self.planner.work_of_visits(plan, report)
        totals.steps[members] += work.steps
        totals.rows_read[members] += work.rows_read

    def _outcomes(self, plan: Plan, report: Report, was_made: np.ndarray) -> np.ndarray:
        outcomes = np.full(len(plan.members), Outcome.RUNNING)
        if self.flags and self.method.flagging and report.proximities is not None:
            all_lopped = self.flags.update(plan, report.proximities, self.method.flagging.rest)
            if all_lopped.any():
                outcomes[all_lopped] = self._after_all_lopped(
                    self.flags, plan.members[all_lopped], plan.lop
                )
        outcomes[report.missed < plan.sweeps] = Outcome.FEASIBLE
        outcomes[((report.largest > OVERFLOW) & was_made).any(axis=1)] = Outcome.DIVERGED
        return outcomes

    def _after_all_lopped(self, flags: Flags, members: np.ndarray, threshold: float) -> np.ndarray:
        """A threshold within ``tol`` is meant to reach it. It can fall short by rounding, by long
        rows under the distance, or by a perturbation. Such a member goes on without it."""
        settings = self.solve.settings
        can_go_on = threshold > 0 or settings.perturbation is not None
        if not (settings.tol > 0 and threshold <= settings.tol and can_go_on):
            return np.full(len(members), Outcome.ALL_LOPPED)
        is_within = self.violations(members) <= settings.tol
        flags.make_strict(members[~is_within])
        return np.where(is_within, Outcome.FEASIBLE, Outcome.RUNNING)

    def records(self) -> Records:
        return {
            f"{self.name}/count": self.count,
            f"{self.name}/stretches": self.stretches,
            f"{self.name}/travel": self.travel,
            f"{self.name}/flags": self.flags,
            f"{self.name}/offers": self.offers if self.method._has_step_schedule else None,
        }

    def restore(self, saved: Saved) -> None:
        saved.fill(f"{self.name}/count", self.count)
        saved.fill(f"{self.name}/stretches", self.stretches)
        if saved.has(f"{self.name}/travel"):
            self.travel = saved.fill(f"{self.name}/travel", Travel.blank(self.solve))
        saved.fill_if_saved(f"{self.name}/flags", self.flags)
        if self.method._has_step_schedule:
            saved.fill(f"{self.name}/offers", self.offers)
