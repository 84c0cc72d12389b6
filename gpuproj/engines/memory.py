"""Whether a solve holds A whole or streams it, and how much memory that leaves."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._errors import InputError
from .._memory import SURELY_FREE, Allowance, format_bytes, free_memory
from ..methods.method import Method
from ..operators import Operator
from ..operators.stream import can_stream, in_chunks
from ..problem.sets import ConvexSet
from . import Goal
from .protocol import Backend

_UNCOUNTED = 2**20  # bytes of fixed costs and of small temporaries
_SHARE_OF_FREE = 0.8  # that a solve may take if it is given no limit

# Temporaries, in bytes.
_ROW_IN_ARRAY_CODE = 96  # for each member and each row of a block
_COLUMN_WITH_NO_METHOD = {  # for each member
    "solve": 64,  # auto's tests of a stall and of a certificate
    "fit": 160,  # the paths of four phases, and the copies that they judge
    "nearest": 112,  # the pulls and the points, and their copies
}
_FLAGGED_BLOCK = 64  # for each member
_COPIED_ENTRY = 40  # of a block whose rows do not lie together


def vector_bytes(shape: tuple[int, int], members: int, dtype: np.dtype) -> int:
    """A generous estimate of all that a compiled sweep needs besides A."""
    m, n = shape
    return (members * 4 + 4) * m * 8 + members * n * (6 * dtype.itemsize + 16)


class Demand(NamedTuple):
    """What a solve's memory depends on, besides A."""

    members: int
    dtype: np.dtype
    method: Method | None  # None for auto, and for the other goals
    sets: Sequence[ConvexSet] = ()
    goal: Goal = "solve"

    def bytes_of_method(self, operator: Operator, has_kernels: bool = True) -> int:
        """Beyond `vector_bytes`. Without ``has_kernels``, the steps run as array code."""
        method, members, (m, n) = self.method, self.members, operator.shape
        if method is None:
            rows = m + (sum(self._widths(n)) if self.goal == "nearest" else 0)
            return members * (_ROW_IN_ARRAY_CODE * rows + _COLUMN_WITH_NO_METHOD[self.goal] * n)
        count, longest = method._block_sizes(m + len(self.sets))
        total = members * count * _FLAGGED_BLOCK if method.flagging else 0
        in_array_code = bool(self.sets) or not (has_kernels and method._has_kernels)
        if in_array_code:
            total += members * longest * _ROW_IN_ARRAY_CODE
        is_scattered = isinstance(method.blocks, tuple) or (
            operator.members is not None and count > 1
        )
        if is_scattered and _has_csr(operator) and (in_array_code or method._kind == "landweber"):
            total += operator.count * operator.entries * longest // max(m, 1) * _COPIED_ENTRY
        # A step holds the normals of its block's sets, and oblique weights a metric for every set.
        widths = sorted(self._widths(n), reverse=True)
        metrics = sum(widths) if method._kind != "uniform" else 0
        return total + 8 * (members * sum(widths[:longest]) + metrics)

    def _widths(self, n: int) -> list[int]:
        """How many coordinates each set is on."""
        coordinates = (convex._localised()[0] for convex in self.sets)
        return [n if own is None else len(own) for own in coordinates]


def set_up_memory(
    operator: Operator, backend: Backend, demand: Demand, max_memory: int | None
) -> Operator:
    """Returns the operator in the quickest form that fits in ``max_memory``, or in what is free.

    What earlier solves prepared is cut down to fit too, and the backend is allowed the rest.
    """
    forms = [operator]
    if direct := _without_rows(operator, backend, demand):
        # auto starts on rows, if they fit.
        forms = [operator, direct] if demand.method is None else [direct, operator]
    for form in forms:
        if max_memory is None and form.is_resident(backend):
            return form.resident(backend)
        need = _bytes_to_hold(form, backend, demand, max_memory)
        if max_memory is None and need < SURELY_FREE:
            return form.resident(backend)
        supply = max_memory or int(_SHARE_OF_FREE * (backend.free_memory() or free_memory()))
        if need <= supply:
            return _resident(form, backend, supply - need)
    vectors = _bytes_besides_a(operator, demand, max_memory, has_kernels=False)
    need = _bytes_to_hold(operator, backend, demand, max_memory)
    least = min(int(1.1 * vectors), need) if can_stream(operator) else need
    if least > supply:
        raise shortage(backend, demand, least, supply, is_limit=max_memory is not None)
    converted = backend.bytes_an_entry(operator.dtype, demand.dtype)
    return _streamed(operator, backend, demand.members, supply - vectors, converted)


def _bytes_to_hold(
    operator: Operator, backend: Backend, demand: Demand, max_memory: int | None
) -> int:
    """All that a solve needs if it holds the operator whole."""
    has_csr = _has_csr(operator)
    converted = backend.bytes_an_entry(operator.dtype, demand.dtype) if has_csr else 0
    vectors = _bytes_besides_a(operator, demand, max_memory, backend.is_compiled and has_csr)
    copies = operator.count * operator.entries * converted
    return vectors + operator.resident_bytes(backend) + copies


def _bytes_besides_a(
    operator: Operator, demand: Demand, max_memory: int | None, has_kernels: bool
) -> int:
    # Without a limit, the method's come out of the share of free memory that is held back.
    extra = demand.bytes_of_method(operator, has_kernels) if max_memory else 0
    return vector_bytes(operator.shape, demand.members, demand.dtype) + max(extra - _UNCOUNTED, 0)


def shortage(
    backend: Backend, demand: Demand, need: int, supply: int, is_limit: bool
) -> InputError:
    remedies = ["solve fewer members at a time"] if demand.members > 1 else []
    remedies += ["use float32"] if demand.dtype == np.float64 else []
    remedies += ["raise max_memory" if is_limit else "free some memory"]
    return InputError(
        f"this solve needs at least {format_bytes(need)} on the {backend.name} backend, and "
        f"{format_bytes(supply)} is {'allowed' if is_limit else 'free'}; {', or '.join(remedies)}"
    )


def _has_csr(operator: Operator) -> bool:
    return operator.matrix is not None or operator.chunk is not None


def _without_rows(operator: Operator, backend: Backend, demand: Demand) -> Operator | None:
    method = demand.method
    if demand.sets or (method is not None and method.order == "disjoint"):
        return None
    return operator.without_rows(backend, None if method is None else method.blocks)


def _resident(operator: Operator, backend: Backend, spare: int) -> Operator:
    """Half of what is spare may stay with earlier solves' preparation, and half is this one's."""
    # A copy of A itself lies among that preparation, but has been counted already.
    copy_of_a = operator.resident_bytes(backend) if operator.is_resident(backend) else 0
    operator.store.trim(spare // 2 + copy_of_a)
    backend.allowance = Allowance(spare // 2 + _UNCOUNTED)
    resident = operator.resident(backend)
    if resident is not operator:
        resident.store.trim(spare // 2)
    return resident


def _streamed(
    operator: Operator, backend: Backend, members: int, room: int, converted: int
) -> Operator:
    """``converted`` is what the engine allocates for each entry, in bytes."""
    operator.store.trim(0)
    # The chunk in use and the one before it; on a device the one being uploaded; and as much again
    # as one of them for the temporaries of loading.
    entry_bytes = (3 if backend.xp is np else 4) * (4 + operator.dtype.itemsize + converted)
    # Each chunk moves the iterates in and out once. Beyond hiding that, size gains nothing.
    ample = max(max(16, 4 * members) * operator.shape[1], 2**22)
    chunk = max(min(room // entry_bytes, ample), 1)
    backend.allowance = Allowance(room - chunk * entry_bytes + _UNCOUNTED)
    return in_chunks(operator, chunk)
