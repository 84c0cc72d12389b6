"""What conjugate gradients minimise, where they stand, and what they report."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Array, namespace, place, rows_of


class Objective(NamedTuple):
    """Half the sum of ``weights * r^2``. Arrays are float64, in the backend's memory, with a row
    for each member or one for all. Weights and a box do not go together.

    The *tilt* is the largest ``|gradient| * inverse_norms`` over the columns that no bound blocks.
    """

    scales: Array  # of the columns: x moves along scales^2 * gradient
    inverse_norms: Array
    weights: Array | None = None  # None: ones
    low: Array | None = None  # both None if there is no box
    high: Array | None = None

    def of(self, members: np.ndarray) -> "Objective":
        fields: list[Any] = [v if v is None else rows_of(v, members) for v in self]
        return Objective(*fields)


@dataclass
class Paths:
    """A row for each member, in float64 and in the backend's memory.

    The distances to the limits follow a recurrence, so their rounding errors fall as they do, and
    the gradient can fall far below the noise in a measured residual. In return they drift a little
    from the measured ones. All but x and ``target`` count in ``unit``, so no square overflows.
    """

    x: Array
    direction: Array
    gradient: Array  # A^T (weights * r), along which the squares fall
    below: Array  # lower - A x
    above: Array | None  # upper - A x; None if every row is an equality
    steepness: Array  # the scaled gradient's squares, over the columns that the direction moves
    unit: Array  # a power of two
    target: Array  # the largest |r| at which the member halts
    flat: Array  # likewise the tilt, as a share of the weighted norm of r

    @classmethod
    def blank(cls, xp: Any, size: int, shape: tuple[int, int], are_equalities: bool) -> "Paths":
        m, n = shape
        return cls(
            x=xp.zeros((size, n)),
            direction=xp.zeros((size, n)),
            gradient=xp.zeros((size, n)),
            below=xp.zeros((size, m)),
            above=None if are_equalities else xp.zeros((size, m)),
            steepness=xp.zeros(size),
            unit=xp.ones(size),
            target=xp.zeros(size),
            flat=xp.zeros(size),
        )

    def of(self, members: np.ndarray) -> "Paths":
        """A copy of some members' paths."""
        own = place(namespace(self.x), members)
        arrays: list[Any] = [v if v is None else v[own] for v in vars(self).values()]
        return Paths(*arrays)

    def put(self, members: np.ndarray, paths: "Paths") -> None:
        own = place(namespace(self.x), members)
        for name, array in vars(self).items():
            if array is not None:
                array[own] = getattr(paths, name)

    @property
    def residuals(self) -> Array:
        """r, in units."""
        if self.above is None:
            return self.below
        xp = namespace(self.below)
        return xp.minimum(xp.maximum(self.below, 0.0), self.above)


class Rules(NamedTuple):
    """Of a step, for both engines."""

    negligible_squares: float = 1e-60  # in units: there is nothing left to fit
    enough_gain: float = 0.01  # share of what the gradient promises, for a projected step to stand
    shrinking: float = 0.25  # of a projected step that did not
    most_projections: int = 4  # before the step just ends at the first bound
    enough_search: float = 1e-3  # share of the first slope at which a line search ends
    most_searches: int = 60
    # Polak and Ribiere's memory over Fletcher and Reeves's. With no such bound it can cancel all
    # that A sees of a gradient that is only noise, and x then goes far along the rest.
    most_renewal: float = 2.0


RULES = Rules()
