"""The phase that takes second-order steps; see the package `polish`."""

from dataclasses import dataclass

import numpy as np

from ... import _blas, _stopping
from ..._arrays import to_host
from ..outcomes import Outcome
from ..records import Records, Saved
from ..state import Solve
from .base import Turn
from .on_host import OnHost, fits_on_host, limits_on_host, room_beside_copies
from .polish_sizes import LARGEST_FACTOR, MOST_PAIRS
from .sweeps import Sweeps
from .trend import Trend

_PRODUCTS_FOR_AN_ENTRY = 40  # that BLAS makes while a sweep passes one
# From here on, one call into SciPy may take longer than a stop is allowed to.
_LONG_CALLS_ENTRIES, _LONG_CALLS_SIZE = 10**5, 1000


@dataclass
class Attempts:
    last_at: np.ndarray  # the sweeps after which each member was last due here; 0 if never
    is_final: np.ndarray  # the sweeps had stalled by then


@dataclass
class Tries:
    count: np.ndarray  # a member that was due may have been decided on its way here


class Polishing(OnHost):
    def __init__(self, solve: Solve, name: str, sweeps: Sweeps) -> None:
        """What it finds must pass the stop test of ``sweeps``."""
        super().__init__(solve, name)
        self._sweeps = sweeps
        size = solve.system.size
        self.attempts = Attempts(np.zeros(size, np.int64), np.zeros(size, bool))
        self.tries = Tries(np.zeros(size, np.int64))

    @property
    def label(self) -> str | None:
        return "polishing" if self.tries.count.any() else None

    def cost_in_sweeps(self) -> float | None:
        """Roughly; None where polishing is out of reach."""
        system = self.solve.system
        entries, shape = system.operator.entries, system.operator.shape
        if not fits_on_host(system):
            return None
        # In nanoseconds. Checkpoints end as unbroken solves only while these stay as they are.
        sweep = 3 * entries + 10 * sum(shape)
        step = 6e5 + 100 * entries + min(min(shape) ** 3 / 100, 1000 * entries)
        return min(24 * step / sweep, 4096)

    def dense_step_in_sweeps(self) -> float:
        """Roughly, where its normal matrix is dense; else 0."""
        operator = self.solve.system.operator
        size, longer = sorted(operator.shape)
        if size > LARGEST_FACTOR or not operator.entries:
            return 0
        is_from_slabs = operator.entries**2 > MOST_PAIRS * longer
        products = size**2 * (size / 3 + longer * is_from_slabs)
        return products / _PRODUCTS_FOR_AN_ENTRY / operator.entries

    def plan_attempts(self, trend: Trend, is_stalled: np.ndarray) -> np.ndarray:
        """Which of the trend's members are due: when their sweeps have cost as much as this would,
        or are sure to, and then ever more rarely."""
        self.attempts.is_final[trend.members] = is_stalled
        if (cost := self.cost_in_sweeps()) is None:
            return np.zeros(len(trend.members), bool)
        is_slow = trend.sweeps_left(self.solve.settings.tol) > 4 * cost
        is_due = (trend.sweeps >= cost) | (is_slow & (4 * trend.sweeps >= cost))
        is_due &= trend.sweeps >= 8 * self.attempts.last_at[trend.members]
        is_due |= is_stalled
        self.attempts.last_at[trend.members[is_due]] = trend.sweeps
        return is_due

    def advance(self, members: np.ndarray, most_sweeps: int) -> Turn:
        if self.cost_in_sweeps() is not None:  # a resumed solve may have less memory
            for member in members:
                self.tries.count[member] += 1
                self._polish(np.array([member]))
        return Turn(members)

    def _polish(self, member: np.ndarray) -> None:
        from .polish import Findings, Scaled, polish  # SciPy's solvers take long to import

        solve, system = self.solve, self.solve.system
        matrix = system.operator.select(member).matrix
        assert matrix is not None
        limits, allowance = limits_on_host(system, member), room_beside_copies(system)
        found = Findings(to_host(solve.iterates.of(member))[0].astype(float))
        on_host = matrix.placed(np)

        def work() -> None:
            polish(Scaled(on_host, limits, allowance), found, solve.settings.tol)

        threads = solve.settings.most_threads
        try:
            with _blas.limited(threads, min(matrix.shape)):
                if matrix.entries > _LONG_CALLS_ENTRIES or min(matrix.shape) > _LONG_CALLS_SIZE:
                    _stopping.in_background(work)
                else:
                    work()
        finally:
            certificate = found.certificate
            fits = len(solve.move(member, found.x[None])) > 0
        if fits and self._sweeps.violations(member)[0] <= solve.settings.tol:
            solve.members.outcome[member] = Outcome.FEASIBLE
        elif fits and certificate is not None:
            solve.accept_proofs(member, certificate[None])

    def records(self) -> Records:
        return {f"{self.name}/attempts": self.attempts, f"{self.name}/tries": self.tries}

    def restore(self, saved: Saved) -> None:
        saved.fill(f"{self.name}/attempts", self.attempts)
        self.tries.count[:] = self.attempts.last_at > 0
        saved.fill_if_saved(f"{self.name}/tries", self.tries)
