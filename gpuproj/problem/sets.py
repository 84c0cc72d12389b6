"""Closed convex sets, for `Problem.intersection` and the ``sets`` of a `Problem`.

At a point x each set stands in for one row: the half-space or slab that its projection would
use. So every selection, step rule and order of a `Method` applies to sets as it does to rows.

>>> import gpuproj as gp
>>> lens = gp.Problem.intersection([Ball([0, 0], 1), Ball([1.5, 0], 1)])
>>> gp.solve(lens, "kaczmarz").x
array([0.5, 0. ])
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .. import _checks
from .._arrays import Array, namespace, place, reciprocal, to_host
from .._display import name_of, number, numbers
from .._errors import InputError
from . import limits

__all__ = [
    "Ball",
    "Box",
    "ConvexSet",
    "Cutter",
    "Enlargement",
    "HalfSpace",
    "OnCoordinates",
    "Projector",
    "Sublevel",
]


class Row(NamedTuple):
    """A set as a row, for each of B points."""

    normal: Array  # (B, n)
    value: Array  # (B,), to be compared with the limits
    proximity: Array  # (B,), 0 inside the set
    lower: float = -np.inf
    upper: float = 0.0


class ConvexSet(ABC):
    """The base of the sets in this module. Use `Projector` or `Cutter` for a set of your own."""

    _dimension: int | None = None
    _projects = True  # `_project` gives the nearest point, not just a cutter's step

    def project(self, x: Any, metric: Any = None) -> Array:
        """The nearest point of the set; for a `Sublevel` or `Cutter`, that of its half-space.

        ``metric`` is a diagonal G >= 0, which gives the oblique projection in the seminorm
        sum_j G_j v_j^2; it must be positive on the coordinates that the set depends on. It is
        exact for `Ball`, `Box` and `HalfSpace`; the others go to their separating half-space.
        """
        points = self._points(x)
        if metric is not None:
            metric = limits.finite_vector("metric", metric, points.shape[1], "columns")
            needed = self._support(points.shape[1])
            bad = (to_host(metric) < 0) | (needed & (to_host(metric) == 0))
            _checks.refuse("metric", metric, bad, "it must be positive where the set depends on x")
            metric = place(namespace(points), metric)
        projected = self._project(points, metric)
        return projected[0] if _checks.real_array("x", x).ndim == 1 else projected

    def proximity(self, x: Any) -> Any:
        """How far x is from the set, in the units that count towards a result's violation."""
        values = self._row(self._points(x), None).proximity
        return float(values[0]) if _checks.real_array("x", x).ndim == 1 else values

    def _points(self, x: Any) -> Array:
        points = _checks.finite_array("x", x)
        if points.ndim not in (1, 2) or not self._fits(points.shape[-1]):
            raise InputError(f"x has shape {points.shape}, which does not fit this set")
        return namespace(points).atleast_2d(points)

    def _fits(self, n: int) -> bool:
        return self._dimension in (None, n)

    def _support(self, n: int) -> np.ndarray:
        """The coordinates that the set depends on."""
        return np.ones(n, bool)

    def _localised(self) -> tuple[np.ndarray | None, "ConvexSet"]:
        """The coordinates that it was put on, or None for all, and itself as a set of those."""
        return None, self

    def _arrays(self) -> list[Array]:
        return [value for value in vars(self).values() if hasattr(value, "dtype")]

    @abstractmethod
    def _row(self, x: Array, metric: Array | None) -> Row: ...

    def _project(self, x: Array, metric: Array | None) -> Array:
        row = self._row(x, metric)
        direction = row.normal if metric is None else row.normal * reciprocal(metric)
        r = row.value.clip(row.lower, row.upper) - row.value
        return x + (r * reciprocal((row.normal * direction).sum(axis=1)))[:, None] * direction


def _length(v: Array) -> Array:
    return namespace(v).sqrt((v * v).sum(axis=1))


def _row_along(away: Array) -> Row:
    """The half-space that a step of ``-away`` lands on."""
    distance = _length(away)
    return Row(away * reciprocal(distance)[:, None], distance, distance)


def _flat(name: str, value: Any) -> Array:
    array = _checks.finite_array(name, value)
    if array.ndim != 1:
        raise InputError(f"{name} must be a flat array, not of shape {array.shape}")
    return array


class _Projected(ConvexSet):
    """A set that has a formula for its oblique projections."""

    @abstractmethod
    def _project(self, x: Array, metric: Array | None) -> Array: ...

    def _row(self, x: Array, metric: Array | None) -> Row:
        row = _row_along(x - self._project(x, None))
        if metric is None:
            return row
        away = x - self._project(x, metric)
        normal = _row_along(metric * away).normal
        return Row(normal, (normal * away).sum(axis=1), row.proximity)


class Ball(_Projected):
    """``||x - center|| <= radius``."""

    def __init__(self, center: Any, radius: float) -> None:
        self._center, self._radius = _flat("center", center), _checks.number("radius", radius)
        self._dimension = len(self._center)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({numbers(self._center)}, radius={number(self._radius)})"

    def _project(self, x: Array, metric: Array | None) -> Array:
        xp = namespace(x)
        center = place(xp, self._center)
        offset = x - center
        distance = _length(offset)
        outside = (distance > self._radius)[:, None]
        if metric is None or self._radius == 0:
            return xp.where(
                outside, center + offset * (self._radius * reciprocal(distance))[:, None], x
            )
        # The point is center + G offset / (G + mu). Newton's method on 1 / its distance from the
        # centre rises to the multiplier mu without overshooting.
        mu = xp.zeros((len(x), 1))
        for _ in range(100):
            v = metric * offset / (metric + mu)
            size = _length(v)[:, None]
            excess = (size / self._radius - 1) * outside
            if float(excess.max()) < 1e-14:
                break
            mu += excess * size**2 * reciprocal((v * v / (metric + mu)).sum(axis=1))[:, None]
        return xp.where(outside, center + v, x)


class Box(_Projected):
    """``low <= x <= high``, as one set among the others rather than a bound on every iterate."""

    def __init__(self, low: Any = None, high: Any = None) -> None:
        ends = [_checks.real_array("a Box's end", end) for end in (low, high) if end is not None]
        self._dimension = next((end.shape[-1] for end in ends if end.ndim), None)
        size = 1 if self._dimension is None else self._dimension
        self._low, self._high = limits.interval(("low", "high"), (low, high), size, "columns")
        if max(self._low.ndim, self._high.ndim) > 1:
            raise InputError("a Box's ends must be numbers or flat arrays")

    def __repr__(self) -> str:
        low, high = numbers(self._low), numbers(self._high)
        if self._dimension is None:
            low, high = low.strip("[]"), high.strip("[]")
        return f"{type(self).__name__}(low={low}, high={high})"

    def _support(self, n: int) -> np.ndarray:
        return np.ones(n, bool) & (
            np.isfinite(to_host(self._low)) | np.isfinite(to_host(self._high))
        )

    def _project(self, x: Array, metric: Array | None) -> Array:
        xp = namespace(x)
        return xp.clip(x, place(xp, self._low), place(xp, self._high))


class HalfSpace(ConvexSet):
    """``normal . x <= offset``."""

    def __init__(self, normal: Any, offset: float) -> None:
        self._normal = _flat("normal", normal)
        self._offset = _checks.number("offset", offset, -np.inf)
        self._dimension = len(self._normal)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({numbers(self._normal)}, offset={number(self._offset)})"

    def _support(self, n: int) -> np.ndarray:
        return to_host(self._normal) != 0

    def _row(self, x: Array, metric: Array | None) -> Row:
        xp = namespace(x)
        normal = xp.broadcast_to(place(xp, self._normal), x.shape)
        value = (normal * x).sum(axis=1) - self._offset
        return Row(normal, value, xp.maximum(value, 0.0))


def _call(name: str, function: Callable[..., Any], x: Array, vectorized: bool, ndim: int) -> Array:
    """A user's function at every point, checked: a number (ndim 1) or a vector (2) for each."""
    xp, points = namespace(x), x.copy()
    given = [function(points)] if vectorized else [function(point) for point in points]
    values = xp.concatenate([place(xp, _checks.real_array(name, v)).ravel() for v in given])
    shape = x.shape[:ndim]
    if values.size != np.prod(shape):
        wanted = "one number" if ndim == 1 else f"{x.shape[1]} entries"
        raise InputError(f"{name} must have {wanted} for each point")
    return _checks.finite_array(name, values.reshape(shape))


def _of_functions(convex: ConvexSet, functions: list[Any], vectorized: bool) -> str:
    """The repr of a set that is made of them."""
    names = [name_of(function) for function in functions if function is not None]
    return f"{type(convex).__name__}({', '.join(names)}{', vectorized=True' if vectorized else ''})"


class Sublevel(ConvexSet):
    """``function(x) <= 0`` for a convex function, reached by subgradient projections.

    With ``vectorized``, both functions take all the points of a batch as one (B, n) array.
    """

    _projects = False

    def __init__(
        self,
        function: Callable[[Any], Any],
        subgradient: Callable[[Any], Any],
        *,
        vectorized: bool = False,
    ) -> None:
        self._function = _checks.function("function", function)
        self._subgradient = _checks.function("subgradient", subgradient)
        self._vectorized = vectorized

    def __repr__(self) -> str:
        return _of_functions(self, [self._function, self._subgradient], self._vectorized)

    def _row(self, x: Array, metric: Array | None) -> Row:
        value = _call("the function's value", self._function, x, self._vectorized, 1)
        normal = _call("the subgradient", self._subgradient, x, self._vectorized, 2)
        return Row(normal, value, namespace(x).maximum(value, 0.0))


class Cutter(ConvexSet):
    """The fixed points of a cutter T: ``<x - T(x), y - T(x)> <= 0`` for every fixed point y.

    ``proximity`` defaults to ``||x - T(x)||``, and must be 0 exactly on the set. With
    ``vectorized``, both functions take all the points of a batch as one (B, n) array.
    """

    _projects = False

    def __init__(
        self,
        operator: Callable[[Any], Any],
        proximity: Callable[[Any], Any] | None = None,
        *,
        vectorized: bool = False,
    ) -> None:
        self._operator = _checks.function("operator", operator)
        self._proximity = None if proximity is None else _checks.function("proximity", proximity)
        self._vectorized = vectorized

    def __repr__(self) -> str:
        return _of_functions(self, [self._operator, self._proximity], self._vectorized)

    def _row(self, x: Array, metric: Array | None) -> Row:
        row = _row_along(x - _call("the operator's value", self._operator, x, self._vectorized, 2))
        if self._proximity is None:
            return row
        proximity = _call("the proximity", self._proximity, x, self._vectorized, 1)
        _checks.refuse("the proximity", proximity, proximity < 0, "it must be 0 or more")
        return row._replace(proximity=proximity)


class Projector(Cutter):
    """A set given by the function that finds its nearest point. It can be enlarged."""

    _projects = True


class _Derived(ConvexSet):
    def __init__(self, convex: ConvexSet) -> None:
        if not isinstance(convex, ConvexSet):
            raise InputError(f"expected one of gpuproj.sets, not a {type(convex).__name__}")
        self._inner, self._projects = convex, convex._projects

    def _arrays(self) -> list[Array]:
        return self._inner._arrays()


class Enlargement(_Derived):
    """The points within ``radius`` of a set.

    It acts as a slab of half-width ``radius``: `steps.Valiant` gives the valiant projector,
    `steps.Art3` the geometric intrepid projector, and `steps.Intrepid` that of Bauschke, Iorio
    and Koch.
    """

    def __init__(self, convex: ConvexSet, radius: float) -> None:
        super().__init__(convex)
        if not convex._projects:
            raise InputError("only a set with a true projection can be enlarged, not a cutter's")
        self._radius, self._dimension = _checks.number("radius", radius), convex._dimension

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._inner!r}, radius={number(self._radius)})"

    def _fits(self, n: int) -> bool:
        return self._inner._fits(n)

    def _support(self, n: int) -> np.ndarray:
        return self._inner._support(n)

    def _localised(self) -> tuple[np.ndarray | None, ConvexSet]:
        coordinates, inner = self._inner._localised()
        return (
            (None, self) if coordinates is None else (coordinates, Enlargement(inner, self._radius))
        )

    def _row(self, x: Array, metric: Array | None) -> Row:
        row = _row_along(x - self._inner._project(x, None))
        proximity = namespace(x).maximum(row.value - self._radius, 0.0)
        return Row(row.normal, row.value, proximity, -self._radius, self._radius)


class OnCoordinates(_Derived):
    """The x whose ``x[coordinates]`` lies in a set; the other coordinates are free.

    With cav or `Diagonal` weights the set is reached by its oblique projection.
    """

    def __init__(self, convex: ConvexSet, coordinates: Any) -> None:
        super().__init__(convex)
        self._coordinates = _checks.indices("coordinates", coordinates)
        size = len(self._coordinates)
        if not size or len(np.unique(self._coordinates)) != size or not convex._fits(size):
            raise InputError("coordinates must be distinct, one for each dimension of the set")

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._inner!r}, {numbers(self._coordinates)})"

    def _fits(self, n: int) -> bool:
        return bool(self._coordinates.max() < n)

    def _support(self, n: int) -> np.ndarray:
        support = np.zeros(n, bool)
        support[self._coordinates] = self._inner._support(len(self._coordinates))
        return support

    def _localised(self) -> tuple[np.ndarray, ConvexSet]:
        within, inner = self._inner._localised()
        return self._coordinates if within is None else self._coordinates[within], inner

    def _row(self, x: Array, metric: Array | None) -> Row:
        xp = namespace(x)
        own = place(xp, self._coordinates)
        row = self._inner._row(x[:, own], None if metric is None else metric[own])
        normal = xp.zeros(x.shape)
        normal[:, own] = row.normal
        return row._replace(normal=normal)
