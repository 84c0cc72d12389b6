"""A user's operator that gives only its products: SciPy's ``LinearOperator``, or one like it."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from .. import _checks, _stopping
from .._arrays import Array, place, to_host
from .._errors import InputError
from .base import BackendLike, Entries, Operator
from .convert import check_shape, value_type


class Linear(Operator):
    """Anything with ``shape``, ``matvec`` and ``rmatvec``. They are given host vectors."""

    def __init__(self, operator: Any) -> None:
        name = type(operator).__name__
        if not callable(getattr(operator, "rmatvec", None)):
            raise InputError(f"the {name} A needs an rmatvec, which multiplies by its transpose")
        if not np.iterable(shape := getattr(operator, "shape", None)):
            raise InputError(f"the {name} A needs a shape, (m, n)")
        sizes = tuple(_checks.integer("A's shape", size) for size in shape)
        check_shape(sizes)
        self.operator, self.shape = operator, (sizes[0], sizes[1])
        # Its type may be one that NumPy does not know. The products are checked anyway.
        with suppress(TypeError):
            self.dtype = value_type(getattr(operator, "dtype", None))

    @property
    def given(self) -> Any:
        return self.operator

    def forward(
        self, backend: BackendLike, x: Array, entries: Entries = "Plain", members: Array = None
    ) -> Array:
        return place(backend.xp, _apply("matvec", self.operator.matvec, x, self.shape[0]))

    def backward(
        self, backend: BackendLike, t: Array, entries: Entries = "Plain", members: Array = None
    ) -> Array:
        try:
            return place(backend.xp, _apply("rmatvec", self.operator.rmatvec, t, self.shape[1]))
        except NotImplementedError as error:
            raise InputError("the LinearOperator A needs an rmatvec") from error


def _apply(name: str, product: Callable[[Any], Any], vectors: Array, size: int) -> np.ndarray:
    results = np.full((len(vectors), size), np.nan)
    for vector, result in zip(to_host(vectors), results, strict=True):
        _stopping.check()
        if not np.isfinite(vector).all():  # a member that has diverged
            continue
        answer = _checks.finite_array("the LinearOperator's product", product(vector.astype(float)))
        if answer.size != size:
            raise InputError(f"A.{name} gave {answer.size} numbers; by A.shape it must give {size}")
        result[:] = to_host(answer).ravel()
    return results
