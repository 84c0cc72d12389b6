"""What the scheduler and a backend say to each other."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._arrays import Array
from ..methods.method import Method
from ..problem.matrix import Matrix
from ..problem.products import Products
from ..problem.sets import ConvexSet
from .blocks import Blocks
from .weights import Weights


class Limits(NamedTuple):
    """Each array has one row for each member, or one for all, in the backend's memory."""

    lower: Array  # float64
    upper: Array
    low: Array | None  # of the iterate's type; both None if there is no box
    high: Array | None


class Task(NamedTuple):
    """What stays the same from one sweep to the next."""

    system: Matrix | Products
    limits: Limits
    sets: tuple[ConvexSet, ...]
    method: Method
    blocks: Blocks
    lop: float = -1.0  # a block makes no update unless a proximity exceeds this
    scales: Array | None = None  # for each member, a factor on the step rule's parameter
    waves: np.ndarray | None = None  # where the order's runs of rows with no common column start

    @property
    def weights_key(self) -> Hashable:
        kind = self.method._kind
        return (self.blocks.key, self.method._key["weights"] if kind == "diagonal" else kind)


@dataclass
class State:
    """The iterates, of shape (members, n). An engine changes them in place."""

    x: Array
    previous: Array | None = None  # these three only for momentum
    ahead: Array | None = None
    ages: Array | None = None


class Plan(NamedTuple):
    """Some sweeps, to be run with no return to the host. All arrays are on the host."""

    members: np.ndarray  # int32; the other arrays follow this list
    order: np.ndarray  # int32 (sweeps or 1, members or 1, visits)
    relaxations: np.ndarray  # (sweeps,)
    parameters: np.ndarray  # (sweeps,), of the step rule
    strings: int = 1
    shares: np.ndarray | None = None  # (rows,)
    awake: np.ndarray | None = None  # bool (members, blocks)
    target: float = -1.0  # a member leaves after the first sweep that ends within this


class Report(NamedTuple):
    missed: np.ndarray  # (members,): sweeps that ended with the target missed
    largest: np.ndarray  # (members, sweeps): the largest |r| met
    squares: np.ndarray  # (members, sweeps): the sum of the r^2 met
    proximities: np.ndarray | None  # (members, visits) when lopping; -1 for a block not read

    @staticmethod
    def size(plan: Plan, lopping: bool) -> int:
        return len(plan.members) * (1 + 2 * len(plan.relaxations) + lopping * plan.order.shape[2])

    @classmethod
    def within(cls, buffer: Array, plan: Plan, lopping: bool) -> "Report":
        """Views of one float64 buffer, so that a device can send its report in one copy."""
        count, sweeps = len(plan.members), len(plan.relaxations)
        end = count * (1 + 2 * sweeps)
        history = buffer[count:end].reshape(2, count, sweeps)
        proximities = buffer[end:].reshape(count, plan.order.shape[2]) if lopping else None
        return cls(buffer[:count], history[0], history[1], proximities)

    @classmethod
    def blank(cls, plan: Plan, lopping: bool, buffer: np.ndarray | None = None) -> "Report":
        buffer = np.empty(cls.size(plan, lopping)) if buffer is None else buffer
        buffer.fill(0)
        report = cls.within(buffer, plan, lopping)
        if report.proximities is not None:
            report.proximities.fill(-1)
        return report


class Engine(Protocol):
    """One task on one backend."""

    def pace(self, members: int) -> int:
        """How many sweeps make a plan of a fraction of a second. It never depends on a clock."""

    def sweep(self, plan: Plan) -> Report: ...

    def weights(self) -> Weights:
        """M and D, of a method that has one block."""

    def violations(self, members: np.ndarray) -> np.ndarray:
        """The most by which each member misses any row, summed in float64."""


class Backend(ABC):
    """Made anew for each solve, so it may keep working memory."""

    name: str
    xp: Any = np
    row_order: str | None = None  # the order in which single rows are quick; None: they are slow
    shares_cores = True  # several solves may run at once, in threads

    def __init__(self, threads: int, deterministic: bool = False) -> None:
        self.threads, self.deterministic = threads, deterministic

    @property
    def key(self) -> Hashable:
        """Tells apart what backends with different settings keep with one matrix."""
        return self.name

    @abstractmethod
    def engine(self, task: Task, state: State) -> Engine:
        """For a task whose system is a `Matrix`, and that has no sets."""

    @abstractmethod
    def products(self, matrix: Matrix) -> Products: ...

    def iterates(self, x: Array, dtype: np.dtype, shared: bool) -> Array:
        """A copy of x in the layout that suits a batch with a shared matrix, or with many."""
        return self.xp.array(x, dtype, order="C")

    def free_memory(self) -> int | None:
        """Bytes free in the backend's own memory; None if it works in the host's."""
        return None

    def fetch(self, loaders: Iterable[Callable[[], Matrix]]) -> Iterator[Matrix]:
        """The matrices in turn. A backend may load the next while one is in use."""
        return (load() for load in loaders)
