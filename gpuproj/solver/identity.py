"""Digests that tell one solve from another. Stored files hold them, so no recipe may change."""

import dataclasses
import hashlib
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

import numpy as np

from .. import _stopping
from .._arrays import to_host
from ..engines.sets import row_of_set
from ..methods import labels
from ..methods.method import Method
from ..methods.select import Selection
from ..methods.steps import Step
from ..operators import BackendLike
from ..problem.problem import Problem
from ..problem.sets import ConvexSet

_ITEMS_BETWEEN_CHECKS = 2**22


def digest(items: Iterable[Any]) -> str:
    """Of arrays and of plain values."""
    state = hashlib.sha256()
    for item in items:
        if not (hasattr(item, "dtype") and np.ndim(item)):
            state.update(describe(item).encode())
            continue
        state.update(f"{item.dtype.str}{item.shape}".encode())
        flat = item.reshape(-1)
        for first in range(0, len(flat), _ITEMS_BETWEEN_CHECKS):
            _stopping.check()
            piece = np.ascontiguousarray(to_host(flat[first : first + _ITEMS_BETWEEN_CHECKS]))
            state.update(piece.view(np.uint8).data)
    return state.hexdigest()


def describe(value: Any) -> str:
    """The same text in every process. All that can be told of a function is that it is one."""
    if isinstance(value, Step | Selection) and value._kernel is None:
        values = [*labels.attributes(value).values(), *labels.captured_by_class(value)]
        return f"{type(value).__name__}({labels.digest([v for v in values if not callable(v)])})"
    if dataclasses.is_dataclass(value):
        parts = (describe(getattr(value, field.name)) for field in dataclasses.fields(value))
        return f"{type(value).__name__}({', '.join(parts)})"
    if isinstance(value, int | float | np.number):
        return repr(float(value))
    return "function" if callable(value) else str(value)


def method_digest(method: Method | None) -> str:
    """Parts at their defaults are left out, so that adding one breaks no checkpoint."""
    if method is None:
        return "auto"
    plain = Method()._key
    return digest(f"{k}={describe(v)}" for k, v in method._key.items() if v != plain[k])


def problem_digest(problem: Problem, backend: BackendLike) -> str:
    probes = (
        value for convex in problem.sets for value in _probes(convex, problem.shape[1], backend)
    )
    return _problem_digest(problem, chain(problem._operator.identity(backend), probes))


def problem_digests_in_version_1(problem: Problem, backend: BackendLike) -> Iterator[str]:
    """A file of version 1 holds one of these. They see only some rows of a `RowSource`, and
    nothing of a set's functions."""
    return (_problem_digest(problem, a) for a in problem._operator.identities_in_version_1(backend))


def _problem_digest(problem: Problem, of_a: Iterable[Any]) -> str:
    sets = (item for convex in problem.sets for item in _attributes(convex))
    return digest(chain(problem.shape, of_a, problem._vectors().values(), sets))


def _attributes(convex: ConvexSet) -> list[Any]:
    items = [type(convex).__name__]
    for name, value in sorted(vars(convex).items()):
        items += _attributes(value) if name == "_inner" else [value]
    return items


def _probes(convex: ConvexSet, n: int, backend: BackendLike) -> Iterator[Any]:
    """A set made of functions is told by what they give at some points, near and far."""
    if not any(map(callable, _attributes(convex))):
        return
    coordinates, local = convex._localised()
    wave = np.sin(np.arange(1, 1 + (n if coordinates is None else len(coordinates))) ** 1.5)
    for point in (0 * wave, wave, abs(wave), -30 * wave, 1000 * abs(wave), -1000 * abs(wave)):
        try:
            with np.errstate(all="ignore"):
                row = row_of_set(local, backend.xp.asarray(point[None]))
                values = [v.astype(np.float32) for v in (row.value, row.proximity, row.normal)]
        except Exception:  # a user's function need not be defined everywhere
            values = ["undefined"]
        yield from values
