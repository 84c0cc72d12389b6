"""The outer blocks of a system."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from ..._arrays import ranges
from ..._errors import InputError
from ...methods.method import Method
from ...operators import Operator
from ...operators.prepared import prepared


class Blocks:
    """Block b is the slots ``starts[b]`` to ``starts[b + 1]``, and slot s holds ``rows[s]``.

    ``rows`` is None where slot s holds row s. ``key`` tells this cut from others of one operator.
    """

    def __init__(self, starts: np.ndarray, rows: np.ndarray | None, key: Hashable) -> None:
        self.starts, self.rows, self._cache_key = starts, rows, key
        self.sizes = starts[1:] - starts[:-1]
        self.count, self.slots = len(self.sizes), int(starts[-1])
        self.longest = int(self.sizes.max(initial=0))

    @classmethod
    def of_sizes(cls, sizes: np.ndarray, rows: np.ndarray | None, key: Hashable) -> "Blocks":
        return cls(np.concatenate([[0], np.cumsum(sizes, dtype=np.int64)]), rows, key)

    @property
    def nbytes(self) -> int:
        return self.starts.nbytes + self.sizes.nbytes + getattr(self.rows, "nbytes", 0)

    @property
    def is_whole(self) -> bool:
        """One block, of all the rows in their order."""
        return self.count == 1 and self.rows is None

    def rows_in(self, blocks: Any = slice(None)) -> np.ndarray:
        """The rows of these blocks, end to end."""
        slots = ranges(self.starts[:-1][blocks], self.sizes[blocks])
        return slots if self.rows is None else self.rows[slots]

    def rows_of(self, block: int) -> np.ndarray:
        first, end = self.starts[block : block + 2]
        return np.arange(first, end) if self.rows is None else self.rows[first:end]

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Add up a value for each row (the last axis) within each block."""
        values = values if self.rows is None else values[..., self.rows]
        return np.add.reduceat(values, self.starts[:-1], axis=-1)


def blocks_for(operator: Operator, method: Method, rows: int) -> Blocks:
    """The blocks that a method asks for. ``rows`` counts A's and the sets."""
    return _cut(operator, (method._key["blocks"], rows), rows, blocks=method.blocks)


@prepared
def _cut(operator: Operator, key: Hashable, m: int, *, blocks: Any) -> Blocks:
    if not isinstance(blocks, tuple):
        size = min(blocks or m, m) or 1
        return Blocks(np.minimum(np.arange(0, m + size, size), m), None, key)
    for b, block in enumerate(blocks):
        if block[-1] >= m:
            raise InputError(f"blocks[{b}] names row {block[-1]}; the rows are 0 to {m - 1}")
    rows = np.concatenate([np.empty(0, np.int32), *blocks])
    if not (covered := np.bincount(rows, minlength=m) > 0).all():
        raise InputError(f"row {covered.argmin()} is in none of the blocks; add it to one")
    return Blocks.of_sizes(np.array([len(block) for block in blocks], np.int64), rows, key)
