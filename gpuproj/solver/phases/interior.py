"""The phase that takes interior-point steps on the presolved system; see kernels/host."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import _extension, _stopping
from ..best import Best
from ..outcomes import Outcome
from ..proofs import try_proofs
from ..records import Records, Saved
from ..state import Solve
from .base import Turn
from .findings import Findings
from .on_host import OnHost, bytes_of_copies
from .reduction import Reduction, Reductions

# It takes about ten steps, so one may cost a tenth of the sweeps that a member has made.
_SHARE_FOR_A_STEP = 0.1
_GROWTH = 3  # of what is allowed, before a factor that was too dear is planned again
_ALWAYS_AFFORDED = 5e4  # nanoseconds
_DEARER_WHEN_CAUTIOUS = 4  # the whole system may cost more, and little else is likely to work
_OF_AN_ENTRY, _OF_A_LINE = 1.5, 2.0  # nanoseconds in a sweep
_MOST_BYTES = 2**36

# As shares of tol. Undoing presolve, and rounding to x's type, can each add to a violation.
_TARGETS = 0.5, 0.03, 0.002


@dataclass
class Trials:
    allowed: np.ndarray  # what a step may cost, in sweeps
    is_spent: np.ndarray  # the steps were affordable, and have been taken


class Interior(OnHost):
    def __init__(self, solve: Solve, name: str, reductions: Reductions, best: Best) -> None:
        super().__init__(solve, name)
        self._reductions, self._best = reductions, best
        self.trials = Trials(np.zeros(solve.system.size), np.zeros(solve.system.size, bool))

    @property
    def label(self) -> str | None:
        return "interior point" if self.trials.is_spent.any() else None

    def plan_trials(self, members: np.ndarray, least: np.ndarray | float) -> np.ndarray:
        """Which members are worth a visit, if a step may cost ``least`` sweeps or more."""
        if not self._reductions.are_possible:
            return np.zeros(len(members), bool)
        allowed = np.maximum(least, _SHARE_FOR_A_STEP * self.solve.members.sweeps[members])
        is_due = allowed >= _GROWTH * self.trials.allowed[members]
        is_due &= ~self.trials.is_spent[members]
        self.trials.allowed[members[is_due]] = allowed[is_due]
        return is_due

    def was_too_dear(self, members: np.ndarray) -> np.ndarray:
        """At every visit so far, of which there has been one."""
        return (self.trials.allowed[members] > 0) & ~self.trials.is_spent[members]

    def advance(self, members: np.ndarray, most_sweeps: int) -> Turn:
        """A proof that some x within tol may escape is used only if no such x is found."""
        if not self._reductions.are_possible:  # a resumed solve may have less memory
            return Turn(members)
        first = self._follow([self._reductions.of(member) for member in members.tolist()])
        for member in self.solve.running(members).tolist():
            if self._reductions.of(member).entries and not self.trials.is_spent[member]:
                continue  # its steps are too dear
            self.trials.is_spent[member] = True
            cautious = Reduction(self.solve, member, is_cautious=True)
            second = self._follow([cautious], _DEARER_WHEN_CAUTIOUS)
            contradictions = cautious.contradiction, self._reductions.of(member).contradiction
            for y in (second.get(member), first.get(member), *contradictions):
                if y is not None and self.solve.members.outcome[member] == Outcome.RUNNING:
                    try_proofs(self.solve, cautious.member, y)
        return Turn(members)

    def _follow(self, reductions: list[Reduction], dearer: float = 1) -> dict[int, np.ndarray]:
        """Step until each member ends or its steps do. Gives the proofs that they came to."""
        solve, kinds = self.solve, _extension.native.Interior.Finding
        under_way = {}
        for reduction in reductions:
            member = int(reduction.member[0])
            allowed = dearer * self._nanoseconds_for_a_step(member)
            if reduction.entries and (steps := self._plan(reduction, allowed, len(reductions))):
                under_way[member], self.trials.is_spent[member] = (steps, reduction), True
        proofs: dict[int, np.ndarray] = {}
        for share in _TARGETS:
            found = Findings()
            for member, (steps, reduction) in list(under_way.items()):
                kind = self._step(steps, reduction, share * solve.settings.tol)
                found.points[member] = reduction.point_from(steps.point())
                if kind == kinds.PROOF:
                    proofs[member] = found.proofs[member] = reduction.proof_from(steps.proof())
                if kind != kinds.POINT:
                    del under_way[member]
            found.test(solve, self._best)
            outcome = solve.members.outcome
            under_way = {k: own for k, own in under_way.items() if outcome[k] == Outcome.RUNNING}
        return proofs

    def _step(self, steps: Any, reduction: Reduction, target: float) -> Any:
        try:
            return steps.advance(target)
        except _stopping.STOPS:
            # There is no time to measure it now. The end of the solve compares it with the best.
            self.solve.move(reduction.member, reduction.point_from(steps.point()))
            raise

    def _nanoseconds_for_a_step(self, member: int) -> float:
        """By a count and not by a clock, so that a solve repeats."""
        operator = self.solve.system.operator
        sweep = _OF_AN_ENTRY * operator.entries + _OF_A_LINE * sum(operator.shape)
        return max(sweep * float(self.trials.allowed[member]), _ALWAYS_AFFORDED)

    def _plan(self, reduction: Reduction, nanoseconds: float, sharing: int) -> Any:
        """For one of so many that are under way together."""
        system = self.solve.system
        copies = 2 * bytes_of_copies(system)
        # A factor that is so quick to make has fewer bytes than this.
        wanted = min(int(4 * nanoseconds), _MOST_BYTES) + copies
        room = system.backend.allowance.at_once(sharing, wanted)
        return reduction.plan_interior(nanoseconds, room - copies)

    def records(self) -> Records:
        return {f"{self.name}/trials": self.trials}

    def restore(self, saved: Saved) -> None:
        saved.fill_if_saved(f"{self.name}/trials", self.trials)
