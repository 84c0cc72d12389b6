"""Everything that one solve knows, for all its members."""

import time
from functools import cached_property
from typing import Any

import numpy as np

from .. import _extension
from .._arrays import Array, namespace, on_device, place, rows_of, to_host
from .._errors import InputError
from ..backends import choose
from ..backends.engines import products_of
from ..backends.protocol import Limits, State
from ..backends.reference import confine, residuals
from ..backends.streaming import open_system
from ..problem import limits as checks
from ..problem.problem import Problem
from ..problem.products import Products
from .result import Log
from .settings import Settings

MAX_SWEEPS = 200_000  # where the caller gives no limit
_COLUMNS = ("outcome", "stage", "age", "sweeps", "steps", "rows_read")


def work_of(problem: Problem, members: int) -> int:
    """The entries that a sweep reads, over all members."""
    return getattr(problem._system, "entries", 0) * members


def checked_start(problem: Problem, x0: Any) -> tuple[Array | None, int | None]:
    """x0, and the size of the batch that it makes with the problem."""
    if x0 is None:
        return None, problem.batch_size
    x0 = checks.finite_vector("x0", x0, problem.shape[1], "columns")
    return x0, checks.batch_size({"the problem": problem.batch_size, "x0": checks.members_of(x0)})


class Run:
    """``books`` has the scheduler's arrays, a row for each member; with the state and the log
    they are all that a checkpoint needs."""

    def __init__(self, problem: Problem, x0: Any, settings: Settings, reflect: bool) -> None:
        self.started = time.perf_counter()
        self.problem, self.settings, self._reflect = problem, settings, reflect
        self.x0, self.batch_size = checked_start(problem, x0)
        self.size = size = 1 if self.batch_size is None else self.batch_size
        self.everyone = np.arange(size, dtype=np.int32)
        self.dtype: Any = settings.dtype or problem._system.dtype
        self.budget = MAX_SWEEPS if settings.max_sweeps is None else settings.max_sweeps
        self.to_device = problem._on_device or on_device(self.x0)

        name = choose.resolve(settings.backend, work_of(problem, size), self.to_device)
        threads = settings.threads or _extension.default_threads()
        self.backend = choose.backend_class(name)(threads, settings.deterministic)
        self.xp = self.backend.xp
        self.system = open_system(
            problem._system, self.backend, size, self.dtype, settings.max_memory
        )
        self.limits = self.exact_limits = self._place_limits()
        if self.dtype == np.float32 and self.limits.low is not None:
            self.limits = Limits(*self.limits[:2], *_inward(*self.limits[2:]))
        self.state = State(self.iterates(self.start(self.everyone)))

        table = np.zeros((len(_COLUMNS), size), np.int64)
        self.books: dict[str, np.ndarray] = {name: table[i] for i, name in enumerate(_COLUMNS)}
        self.outcome, self.stage, self.age, self.sweeps, self.steps, self.rows_read = (
            self.books.values()
        )
        self.counts = table[2:]  # those that every sweep adds to
        self.logs: list[Log] = []

    def seconds_left(self) -> float:
        limit = self.settings.time_limit
        return np.inf if limit is None else self.started + limit - time.perf_counter()

    def is_out_of_time(self) -> bool:
        return self.seconds_left() <= 0

    def book(self, name: str, shape: tuple[int, ...], dtype: Any = np.float64) -> np.ndarray:
        """A per-member array that starts as zeros, or as a checkpoint left it."""
        if name not in self.books:
            self.books[name] = np.zeros((self.size, *shape), dtype)
        elif self.books[name].shape != (self.size, *shape) or self.books[name].dtype != dtype:
            raise InputError(f"the checkpoint is damaged: its {name} do not fit this problem")
        return self.books[name]

    def iterates(self, x: Array) -> Array:
        shared = getattr(self.system, "members", None) is None
        return self.backend.iterates(place(self.xp, x), self.dtype, shared)

    def start(self, members: np.ndarray) -> Array:
        """Q(x0)."""
        xp, shape = self.xp, (len(members), self.problem.shape[1])
        if self.x0 is None:
            x = xp.zeros(shape, self.dtype)
        else:
            x = xp.broadcast_to(rows_of(_two_axes(place(xp, self.x0)), members), shape)
            if x.size and float(abs(x).max()) > float(np.finfo(self.dtype).max):
                raise InputError(f"x0 is too large for {self.dtype}; use dtype='float64'")
            x = x.astype(self.dtype)
        if self.limits.low is None:
            return x
        with np.errstate(all="ignore"):
            return confine(x, self.limits, members, self._reflect)

    def x_of(self, members: np.ndarray) -> Array:
        return self.state.x[place(self.xp, members)]

    def set_x(self, members: np.ndarray, x: Array) -> None:
        """Move some members to new points, put into the box, and drop their momentum."""
        own, state = place(self.xp, members), self.state
        x = confine(place(self.xp, x).astype(self.dtype), self.limits, members)
        state.x[own] = x
        if state.previous is not None and state.ahead is not None and state.ages is not None:
            state.previous[own], state.ahead[own], state.ages[own] = x, x, 0.0

    def for_caller(self, array: Array) -> Array:
        """A per-member array as the caller expects it: where the input was, and its shape."""
        if self.to_device:
            import cupy

            array = cupy.ascontiguousarray(cupy.asarray(array))
        else:
            array = np.ascontiguousarray(to_host(array))
        return array if self.batch_size is not None else array[0]

    @cached_property
    def products(self) -> Products:
        return products_of(self.backend, self.system)

    def residuals(self, members: np.ndarray, x: Array = None) -> Array:
        """r for A's rows, in float64."""
        v = self.products.forward(self.x_of(members) if x is None else x, members=members)
        lower, upper = (rows_of(limit, members) for limit in self.limits[:2])
        return residuals(v, lower, upper)

    def _place_limits(self) -> Limits:
        problem, xp = self.problem, self.xp
        lower = _two_axes(place(xp, problem.lower))
        upper = lower if problem.upper is problem.lower else _two_axes(place(xp, problem.upper))
        if problem.bounds is None:
            return Limits(lower, upper, None, None)
        return Limits(lower, upper, *(_two_axes(place(xp, end)) for end in problem.bounds))


def _two_axes(array: Array) -> Array:
    return array[None] if array.ndim == 1 else array


@np.errstate(over="ignore")
def _inward(low: Array, high: Array) -> tuple[Array, Array]:
    """The float32 box within a float64 one; where there is none, the nearest point."""
    xp = namespace(low)
    near_low, near_high = low.astype(np.float32), high.astype(np.float32)
    inner_low = xp.where(near_low < low, xp.nextafter(near_low, np.float32(np.inf)), near_low)
    inner_high = xp.where(near_high > high, xp.nextafter(near_high, np.float32(-np.inf)), near_high)
    if (empty := inner_low > inner_high).any():
        inner_low, inner_high = (
            xp.where(empty, near_low, inner_low),
            xp.where(empty, near_low, inner_high),
        )
    if ((inner_low == np.inf) | (inner_high == -np.inf)).any():
        raise InputError("the bounds are too large for float32; use dtype='float64'")
    return inner_low, inner_high
