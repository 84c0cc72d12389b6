"""Which operator stands for what a user gives as A. Nothing else asks what kind A is."""

from typing import Any

from .base import Operator
from .convert import as_matrix
from .linear import Linear
from .rows import RowSource
from .stream import Stream


def as_operator(a: Any) -> Operator:
    if isinstance(a, Operator):
        return a
    if isinstance(a, RowSource):
        return Stream(a)
    if hasattr(a, "matvec"):
        return Linear(a)
    return as_matrix(a)
