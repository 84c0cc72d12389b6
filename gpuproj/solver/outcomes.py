"""The ways in which a member can end, and what the user is told of each."""

from functools import cache

import numpy as np

from .._stopping import OutOfTime
from ..engines import Goal
from .result import Status, objects


class Outcome:
    """Checkpoints store these numbers, so new ones go at the end. They are plain integers because
    NumPy takes ten times as long to compare an array with an enum."""

    RUNNING = 0  # at the end, that means that its sweeps ran out
    FEASIBLE = 1
    INFEASIBLE = 2
    NO_PROGRESS = 3
    ALL_LOPPED = 4
    DIVERGED = 5
    CALLBACK = 6
    ROUNDING = 7
    ROUNDING_32 = 8
    TIME = 9
    INTERRUPTED = 10
    UNPROVED = 11
    OUT_OF_REACH = 12
    OPTIMAL = 13
    FIT_UNCONFIRMED = 14
    FIT_NOT_SHORTEST = 15
    FIT_ROUNDING_32 = 16
    NEAREST_UNCONFIRMED = 17


def outcome_of(stop: BaseException) -> int:
    return Outcome.TIME if isinstance(stop, OutOfTime) else Outcome.INTERRUPTED


_ENDINGS = {
    Outcome.RUNNING: (
        Status.LIMIT,
        "The sweeps ran out. Raise max_sweeps, or go on from here with x0=result.x.",
    ),
    Outcome.FEASIBLE: (Status.FEASIBLE, "Every constraint holds within the tolerance."),
    Outcome.INFEASIBLE: (
        Status.INFEASIBLE,
        "No solution exists: the certificate proves it, and x is the least-violating point "
        "found. Widen the limits of the rows that conflict, or use gpuproj.fit (--fit) for the "
        "least-squares point.",
    ),
    Outcome.NO_PROGRESS: (
        Status.STALLED,
        "The residuals stopped falling, so the system may have no solution. "
        "method='auto' can prove that, and is stronger on hard linear systems.",
    ),
    Outcome.ALL_LOPPED: (
        Status.STALLED,
        "Every block is within the flagging threshold, but the system is not within tol. "
        "Lower the threshold.",
    ),
    Outcome.DIVERGED: (
        Status.STALLED,
        "The iteration diverged and overflowed, so x is the start again. Lower the relaxation, "
        "turn off extrapolation, or use float64.",
    ),
    Outcome.CALLBACK: (Status.STOPPED, "The callback stopped it. Go on with x0=result.x."),
    Outcome.ROUNDING: (
        Status.STALLED,
        "The violation is down to float64's rounding error at this scale. Raise tol.",
    ),
    Outcome.ROUNDING_32: (
        Status.STALLED,
        "float32 cannot reach this tolerance: the violation is down to its rounding error. "
        "Raise tol, or use dtype='float64'.",
    ),
    Outcome.TIME: (
        Status.LIMIT,
        "The time ran out; the violation is inf if measuring it would have taken long. "
        "Raise time_limit, or go on from here with x0=result.x.",
    ),
    Outcome.INTERRUPTED: (
        Status.STOPPED,
        "Interrupted; the violation is inf if measuring it would have taken long. "
        "Go on with x0=result.x, or from the checkpoint.",
    ),
    Outcome.UNPROVED: (
        Status.STALLED,
        "The residuals stopped falling, and no proof of infeasibility was found. The system is "
        "probably infeasible or nearly so. Raise tol, or widen the rows that x misses most.",
    ),
    Outcome.OUT_OF_REACH: (
        Status.LIMIT,
        "The system has a solution, but this method has stopped moving x, so more sweeps would "
        "not help. Give the rows that x misses more weight, or use method='auto'.",
    ),
    Outcome.OPTIMAL: (
        Status.OPTIMAL,
        "x has the least sum of squared violations, though it misses some rows by more than tol.",
    ),
    Outcome.FIT_UNCONFIRMED: (
        Status.STALLED,
        "The misfit stopped falling, but rounding errors keep x from passing the optimality test. "
        "Some columns are probably all but dependent: drop them, give bounds, or raise tol.",
    ),
    Outcome.FIT_NOT_SHORTEST: (
        Status.STALLED,
        "x has the least sum of squared violations, but so may shorter points, and the shortest "
        "was not found. Bring the columns to like sizes, or raise tol.",
    ),
    Outcome.FIT_ROUNDING_32: (
        Status.STALLED,
        "The fit was found, but float32 cannot hold it without spoiling it. Use dtype='float64'.",
    ),
    Outcome.NEAREST_UNCONFIRMED: (
        Status.STALLED,
        "x has stopped moving without passing the test of the nearest point. Some constraints "
        "disagree, so there may be no feasible point: widen them, or raise tol.",
    ),
}

# `nearest` has no x0 to go on from, and an x that is feasible need not be the answer.
_NOT_YET = "x is not yet the nearest point"
_OF_NEAREST = {
    Outcome.RUNNING: f"The sweeps ran out, and {_NOT_YET}. Raise max_sweeps or tol.",
    Outcome.FEASIBLE: "x is the feasible point that is nearest to the given one.",
    Outcome.DIVERGED: "The iteration overflowed. Bring the point and the limits to smaller sizes.",
    Outcome.ROUNDING: (
        "At this size of the point and the rows, float64's rounding error is above tol. Raise tol."
    ),
    Outcome.CALLBACK: f"The callback stopped it, and {_NOT_YET}.",
    Outcome.TIME: f"The time ran out, and {_NOT_YET}. Raise time_limit or tol.",
    Outcome.INTERRUPTED: f"Interrupted, and {_NOT_YET}. With a checkpoint it can go on from here.",
}

STATUSES: np.ndarray = objects([_ENDINGS[outcome][0] for outcome in range(len(_ENDINGS))])


@cache
def messages(goal: Goal) -> np.ndarray:
    """By outcome."""
    own = _OF_NEAREST if goal == "nearest" else {}
    return objects([own.get(outcome, _ENDINGS[outcome][1]) for outcome in range(len(_ENDINGS))])
