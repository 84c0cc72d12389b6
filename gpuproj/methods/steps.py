"""Step rules: how far a violated row moves x.

Below, r is the row's residual, h half the width of its slab, and d the distance of ``a . x``
from the slab's middle. A one-sided row gets the limit of a widening slab.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, TypeAlias

from .. import _checks

__all__ = ["Art3", "Intrepid", "Margin", "Overshoot", "Project", "Valiant"]

Schedule: TypeAlias = float | Callable[[int], float]
"""A number, or a function of the sweep number k = 0, 1, ..."""


def show(value: object) -> str:
    """As ``repr``, but a function goes by its name."""
    return getattr(value, "__name__", type(value).__name__) if callable(value) else repr(value)


class Step:
    """The base of the rules in this module. A rule is known to the backends by its class name."""

    _allows_two: ClassVar[bool] = False  # as its relaxation
    _schedule_name: ClassVar[str | None] = None  # the field that has the rule's own schedule
    _in_distance: ClassVar[bool] = False  # that schedule is a distance, not a residual

    def __post_init__(self) -> None:
        if not callable(self._schedule):
            self._parameter(0)

    def __repr__(self) -> str:
        given = self._schedule_name and self._schedule is not None
        return f"{type(self).__name__}({show(self._schedule) if given else ''})"

    @property
    def _schedule(self) -> Schedule | None:
        """None stands for the default, which scales with the problem."""
        return getattr(self, self._schedule_name) if self._schedule_name else 0.0

    def _parameter(self, sweep: int) -> float:
        schedule = self._schedule
        if schedule is None:
            return 0.1 / (sweep + 1)
        if callable(schedule):
            return _checks.number(f"{self._schedule_name} at sweep {sweep}", schedule(sweep))
        return _checks.number(str(self._schedule_name), schedule)


@dataclass(frozen=True, repr=False)
class Project(Step):
    """Move to the nearest limit: r."""


@dataclass(frozen=True, repr=False)
class Valiant(Step):
    """The valiant projector, or ARM: ``r (|d| + h) / (2 |d|)``.

    An equality gets half a projection at relaxation 1. Censor and Mansour, equation (10).
    """


@dataclass(frozen=True, repr=False)
class Art3(Step):
    """Go to the slab's middle if ``|d| >= 2 h``, else reflect. Censor and Mansour, (8)."""


@dataclass(frozen=True, repr=False)
class Intrepid(Step):
    """Go to the slab's middle if ``|d| >= 2 h``, else move ``r |d| / h``.

    The projector of Bauschke, Iorio and Koch, as in Censor and Mansour, (9).
    """


@dataclass(frozen=True, repr=False)
class Overshoot(Step):
    """Go a distance ``radius`` past the limit. Bauschke, Wang, Wang and Xu, (3) and (9).

    If the feasible set has an interior, and the radius falls to 0 with a divergent sum, x is
    exactly feasible after finitely many steps. The default is ``0.1 s / (k + 1)``, where s is
    the start's largest distance to a row.
    """

    radius: Schedule | None = None

    _allows_two = True
    _schedule_name = "radius"
    _in_distance = True


@dataclass(frozen=True, repr=False)
class Margin(Step):
    """Aim at a limit that is tighter by ``epsilon``. Bauschke, Wang, Wang and Xu, (10).

    The default is ``0.1 s / (k + 1)``, where s is the start's largest residual.
    """

    epsilon: Schedule | None = None

    _schedule_name = "epsilon"
