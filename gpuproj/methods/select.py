"""Inner selection: which rows of a block take part in a step."""

from dataclasses import dataclass

from .. import _checks

__all__ = ["Active", "All", "Farthest", "Threshold", "Top"]


class Selection:
    """The base of the selections in this module."""


@dataclass(frozen=True)
class All(Selection):
    """Every row, satisfied or not."""


@dataclass(frozen=True)
class Active(Selection):
    """The rows that x violates."""


@dataclass(frozen=True)
class Top(Selection):
    """The ``t`` rows of largest proximity. Ties go to the row that comes first in the block."""

    t: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "t", _checks.integer("Top's t", self.t, 1))


class Farthest(Top):
    """The row of largest proximity: ``Top(1)``."""

    def __init__(self) -> None:
        super().__init__(1)

    def __repr__(self) -> str:
        return "Farthest()"


@dataclass(frozen=True)
class Threshold(Selection):
    """The rows whose proximity is at least ``t`` times the block's largest, for 0 <= t <= 1."""

    t: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "t", _checks.number("Threshold's t", self.t, 0, 1))
