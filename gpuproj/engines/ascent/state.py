"""What the sweeps read, and what they change. All arrays are float64."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Array, namespace, place, rows_of
from ..protocol import Limits

LONGEST_STRIDE = 64.0


class Strides(NamedTuple):
    """The steps are safe even if every row pulls, and as a rule few do. So they are lengthened
    until the dual's curvature along one shows that it was too long. Above 1, it overshot."""

    growth: float = 1.03
    most_curvature: float = 1.2
    curvature_after_a_cut: float = 0.85


STRIDES = Strides()


class Terms(NamedTuple):
    """Each array has a row for each member, or one for all."""

    points: Array  # z
    limits: Limits
    steps: Array  # of the multipliers
    inverse_norms: Array  # which turn the rows' residuals into distances

    def of(self, members: np.ndarray) -> "Terms":
        limits = Limits(*(None if end is None else rows_of(end, members) for end in self.limits))
        steps, inverse_norms = rows_of(self.steps, members), rows_of(self.inverse_norms, members)
        return Terms(rows_of(self.points, members), limits, steps, inverse_norms)


@dataclass
class Duals:
    """Where each member stands."""

    multipliers: Array  # (members, rows): y over its step, so in the units of the row
    earlier_multipliers: Array  # before the latest sweep
    pull: Array  # (members, n): A^T y, by which x is drawn away from the point
    earlier_pull: Array
    x: Array  # at which the latest sweep read the rows
    momentum: Array  # 1, or 0 after a step that ran against it
    stride: Array  # a factor on the steps, of at least 1
    longest_stride: Array
    miss: Array  # x is the exact answer if each row may be moved by this distance
    target: Array  # of the miss

    @classmethod
    def blank(cls, xp: Any, members: int, rows: int, n: int) -> "Duals":
        shapes = [(members, rows)] * 2 + [(members, n)] * 3 + [(members,)] * 5
        duals = cls(*map(xp.zeros, shapes))
        duals.stride += 1
        duals.longest_stride += LONGEST_STRIDE
        return duals

    def of(self, members: np.ndarray) -> "Duals":
        """A copy; `put` stores a change."""
        own = place(namespace(self.x), members)
        return Duals(*(array[own] for array in vars(self).values()))

    def put(self, members: np.ndarray, part: "Duals") -> None:
        own = place(namespace(self.x), members)
        for name, array in vars(self).items():
            array[own] = getattr(part, name)
