"""A sweep that is made a few steps at a time.

That serves schedules that advance by step, and callers that look at x between two steps. No engine
knows of it: each gets ordinary plans, whose sweeps are short.
"""

import numpy as np

from ... import _stopping
from ...engines.protocol import NEVER, Plan, Report
from .planner import Planner


class SweepInSteps:
    def __init__(self, planner: Planner, plan: Plan, first_step: int) -> None:
        assert planner.is_stepwise and plan.sweeps == 1 and plan.strings == 1
        self.planner, self.plan, self.first_step = planner, plan, first_step
        self.report = Report.within(Report.blank(plan), plan)  # whole once the sweep is
        self.visits_made = 0

    @property
    def is_complete(self) -> bool:
        return self.visits_made == self.plan.visits

    def run(self, until: int) -> None:
        """Make the visits before this one."""
        plan, planner = self.plan, self.planner
        if not plan.visits:  # but the target is still to be tested
            self._add(planner.engine.sweep(plan), slice(0))
        while self.visits_made < until:
            _stopping.check()
            visits = self._next_visits(until)
            part = planner.plan_of_visits(plan, visits, self.first_step)
            if visits.stop < plan.visits:
                part = part._replace(target=NEVER)
            self._add(planner.engine.sweep(part), visits)
            self.visits_made = visits.stop

    def _next_visits(self, until: int) -> slice:
        first, last = self.visits_made, self.plan.visits - 1
        if not self.planner.follows_steps:
            return slice(first, until)
        until = min(until, first + self.planner.steps_in_a_plan(self.plan))
        # Each step is a sweep to the engine, and only the last may be followed by the stop test.
        return slice(first, min(until, last) if first < last else until)

    @np.errstate(over="ignore")
    def _add(self, part: Report, visits: slice) -> None:
        report = self.report
        report.missed[:] = part.missed > 0
        report.largest[:, 0] = np.maximum(report.largest[:, 0], part.largest.max(axis=1))
        report.squares[:, 0] += part.squares.sum(axis=1)
        if report.proximities is not None:
            report.proximities[:, visits] = part.proximities

    def rows_read(self) -> np.ndarray:
        """By each member, so far."""
        made = slice(self.visits_made)
        return self.planner.work_of_visits(self.plan, self.report, made).rows_read
