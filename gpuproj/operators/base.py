"""The interface of A."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeAlias

import numpy as np

from .._arrays import Array, place, to_host
from .._errors import InputError
from .._memory import Allowance, bytes_in
from .prepared import Store, prepared

if TYPE_CHECKING:
    from .matrix import Matrix

Entries: TypeAlias = Literal["Plain", "Absolute", "Squared", "Nonzero"]
"""What stands in for each entry a in a product: a, |a|, a^2, or 1 unless a is 0."""

ROW_WORK = 10  # what a row costs besides its entries, in entries


class BackendLike(Protocol):
    """What an operator sees of the backend that asks it a question."""

    xp: Any  # numpy or cupy: where the vectors are, and where the answers go
    threads: int
    allowance: Allowance

    @property
    def _cache_key(self) -> Hashable: ...

    def multiply(
        self, matrix: "Matrix", vectors: Array, entries: Entries, members: Array, transposed: bool
    ) -> Array:
        """A product with CSR rows, by the backend's own kernels. None stands for ones."""

    def fetch(self, loaders: Iterable[Callable[[], "Matrix"]]) -> Iterator["Matrix"]:
        """The matrices in turn. A backend may load the next while one is in use."""


class Operator(ABC):
    """A new kind sets ``shape`` and defines the two products. That serves ``auto``, Landweber's
    method and SIRT; each further answer that it gives opens more methods to it.

    An operator never changes, and holds nothing of a backend or a solve. Vectors are the rows of
    2-D arrays, and products are float64. Where each member has its own matrix, vector i goes with
    the matrix ``members[i]``, by default the i-th.
    """

    shape: tuple[int, int]
    dtype: np.dtype = np.dtype(np.float64)
    members: int | None = None  # how many have a matrix of their own; None if they share one
    has_entries = False  # the products take any `Entries`, not only "Plain"
    has_rows = False  # `part` works, so there can be blocks
    takes_none = False  # in its products, for a vector of ones
    chunk: int | None = None  # the work that `load` should take at a time; None if it cannot
    rows_together = 1  # a part is quickest if it is cut at multiples of this
    rows_of_a_block = 1  # if it is over 1, blocks of a multiple of this may need no rows in memory

    # Products

    @abstractmethod
    def forward(
        self, backend: BackendLike, x: Array, entries: Entries = "Plain", members: Array = None
    ) -> Array:
        """A x."""

    @abstractmethod
    def backward(
        self, backend: BackendLike, t: Array, entries: Entries = "Plain", members: Array = None
    ) -> Array:
        """A^T t."""

    def row_sums(self, backend: BackendLike, entries: Entries) -> Array:
        """Of shape (count, m)."""
        ones = None if self.takes_none else backend.xp.ones((self.count, self.shape[1]))
        return self.forward(backend, ones, self._answerable(backend, entries))

    def column_sums(self, backend: BackendLike, entries: Entries) -> Array:
        """Of shape (count, n)."""
        ones = None if self.takes_none else backend.xp.ones((self.count, self.shape[0]))
        return self.backward(backend, ones, self._answerable(backend, entries))

    def _answerable(self, backend: BackendLike, entries: Entries) -> Entries:
        if self.has_entries or entries == "Plain":
            return entries
        if entries == "Absolute" and _seems_nonnegative(self, backend):
            return "Plain"
        raise InputError(
            "sart weights need the sums of |A|, which a LinearOperator with negative entries "
            "cannot give; use 'landweber' or 'auto', or pass a matrix"
        )

    # Size

    @property
    def count(self) -> int:
        """The number of matrices."""
        return 1 if self.members is None else self.members

    @property
    def entries(self) -> int:
        """That a product with one vector reads; 0 if that is not known."""
        return 0

    @property
    def sweep_work(self) -> int:
        """What a sweep of one member costs, in entries."""
        return self.entries + ROW_WORK * self.shape[0] + 1

    @property
    def nbytes(self) -> int:
        """That it holds, without what has been prepared for it."""
        return bytes_in(self.__getstate__())

    @property
    def on_device(self) -> bool:
        """Whether the caller gave it in a GPU's memory."""
        return False

    # Rows

    @property
    def matrix(self) -> "Matrix | None":
        """Its rows, if they are all in memory. Then a backend's own sweep runs on them."""
        return None

    @property
    def stored(self) -> "Matrix | None":
        """Its rows, if they are in memory or mapped from a file."""
        return self.matrix

    def row_work(self) -> np.ndarray:
        """What each row costs, in entries."""
        return np.full(self.shape[0], self.sweep_work // max(self.shape[0], 1))

    def part(self, rows: np.ndarray) -> "Operator":
        """The same rows of every member's matrix, if it `has_rows`."""
        raise NotImplementedError

    def load(self, backend: BackendLike, groups: Iterable[np.ndarray]) -> Iterator["Matrix"]:
        """Each group of rows as CSR, if it `has_rows` but no `matrix`."""
        raise NotImplementedError

    def select(self, members: np.ndarray) -> "Operator":
        """The operator of some members."""
        return self

    # Kernels of its own

    def without_rows(self, backend: BackendLike, blocks: Any) -> "Operator | None":
        """A form that multiplies with no rows in memory, if it has one that can be cut into these
        ``blocks``, which are a `Method`'s."""
        return None

    def own_engine(self, backend: BackendLike, task: Any, iterates: Any) -> Any:
        """An `Engine` for the task; None leaves the choice to the backend."""
        return None

    # Memory. The answers here are those of an operator that needs none.

    def resident_bytes(self, backend: BackendLike) -> int:
        """That the backend must allocate to hold it whole."""
        return 0

    def is_resident(self, backend: BackendLike) -> bool:
        """Whether those bytes have been allocated already."""
        return True

    def resident(self, backend: BackendLike) -> "Operator":
        """Its quickest form, for where that fits."""
        return self

    # Identity

    @property
    def given(self) -> Any:
        """What ``Problem.A`` shows."""
        return self

    def identity(self, backend: BackendLike) -> Iterable[Array]:
        """Arrays that tell it from every other operator, for a checkpoint.

        By default they are products, rounded so that the order of their sums does not matter.
        """
        m, n = self.shape
        for product, size in ((self.forward, n), (self.backward, m)):
            probes = np.sin(np.outer([0.7, 1.9], np.arange(1, size + 1) ** 1.5))
            for probe in probes:
                for_each = place(backend.xp, np.tile(probe, (self.count, 1)))
                yield product(backend, for_each).astype(np.float32)

    def identities_in_version_1(self, backend: BackendLike) -> list[Iterable[Array]]:
        """Checkpoints of version 1 hold the digest of one of these."""
        probe = np.cos(np.arange(self.shape[1]))[None]
        return [[self.forward(backend, place(backend.xp, probe)).astype(np.float32)]]

    # Preparation

    @cached_property
    def store(self) -> Store:
        """Bounded by three copies of the entries and some vectors."""
        per_matrix = 3 * self.entries * (4 + self.dtype.itemsize) + 128 * sum(self.shape)
        return Store(self.count * per_matrix + 2**20)

    def refresh(self, backend: BackendLike) -> None:
        """Called before each solve: drop what was prepared, if the caller has changed A since."""
        return

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "store"}


@prepared
def squared_norms(operator: Operator, backend: BackendLike) -> Array:
    """Of the rows, with shape (count, m)."""
    return operator.row_sums(backend, "Squared")


@prepared
def norms(operator: Operator, backend: BackendLike) -> Array:
    """Of the rows. Without entries, only whether a row is empty can be told: 0 if it is, else 1."""
    if operator.has_entries:
        return backend.xp.ascontiguousarray(backend.xp.sqrt(squared_norms(operator, backend)))
    probe = np.random.default_rng(0).normal(size=(operator.count, operator.shape[1]))
    return 1.0 * (operator.forward(backend, place(backend.xp, probe)) != 0)


@prepared
def _seems_nonnegative(operator: Operator, backend: BackendLike) -> bool:
    """Without negative entries, no vector of signs gives a larger product than ones do."""
    rng, n = np.random.default_rng(0), operator.shape[1]
    sums = to_host(operator.row_sums(backend, "Plain"))
    for trial in range(24):
        signs = np.ones((operator.count, n))
        signs[:, rng.integers(0, n, max(n >> trial % 12, 1))] = -1
        product = to_host(operator.forward(backend, place(backend.xp, signs)))
        if not (abs(product) <= sums + 1e-4 * abs(sums)).all():
            return False
    return True
