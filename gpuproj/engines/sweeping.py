"""Sweeps on all the rows at once, which each member leaves when it halts."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .. import _stopping
from .._arrays import Array, to_host

WORK_OF_A_CALL = 10**5  # entries, that Python adds to a sweep


class Sweeping(NamedTuple):
    """The report of some sweeps, on the host, for the members that they were asked of."""

    made: np.ndarray
    has_halted: np.ndarray  # at its target, on flat ground or on a NaN
    history: np.ndarray  # (2, members, sweeps): the largest |r| after each sweep; the sum of r^2

    @classmethod
    def blank(cls, members: int, sweeps: int) -> "Sweeping":
        history = np.zeros((2, members, sweeps))
        return cls(np.zeros(members, np.int64), np.zeros(members, bool), history)

    @property
    def largest(self) -> np.ndarray:
        return self.history[0]

    @property
    def squares(self) -> np.ndarray:
        return self.history[1]

    def fields(self) -> dict[str, np.ndarray]:
        """As the kernels take them."""
        return self._replace(has_halted=self.has_halted.view(np.uint8))._asdict()

    def entries(self, members: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each sweep that was made: its member, its largest residual and its squares."""
        was_made = np.arange(self.history.shape[2]) < self.made[:, None]
        return members.repeat(self.made), self.largest[was_made], self.squares[was_made]


def sweep_until_halted(
    state: Any, shared: Any, members: np.ndarray, sweeps: int, advance: Callable[..., Array]
) -> Sweeping:
    """For array code. ``state`` and ``shared`` give some members' parts by ``of``, and ``state``
    takes them back by ``put``. ``advance(state's part, members, shared's part)`` makes one sweep,
    and gives each one's largest residual, its sum of squares, and 0 if it halts."""
    report, first = Sweeping.blank(len(members), sweeps), 0
    while first < sweeps and len(places := np.flatnonzero(~report.has_halted)):
        live = members[places]
        own, terms = state.of(live), shared.of(live)
        while first < sweeps and not report.has_halted[places].any():
            _stopping.check()
            summary = to_host(advance(own, live, terms))
            report.history[:, places, first] = summary[:2]
            report.has_halted[places] = summary[2] == 0
            first += 1
        report.made[places] = first
        state.put(live, own)
    return report
