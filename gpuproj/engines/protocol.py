"""What the solver and an engine say to each other."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._arrays import Array, namespace, place, rows_of
from .._memory import Allowance
from ..methods.method import Method
from ..operators import Entries, Operator
from ..operators.matrix import Matrix
from ..problem.sets import ConvexSet
from .costs import Workload
from .prepare.blocks import Blocks
from .traffic import Channel, Replay

NEVER = -1.0  # as a threshold for lopping, or as a target


class Limits(NamedTuple):
    """Each array has one row for each member, or one for all, in the backend's memory."""

    lower: Array  # float64
    upper: Array
    low: Array | None  # of the iterate's type; both None if there is no box
    high: Array | None

    def confine(
        self, x: Array, members: np.ndarray, reflect: bool = False, columns: Any = slice(None)
    ) -> Array:
        """Q, for some members' iterates or for some columns of them."""
        if self.low is None or self.high is None:
            return x
        xp = namespace(x)
        low, high = rows_of(self.low[:, columns], members), rows_of(self.high[:, columns], members)
        if reflect:
            x = xp.where(x < low, low + (low - x), xp.where(x > high, high - (x - high), x))
        return xp.minimum(xp.maximum(x, low), high)


@dataclass
class Momentum:
    previous: Array  # the iterate that the last sweep started from,
    ahead: Array  # and the point that it was carried on to
    since_restart: Array  # sweeps


@dataclass
class Iterates:
    """Of shape (members, n). An engine changes them in place."""

    x: Array
    momentum: Momentum | None = None

    def of(self, members: np.ndarray) -> Array:
        """A copy of some members' x."""
        return self.x[place(namespace(self.x), members)]

    def start_momentum(self) -> Momentum:
        if self.momentum is None:
            at_rest = namespace(self.x).zeros(len(self.x))
            self.momentum = Momentum(self.x.copy("K"), self.x.copy("K"), at_rest)
        return self.momentum

    def move(self, members: np.ndarray, x: Array, limits: Limits) -> None:
        """Put some members at new points, within the box, and drop their momentum."""
        xp = namespace(self.x)
        own, x = place(xp, members), limits.confine(place(xp, x).astype(self.x.dtype), members)
        self.x[own] = x
        if self.momentum is not None:
            self.momentum.previous[own] = x
            self.momentum.ahead[own] = x
            self.momentum.since_restart[own] = xp.zeros(len(own))


class SweepsPlanned(NamedTuple):
    """By which an engine judges what is worth preparing."""

    most: int = 1
    is_certain: bool = True  # or else a tolerance may end the solve much sooner


class Task(NamedTuple):
    """What stays the same from one sweep to the next."""

    operator: Operator
    limits: Limits
    sets: tuple[ConvexSet, ...]
    method: Method
    blocks: Blocks
    scales: Array | None = None  # for each member, a factor on the step rule's parameter
    waves: np.ndarray | None = None  # where the order's runs of rows with no common column start
    planned: SweepsPlanned = SweepsPlanned()

    @property
    def row_action(self) -> bool:
        """Whether every block is one row, whose step can go straight into x."""
        method = self.method
        needs_g = method.extrapolate or method.momentum or method._kind in ("sart", "equilibrated")
        return self.blocks.longest == 1 and not needs_g

    @property
    def lops_by_residual(self) -> bool:
        """The default threshold is ``tol``, which bounds residuals whatever the proximity."""
        return self.method.flagging is not None and self.method.flagging.threshold is None


class Plan(NamedTuple):
    """Some sweeps, to be run with no return to the host. All arrays are on the host."""

    members: np.ndarray  # int32; the other arrays follow this list
    first: int  # the first sweep's number
    order: np.ndarray  # int32 (sweeps or 1, members or 1, visits)
    relaxations: np.ndarray  # (sweeps,)
    parameters: np.ndarray  # (sweeps,), of the step rule
    strings: int = 1
    shares: np.ndarray | None = None  # (rows,)
    awake: np.ndarray | None = None  # bool (members, blocks)
    lop: float = NEVER  # a block makes no update unless a proximity exceeds this
    target: float = NEVER  # a member leaves after the first sweep that ends within this

    @property
    def sweeps(self) -> int:
        return len(self.relaxations)

    @property
    def visits(self) -> int:
        return self.order.shape[2]

    @property
    def has_own_orders(self) -> bool:
        """Whether members may be at different blocks, and so cannot share the reading of a row."""
        return self.order.shape[1] > 1


class Report(NamedTuple):
    """As the kernels have it. Where each part starts does not depend on the number of sweeps."""

    missed: np.ndarray  # (members,): sweeps that ended with the target missed
    proximities: np.ndarray | None  # (members, visits) when lopping; -1 for a block not read
    history: np.ndarray  # (sweeps, 2, members)

    @property
    def largest(self) -> np.ndarray:
        """(members, sweeps): the largest |r| met."""
        return self.history[:, 0].T

    @property
    def squares(self) -> np.ndarray:
        """(members, sweeps): the sum of the r^2 met."""
        return self.history[:, 1].T

    @staticmethod
    def blank(plan: Plan) -> np.ndarray:
        """One float64 buffer for a whole report, so that a device can send it in one copy."""
        count, visits = len(plan.members), 0 if plan.lop == NEVER else plan.visits
        buffer = np.zeros(count * (1 + visits + 2 * plan.sweeps))
        buffer[count : count * (1 + visits)] = -1
        return buffer

    @classmethod
    def within(cls, buffer: Array, plan: Plan) -> "Report":
        count, visits = len(plan.members), 0 if plan.lop == NEVER else plan.visits
        end = count * (1 + visits)
        proximities = None if plan.lop == NEVER else buffer[count:end].reshape(count, visits)
        return cls(buffer[:count], proximities, buffer[end:].reshape(plan.sweeps, 2, count))


class Engine(Protocol):
    """One task on one backend."""

    @property
    def takes_long_plans(self) -> bool:
        """Whether a plan may have more than one sweep."""

    def sweeps_in_a_plan(self, members: int, first: int) -> int:
        """How many, from the sweep ``first`` on, take a fraction of a second.

        This never depends on a clock."""

    def sweep(self, plan: Plan) -> Report: ...

    def violations(self, members: np.ndarray) -> np.ndarray:
        """The most by which each member misses any row, summed in float64."""


class Backend(ABC):
    """Made anew for each solve, so it may keep working memory. It fulfils `BackendLike`."""

    name: str
    xp: Any = np
    is_compiled = True
    shares_cores = True  # several solves may run at once, in threads
    channel: type[Channel] = Channel
    replay: type[Replay] = Replay

    def __init__(self, threads: int, deterministic: bool = False) -> None:
        self.threads, self.deterministic = threads, deterministic
        self.allowance = Allowance()

    @property
    def _cache_key(self) -> Hashable:
        """Tells apart what backends with different settings prepare for one operator."""
        return self.name

    @abstractmethod
    def engine(self, task: Task, iterates: Iterates) -> Engine:
        """For a task with its rows in memory, no sets, and only parts that have kernels."""

    @abstractmethod
    def multiply(
        self, matrix: Matrix, vectors: Array, entries: Entries, members: Array, transposed: bool
    ) -> Array: ...

    def starts_on_rows(self, work: Workload) -> bool:
        """Whether ``auto`` should begin with sweeps of single rows."""
        return self.is_compiled

    def has_room_to_replay(self, x: Array) -> bool:
        """A graph keeps temporaries of its own, a few times the size of the iterates."""
        return self.xp is not np and self.allowance.allows(4 * x.nbytes)

    def fetch(self, loaders: Iterable[Callable[[], Matrix]]) -> Iterator[Matrix]:
        return (load() for load in loaders)

    def lay_out(self, x: Array, is_shared: bool) -> Array:
        """The iterates in the layout that suits a batch with a shared matrix, or with many."""
        return self.xp.ascontiguousarray(x)

    def free_memory(self) -> int | None:
        """Bytes free in the backend's own memory; None if it works in the host's."""
        return None

    def bytes_an_entry(self, stored: np.dtype, wanted: np.dtype) -> int:
        """That its engine must allocate for rows of type ``stored``, with x of type ``wanted``."""
        return wanted.itemsize if self.is_compiled and stored != wanted else 0
