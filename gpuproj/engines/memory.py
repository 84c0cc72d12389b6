"""Whether a solve holds A whole or streams it, and how much memory that leaves."""

import numpy as np

from .._errors import InputError
from .._memory import SURELY_FREE, Allowance, format_bytes, free_memory
from ..methods.method import Method
from ..operators import Operator
from ..operators.stream import can_stream, in_chunks
from .protocol import Backend

_UNCOUNTED = 2**20  # bytes of fixed costs and of small temporaries
_SHARE_OF_FREE = 0.8  # that a solve may take if it is given no limit

# Temporaries, in bytes.
_ROW_IN_ARRAY_CODE = 96  # for each member and each row of a block
_COLUMN_IN_AUTO = 64  # for each member: its tests of a stall and of a certificate
_FLAGGED_BLOCK = 64  # for each member
_COPIED_ENTRY = 40  # of a block whose rows do not lie together


def vector_bytes(shape: tuple[int, int], members: int, dtype: np.dtype) -> int:
    """A generous estimate of all that a compiled sweep needs besides A."""
    m, n = shape
    return (members * 4 + 4) * m * 8 + members * n * (6 * dtype.itemsize + 16)


def method_bytes(operator: Operator, method: Method | None, members: int, array_code: bool) -> int:
    """What a method, or auto for None, needs beyond `vector_bytes`."""
    m, n = operator.shape
    if method is None:
        return members * (_ROW_IN_ARRAY_CODE * m + _COLUMN_IN_AUTO * n)
    if isinstance(method.blocks, int | None):
        longest = min(method.blocks or m, m)
        count = -(-m // max(longest, 1))
    else:
        count, longest = len(method.blocks), max(map(len, method.blocks), default=0)
    total = members * count * _FLAGGED_BLOCK if method.flagging else 0
    if array_code:
        total += members * longest * _ROW_IN_ARRAY_CODE
    is_scattered = isinstance(method.blocks, tuple) or (operator.members is not None and count > 1)
    if is_scattered and (array_code or method._kind == "landweber"):
        total += operator.count * operator.entries * longest // max(m, 1) * _COPIED_ENTRY
    return total


def fit_in_memory(
    operator: Operator,
    backend: Backend,
    members: int,
    dtype: np.dtype,
    max_memory: int | None,
    method: Method | None,
    array_code: bool = False,
) -> Operator:
    """The operator in the quickest form that fits in ``max_memory``, or else in what is free.

    The backend is given the rest as its allowance. ``array_code`` says that the steps will not run
    in kernels even on rows in memory.
    """
    operator.refresh(backend)
    if max_memory is None and operator.is_resident(backend):
        return operator.resident(backend)

    def besides_a(in_array_code: bool) -> int:
        # Without a limit, these come out of the share of free memory that is held back.
        extra = method_bytes(operator, method, members, in_array_code) if max_memory else 0
        return vector_bytes(operator.shape, members, dtype) + max(extra - _UNCOUNTED, 0)

    has_rows_to_hold = operator.matrix is not None or operator.chunk is not None
    copy_of_entry = backend.bytes_an_entry(operator.dtype, dtype) if has_rows_to_hold else 0
    held = operator.resident_bytes(backend)
    vectors = besides_a(array_code or not backend.is_compiled or not has_rows_to_hold)
    need = vectors + held + operator.count * operator.entries * copy_of_entry
    if max_memory is None and need < SURELY_FREE:
        return operator.resident(backend)

    supply = max_memory or int(_SHARE_OF_FREE * (backend.free_memory() or free_memory()))
    if need <= supply:
        # Half of the rest may stay with what earlier solves prepared.
        spare = (supply - need) // 2
        operator.store.trim(spare + held * operator.is_resident(backend))
        backend.allowance = Allowance(spare + _UNCOUNTED)
        resident = operator.resident(backend)
        resident.store.trim(spare + held * (resident is operator))
        return resident

    least = need
    if can_stream(operator):
        vectors = besides_a(in_array_code=True)
        least = min(int(1.1 * vectors), need)
    if least > supply:
        raise InputError(
            f"this solve needs at least {format_bytes(least)} on the {backend.name} backend, and "
            f"{format_bytes(supply)} is {'free' if max_memory is None else 'allowed'}; solve fewer "
            "members at a time, use float32, or raise max_memory"
        )
    operator.store.trim(0)
    # The chunk in use and the one before it; on a device the one being uploaded; and as much again
    # as one of them for the temporaries of loading.
    chunks_held = 3 if backend.xp is np else 4
    entry_bytes = 4 + operator.dtype.itemsize + copy_of_entry
    room = (supply - vectors) // (chunks_held * entry_bytes)
    # Each chunk moves the iterates in and out once. Beyond hiding that, size gains nothing.
    chunk = max(min(room, max(max(16, 4 * members) * operator.shape[1], 2**22)), 1)
    backend.allowance = Allowance(supply - vectors - chunks_held * chunk * entry_bytes + _UNCOUNTED)
    return in_chunks(operator, chunk)
