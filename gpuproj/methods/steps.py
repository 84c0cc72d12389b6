"""Step rules: how far a violated row moves x.

Below, r is the row's residual, h half the width of its slab, and d the distance of ``a . x``
from the slab's middle, so that ``|d| = |r| + h``. A one-sided row gets the limit of a widening
slab.
"""

import copy
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .. import _checks
from .._arrays import Array, namespace
from .labels import show, show_attributes
from .schedules import Schedule, moment

__all__ = ["Art3", "Intrepid", "Margin", "Overshoot", "Project", "Step", "Valiant"]


class Step:
    """The base of all step rules. For one of your own, define `move`; it runs as array code.

    Examples
    --------
    >>> import gpuproj as gp
    >>> class Half(Step):
    ...     def move(self, r, half_width, norm, sweep):
    ...         return r / 2
    >>> gp.solve(gp.Problem.equalities([[1]], [8]), gp.Method(step=Half()), max_sweeps=2).x
    array([6.])
    """

    _allows_two: ClassVar[bool] = False  # as its relaxation
    _uses_norms: ClassVar[bool] = False

    def move(self, r: Array, half_width: Array, norm: Array, sweep: int) -> Array:
        """The change in ``a . x`` that each row asks for. Where r is 0 the answer is ignored.

        The arrays have the shape (members, rows of the block), and are NumPy's, or CuPy's on the
        cuda backend. ``half_width`` is inf on one-sided rows, and ``norm`` is ``||a||``, or
        NaN where A gives only products.
        """
        raise NotImplementedError

    def __repr__(self) -> str:
        return show_attributes(self)

    @property
    def _kernel(self) -> str | None:
        """Its name in the kernels' ``Step``; None unless `move` is one of this module's."""
        return _KERNELS.get(getattr(self.move, "__func__", None))

    @property
    def _schedule(self) -> Schedule | None:
        """The rule's own, if it has one."""
        return None

    @property
    def _scales_with_start(self) -> bool:
        """Whether `_parameters` are to be multiplied by how far each member's start misses."""
        return False

    def _parameters(self, numbers: range) -> np.ndarray:
        """The values of its schedule, at these sweeps or steps."""
        return np.zeros(len(numbers))

    def _with_parameter(self, value: Array) -> "Step":
        """The rule with its schedule worked out, for each member of one sweep."""
        return self


@dataclass(frozen=True, repr=False)
class Project(Step):
    """Move to the nearest limit: r."""

    def move(self, r: Array, half_width: Array, norm: Array, sweep: int) -> Array:
        return r


@dataclass(frozen=True, repr=False)
class Valiant(Step):
    """The valiant projector, or ARM: ``r (|d| + h) / (2 |d|)``.

    An equality gets half a projection at relaxation 1. Censor and Mansour, equation (10).
    """

    def move(self, r: Array, half_width: Array, norm: Array, sweep: int) -> Array:
        return r * (1 - 0.5 * abs(r) / (abs(r) + half_width))


@dataclass(frozen=True, repr=False)
class Art3(Step):
    """Go to the slab's middle if ``|d| >= 2 h``, else reflect. Censor and Mansour, (8)."""

    def move(self, r: Array, half_width: Array, norm: Array, sweep: int) -> Array:
        xp = namespace(r)
        return xp.where(abs(r) >= half_width, r + xp.copysign(half_width, r), 2 * r)


@dataclass(frozen=True, repr=False)
class Intrepid(Step):
    """Go to the slab's middle if ``|d| >= 2 h``, else move ``r |d| / h``.

    The projector of Bauschke, Iorio and Koch, as in Censor and Mansour, (9).
    """

    def move(self, r: Array, half_width: Array, norm: Array, sweep: int) -> Array:
        xp = namespace(r)
        to_middle = r + xp.copysign(half_width, r)
        return xp.where(abs(r) >= half_width, to_middle, r * (1 + abs(r) / half_width))


class _PastTheLimit(Step):
    """A rule that goes past the limit by an amount with a schedule of its own."""

    _field: ClassVar[str]  # that holds the schedule; None there stands for the default
    _worked_out: Array = None

    def __post_init__(self) -> None:
        if not callable(self._schedule):
            self._parameter(0)

    def __repr__(self) -> str:
        if vars(self).keys() != {self._field}:  # a subclass with more to show
            return show_attributes(self)
        return f"{type(self).__name__}({'' if self._schedule is None else show(self._schedule)})"

    @property
    def _schedule(self) -> Schedule | None:
        return getattr(self, self._field)

    @property
    def _scales_with_start(self) -> bool:
        return self._schedule is None

    def _parameters(self, numbers: range) -> np.ndarray:
        return np.array([self._parameter(k) for k in numbers])

    def _parameter(self, k: int) -> float:
        schedule = self._schedule
        if schedule is None:
            return 0.1 / (k + 1)
        if callable(schedule):
            return _checks.number(f"{self._field} at {moment(schedule, k)}", schedule(k))
        return _checks.number(self._field, schedule)

    def _with_parameter(self, value: Array) -> Step:
        rule = copy.copy(self)
        object.__setattr__(rule, "_worked_out", value)
        return rule

    def _amount(self, sweep: int) -> Array:
        return self._parameter(sweep) if self._worked_out is None else self._worked_out


@dataclass(frozen=True, repr=False)
class Overshoot(_PastTheLimit):
    """Go a distance ``radius`` past the limit. Bauschke, Wang, Wang and Xu, (3) and (9).

    They prove that x is exactly feasible after finitely many steps on one constraint whose set has
    an interior, if the radius falls to 0 and its products with the relaxation have a divergent
    sum. A cycle over many rows is outside their theorem.

    The radius is a number, a function of the sweep number k, or a `ByStep`. The default is
    ``0.1 s / (k + 1)``, where s is the start's largest distance to a row.
    """

    radius: Schedule | None = None

    _allows_two = True
    _uses_norms = True
    _field = "radius"

    def move(self, r: Array, half_width: Array, norm: Array, sweep: int) -> Array:
        return r + namespace(r).sign(r) * self._amount(sweep) * norm


@dataclass(frozen=True, repr=False)
class Margin(_PastTheLimit):
    """Aim at a limit that is tighter by ``epsilon``. Bauschke, Wang, Wang and Xu, (10).

    Epsilon is a number, a function of the sweep number k, or a `ByStep`. The default is
    ``0.1 s / (k + 1)``, where s is the start's largest residual.
    """

    epsilon: Schedule | None = None

    _field = "epsilon"

    def move(self, r: Array, half_width: Array, norm: Array, sweep: int) -> Array:
        return r + namespace(r).sign(r) * self._amount(sweep)


_KERNELS: dict[object, str] = {
    rule.move: rule.__name__ for rule in (Project, Valiant, Art3, Intrepid, Overshoot, Margin)
}
