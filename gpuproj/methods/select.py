"""Inner selection: which rows of a block take part in a step."""

from dataclasses import dataclass

import numpy as np

from .. import _checks
from .._arrays import Array, namespace, place, to_host
from .labels import show_attributes

__all__ = ["Active", "All", "Farthest", "Selection", "Threshold", "Top"]


class Selection:
    """The base of all selections. For one of your own, define `keep`; it runs as array code.

    Examples
    --------
    >>> class Median(Selection):
    ...     def keep(self, proximity):
    ...         return proximity >= np.median(proximity, axis=1, keepdims=True)
    >>> Median().keep(np.array([[3, 1, 2]])).tolist()
    [[True, False, True]]
    """

    def keep(self, proximity: Array) -> Array:
        """Which rows take part, as a mask shaped like ``proximity``: (members, rows of the block).

        The array is NumPy's, or CuPy's on the cuda backend.
        """
        raise NotImplementedError

    def __repr__(self) -> str:
        return show_attributes(self)

    @property
    def _kernel(self) -> str | None:
        """Its name in the kernels' ``Select``; None unless `keep` is one of this module's."""
        return _KERNELS.get(getattr(self.keep, "__func__", None))


@dataclass(frozen=True)
class All(Selection):
    """Every row, satisfied or not."""

    def keep(self, proximity: Array) -> Array:
        return proximity >= 0


@dataclass(frozen=True)
class Active(Selection):
    """The rows that x violates."""

    def keep(self, proximity: Array) -> Array:
        return proximity > 0


@dataclass(frozen=True)
class Top(Selection):
    """The ``t`` rows of largest proximity. Ties go to the row that comes first in the block."""

    t: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "t", _checks.integer("Top's t", self.t, 1))

    def keep(self, proximity: Array) -> Array:
        if self.t >= proximity.shape[1]:
            return proximity >= 0
        values = to_host(proximity)
        level = np.partition(values, -self.t, axis=1)[:, [-self.t]]
        above, tied = values > level, values == level
        places_left = self.t - above.sum(axis=1, keepdims=True)
        first_tied = tied & (np.cumsum(tied, axis=1) <= places_left)
        return place(namespace(proximity), above | first_tied)


class Farthest(Top):
    """The row of largest proximity: ``Top(1)``."""

    def __init__(self) -> None:
        super().__init__(1)

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


@dataclass(frozen=True)
class Threshold(Selection):
    """The rows whose proximity is at least ``t`` times the block's largest, for 0 <= t <= 1."""

    t: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "t", _checks.number("Threshold's t", self.t, 0, 1))

    def keep(self, proximity: Array) -> Array:
        return proximity >= self.t * proximity.max(axis=1, keepdims=True)


_KERNELS: dict[object, str] = {kind.keep: kind.__name__ for kind in (All, Active, Top, Threshold)}
