"""Which phases a member of a fit goes through."""

from functools import cached_property

import numpy as np

from ..._arrays import place, to_host
from ..outcomes import Outcome
from ..phases.base import Phase, Strategy, Turn, what_ran
from ..phases.descending import is_plain
from ..state import Solve
from .accuracy import Accuracy, lengths
from .minimising import Minimising
from .shortest import RankTest, Shortening
from .stage import Stage, Verdict

# The longest column over the shortest: up to the first, scaling cannot help much; beyond the
# second, it is likely to repay the rank test.
_EVEN, _UNEVEN = 3, 16
_PATIENCE = 256  # unscaled sweeps, on columns that are not even


class Fitting(Strategy):
    """Members with a box or an inequality need only the scaled phase. The others must end at their
    shortest fit. The unscaled phase leads there directly, if it starts from 0 and is quick enough.
    Otherwise the scaled phase finds some fit, which is shortened unless it is the only one."""

    def __init__(self, solve: Solve) -> None:
        super().__init__(solve)
        system = solve.system
        self.phases: list[Stage] = []
        self._final_violations = np.full(system.size, np.nan)  # where they are known
        if not (system.size and all(system.operator.shape)):
            return
        self.accuracy = Accuracy(system, solve.settings.tol)
        self.unscaled = Minimising(solve, "conjugate gradients", self.accuracy, is_scaled=False)
        self.scaled = Minimising(solve, "scaled conjugate gradients", self.accuracy, is_scaled=True)
        self.rank_test = RankTest(solve, "rank test", self.scaled)
        self.shortening = Shortening(solve, "shortening", self.scaled)
        self.phases = [self.unscaled, self.scaled, self.rank_test, self.shortening]

    @cached_property
    def _wants_shortest(self) -> np.ndarray:
        return is_plain(self.solve.system)

    @cached_property
    def _spread(self) -> np.ndarray:
        """For each member, its longest column over its shortest that is not empty."""
        xp, norms = self.solve.system.xp, self.accuracy.norms
        with np.errstate(all="ignore"):
            spread = norms.max(axis=1) / xp.where(norms > 0, norms, np.inf).min(axis=1)
        return np.broadcast_to(to_host(spread), self.solve.system.size)

    @cached_property
    def _is_wide(self) -> np.ndarray:
        """For each member, whether it has more columns with entries than it has rows."""
        system = self.solve.system
        is_wide = to_host((self.accuracy.norms > 0).sum(axis=1)) > system.row_count
        return np.broadcast_to(is_wide, system.size)

    @cached_property
    def _is_homogeneous(self) -> np.ndarray:
        """For each member, whether A x = 0 meets all its rows. Then they give A x no size."""
        lower, upper = self.solve.system.limits[:2]
        is_met = to_host(((lower <= 0) & (upper >= 0)).all(axis=1))
        return np.broadcast_to(is_met, self.solve.system.size)

    def begin(self, is_resumed: bool) -> None:
        if is_resumed:
            return
        solve, system = self.solve, self.solve.system
        is_used = self.accuracy.norms > 0 if self.phases else False
        if system.x0 is not None:  # the shortest x is 0 in the columns that nothing depends on
            solve.iterates.x *= place(system.xp, ~self._wants_shortest)[:, None] | is_used
        if not self.phases:
            solve.members.outcome[:] = Outcome.OPTIMAL
            return
        is_at_origin = ~to_host((solve.iterates.x != 0).any(axis=1))
        is_promising = self._is_wide | (self._spread <= _UNEVEN)
        is_direct = self._wants_shortest & is_at_origin & is_promising
        self._send(system.everyone[is_direct], self.unscaled)
        self._send(system.everyone[~is_direct], self.scaled)

    def _send(self, members: np.ndarray, stage: Stage) -> None:
        self.solve.members.phase[members] = self.phases.index(stage)

    def route(self, phase: Phase, turn: Turn) -> None:
        assert isinstance(phase, Stage)
        verdicts, outcome = phase.standing.verdict[turn.members], self.solve.members.outcome
        passed, failed = (turn.members[verdicts == v] for v in (Verdict.PASSED, Verdict.FAILED))
        if phase is self.unscaled:
            self._conclude(passed, phase)
            self._send(failed, self.scaled)
            if turn.trend is not None and turn.trend.sweeps >= _PATIENCE:
                slow = turn.trend.members
                self._send(slow[self._spread[slow] > _EVEN], self.scaled)
        elif phase is self.scaled:
            solved = self.scaled.vanished(failed[self._is_homogeneous[failed]])
            passed, failed = np.append(passed, solved), failed[~np.isin(failed, solved)]
            self._conclude(passed[~self._wants_shortest[passed]], phase)
            plain = passed[self._wants_shortest[passed]]
            self._send(plain[self._is_wide[plain]], self.shortening)
            self._send(plain[~self._is_wide[plain]], self.rank_test)
            outcome[failed] = Outcome.FIT_UNCONFIRMED
        elif phase is self.rank_test:
            self._conclude(passed, self.scaled)
            self._send(failed, self.shortening)
        else:
            self._conclude(passed, phase)
            outcome[failed] = Outcome.FIT_NOT_SHORTEST

    def _conclude(self, members: np.ndarray, stage: Stage) -> None:
        """End members whose points in that stage are their fits."""
        solve = self.solve
        solve.members.outcome[members] = Outcome.OPTIMAL
        if solve.system.dtype == np.float64 and isinstance(stage, Minimising):
            self._final_violations[members] = stage.violations[members]
        if solve.system.dtype == np.float64 or not len(members):
            return
        values, _, sizes = self.scaled.measure(members, stage.point(members))
        rounded, r, _ = self.scaled.measure(members, solve.iterates.of(members))
        is_kept = self.accuracy.allows_float32(lengths(rounded - values), sizes)
        is_within = to_host(abs(r).max(axis=1)) <= solve.settings.tol
        is_kept |= is_within & self._is_homogeneous[members]
        solve.members.outcome[members[~is_kept]] = Outcome.FIT_ROUNDING_32

    def violations(self, members: np.ndarray) -> np.ndarray:
        if np.isfinite(known := self._final_violations[members]).all():
            return known
        return self.solve.system.violations(self.solve.iterates.of(members), members)

    @property
    def label(self) -> str:
        return f"fit: {what_ran(self.phases)}"
