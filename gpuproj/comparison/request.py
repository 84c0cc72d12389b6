"""What a comparison asks of every method."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..problem.problem import Problem
from ..solver.settings import Settings

OWN_QUANTITIES = ("violation", "distance", "rows_read", "seconds")


class Request(NamedTuple):
    problem: Problem
    x0: Any
    unit: str  # "sweep" or "step"
    last: int
    every: int
    reference: Any
    measures: dict[str, Callable[[Any], Any]]
    settings: Settings

    @property
    def mark_count(self) -> int:
        return -(-self.last // self.every) + 1

    @property
    def marks(self) -> np.ndarray:
        """The sweeps or steps after which to measure."""
        return np.append(np.arange(0, self.last, self.every), self.last)

    @property
    def quantities(self) -> list[str]:
        """Those that each member has."""
        distance = [] if self.reference is None else ["distance"]
        return ["violation", *distance, "rows_read", *self.measures]
