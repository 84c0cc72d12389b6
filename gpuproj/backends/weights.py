"""The weights M and D of one block, from its products."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._arrays import Array, reciprocal
from .._errors import InputError
from ..problem.matrix import Matrix
from ..problem.products import Entries, Products
from .blocks import Blocks
from .spectral import largest_eigenvalues

# D_j is 1 over the sum of these within the block; for the other weights it is 1.
COLUMN_SUMS: dict[str, Entries] = {"drop": "Nonzero", "sart": "Absolute"}


class Weights(NamedTuple):
    rows: Array  # (matrices, slots)
    columns: Array | None = None  # (matrices, n); None: ones


def block_weights(kind: str, block: Products) -> Weights:
    if kind == "equilibrated":
        return _equilibrated(block)
    entries = COLUMN_SUMS.get(kind)
    columns = reciprocal(block.backward(None, entries)) if entries else None
    return Weights(row_weights(kind, block), columns)


def row_weights(kind: str, block: Products) -> Array:
    if kind == "sart":
        return reciprocal(block.forward(None, "Absolute"))
    if kind == "cav":
        return reciprocal(block.forward(block.backward(None, "Nonzero"), "Squared"))
    if kind == "landweber":
        shape = (block.count, block.shape[1])
        squared = largest_eigenvalues(lambda x: block.backward(block.forward(x)), shape, block.xp)
        return reciprocal(squared) * block.xp.ones((1, block.shape[0]))
    return reciprocal(block.squared_norms())


def _equilibrated(block: Products) -> Weights:
    """Scale rows and columns in turn towards unit length, then the whole to unit norm."""
    rows = reciprocal(block.squared_norms())
    for _ in range(3):
        columns = reciprocal(block.backward(rows, "Squared"))
        rows = reciprocal(block.forward(columns, "Squared"))
    root = block.xp.sqrt(columns)
    squared = largest_eigenvalues(
        lambda x: root * block.backward(rows * block.forward(root * x)),
        columns.shape,
        block.xp,
        steps=10,
    )
    # Ten steps can fall a little short, and momentum is stable up to 4/3 of the safe step.
    return Weights(rows * reciprocal(1.05 * squared), columns)


def oblique_weights(matrix: Matrix, g: sparse.csr_array) -> np.ndarray:
    """1 / sum_j (a_ij^2 / g_ij), for every row of every member."""
    (m, _), entries = matrix.shape, matrix.to_scipy().tocoo()
    rows, columns, values = (a[entries.data != 0] for a in (entries.row, entries.col, entries.data))
    divisors = np.ravel(g[rows % max(m, 1), columns]) if len(rows) else np.ones(0)
    if not divisors.all():
        k = np.argmin(divisors)
        raise InputError(f"g[{rows[k] % m}, {columns[k]}] is 0, but it must be positive where A is")
    sums = np.bincount(rows, values.astype(float) ** 2 / divisors, matrix.count * m)
    return reciprocal(sums).reshape(matrix.count, m)


def check_diagonal(g: sparse.csr_array, blocks: Blocks, shape: tuple[int, int]) -> None:
    if g.shape != shape:
        raise InputError(f"Diagonal's g has shape {g.shape}; this problem needs {shape}")
    ones = np.ones(blocks.slots)
    in_block = sparse.csr_array((ones, blocks.rows_in(), blocks.starts), (blocks.count, shape[0]))
    sums = (in_block @ g).tocoo()
    if (off := abs(sums.data - 1) > 1e-6).any():
        k = off.argmax()
        raise InputError(
            f"column {sums.col[k]} of Diagonal's g sums to {sums.data[k]:g} in block "
            f"{sums.row[k]}; it must sum to 1"
        )


def landweber_weights(matrix: Matrix, blocks: Blocks) -> np.ndarray:
    """1 / (spectral norm)^2 for all the blocks of all the members at once, for each slot.

    Giving each block columns of its own turns them into one block-diagonal matrix.
    """
    (m, n), count = matrix.shape, matrix.count * blocks.count
    rows = (np.arange(matrix.count)[:, None] * m + blocks.rows_in()).ravel()
    entries = matrix.placed(np).take(rows).to_scipy().tocoo()
    sizes = np.tile(blocks.sizes, matrix.count)
    block = np.repeat(np.arange(count), sizes)
    padded = block * blocks.longest + np.arange(len(rows)) - (np.cumsum(sizes) - sizes)[block]
    own, columns = np.unique(block[entries.row] * n + entries.col, return_inverse=True)
    shape = (count, blocks.longest)
    apart = sparse.csr_array(
        (entries.data.astype(float), (padded[entries.row], columns)), (np.prod(shape), len(own))
    )
    squared = largest_eigenvalues(
        lambda t: (apart @ (apart.T @ t.ravel())).reshape(shape), shape, np
    )
    return reciprocal(squared)[block, 0].reshape(matrix.count, -1)
