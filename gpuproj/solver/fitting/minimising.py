"""The phase that finds a least-squares point."""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Array, place, reciprocal, rows_of, to_host
from ...engines.conjugate import Objective, Paths
from ...engines.reference import residuals
from ..records import Records
from ..state import Solve
from .accuracy import Accuracy, Sizes, lengths
from .stage import Stage, Verdict


def alike(norms: Array) -> Array:
    """One scale for all the columns, under which x moves only within the span of A's rows."""
    return reciprocal(norms.max(axis=1, keepdims=True)) * (norms > 0)


@dataclass
class Starts:
    largest: np.ndarray  # each member's violation when it first came here


class Minimising(Stage):
    """Scaling the columns changes no residual, so it makes any fit quicker. But where several
    points fit equally well, only unscaled columns lead from 0 to the shortest."""

    def __init__(self, solve: Solve, name: str, accuracy: Accuracy, is_scaled: bool) -> None:
        """Unscaled, it is only for equalities with no box."""
        super().__init__(solve, name, accuracy)
        self.is_scaled = is_scaled
        lower, upper = solve.system.limits[:2]
        self.are_equalities = not is_scaled or lower is upper or bool((lower == upper).all())
        self.starts = Starts(np.zeros(solve.system.size))
        # As measured at each member's last halt. A checkpoint does not keep them.
        self.violations = np.full(solve.system.size, np.nan)

    def _objective(self) -> Objective:
        inverse_norms = reciprocal(self.accuracy.norms)
        if not self.is_scaled:
            return Objective(alike(self.accuracy.norms), inverse_norms)
        _, _, low, high = self.solve.system.exact_limits
        if low is None or high is None or ((low == -np.inf) & (high == np.inf)).all():
            return Objective(inverse_norms, inverse_norms)
        return Objective(inverse_norms, inverse_norms, low=low, high=high)

    @np.errstate(all="ignore")
    def measure(self, members: np.ndarray, x: Array) -> tuple[Array, Array, Sizes]:
        """A x, r, and their sizes."""
        values, limits = self._values(members, x), self.solve.system.limits
        r = residuals(values, rows_of(limits.lower, members), rows_of(limits.upper, members))
        return values, r, self.accuracy.sizes(members, x, values, r)

    def vanished(self, members: np.ndarray) -> np.ndarray:
        """Those whose misses are within ``tol``, and less than the rounding of their first. An x
        on its way to 0 fails the usual test, since its misfit stays in proportion to it."""
        if not len(members):
            return members
        _, r, _ = self.measure(members, self.point(members))
        largest = self.violations[members] = to_host(abs(r).max(axis=1))
        rounding = self.accuracy.noise * self.starts.largest[members]
        return members[largest <= np.minimum(rounding, self.accuracy.tol)]

    def _begin(self, members: np.ndarray) -> Paths:
        system, xp = self.solve.system, self.solve.system.xp
        is_new = self.standing.restarts[members] == 0
        x = xp.where(
            place(xp, is_new)[:, None], self.solve.iterates.of(members), self.point(members)
        )
        x = system.exact_limits.confine(x, members)
        values = self._values(members, x)
        paths = self._paths_from(members, x, values)
        largest = to_host(abs(paths.residuals).max(axis=1) * paths.unit)
        self.starts.largest[members[is_new]] = largest[is_new]
        # A guess at the size that A x will have, which each halt corrects.
        size = np.maximum(largest, to_host(abs(values).max(axis=1)))
        paths.target = place(xp, self._negligible(members, size) / 2)
        paths.flat = xp.full(len(members), max(self.accuracy.precision / 2, self.accuracy.floor))
        return paths

    def _negligible(self, members: np.ndarray, largest_value: np.ndarray) -> np.ndarray:
        """Where the best A x is 0, only the start gives a size to go by."""
        least = self.accuracy.noise * self.starts.largest[members]
        return self.accuracy.negligible(np.maximum(largest_value, least))

    @np.errstate(all="ignore")
    def _after_halt(self, members: np.ndarray) -> None:
        xp, paths = self.solve.system.xp, self.paths.of(members)
        _, r, sizes = self.measure(members, paths.x)
        self.violations[members] = to_host(abs(r).max(axis=1))
        own_r = paths.residuals * paths.unit[:, None]
        largest = to_host(abs(own_r).max(axis=1))
        target, flat = self._negligible(members, sizes.largest_value), self.accuracy.flat(sizes)
        was_lax = (largest <= to_host(paths.target)) | (flat < to_host(paths.flat))

        paths.flat = place(xp, flat)
        is_least = largest <= target
        if not is_least.all():
            is_least |= self.engine.is_flat(paths, members)
        passes = is_least & self.accuracy.allows(lengths(own_r - r), sizes)
        passes |= self.accuracy.is_solution(sizes, self.starts.largest[members])
        self.standing.verdict[members[passes]] = Verdict.PASSED

        # Those that halted on a guess go on as they were, to what is now known to be needed.
        own = place(xp, members)
        self.paths.target[own] = place(xp, target / 2)
        self.paths.flat[own] = place(xp, np.maximum(flat / 2, self.accuracy.floor))
        goes_on = ~is_least & was_lax & np.isfinite(sizes.misfit)
        self._restart(members[~passes & ~goes_on])

    def _records(self) -> Records:
        return super()._records() | {"starts": self.starts}
