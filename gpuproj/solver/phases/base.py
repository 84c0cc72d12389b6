"""The interface of a phase, and of what chooses among phases."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..outcomes import Outcome
from ..records import Records, Saved
from ..state import Solve
from ..system import System
from .trend import Trend

_REPORTS_IN_A_TURN = 2**20  # of one sweep of one member
_BYTES_A_REPORT = 64


def furthest_behind(waiting: np.ndarray, sweeps: np.ndarray) -> np.ndarray:
    """``sweeps`` has those that every member has made in some phase."""
    made = sweeps[waiting]
    return waiting[made == made.min()]


def next_check(first: int, made: int) -> int:
    """Progress is judged after ``first`` sweeps, a power of two, and then as they double."""
    return max(first, 1 << made.bit_length())


def what_ran(phases: Sequence["Phase"]) -> str:
    return ", then ".join(filter(None, (phase.label for phase in phases))) or "no sweep"


def sweeps_to_report(system: System, members: int, most: int) -> int:
    """As many as ``most``, if there is room for what so many members report of them."""
    most = min(most, _REPORTS_IN_A_TURN // members + 1)
    return system.backend.allowance.at_once(_BYTES_A_REPORT * members, most)


class Turn(NamedTuple):
    """What a phase did when its turn came."""

    members: np.ndarray  # that it worked on
    sweeps: int = 0  # that were planned for them
    trend: Trend | None = None  # if their progress was due to be judged


class Phase(ABC):
    """It ends the members that it can decide, and leaves to the strategy where the others go next.

    Long work within it calls `_stopping.check`. Nothing is set up until a member reaches it.
    """

    makes_sweeps: bool  # and so stops at ``max_sweeps``

    def __init__(self, solve: Solve, name: str) -> None:
        """Checkpoints know the phase by its ``name``."""
        self.solve, self.name = solve, name

    @abstractmethod
    def next_members(self, waiting: np.ndarray) -> np.ndarray:
        """Those of its members that one turn should serve."""

    @abstractmethod
    def advance(self, members: np.ndarray, most_sweeps: int) -> Turn:
        """Work on them for a fraction of a second, where the work can be cut so fine."""

    @property
    @abstractmethod
    def label(self) -> str | None:
        """What a result calls it; None if no member has reached it."""

    @abstractmethod
    def records(self) -> Records:
        """Its state."""

    @abstractmethod
    def restore(self, saved: Saved) -> None: ...


class Strategy(ABC):
    """Chooses each member's phases, on that member's own evidence, so it ends as it would alone."""

    phases: Sequence[Phase]  # of those that have members waiting, the first runs

    def __init__(self, solve: Solve) -> None:
        self.solve = solve

    def begin(self, is_resumed: bool) -> None:
        """Send each member to its first phase. They all start in the list's first."""
        return

    @abstractmethod
    def route(self, phase: Phase, turn: Turn) -> None:
        """After a turn, end members or send them to another phase."""

    @abstractmethod
    def violations(self, members: np.ndarray) -> np.ndarray:
        """The most by which each member misses any row or set."""

    def recall_best(self, members: np.ndarray, violation: np.ndarray) -> np.ndarray:
        """At the end, put members back at any better x that they had. Gives their violations."""
        return violation

    def end_without_columns(self, members: np.ndarray) -> None:
        """End members that miss a row of a system with no unknowns."""
        self.solve.members.outcome[members] = Outcome.NO_PROGRESS

    @property
    @abstractmethod
    def label(self) -> str: ...

    def records(self) -> Records:
        return {name: record for phase in self.phases for name, record in phase.records().items()}

    def restore(self, saved: Saved) -> None:
        for phase in self.phases:
            phase.restore(saved)
