"""The sparse matrices of PyTorch and JAX, as SciPy's or, on a GPU, as CuPy's.

Neither library is imported: whoever holds one of their matrices has done that.
"""

import math
import sys
from typing import Any

import numpy as np
from scipy import sparse

from .. import _checks
from .._arrays import Array, on_device, to_host
from .._errors import InputError


def convert(a: Any) -> Any:
    """A matrix, or a list of them for a batch. Whatever is not theirs is passed through."""
    torch, jax = sys.modules.get("torch"), sys.modules.get("jax.experimental.sparse")
    if torch and isinstance(a, torch.Tensor) and a.layout != torch.strided:
        return _from_torch(a.detach(), torch)
    if jax and isinstance(a, jax.JAXSparse):
        return _from_jax(a, jax)
    return a


def _from_torch(a: Any, torch: Any) -> Any:
    _check_axes(a.shape, a.dense_dim())
    if a.dtype == torch.bfloat16:  # which NumPy does not have
        a = a.float()
    if a.layout == torch.sparse_csr and a.ndim == 2:
        values, columns, offsets = map(_array, (a.values(), a.col_indices(), a.crow_indices()))
        return _compressed(values, columns, offsets, tuple(a.shape))
    if a.layout != torch.sparse_coo and a.ndim == 3:
        return [_from_torch(member, torch) for member in a.unbind()]
    a = a.to_sparse_coo()
    return _from_entries(_array(a._values()), _array(a._indices()), tuple(a.shape))


def _from_jax(a: Any, jax: Any) -> Any:
    _check_axes(a.shape, 0)
    if isinstance(a, jax.COO):
        a = jax.BCOO((a.data, np.stack([a.row, a.col], axis=1)), shape=a.shape)
    elif isinstance(a, jax.CSR):
        a = jax.BCSR((a.data, a.indices, a.indptr), shape=a.shape)
    elif isinstance(a, jax.CSC):
        return _from_jax(a.T, jax).T
    a = a.to_bcoo() if isinstance(a, jax.BCSR) else a
    a = a.update_layout(n_batch=0, n_dense=0, on_inefficient=None)
    values = a.data.astype(np.float32) if a.dtype.name == "bfloat16" else a.data
    values, places = _array(values), _array(a.indices)
    is_entry = (to_host(places) < a.shape).all(axis=1)  # JAX pads with indices out of range
    return _from_entries(values[is_entry], places[is_entry].T, a.shape)


def _array(part: Any) -> Array:
    return _checks.real_array("A", part)


def _check_axes(shape: tuple[int, ...], dense_axes: int) -> None:
    if len(shape) not in (2, 3):
        raise InputError(f"A has shape {tuple(shape)}; it must be (m, n), or (B, m, n) for a batch")
    if dense_axes:
        raise InputError("A is a hybrid tensor, with dense axes; make it all sparse or all dense")


def _compressed(values: Array, columns: Array, offsets: Array, shape: tuple[int, ...]) -> Any:
    if on_device(values):
        from cupyx.scipy.sparse import csr_matrix

        return csr_matrix((_widened(values), columns, offsets), shape=shape, copy=True)
    try:
        return sparse.csr_array((_widened(values), columns, offsets), shape=shape, copy=True)
    except ValueError as error:
        raise InputError(f"A is not a sound sparse matrix: {error}") from error


def _from_entries(values: Array, places: Array, shape: tuple[int, ...]) -> Any:
    """``places`` has a row for each axis. Entries in the same place are summed, on the host."""
    index, (m, n) = to_host(places).astype(np.int64), shape[-2:]
    for axis, size in zip(index, shape, strict=True):
        _checks.refuse("A's indices", axis, (axis < 0) | (axis >= size), "that is out of range")
    rows = index[0] if len(shape) == 2 else index[0] * m + index[1]
    whole = sparse.csr_array(
        (_widened(to_host(values)), (rows, index[-1])), (math.prod(shape[:-1]), n)
    )
    parts = [whole] if len(shape) == 2 else [whole[b * m : (b + 1) * m] for b in range(shape[0])]
    if on_device(values):
        from cupyx.scipy.sparse import csr_matrix

        parts = [csr_matrix(part) for part in parts]
    return parts[0] if len(shape) == 2 else parts or np.empty(shape)


def _widened(values: Array) -> Array:
    """SciPy has no sparse matrices of float16, and CuPy none of integers."""
    return values if values.dtype in (np.float32, np.float64) else values.astype(np.float64)
