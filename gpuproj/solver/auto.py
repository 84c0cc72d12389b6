"""``method="auto"``: start with the cheap method, watch its rate, and switch."""

import numpy as np

from .._arrays import to_host
from ..engines.costs import Workload
from ..methods import presets
from ..operators.base import ROW_WORK
from .best import Best
from .itinerary import Itinerary, is_slow
from .outcomes import Outcome
from .phases.base import Phase, Strategy, Turn, what_ran
from .phases.sweeps import Sweeps
from .phases.trend import Trend
from .proofs import try_empty_rows, try_proofs, try_residuals
from .records import Records, Saved
from .state import Solve

# Overshooting a half-space lands inside it; overshooting an equality only misses it on the other
# side. So the relaxation goes by the mix of rows.
_RELAXATIONS = {"one-sided rows": 1.9, "mixed rows": 1.5, "equality rows": 1.0}
_ROW_METHODS = {name: presets.kaczmarz(relaxation=r) for name, r in _RELAXATIONS.items()}
_ACCELERATED = presets.accelerated()
_ON_PRODUCTS = presets.landweber(momentum=True)

_WORK_OF_A_CHECK = 100_000  # entries


def auto(solve: Solve) -> Strategy:
    return _OnSets(solve) if solve.system.problem.sets else _OnRows(solve)


def _first_check(solve: Solve, least: int) -> int:
    """On a tiny system a check costs as much as many sweeps, so the first comes later."""
    system = solve.system
    if not system.backend.is_compiled or system.operator.matrix is None:
        return least
    work = system.operator.sweep_work + ROW_WORK * len(system.problem.sets)
    repaid_after = 1 << (_WORK_OF_A_CHECK // work).bit_length()
    return min(max(repaid_after, least), 4 * least)


def _label(phases: list[Phase]) -> str:
    return f"auto: {what_ran(phases)}"


class _OnSets(Strategy):
    """Sets have no fixed rows to weigh or to factor, so there are only projections in turn."""

    def __init__(self, solve: Solve) -> None:
        super().__init__(solve)
        method = _ROW_METHODS["equality rows"]
        self.sweeps = Sweeps(solve, "method", method, _first_check(solve, 32))
        self.phases = [self.sweeps]

    def route(self, phase: Phase, turn: Turn) -> None:
        if turn.trend is not None and self.solve.settings.may_stall:
            stalled = turn.trend.members[self.sweeps.stall(turn.trend).is_stalled]
            self.solve.members.outcome[stalled] = Outcome.NO_PROGRESS

    def violations(self, members: np.ndarray) -> np.ndarray:
        return self.sweeps.violations(members)

    @property
    def label(self) -> str:
        return _label([self.sweeps])


class _OnRows(Strategy):
    """Over-relaxed projections on single rows, for as long as they promise to finish soon. Then
    accelerated gradient steps on F, the weighted squared violation; on an infeasible system they
    tend to its minimiser, whose residual is a certificate. Where those crawl, see `Itinerary`.
    """

    def __init__(self, solve: Solve) -> None:
        super().__init__(solve)
        first_check, later_check = _first_check(solve, 16), _first_check(solve, 64)
        self.rows = {
            name: Sweeps(solve, name, m, first_check, needs_a_rate=True)
            for name, m in _ROW_METHODS.items()
        }
        method = _ACCELERATED if solve.system.operator.has_entries else _ON_PRODUCTS
        self.accelerated = self._measuring = Sweeps(solve, "accelerated", method, later_check)
        self.best = Best(solve)
        self.later = Itinerary(solve, self.accelerated, self.best)
        self.phases = [*self.later.phases, *self.rows.values()]

    def begin(self, is_resumed: bool) -> None:
        solve, system = self.solve, self.solve.system
        work = Workload.of(system.operator, system.size, system.dtype)
        are_rows_quick = system.operator.matrix is not None and system.backend.starts_on_rows(work)
        if are_rows_quick and all(system.operator.shape) and system.size and not is_resumed:
            solve.members.phase[:] = self._row_phases()
            first = self.phases[solve.members.phase[0]]  # whose engine will be needed anyway
            self._measuring = self.rows[first.name]
        elif not is_resumed:
            self.later.begin(system.everyone)
        elif not are_rows_quick:  # it was saved with another backend, or more memory
            on_rows = system.everyone[solve.members.phase >= len(self.later.phases)]
            self._come_to_rest(on_rows)
            self.later.begin(on_rows)
        self.best.measure = self._measuring.violations

    def _row_phases(self) -> np.ndarray:
        """For each member, or for all, the number of the phase that suits its mix of rows."""
        limits, m = self.solve.system.limits, self.solve.system.operator.shape[0]
        widths = limits.upper - limits.lower
        is_mixed = to_host((widths < np.inf).sum(axis=1)) > 0.1 * m
        is_equal = to_host((widths == 0).sum(axis=1)) > 0.9 * m
        number = {name: self.phases.index(phase) for name, phase in self.rows.items()}
        unless_equal = np.where(is_mixed, number["mixed rows"], number["one-sided rows"])
        return np.where(is_equal, number["equality rows"], unless_equal)

    def _come_to_rest(self, members: np.ndarray) -> None:
        iterates = self.solve.iterates
        if len(members) and iterates.momentum is not None:
            iterates.move(members, iterates.of(members), self.solve.system.limits)

    def route(self, phase: Phase, turn: Turn) -> None:
        solve, later = self.solve, self.later
        if not phase.makes_sweeps:
            later.after_visit(phase, solve.running(turn.members))
        elif phase is later.primal_dual:
            later.after_primal_dual(solve.running(turn.members))
        elif phase is later.krylov:
            self._judge_krylov(turn)
        elif turn.trend is not None and phase is self.accelerated:
            self._judge_accelerated(turn.trend)
        elif turn.trend is not None:
            self._judge_rows(turn.trend)

    def _judge_rows(self, trend: Trend) -> None:
        if len(slow := trend.members[is_slow(trend, self.solve.settings.tol)]):
            self._come_to_rest(slow)
            self.later.after_rows(slow)

    def _judge_accelerated(self, trend: Trend) -> None:
        is_stalled = self.accelerated.stall(trend).is_stalled
        with np.errstate(invalid="ignore"):
            change = abs(trend.recent_squares - trend.earlier_squares)
        is_level = is_stalled | (change <= 0.01 * trend.recent_squares)
        if self.solve.system.operator.has_entries:
            try_residuals(self.solve, trend.members[is_level], _ACCELERATED)
        self.later.after_check(trend, is_stalled, is_level)

    def _judge_krylov(self, turn: Turn) -> None:
        solve, krylov = self.solve, self.later.krylov
        if len(settled := krylov.settled(turn.members)):
            if solve.system.operator.has_entries:
                try_empty_rows(solve, settled)
                try_proofs(solve, settled, krylov.certificates(settled))
            self.later.after_krylov(solve.running(settled))
        if turn.trend is not None:
            nobody = np.zeros(len(turn.trend.members), bool)
            self.later.after_check(turn.trend, is_stalled=nobody, is_level=nobody)

    def recall_best(self, members: np.ndarray, violation: np.ndarray) -> np.ndarray:
        """A member that has only run out of sweeps or time does not go back to x0, or else going
        on from its result might never get anywhere."""
        solve = self.solve
        outcome = solve.members.outcome[members]
        is_proved = outcome == Outcome.INFEASIBLE
        if solve.system.x0 is not None and all(solve.system.operator.shape):
            decided = members[is_proved | (outcome == Outcome.UNPROVED)]
            if len(decided):
                self.best.note_start(decided)
        return self.best.recall(members, violation, is_proved & self.later.is_fitting(members))

    def end_without_columns(self, members: np.ndarray) -> None:
        super().end_without_columns(members)
        try_empty_rows(self.solve, members)

    def violations(self, members: np.ndarray) -> np.ndarray:
        return self._measuring.violations(members)

    def records(self) -> Records:
        return super().records() | self.best.records() | self.later.records()

    def restore(self, saved: Saved) -> None:
        super().restore(saved)
        self.best.restore(saved)
        self.later.restore(saved)

    @property
    def label(self) -> str:
        later = self.later
        first = [*self.rows.values(), self.accelerated, later.krylov]
        return _label([*first, later.presolve, later.primal_dual, later.interior, later.polishing])
