"""A problem as one backend holds it."""

from typing import Any

import numpy as np

from .. import _extension
from .._arrays import Array, namespace, on_device, place, rows_of, to_host
from .._errors import InputError
from .._structs import threads_for
from ..engines import choose
from ..engines.costs import Workload
from ..engines.memory import Demand, set_up_memory
from ..engines.protocol import Backend, Limits
from ..engines.reference import residuals, size_of
from ..methods.method import Method
from ..operators import Operator
from ..problem import limits as checks
from ..problem.problem import Problem
from .settings import Settings


def checked_start(
    problem: Problem, x0: Any, seed: int | np.ndarray = 0
) -> tuple[Array | None, int | None]:
    """x0, and the size of the batch that it makes with the problem and the seeds."""
    if x0 is not None:
        x0 = checks.finite_vector("x0", x0, problem.shape[1], "columns")
    sizes = {
        "the problem": problem.batch_size,
        "x0": checks.members_of(x0),
        "seed": len(seed) if isinstance(seed, np.ndarray) else None,
    }
    return x0, checks.batch_size(sizes)


def workload_of(
    problem: Problem, method: Method | None, members: int, settings: Settings
) -> Workload:
    operator, planned = problem._operator, (settings.sweep_limit, not settings.may_stall)
    work = Workload.of(operator, members, settings.dtype or operator.dtype, method, *planned)
    work = work._replace(has_sets=bool(problem.sets), is_deterministic=settings.deterministic)
    return work._replace(max_memory=settings.max_memory)


class System:
    """It does not change during a solve. ``batch_size`` is None if there is no batch."""

    def __init__(
        self,
        problem: Problem,
        operator: Operator,
        x0: Array | None,
        batch_size: int | None,
        backend: Backend,
        dtype: np.dtype,
    ) -> None:
        self.problem, self.x0, self.batch_size, self.backend = problem, x0, batch_size, backend
        self.operator, self.dtype = operator, dtype
        self.xp = backend.xp
        self.size = 1 if batch_size is None else batch_size
        self.everyone = np.arange(self.size)  # NumPy indexes twice as fast with these as with int32
        self.row_count = problem.shape[0] + len(problem.sets)
        self.limits = self.exact_limits = _placed_limits(problem, self.xp)
        # How far each member's x lies outside a box that is too narrow to hold a float32.
        self.box_misses = np.zeros(self.size)
        if dtype == np.float32 and problem.bounds is not None:
            # Where the caller has the bounds, which saves a GPU the compiling of a dozen kernels.
            exact = _two_axes(problem.bounds[0]), _two_axes(problem.bounds[1])
            low, high = _rounded_inward(*exact)
            self.limits = self.limits._replace(low=place(self.xp, low), high=place(self.xp, high))
            self.box_misses += _misses_of(low, high, *exact)

    @classmethod
    def open(
        cls,
        problem: Problem,
        method: Method | None,
        x0: Array | None,
        batch_size: int | None,
        settings: Settings,
    ) -> "System":
        """On the backend that suits it, with A in the form that fits there."""
        operator, size = problem._operator, 1 if batch_size is None else batch_size
        work = workload_of(problem, method, size, settings)
        is_on_device = problem._on_device or on_device(x0)
        name = choose.resolve(settings.backend, work, settings.threads, is_on_device)
        threads = settings.threads or (
            threads_for(operator.entries) if size == 1 else _extension.default_threads()
        )
        backend = choose.backend_class(name)(threads, settings.deterministic)
        operator.refresh(backend)
        demand = Demand(size, settings.dtype or operator.dtype, method, problem.sets, settings.goal)
        operator = set_up_memory(operator, backend, demand, settings.max_memory)
        return cls(problem, operator, x0, batch_size, backend, demand.dtype)

    @classmethod
    def for_products(
        cls, problem: Problem, batch_size: int | None, x0: Array | None = None
    ) -> "System":
        """For a caller that only multiplies, in float64."""
        return cls.open(problem, Method(), x0, batch_size, Settings(max_sweeps=1, dtype=np.float64))

    def start(self, members: np.ndarray, reflect: bool) -> Array:
        """Q(x0)."""
        xp, shape = self.xp, (len(members), self.problem.shape[1])
        if self.x0 is None:
            x = xp.zeros(shape, self.dtype)
        else:
            x = xp.broadcast_to(rows_of(_two_axes(place(xp, self.x0)), members), shape)
            if x.size and float(abs(x).max()) > float(np.finfo(self.dtype).max):
                raise InputError(f"x0 is too large for {self.dtype}; use dtype='float64'")
            x = x.astype(self.dtype)
        with np.errstate(all="ignore"):
            return self.limits.confine(x, members, reflect)

    def residuals(self, x: Array, members: np.ndarray) -> Array:
        """r for A's rows, in float64."""
        v = self.operator.forward(self.backend, x, "Plain", members)
        return residuals(
            v, rows_of(self.limits.lower, members), rows_of(self.limits.upper, members)
        )

    @np.errstate(all="ignore")
    def violations(self, x: Array, members: np.ndarray) -> np.ndarray:
        """Of A's rows, from a product."""
        if not self.operator.shape[0]:
            return np.zeros(len(members))
        return to_host(size_of(self.residuals(x, members)).max(axis=1))

    def rounding_floors(self, x: Array, members: np.ndarray) -> Array:
        """For each of A's rows, the residual that rounding alone may leave at these points."""
        if self.operator.has_entries:
            terms = self.operator.forward(self.backend, abs(x), "Absolute", members)
        else:
            terms = abs(self.operator.forward(self.backend, x, "Plain", members))
        return 64 * np.finfo(self.dtype).eps * terms

    def for_caller(self, array: Array) -> Array:
        """A per-member array as the caller expects it: where the input was, and its shape."""
        if self.problem._on_device or on_device(self.x0):
            import cupy

            array = cupy.ascontiguousarray(cupy.asarray(array))
        else:
            array = np.ascontiguousarray(to_host(array))
        return array if self.batch_size is not None else array[0]


def _two_axes(array: Array) -> Array:
    return array[None] if array.ndim == 1 else array


def _placed_limits(problem: Problem, xp: Any) -> Limits:
    lower = _two_axes(place(xp, problem.lower))
    upper = lower if problem.upper is problem.lower else _two_axes(place(xp, problem.upper))
    if problem.bounds is None:
        return Limits(lower, upper, None, None)
    return Limits(lower, upper, *(_two_axes(place(xp, end)) for end in problem.bounds))


@np.errstate(over="ignore")
def _rounded_inward(low: Array, high: Array) -> tuple[Array, Array]:
    """The float32 box within a float64 one; where there is none, the nearest point."""
    xp = namespace(low)
    near_low, near_high = low.astype(np.float32), high.astype(np.float32)
    inner_low = xp.where(near_low < low, xp.nextafter(near_low, np.float32(np.inf)), near_low)
    inner_high = xp.where(near_high > high, xp.nextafter(near_high, np.float32(-np.inf)), near_high)
    if (empty := inner_low > inner_high).any():
        inner_low = xp.where(empty, near_low, inner_low)
        inner_high = xp.where(empty, near_low, inner_high)
    if ((inner_low == np.inf) | (inner_high == -np.inf)).any():
        raise InputError("the bounds are too large for float32; use dtype='float64'")
    return inner_low, inner_high


def _misses_of(inner_low: Array, inner_high: Array, low: Array, high: Array) -> np.ndarray:
    xp, is_narrow = namespace(low), inner_low == inner_high
    if not is_narrow.any():
        return np.zeros(1)
    point = xp.where(is_narrow, inner_low, 0.0)
    return to_host(xp.where(is_narrow, abs(residuals(point, low, high)), 0.0).max(axis=1))
