"""The weights M and D."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ... import _stopping
from ..._arrays import Array, pack, place, reciprocal, to_host
from ..._errors import InputError
from ...methods.method import Diagonal
from ...operators import BackendLike, Entries, Operator
from ...operators.base import ROW_WORK, squared_norms
from ...operators.matrix import Matrix
from ...operators.prepared import prepared
from .blocks import Blocks
from .spectral import largest_eigenvalues

# D_j is 1 over the sum of these within the block; for the other weights it is 1.
COLUMN_SUMS: dict[str, Entries] = {"drop": "Nonzero", "sart": "Absolute"}

# For work on the entries in array code: the most at a time, and the temporaries of each.
_ENTRIES_AT_ONCE = 2**20
_BYTES_AN_ENTRY = 128


class Weights(NamedTuple):
    rows: Array  # (matrices, slots)
    columns: Array | None = None  # (matrices, n); None: ones


def weights_of_one_block(block: Operator, backend: BackendLike, kind: str) -> Weights:
    """For a block of all the operator's rows."""
    if kind == "equilibrated":
        weights = _equilibrated(block, backend)
    elif kind in COLUMN_SUMS:
        columns = reciprocal(block.column_sums(backend, COLUMN_SUMS[kind]))
        weights = Weights(row_weights(block, backend, kind), columns)
    else:
        weights = Weights(row_weights(block, backend, kind))
    return Weights(*(w if w is None else backend.xp.ascontiguousarray(w) for w in weights))


whole_weights = prepared(weights_of_one_block)


def row_weights(block: Operator, backend: BackendLike, kind: str) -> Array:
    if kind == "sart":
        return reciprocal(block.row_sums(backend, "Absolute"))
    if kind == "cav":
        return reciprocal(block.forward(backend, block.column_sums(backend, "Nonzero"), "Squared"))
    if kind == "landweber":
        squared_norm = largest_eigenvalues(
            lambda x: block.backward(backend, block.forward(backend, x)),
            (block.count, block.shape[1]),
            backend.xp,
        )
        return reciprocal(squared_norm) * backend.xp.ones((1, block.shape[0]))
    return reciprocal(squared_norms(block, backend))


def _equilibrated(block: Operator, backend: BackendLike) -> Weights:
    """Scale rows and columns in turn towards unit length, then the whole to unit norm."""
    rows = reciprocal(squared_norms(block, backend))
    for _ in range(3):
        columns = reciprocal(block.backward(backend, rows, "Squared"))
        rows = reciprocal(block.forward(backend, columns, "Squared"))
    root = backend.xp.sqrt(columns)
    squared_norm = largest_eigenvalues(
        lambda x: root * block.backward(backend, rows * block.forward(backend, root * x)),
        columns.shape,
        backend.xp,
        steps=10,
    )
    # Ten steps can fall a little short, and momentum is stable up to 4/3 of the safe step.
    return Weights(rows * reciprocal(1.05 * squared_norm), columns)


@prepared
def oblique_weights(operator: Operator, diagonal: Diagonal, *, backend: BackendLike) -> np.ndarray:
    """1 / sum_j (a_ij^2 / g_ij), for every row of every member, on the host."""
    m = operator.shape[0]
    sums = np.zeros(operator.count * m)
    for span, part in _few_rows_at_a_time(operator, backend):
        _stopping.check()
        entries = part.to_scipy().tocoo()
        rows = (span.start + entries.row.astype(np.int64)) % m
        counts = (entries.data != 0) & ~diagonal._sits_out(rows)
        if not counts.any():
            continue
        within, rows, columns = entries.row[counts], rows[counts], entries.col[counts]
        divisors = np.ravel(diagonal._g[rows, columns])
        if not divisors.all():
            k = np.argmin(divisors)
            raise InputError(f"g[{rows[k]}, {columns[k]}] is 0, but it must be positive where A is")
        terms = entries.data[counts].astype(float) ** 2 / divisors
        sums[span] = np.bincount(within, terms, span.stop - span.start)
    return reciprocal(sums).reshape(operator.count, m)


def _few_rows_at_a_time(operator: Operator, backend: BackendLike) -> Iterator[tuple[slice, Matrix]]:
    """They are counted over all the members' matrices."""
    host = None if operator.matrix is None else operator.matrix.placed(np)
    work = operator.row_work() if host is None else np.diff(host.offsets) + ROW_WORK
    spans = pack(work, _entries_at_once(backend))
    groups = (np.arange(span.start, span.stop) for span in spans)
    parts = operator.load(backend, groups) if host is None else map(host.take, groups)
    return zip(spans, parts, strict=True)


def check_diagonal(
    diagonal: Diagonal, blocks: Blocks, shape: tuple[int, int], backend: BackendLike
) -> None:
    g = diagonal._g
    if g.shape != shape:
        raise InputError(f"Diagonal's g has shape {g.shape}; this problem needs {shape}")
    ones, index_type = np.ones(blocks.slots), g.indices.dtype
    rows, starts = blocks.rows_in().astype(index_type), blocks.starts.astype(index_type)
    in_block = sparse.csr_array((ones, rows, starts), (blocks.count, shape[0]))
    for span in pack(in_block @ np.diff(g.indptr), _entries_at_once(backend)):
        _stopping.check()
        sums = (in_block[span] @ g).tocoo()
        if (off := abs(sums.data - 1) > 1e-6).any():
            k = off.argmax()
            raise InputError(
                f"column {sums.col[k]} of Diagonal's g sums to {sums.data[k]:g} in block "
                f"{span.start + sums.row[k]}; it must sum to 1"
            )


def landweber_weights(matrix: Matrix, blocks: Blocks, backend: BackendLike) -> Array:
    """1 / (its block's spectral norm)^2 for each slot of each member. Small blocks go together."""
    at_once, weights = _entries_at_once(backend), np.empty((matrix.count, blocks.slots))
    padded_rows = matrix.count * max(blocks.longest, ROW_WORK)
    for span in pack(blocks.sums(matrix.row_work()) + padded_rows, at_once):
        _stopping.check()
        part, sizes = matrix.part(blocks.rows_in(span)), blocks.sizes[span]
        slots = slice(blocks.starts[span.start], blocks.starts[span.stop])
        if len(sizes) == 1:
            weights[:, slots] = to_host(row_weights(part, backend, "landweber"))
        else:
            weights[:, slots] = _landweber_side_by_side(part, sizes)
    return place(backend.xp, weights)


def _landweber_side_by_side(matrix: Matrix, sizes: np.ndarray) -> np.ndarray:
    """Giving each block columns of its own turns them all into one block-diagonal matrix."""
    sizes, n = np.tile(sizes, matrix.count), matrix.shape[1]
    shape = (len(sizes), int(sizes.max()))
    block = np.repeat(np.arange(len(sizes)), sizes)
    padded = block * shape[1] + np.arange(len(block)) - (np.cumsum(sizes) - sizes)[block]
    entries = matrix.to_scipy().tocoo()
    used, columns = np.unique(block[entries.row] * n + entries.col, return_inverse=True)
    apart = sparse.csr_array(
        (entries.data.astype(float), (padded[entries.row], columns)), (np.prod(shape), len(used))
    )
    squared_norm = largest_eigenvalues(
        lambda t: (apart @ (apart.T @ t.ravel())).reshape(shape), shape, np
    )
    return reciprocal(squared_norm)[block, 0].reshape(matrix.count, -1)


def _entries_at_once(backend: BackendLike) -> int:
    return backend.allowance.at_once(_BYTES_AN_ENTRY, _ENTRIES_AT_ONCE)
