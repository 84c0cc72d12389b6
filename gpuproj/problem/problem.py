"""The `Problem` class."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from .. import _checks, _display
from .._arrays import Array, namespace, on_device, place
from .._errors import InputError
from ..operators import Operator
from ..operators.convert import as_matrix
from ..operators.kinds import as_operator
from . import limits
from .sets import ConvexSet

_SETS_SHOWN = 5
_KEEP: Any = type("Unchanged", (), {"__repr__": lambda self: "unchanged"})()


class Problem:
    """Find x with ``lower <= A x <= upper`` and ``low <= x <= high``.

    Parameters
    ----------
    A
        A sparse matrix of SciPy, CuPy, PyTorch or JAX; a dense array; a `RowSource`; a
        ``LinearConstraint``; or anything with ``shape``, ``matvec`` and ``rmatvec``. An array of
        shape (B, m, n), or a list of equally shaped matrices, gives each member of a batch its
        own. A is not copied unless it must be converted, so leave its values unchanged while the
        problem is in use.
    lower, upper
        Numbers, arrays of shape (m,), or (B, m) for a batch.
    bounds
        ``(low, high)``: numbers, arrays of shape (n,) or (B, n), or None; or a ``Bounds``.
    sets
        Convex sets from `gpuproj.sets` that x must lie in too. They count as rows after A's.
    row_names
        Used when an infeasible result names the rows in conflict.

    Examples
    --------
    >>> Problem([[1, 1], [1, -1]], lower=[1, 0], upper=[2, 0], bounds=(0, None))
    <Problem: 2 rows, 2 columns, in a box>
    """

    def __init__(
        self,
        A: Any,
        lower: Any = -np.inf,
        upper: Any = np.inf,
        *,
        bounds: Any = None,
        sets: Sequence[ConvexSet] = (),
        row_names: Sequence[str] | None = None,
    ) -> None:
        if constraints := _linear_constraints(A):
            if not (np.array_equal(lower, -np.inf) and np.array_equal(upper, np.inf)):
                raise InputError("a LinearConstraint brings its own limits; omit lower and upper")
            A, lower, upper = _stack(constraints)
        self._operator = as_operator(A)
        self._sets = _checked_sets(sets, self.shape[1])
        self._row_names = None if row_names is None else tuple(map(str, row_names))
        if self._row_names is not None and len(self._row_names) != self.shape[0]:
            raise InputError(f"{len(self._row_names)} row_names for {self.shape[0]} rows")
        self._set_limits(lower, upper, bounds)

    @classmethod
    def equalities(cls, A: Any, b: Any, *, bounds: Any = None) -> "Problem":
        """``A x = b``."""
        operator = as_operator(A)
        b = limits.finite_vector("b", b, operator.shape[0], "rows")
        return cls(operator, b, b, bounds=bounds)

    @classmethod
    def inequalities(cls, A: Any, b: Any, *, bounds: Any = None) -> "Problem":
        """``A x <= b``."""
        operator = as_operator(A)
        b = limits.vector("b", b, operator.shape[0], "rows")
        _checks.refuse("b", b, ~(b > -np.inf), "use a number, or inf for no limit")
        return cls(operator, upper=b, bounds=bounds)

    @classmethod
    def slabs(cls, A: Any, b: Any, half_width: Any, *, bounds: Any = None) -> "Problem":
        """``|A x - b| <= half_width``."""
        operator = as_operator(A)
        b = limits.finite_vector("b", b, operator.shape[0], "rows")
        half = limits.vector("half_width", half_width, operator.shape[0], "rows")
        _checks.refuse("half_width", half, ~(half >= 0), "it must be 0 or more")
        limits.batch_size({"b": limits.members_of(b), "half_width": limits.members_of(half)})
        xp = namespace(b, half)
        b, half = place(xp, b), place(xp, half)
        return cls(operator, b - half, b + half, bounds=bounds)

    @classmethod
    def intersection(
        cls, sets: Sequence[ConvexSet], dimension: int | None = None, *, bounds: Any = None
    ) -> "Problem":
        """x in all the ``sets``. Give ``dimension`` where none of them fixes it."""
        sets = _checked_sets(sets, None)
        if dimension is None:
            dimension = next((s._dimension for s in sets if s._dimension is not None), None)
        if dimension is None:
            raise InputError("none of the sets says how long x is; give dimension")
        return cls(np.empty((0, _checks.integer("dimension", dimension))), bounds=bounds, sets=sets)

    def replace(self, *, lower: Any = _KEEP, upper: Any = _KEEP, bounds: Any = _KEEP) -> "Problem":
        """The same matrix, and all that was prepared for it, with other limits."""
        other = copy.copy(self)
        other._set_limits(
            self._lower if lower is _KEEP else lower,
            self._upper if upper is _KEEP else upper,
            self._bounds if bounds is _KEEP else bounds,
        )
        return other

    @property
    def A(self) -> Any:
        """A as a CSR or dense array, a list of CSR arrays, or the source or operator given."""
        return self._operator.given

    @property
    def lower(self) -> Array:
        return self._lower

    @property
    def upper(self) -> Array:
        return self._upper

    @property
    def bounds(self) -> tuple[Array, Array] | None:
        return self._bounds

    @property
    def sets(self) -> tuple[ConvexSet, ...]:
        return self._sets

    @property
    def row_names(self) -> tuple[str, ...] | None:
        return self._row_names

    @property
    def shape(self) -> tuple[int, int]:
        """The rows and columns of one member's matrix."""
        return self._operator.shape

    @property
    def batch_size(self) -> int | None:
        """The number of members, or None if this is not a batch."""
        return self._batch_size

    def __repr__(self) -> str:
        """A checkpoint holds this text if a schedule or a direction has a problem as a field."""
        parts = [f"{self.shape[0]} rows", f"{self.shape[1]} columns"]
        parts += [f"{len(self._sets)} sets"] * bool(self._sets)
        parts += ["in a box"] * (self._bounds is not None)
        parts += [f"a batch of {self._batch_size}"] * (self._batch_size is not None)
        return f"<Problem: {', '.join(parts)}>"

    def _repr_html_(self) -> str:
        (m, n), own = self.shape, self._operator.members is not None
        facts = {"A": f"{_display.counted(m, 'row')}, {_display.counted(n, 'column')}"}
        if self._batch_size is not None:
            facts["A"] += "; one for each member" if own else "; shared by the members"
        if m:
            facts |= {
                "lower": _display.numbers(self._lower),
                "upper": _display.numbers(self._upper),
            }
        if self._bounds is not None:
            facts["bounds"] = " to ".join(map(_display.numbers, self._bounds))
        facts |= {f"sets[{i}]": repr(convex) for i, convex in enumerate(self._sets[:_SETS_SHOWN])}
        if len(self._sets) > _SETS_SHOWN:
            facts["..."] = _display.counted(len(self._sets) - _SETS_SHOWN, "more set")
        batch = "" if self._batch_size is None else f": a batch of {self._batch_size:,}"
        return _display.html(f"Problem{batch}", facts)

    def _set_limits(self, lower: Any, upper: Any, bounds: Any) -> None:
        m, n = self.shape
        self._lower, self._upper = limits.interval(("lower", "upper"), (lower, upper), m, "rows")
        self._bounds = limits.box(bounds, n)
        sizes = {name: limits.members_of(array) for name, array in self._vectors().items()}
        self._batch_size = limits.batch_size({"A": self._operator.members, **sizes})
        arrays = list(self._vectors().values())
        arrays += [array for convex in self._sets for array in convex._arrays()]
        # Then the result belongs there too.
        self._on_device = self._operator.on_device or any(map(on_device, arrays))

    def _vectors(self) -> dict[str, Array]:
        low, high = self._bounds or (None, None)
        return {"lower": self._lower, "upper": self._upper, "low": low, "high": high}

    def _select(self, members: np.ndarray) -> "Problem":
        """The batch of some of the members."""
        other = self._with_operator(self._operator.select(members))
        lower, upper, low, high = (
            v[members] if limits.members_of(v) is not None else v for v in self._vectors().values()
        )
        lower = upper if self._lower is self._upper else lower
        other._set_limits(lower, upper, self._bounds and (low, high))
        return other

    def _with_operator(self, operator: Operator) -> "Problem":
        """The same problem, with A in another form."""
        other = copy.copy(self)
        other._operator = operator
        return other


def _linear_constraints(a: Any) -> Sequence[Any]:
    items = a if isinstance(a, list | tuple) else [a]
    return items if all(hasattr(item, "lb") and hasattr(item, "A") for item in items) else ()


def _stack(constraints: Sequence[Any]) -> tuple[Any, Any, Any]:
    parts = [as_matrix(constraint.A).to_scipy() for constraint in constraints]
    if len({part.shape[1] for part in parts}) > 1:
        raise InputError("the LinearConstraints differ in their number of columns")
    lower, upper = (np.concatenate([getattr(c, end) for c in constraints]) for end in ("lb", "ub"))
    return sparse.vstack(parts, format="csr"), lower, upper


def _checked_sets(sets: Any, n: int | None) -> tuple[ConvexSet, ...]:
    if not isinstance(sets, list | tuple):
        raise InputError("sets must be a list of sets from gpuproj.sets")
    for i, convex in enumerate(sets):
        if not isinstance(convex, ConvexSet):
            raise InputError(f"sets[{i}] is a {type(convex).__name__}, not one of gpuproj.sets")
        if n is not None and not convex._fits(n):
            raise InputError(f"sets[{i}] does not fit an x of {n} entries")
    return tuple(sets)
