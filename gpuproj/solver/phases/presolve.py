"""The phase that presolves, and ends the members of which nothing is left."""

from dataclasses import dataclass

import numpy as np

from ..best import Best
from ..records import Records, Saved
from ..state import Solve
from .base import Turn
from .findings import Findings
from .on_host import OnHost
from .reduction import Reductions

_GOOD_PART = 0.05  # of the rows or of the columns


@dataclass
class Gains:
    is_done: np.ndarray
    has_shrunk: np.ndarray  # by a good part, as models do and random systems do not


class Presolve(OnHost):
    def __init__(self, solve: Solve, name: str, reductions: Reductions, best: Best) -> None:
        super().__init__(solve, name)
        self._reductions, self._best = reductions, best
        self.gains = Gains(*np.zeros((2, solve.system.size), bool))

    @property
    def label(self) -> str | None:
        return "presolve" if self.gains.is_done.any() else None

    def advance(self, members: np.ndarray, most_sweeps: int) -> Turn:
        if not self._reductions.are_possible:  # a resumed solve may have less memory
            return Turn(members)
        found, shape = Findings(), self.solve.system.operator.shape
        for member in members.tolist():
            reduction = self._reductions.of(member)
            self.gains.is_done[member] = True
            if reduction.contradiction is not None:
                found.proofs[member] = reduction.contradiction
                continue
            shares_left = [left / size for left, size in zip(reduction.shape, shape, strict=True)]
            self.gains.has_shrunk[member] = min(shares_left) <= 1 - _GOOD_PART
            if not reduction.entries:
                found.points[member] = reduction.point_from(np.zeros(reduction.shape[1]))
        found.test(self.solve, self._best)
        return Turn(members)

    def records(self) -> Records:
        return {f"{self.name}/gains": self.gains}

    def restore(self, saved: Saved) -> None:
        saved.fill_if_saved(f"{self.name}/gains", self.gains)
