"""From a point that has passed to a member's outcome."""

import numpy as np

from ..._arrays import to_host
from ...engines.sets import violations_of_sets
from ..outcomes import Outcome
from ..state import Solve
from ..trial import try_auto
from . import accuracy

_SWEEPS_OF_A_NUDGE = 4096
_LONGEST_NUDGE = 10  # times tol
_LARGEST_TO_NUDGE = 100  # violation of a compromise, in times tol


def violations(solve: Solve, members: np.ndarray) -> np.ndarray:
    system, x = solve.system, solve.iterates.of(members)
    return np.maximum(system.violations(x, members), violations_of_sets(system.problem.sets, x))


def conclude(solve: Solve, members: np.ndarray, rounding: np.ndarray) -> None:
    """End members whose x is the answer. If it misses tol, the end of the solve blames rounding."""
    is_coarse = accuracy.is_too_coarse(rounding, solve.settings.tol)
    solve.members.outcome[members] = np.where(is_coarse, Outcome.ROUNDING, Outcome.FEASIBLE)


def conclude_compromise(solve: Solve, members: np.ndarray) -> None:
    """End those members whose rows disagree by less than tol."""
    if not len(members):
        return
    found, tol = violations(solve, members), solve.settings.tol
    solve.members.outcome[members[found <= tol]] = Outcome.FEASIBLE
    if len(near := members[(found > tol) & (found <= _LARGEST_TO_NUDGE * tol)]):
        _nudge(solve, near)


def _nudge(solve: Solve, members: np.ndarray) -> None:
    """The compromise is between rows of unit length, so it may miss a long row by more than tol
    where a point very near does not. Members for which ``auto`` finds one end there."""
    trial = try_auto(solve.system, solve.settings, solve.iterates.x, members, _SWEEPS_OF_A_NUDGE)
    if trial is None:
        return
    moves = to_host(abs(trial.iterates.of(members) - solve.iterates.of(members)).max(axis=1))
    is_near = moves <= _LONGEST_NUDGE * solve.settings.tol
    if len(taken := members[is_near & (trial.members.outcome[members] == Outcome.FEASIBLE)]):
        solve.members.outcome[solve.move(taken, trial.iterates.of(taken))] = Outcome.FEASIBLE
