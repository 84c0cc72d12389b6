"""The phase that factors, for members on which the sweeps crawl."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ... import _blas, _stopping
from ..._arrays import place, rows_of, to_host
from ..phases.base import Turn
from ..phases.on_host import OnHost, fits_on_host, limits_on_host, room_beside_copies
from ..records import Records, Saved
from ..state import Solve
from .ascending import Ascending
from .ending import conclude, conclude_compromise

if TYPE_CHECKING:
    from ..phases.polish.least_squares import LeastSquares
    from .lagrangian import Found

_USUAL_STEPS = 40
_PRODUCTS_FOR_AN_ENTRY = 16  # of a dense factor, that take as long as an entry of a sweep
_WORK_OF_A_STEP = 5 * 10**5  # in entries, besides its factor
_LONG_CALLS_SIZE = 1000  # a larger factor may take longer than a stop is allowed to


@dataclass
class Visits:
    has_come: np.ndarray  # each member comes once
    has_factored: np.ndarray


class Newton(OnHost):
    def __init__(self, solve: Solve, name: str, ascending: Ascending) -> None:
        super().__init__(solve, name)
        self._ascending = ascending
        self.visits = Visits(*np.zeros((2, solve.system.size), bool))
        self._shared: tuple[LeastSquares, np.ndarray] | None = None

    @property
    def label(self) -> str | None:
        return self.name if self.visits.has_factored.any() else None

    @property
    def is_possible(self) -> bool:
        return not self.solve.system.problem.sets and fits_on_host(self.solve.system)

    def cost_in_sweeps(self) -> float:
        """For one member, if the factor is dense."""
        system = self.solve.system
        factor = min(system.operator.shape) ** 3 / 3 / _PRODUCTS_FOR_AN_ENTRY
        sweep = self._ascending.engine.sweep_work(system.size) / system.size
        return _USUAL_STEPS * (factor + _WORK_OF_A_STEP) / sweep

    def advance(self, members: np.ndarray, most_sweeps: int) -> Turn:
        if self.is_possible:  # a resumed solve may have less memory
            threads = self.solve.settings.most_threads
            with _blas.limited(threads, min(self.solve.system.operator.shape)):
                for member in members[:, None]:
                    self._visit(member)
        self.visits.has_come[members] = True
        return Turn(members)

    def _visit(self, member: np.ndarray) -> None:
        if (found := self._find(member)) is None:
            return
        moved = self.solve.move(member, found.x[None])
        if found.is_compromise:
            conclude_compromise(self.solve, moved)
        else:
            conclude(self.solve, moved, np.full(len(moved), found.rounding))

    def _find(self, member: np.ndarray) -> "Found | None":
        from .lagrangian import Polyhedron, find_nearest  # SciPy's solvers take long to import

        system, ascending = self.solve.system, self._ascending
        least_squares, norms = self._least_squares(member)
        if not least_squares.is_direct:
            return None
        self.visits.has_factored[member] = True
        own, steps = place(system.xp, member), rows_of(ascending.engine.terms.steps, member)
        y = to_host(steps * ascending.duals.multipliers[own])[0] * norms
        point, x = to_host(rows_of(ascending.points, member))[0], to_host(ascending.duals.x[own])[0]
        limits, target = limits_on_host(system, member), float(ascending.duals.target[own][0])

        @np.errstate(all="ignore")
        def work() -> "Found | None":
            polyhedron = Polyhedron.of(least_squares, norms, limits)
            try:
                return find_nearest(polyhedron, point, x, y, target, self.solve.settings.tol)
            except np.linalg.LinAlgError:
                return None

        is_long = min(system.operator.shape) > _LONG_CALLS_SIZE
        return _stopping.in_background(work) if is_long else work()

    def _least_squares(self, member: np.ndarray) -> tuple["LeastSquares", np.ndarray]:
        """On the member's rows with unit length, and the norms that they had."""
        from ..phases.polish.least_squares import LeastSquares
        from .lagrangian import with_unit_rows

        system = self.solve.system
        if self._shared is None or system.operator.members is not None:
            matrix = system.operator.select(member).matrix
            assert matrix is not None
            unit_rows, norms = with_unit_rows(matrix.to_scipy())
            self._shared = LeastSquares(unit_rows, room_beside_copies(system)), norms
        return self._shared

    def records(self) -> Records:
        return {f"{self.name}/visits": self.visits}

    def restore(self, saved: Saved) -> None:
        saved.fill(f"{self.name}/visits", self.visits)
