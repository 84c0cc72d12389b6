"""The phase that takes second-order steps; see the package `polish`."""

import copy
from dataclasses import dataclass

import numpy as np

from ... import _blas, _extension, _stopping
from ..._arrays import rows_of, to_host
from ...engines.protocol import Limits
from ..outcomes import Outcome
from ..records import Records, Saved
from ..state import Solve
from .base import Phase, Turn
from .sweeps import Sweeps

_LARGEST = 2 * 10**7  # entries
_WORK_IN_A_TURN = 30_000  # entries, over all its members
_BYTES_AN_ENTRY = 128
_BYTES_A_ROW_OR_COLUMN = 512
# From here on, one call into SciPy may take longer than a stop is allowed to.
_LONG_CALLS_ENTRIES, _LONG_CALLS_SIZE = 10**5, 1000


@dataclass
class Attempts:
    last_at: np.ndarray  # the sweeps after which each member was last sent here; 0 if never
    is_final: np.ndarray  # the sweeps had stalled by then


class Polishing(Phase):
    makes_sweeps = False

    def __init__(self, solve: Solve, name: str, sweeps: Sweeps) -> None:
        """What it finds must pass the stop test of ``sweeps``."""
        super().__init__(solve, name)
        self._sweeps = sweeps
        size = solve.system.size
        self.attempts = Attempts(np.zeros(size, np.int64), np.zeros(size, bool))

    @property
    def label(self) -> str | None:
        return "polishing" if self.attempts.last_at.any() else None

    def cost_in_sweeps(self) -> float | None:
        """Roughly; None where polishing is out of reach."""
        system = self.solve.system
        entries, shape = system.operator.entries, system.operator.shape
        if system.operator.matrix is None or not 0 < entries <= _LARGEST:
            return None
        if not system.backend.allowance.allows(2 * self._bytes()):
            return None
        # In nanoseconds. Checkpoints end as unbroken solves only while these stay as they are.
        sweep = 3 * entries + 10 * sum(shape)
        step = 6e5 + 100 * entries + min(min(shape) ** 3 / 100, 1000 * entries)
        return min(24 * step / sweep, 4096)

    def _bytes(self) -> int:
        """Besides the factors."""
        operator = self.solve.system.operator
        return _BYTES_AN_ENTRY * operator.entries + _BYTES_A_ROW_OR_COLUMN * sum(operator.shape)

    def next_members(self, waiting: np.ndarray) -> np.ndarray:
        return waiting[: _WORK_IN_A_TURN // self.solve.system.operator.sweep_work + 1]

    def advance(self, members: np.ndarray, most_sweeps: int) -> Turn:
        if self.cost_in_sweeps() is not None:  # a resumed solve may have less memory
            for member in members:
                self._polish(np.array([member]))
        return Turn(members)

    def _polish(self, member: np.ndarray) -> None:
        from .polish import Findings, Scaled, polish  # SciPy's solvers take long to import

        solve, system = self.solve, self.solve.system
        matrix = system.operator.select(member).matrix
        assert matrix is not None
        limits, allowance = self._limits_of(member), copy.copy(system.backend.allowance)
        allowance.keep(self._bytes())
        found = Findings(to_host(solve.iterates.of(member))[0].astype(float))
        on_host = matrix.placed(np)

        def work() -> None:
            polish(Scaled(on_host, limits, allowance), found, solve.settings.tol)

        threads = solve.settings.threads or _extension.default_threads()
        try:
            with _blas.limited(threads, min(matrix.shape)):
                if matrix.entries > _LONG_CALLS_ENTRIES or min(matrix.shape) > _LONG_CALLS_SIZE:
                    _stopping.in_background(work)
                else:
                    work()
        finally:
            x, certificate = found.x, found.certificate
            if fits := abs(x).max() <= np.finfo(system.dtype).max:
                solve.iterates.move(member, x[None], system.limits)
        if fits and self._sweeps.violations(member)[0] <= solve.settings.tol:
            solve.members.outcome[member] = Outcome.FEASIBLE
        elif fits and certificate is not None:
            solve.accept_proofs(member, certificate[None])

    def _limits_of(self, member: np.ndarray) -> Limits:
        """On the host, and with a box even if it is all of space."""
        limits = self.solve.system.exact_limits
        if limits.low is None:
            unbounded = np.full((1, self.solve.system.operator.shape[1]), np.inf)
            limits = limits._replace(low=-unbounded, high=unbounded)
        return Limits(*(to_host(rows_of(limit, member)) for limit in limits))

    def records(self) -> Records:
        return {f"{self.name}/attempts": self.attempts}

    def restore(self, saved: Saved) -> None:
        saved.fill(f"{self.name}/attempts", self.attempts)
