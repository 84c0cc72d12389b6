"""From some least-squares point of equalities to the shortest one."""

import numpy as np

from ..._arrays import place, reciprocal, rows_of, to_host
from ...engines.conjugate import Objective, Paths
from ...engines.conjugate.scaling import row_weights
from ...engines.sweeping import Sweeping
from ..result import Log
from ..state import Solve
from .accuracy import lengths
from .minimising import Minimising, alike
from .stage import Stage, Verdict

_VANISHED = 1e-5  # also the chance that a direction which A does not see is missed
_TIGHTENING = 0.03


class _Aside(Stage):
    """It works on another system, while x stays at the point that ``fitted`` found."""

    moves_x = False

    def __init__(self, solve: Solve, name: str, fitted: Minimising) -> None:
        super().__init__(solve, name, fitted.accuracy)
        self.fitted = fitted

    @np.errstate(over="ignore")
    def _log(self, members: np.ndarray, report: Sweeping) -> Log:
        """The caller is shown the residuals of x."""
        paths = self.fitted.paths.of(members)
        largest = to_host(abs(paths.residuals).max(axis=1) * paths.unit)
        squares = self.solve.members.last_squares[members]
        return Log(*(values.repeat(report.made) for values in (members, largest, squares)))


class RankTest(_Aside):
    """Solves A z = 0 from a random z, with scaled columns. A member passes if z vanishes: then its
    columns are independent, but for empty ones, and no other point fits as well."""

    def _objective(self) -> Objective:
        inverse_norms = reciprocal(self.accuracy.norms)
        return Objective(inverse_norms, inverse_norms)

    def _begin(self, members: np.ndarray) -> Paths:
        system, xp = self.solve.system, self.solve.system.xp
        draws = place(xp, np.random.default_rng(0).normal(size=system.operator.shape[1]))
        z = xp.ones((len(members), 1)) * self.engine.objective.of(members).scales * draws
        paths = self.engine.start(members, z, -self._values(members, z), None)
        paths.target = xp.full(len(members), _VANISHED * _TIGHTENING)
        paths.flat = xp.full(len(members), self.accuracy.precision)
        return paths

    @np.errstate(all="ignore")
    def _after_halt(self, members: np.ndarray) -> None:
        xp, paths = self.solve.system.xp, self.paths.of(members)
        left = lengths(paths.x * rows_of(self.accuracy.norms, members))
        largest = to_host(abs(paths.below).max(axis=1) * paths.unit)
        may_vanish = (largest <= to_host(paths.target)) & (largest > self.accuracy.precision * left)
        verdicts = np.where(may_vanish, Verdict.OPEN, Verdict.FAILED)
        self.standing.verdict[members] = np.where(left <= _VANISHED, Verdict.PASSED, verdicts)
        self.paths.target[place(xp, members)] = place(xp, largest * _TIGHTENING)


class Shortening(_Aside):
    """Solves A z = A x from 0, with unscaled columns, which leads to the shortest z. That system
    has a solution, so its rows may be weighted. A member passes when z has become its x."""

    def _objective(self) -> Objective:
        system, norms = self.solve.system, self.accuracy.norms
        if not system.operator.has_entries:
            return Objective(alike(norms), reciprocal(norms))
        weights = row_weights(system.operator, system.backend)
        norms = system.operator.backward(system.backend, weights, "Squared") ** 0.5
        return Objective(alike(norms), reciprocal(norms), weights)

    def _begin(self, members: np.ndarray) -> Paths:
        xp = self.solve.system.xp
        wanted, z = self._values(members, self.fitted.point(members)), self.point(members)
        paths = self.engine.start(members, z, wanted - self._values(members, z), None)
        # Finer than the fit, so that the two errors together still pass.
        largest = to_host(abs(wanted).max(axis=1)) / self.solve.system.row_count**0.5
        paths.target = place(xp, self.accuracy.negligible(largest) / 2)
        paths.flat = xp.full(len(members), self.accuracy.floor)
        return paths

    @np.errstate(all="ignore")
    def _after_halt(self, members: np.ndarray) -> None:
        wanted, _, sizes = self.fitted.measure(members, self.fitted.point(members))
        values, _, own_sizes = self.fitted.measure(members, self.point(members))
        sizes = sizes._replace(terms=sizes.terms + own_sizes.terms)  # both products round
        fits_as_well = self.accuracy.allows(lengths(values - wanted), sizes)
        self.standing.verdict[members[fits_as_well]] = Verdict.PASSED
        self._publish(members[fits_as_well])
        self._restart(members[~fits_as_well])
