"""``method="auto"``: start with the cheap method, watch its rate, and switch.

Each member moves through the stages on its own evidence, so it ends as it would alone.
"""

import numpy as np

from .._arrays import rows_of, to_host
from ..backends.protocol import Limits
from ..methods import presets
from ..methods.method import Method
from ..problem.matrix import Matrix
from .certificate import proves
from .outcomes import Outcome
from .run import Run
from .stage import Stage

# For rows that are nearly all one-sided, mixed, and nearly all equalities. Overshooting a
# half-space lands inside it; overshooting an equality only misses it on the other side.
_RELAXATIONS = (1.9, 1.5, 1.0)
_ROW_METHODS = {
    "cyclic": [presets.kaczmarz(relaxation=r) for r in _RELAXATIONS],
    "disjoint": [presets.kaczmarz(relaxation=r, order="disjoint") for r in _RELAXATIONS],
}
_ACCELERATED = presets.accelerated()
_ON_PRODUCTS = presets.landweber(momentum=True)
_LAST = 3  # the stage after the rows'

_WORK_PER_REVIEW = 100_000  # entries
_LARGEST_POLISH = 2 * 10**7  # entries


def auto_stages(run: Run, fresh: bool) -> list[Stage]:
    """Checkpoints store positions in this list, so it keeps its layout on every backend."""
    if run.problem.sets:
        return [_AutoStage(run, _ROW_METHODS["cyclic"][2])]
    system, order = run.system, run.backend.row_order
    has_entries = isinstance(system, Matrix) or system.has_entries
    stages: list[Stage] = [RowStage(run, method) for method in _ROW_METHODS[order or "cyclic"]]
    stages.append(MomentumStage(run, _ACCELERATED if has_entries else _ON_PRODUCTS))
    if order is None or not isinstance(system, Matrix) or not all(system.shape):
        run.age[run.stage < _LAST] = 0
        run.stage[:] = _LAST
    elif fresh:
        lower, upper = run.limits[:2]
        if lower is upper:
            run.stage[:] = 2
        elif lower.size and float(lower.max()) > -np.inf:
            width, m = upper - lower, system.shape[0]
            two_sided, equal = (to_host(rows.sum(axis=1)) for rows in (width < np.inf, width == 0))
            run.stage[:] = 1 * (two_sided > 0.1 * m) + (equal > 0.9 * m)
    return stages


def _sweeps_left(age: int, before: np.ndarray, now: np.ndarray, tol: float) -> np.ndarray:
    """At the rate between the middles of the last two stretches; 0 if there is only one."""
    with np.errstate(all="ignore"):
        rate = 0.5 * np.log(before[:, 1] / now[:, 1]) / (0.375 * age)
        digits = np.log(now[:, 0] / np.maximum(tol, 1e-16 * now[:, 0]))
        return np.where(rate > 0, digits / rate, np.inf)


def story(run: Run, stages: list[Stage]) -> str:
    """What ran, for any member."""
    ran = run.book("ran", (_LAST + 1,), bool).sum(axis=0)
    names = [str(stage.method) for stage, used in zip(stages, ran, strict=False) if used]
    names += ["polishing"] * bool("polished" in run.books and run.books["polished"].any())
    return f"auto: {', then '.join(names) or 'no sweep'}"


class _AutoStage(Stage):
    def __init__(self, run: Run, method: Method) -> None:
        super().__init__(run, method)
        if run.backend.row_order is not None and isinstance(run.system, Matrix):
            # On a tiny system a review costs as much as many sweeps, so the first comes later.
            work = run.system.entries + 10 * self.rows + 1
            later = 1 << (_WORK_PER_REVIEW // work).bit_length()
            self.first_review = min(max(later, self.first_review), 4 * self.first_review)

    def advance(self, members: np.ndarray, most: int) -> int:
        first = members[0]
        self.run.book("ran", (_LAST + 1,), bool)[first, self.run.stage[first]] = True
        return super().advance(members, most)


class RowStage(_AutoStage):
    """Over-relaxed projections on single rows, for as long as they promise to finish soon."""

    first_review = 16

    def review(self, members: np.ndarray, age: int, before: np.ndarray, now: np.ndarray) -> None:
        run = self.run
        slow = _sweeps_left(age, before, now, run.settings.tol) > max(4 * age, 400)
        leaving = members[slow | (age >= 1024)]
        if len(leaving):
            run.stage[leaving], run.age[leaving] = _LAST, 0
            run.book("windows", (2, 2))[leaving] = 0
            run.set_x(leaving, run.x_of(leaving))


class MomentumStage(_AutoStage):
    """Accelerated gradient steps on F, the weighted squared violation. On an infeasible system
    they tend to F's minimiser, whose residual is a certificate."""

    first_review = 64

    def without_columns(self, members: np.ndarray) -> None:
        super().without_columns(members)
        self._try_empty_rows(members)

    def review(self, members: np.ndarray, age: int, before: np.ndarray, now: np.ndarray) -> None:
        run = self.run
        stalled = self.stalled(members, age, before, now)
        if run.products.has_entries:
            with np.errstate(invalid="ignore"):
                level = abs(now[:, 1] - before[:, 1]) <= 0.01 * now[:, 1]
            self._try_residuals(members[level | stalled])
        if (cost := self._polish_cost()) is not None:
            # When the sweeps have cost as much as it would, or are sure to; then ever more rarely.
            last = run.book("polished", (), np.int64)
            slow = _sweeps_left(age, before, now, run.settings.tol) > 4 * cost
            due = ((age >= cost) | (slow & (4 * age >= cost))) & (age >= 8 * last[members])
            for member in members[(due | stalled) & (run.outcome[members] == Outcome.RUNNING)]:
                last[member] = age
                self._polish(np.array([member]))
        stuck = members[stalled & (run.outcome[members] == Outcome.RUNNING)]
        run.outcome[stuck] = Outcome.UNPROVED

    def _accept(self, members: np.ndarray, y: np.ndarray) -> None:
        run = self.run
        run.book("certificates", (self.rows,))[members] = y / abs(y).max(axis=1, keepdims=True)
        run.outcome[members] = Outcome.INFEASIBLE

    def _try(self, members: np.ndarray, y: np.ndarray) -> None:
        run = self.run
        passed = proves(run.products, run.exact_limits, y, members)
        passed &= run.outcome[members] != Outcome.INFEASIBLE
        if passed.any():
            self._accept(members[passed], to_host(y)[passed])

    def _try_empty_rows(self, members: np.ndarray) -> None:
        """They have no weight in F, but one whose limits leave out 0 is a proof by itself."""
        run, empty = self.run, self.run.products.norms() == 0
        if len(members) and empty.any():
            r = run.residuals(members)
            self._try(members, -r * (rows_of(empty, members) & (abs(r) > run.settings.tol)))

    def _try_residuals(self, members: np.ndarray) -> None:
        """y = -M r, without the entries that are only rounding noise."""
        if not len(members):
            return
        self._try_empty_rows(members)
        root = self.run.xp.sqrt(rows_of(self.engine.weights().rows, members))
        y = -root * self.run.residuals(members)
        self._try(members, root * y * (abs(y) > 1e-10 * abs(y).max(axis=1, keepdims=True)))

    def _polish_cost(self) -> float | None:
        """Roughly, in sweeps; None where polishing is out of reach."""
        system = self.run.system
        if not isinstance(system, Matrix) or not 0 < system.entries <= _LARGEST_POLISH:
            return None
        size, sweep = min(system.shape), 3 * system.entries + 10 * sum(system.shape)  # nanoseconds
        step = 6e5 + 100 * system.entries + min(size**3 / 100, 1000 * system.entries)
        return min(24 * step / sweep, 4096)

    def _polish(self, member: np.ndarray) -> None:
        from .polish import Scaled, polish  # SciPy's solvers take long to import

        run, system, tol = self.run, self.run.system, self.run.settings.tol
        assert isinstance(system, Matrix)
        unbounded = np.full((1, system.shape[1]), np.inf)
        limits = run.exact_limits
        limits = (
            limits if limits.low is not None else limits._replace(low=-unbounded, high=unbounded)
        )
        limits = Limits(*(to_host(rows_of(limit, member)) for limit in limits))
        scaled = Scaled(system if system.members is None else system.select(member), limits)
        x, y = polish(scaled, to_host(run.x_of(member))[0].astype(float), tol, run.is_out_of_time)
        if abs(x).max() > np.finfo(run.dtype).max:
            return
        run.set_x(member, x[None])
        if self.engine.violations(member)[0] <= tol:
            run.outcome[member] = Outcome.FEASIBLE
        elif y is not None:
            self._accept(member, y[None])
