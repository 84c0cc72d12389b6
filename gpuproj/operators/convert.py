"""From whatever a user calls a matrix to a checked `Matrix`."""

import copy
from typing import Any

import numpy as np
from scipy import sparse

from .. import _checks, _extension
from .._arrays import Array, namespace, on_device, place, to_host
from .._errors import InputError
from .._structs import Struct, constant, threads_for
from . import foreign
from .matrix import Matrix

MAX_SIZE = 2**31 - 2**20  # rows or columns; the number of entries is not limited
_ENTRIES_TO_COUNT_AT_ONCE = 2**16
_MAX_VALUE = {4: float(np.finfo("f4").max), 8: 1e150}  # a row's squared norm must be finite


def is_sparse(a: Any) -> bool:
    return sparse.issparse(a) or type(a).__module__.startswith("cupyx.scipy.sparse")


def as_matrix(a: Any) -> Matrix:
    """Check ``a`` and bring it to the one form. Arrays that have that form are not copied."""
    if isinstance(a, Matrix):
        return a
    a = [foreign.convert(part) for part in a] if isinstance(a, list | tuple) else foreign.convert(a)
    if is_sparse(a):
        return _from_sparse(a)
    if isinstance(a, list) and any(map(is_sparse, a)):
        return _from_list(a)
    return _from_dense(_checks.real_array("A", a))


def value_type(dtype: Any) -> np.dtype:
    """In which an A of this type is held: float32 stays, and all else becomes float64."""
    given = _checks.real_type("A", dtype)
    return np.dtype(np.float32 if given.kind == "f" and given.itemsize == 4 else np.float64)


def _floats(values: Array) -> Array:
    dtype = value_type(values.dtype)
    return values if _is_plain(values, dtype) else namespace(values).array(values, dtype, order="C")


def _is_plain(array: Array, dtype: Any) -> bool:
    """Whether the kernels can read it as it is."""
    is_aligned = on_device(array) or array.flags.aligned
    return array.dtype == dtype and array.flags.c_contiguous and is_aligned


def check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) != 2:
        raise InputError(f"A has shape {shape}; it must be (m, n), or (B, m, n) for a dense batch")
    if max(shape) > MAX_SIZE:
        raise InputError(f"A has shape {shape}; rows and columns are limited to {MAX_SIZE:,}")


def _from_dense(a: Array) -> Matrix:
    shape = a.shape[1:] if a.ndim == 3 else a.shape
    check_shape(shape)
    a = _floats(a)
    if a.ndim == 2 and a.size > 4096 and not on_device(a) and _is_mostly_zero(a):
        return _from_sparse(sparse.csr_array(a))
    members = len(a) if a.ndim == 3 else None
    rows = shape[0] * (1 if members is None else members)
    offsets = namespace(a).arange(rows + 1, dtype=np.int64) * shape[1]
    return without_flaws(Matrix(a.reshape(-1), None, offsets, shape, members))


def _is_mostly_zero(a: np.ndarray) -> bool:
    """Of a full matrix, little more than a quarter is read."""
    found, rows = 0, _ENTRIES_TO_COUNT_AT_ONCE // a.shape[1] + 1
    for first in range(0, len(a), rows):
        found += int(np.count_nonzero(a[first : first + rows] != 0))
        if found >= a.size // 4:
            return False
    return True


def _from_list(matrices: list[Any] | tuple[Any, ...]) -> Matrix:
    parts = []
    for b, a in enumerate(matrices):
        try:
            a = a if is_sparse(a) else sparse.csr_array(_floats(_checks.real_array("A", a)))
            parts.append(_unchecked_csr(a))
        except ValueError as error:
            raise InputError(f"matrix {b} of A: {error}") from error
        if parts[b].shape != parts[0].shape:
            raise InputError(
                f"A[{b}] has shape {parts[b].shape} but A[0] has {parts[0].shape}; "
                "use solve_many for problems of different shapes"
            )
    xp = namespace(*(part.values for part in parts))
    values, columns, offsets = (
        xp.concatenate([place(xp, getattr(part, name)) for part in parts])
        for name in ("values", "columns", "offsets")
    )
    offsets = offsets.reshape(len(parts), -1).astype(np.int64)
    before = xp.cumsum(offsets[:, -1]) - offsets[:, -1]
    offsets = xp.concatenate([offsets[0, :1], (offsets[:, 1:] + before[:, None]).ravel()])
    return without_flaws(Matrix(values, columns, offsets, parts[0].shape, len(parts)))


def _from_sparse(a: Any) -> Matrix:
    return without_flaws(_unchecked_csr(a))


def _unchecked_csr(a: Any) -> Matrix:
    """Sound offsets and values of the right type; the entries are still to be looked at."""
    check_shape(a.shape)
    value_type(a.dtype)
    a = _on_this_device(a)
    if a.format != "csr":
        _check_convertible(a)
        a = a.tocsr()
    return from_arrays(a.data, a.indices, a.indptr, a.shape)


def _on_this_device(a: Any) -> Any:
    """A sparse matrix of CuPy's may lie on another GPU than the current one."""
    if sparse.issparse(a) or a.data.device == (cupy := namespace(a.data)).cuda.Device():
        return a
    moved = copy.copy(a)
    vars(moved).update({name: place(cupy, v) for name, v in vars(a).items() if on_device(v)})
    return moved


def from_arrays(
    values: Array,
    columns: Array,
    offsets: Array,
    shape: tuple[int, int],
    members: int | None = None,
) -> Matrix:
    """It shares all three arrays or none. SciPy sorts a matrix in place at will, and with one of
    them copied, that would pair the values with the wrong columns."""
    entries = _check_offsets(
        values, columns, offsets, shape[0] * (1 if members is None else members)
    )
    given = _checks.real_array("A", values[:entries]), columns[:entries], offsets
    if columns.dtype != np.int32:
        _check_range("A.indices", given[1], shape[1])
    is_narrow = offsets.dtype == np.int32 or (columns.dtype != np.int32 and entries < 2**31)
    types = value_type(values.dtype), np.int32, np.int32 if is_narrow else np.int64
    if all(map(_is_plain, given, types)):
        values, columns, offsets = given
    else:
        values, columns, offsets = (
            namespace(a).array(a, t) for a, t in zip(given, types, strict=True)
        )
    return Matrix(values, columns, offsets, (int(shape[0]), int(shape[1])), members)


def _check_convertible(a: Any) -> None:
    """SciPy's conversions trust the indices, and crash on bad ones."""
    if a.format == "coo":
        if not a.row.shape == a.col.shape == a.data.shape:
            raise InputError("A.row, A.col and A.data differ in length; rebuild the matrix")
        _check_range("A.row", a.row, a.shape[0])
        _check_range("A.col", a.col, a.shape[1])
    elif a.format in ("csc", "bsr"):
        major, minor = a.shape[::-1] if a.format == "csc" else np.floor_divide(a.shape, a.blocksize)
        entries = _check_offsets(a.data, a.indices, a.indptr, major)
        _check_range("A.indices", a.indices[:entries], minor)


def _check_range(name: str, index: Array, size: int) -> None:
    if index.size and not 0 <= int(index.min()) <= int(index.max()) < size:
        bad = (index < 0) | (index >= size)
        _checks.refuse(name, index, bad, f"that index is out of range: use 0 to {size - 1}")


def _check_offsets(values: Array, index: Array, offsets: Array, rows: int) -> int:
    """Return the number of entries."""
    if index.dtype.kind not in "iu" or offsets.dtype.kind not in "iu" or index.ndim != 1:
        raise InputError("A.indices and A.indptr must be flat arrays of integers")
    if offsets.shape != (rows + 1,):
        raise InputError(f"A.indptr has shape {offsets.shape}; it needs {rows + 1} entries")
    if (falls := offsets[1:] < offsets[:-1]).any():
        at = _checks.first_index(falls)[0] + 1
        raise InputError(f"A.indptr[{at}] is below the entry before it; rebuild the matrix")
    entries = int(offsets[-1])
    if int(offsets[0]) != 0 or entries > min(len(values), len(index)):
        raise InputError(
            f"A.indptr runs from {int(offsets[0])} to {entries}, but A has {len(values)} values "
            f"and {len(index)} indices; rebuild the matrix"
        )
    return entries


def without_flaws(matrix: Matrix) -> Matrix:
    """Refuse bad entries, and add up duplicates in a copy."""
    if _extension.native and not on_device(matrix.values):
        flaws = _find_flaws(matrix)
        if not flaws:
            return matrix
        if flaws != constant("kDuplicate"):
            _check_entries(matrix)
    else:
        _check_entries(matrix)
        if _is_sorted(matrix):
            return matrix
    summed = matrix.to_scipy().copy()
    summed.sum_duplicates()
    merged = from_arrays(summed.data, summed.indices, summed.indptr, matrix.shape, matrix.members)
    _check_entries(merged)
    return merged.placed(namespace(matrix.values))


def _find_flaws(matrix: Matrix) -> int:
    limit = _MAX_VALUE[matrix.dtype.itemsize]
    found = np.zeros(1, np.int64)
    search = Struct("Flaws", matrix.dtype).set(**matrix.fields(), largest=limit, found=found)
    search.set(m=len(matrix.offsets) - 1, stacked=False)
    search.run("find_flaws", threads_for(len(matrix.values)))
    return int(found[0])


def _check_entries(matrix: Matrix) -> None:
    if matrix.columns is not None:
        _check_range("A.indices", matrix.columns, matrix.shape[1])
    check_values(matrix)


def check_values(matrix: Matrix) -> None:
    values, columns = matrix.values, matrix.columns
    limit = _MAX_VALUE[matrix.dtype.itemsize]
    if values.size and not -limit <= float(values.min()) <= float(values.max()) <= limit:
        (k,) = _checks.first_index(~(abs(values) <= limit))
        row = int(np.searchsorted(to_host(matrix.offsets), k, "right")) - 1
        column = k % matrix.shape[1] if columns is None else int(columns[k])
        at = [row, column] if matrix.members is None else [*divmod(row, matrix.shape[0]), column]
        raise InputError(
            f"A{at} is {float(values[k]):g}; entries must be finite, and at most {limit:.0e}"
        )


def _is_sorted(matrix: Matrix) -> bool:
    if matrix.columns is None or not matrix.columns.size:
        return True
    xp = namespace(matrix.columns)
    rises = xp.ones(len(matrix.columns) + 1, bool)
    rises[1:-1] = matrix.columns[1:] > matrix.columns[:-1]
    rises[matrix.offsets] = True
    return bool(rises.all())
