"""From a solve that has ended to its `Result`."""

import importlib
import time
from contextlib import suppress
from typing import Any

import numpy as np

from .. import _stopping
from .._arrays import on_device, place, to_host
from ..methods.method import Method
from ..problem.problem import Problem
from .outcomes import STATUSES, Outcome, messages
from .phases.base import Strategy
from .phases.sweeps import OVERFLOW
from .result import EMPTY_LOG, PER_MEMBER, Log, Result, objects
from .settings import Settings
from .state import Solve
from .system import checked_start

_CONFLICTS = 10
# By outcome: whether its message leaves x free to be the best that was met.
_MAY_MOVE = ~np.isin(range(len(STATUSES)), [Outcome.FEASIBLE, Outcome.DIVERGED, Outcome.CALLBACK])
_STALLS = np.array([Outcome.NO_PROGRESS, Outcome.UNPROVED, Outcome.ALL_LOPPED])


def finish(strategy: Strategy, started: float, ending: int = Outcome.RUNNING) -> Result:
    """``ending`` is the outcome of the members that are still running."""
    solve = strategy.solve
    violation = np.maximum(_measure(strategy), solve.system.box_misses)
    outcome = _outcomes(solve, ending)
    is_within = violation <= solve.settings.tol
    is_solved = is_within
    if solve.settings.goal != "solve":  # being within tol is then not enough
        is_solved = is_within & ((outcome == Outcome.FEASIBLE) | (outcome == Outcome.OPTIMAL))
    if solve.settings.measures and not is_within.all():
        # The stop test and the last measurement may add up in different orders.
        outcome[outcome == Outcome.FEASIBLE] = Outcome.ROUNDING
        _blame_rounding(solve, outcome, violation, ~is_within)
    outcome[is_solved] = Outcome.FEASIBLE
    return _result(solve, outcome, violation, strategy.label, started, rank_by_residual=True)


def finish_at_once(strategy: Strategy, started: float, ending: int) -> Result:
    """After a stop, which may have come in mid-sweep, with only a moment to measure in."""
    solve, system = strategy.solve, strategy.solve.system
    solve.iterates.x[...] = system.limits.confine(solve.iterates.x, system.everyone)
    with suppress(*_stopping.STOPS), _stopping.time_to_measure():
        return finish(strategy, started, ending)
    _send_back_to_start(solve, ~to_host(system.xp.isfinite(solve.iterates.x).all(axis=1)))
    outcome = _outcomes(solve, ending)
    outcome[(outcome == Outcome.FEASIBLE) & (system.box_misses > solve.settings.tol)] = (
        Outcome.ROUNDING_32
    )
    bounds = np.where(outcome == Outcome.FEASIBLE, solve.settings.tol, np.inf)
    return _result(solve, outcome, bounds, strategy.label, started, rank_by_residual=False)


def _outcomes(solve: Solve, ending: int) -> np.ndarray:
    return np.where(solve.members.outcome == Outcome.RUNNING, ending, solve.members.outcome)


def not_begun(
    problem: Problem,
    method: Method | None,
    x0: Any,
    settings: Settings,
    ending: int,
    started: float,
) -> Result:
    """For a solve that was stopped before it had read A. There may be very many of those."""
    x0, size = checked_start(problem, x0, settings.seed)
    xp = importlib.import_module("cupy") if problem._on_device or on_device(x0) else np
    shape = problem.shape[1:] if size is None else (size, problem.shape[1])
    x = xp.zeros(shape) if x0 is None else xp.zeros(shape) + place(xp, x0)
    if problem.bounds is not None:
        x = x.clip(*(place(xp, end) for end in problem.bounds))
    fields = [STATUSES[ending], messages(settings.goal)[ending], np.inf, 0, 0, 0, ()]
    if size is not None:
        fields = [
            np.full(size, v) if isinstance(v, int | float) else objects([v] * size) for v in fields
        ]
    return Result(
        x.astype(settings.dtype or problem._operator.dtype),
        **dict(zip(PER_MEMBER[1:], fields, strict=True)),
        certificate=None,
        backend="none",
        method=str(method or f"{'auto' if settings.goal == 'solve' else settings.goal}: no sweep"),
        seconds=time.perf_counter() - started,
        _log=EMPTY_LOG,
    )


def all_violations(strategy: Strategy) -> np.ndarray:
    solve, system = strategy.solve, strategy.solve.system
    if not (system.size and system.row_count):
        return np.zeros(system.size)
    if system.problem.sets or system.x0 is not None or solve.iterates.x.any():
        return strategy.violations(system.everyone)
    # A x = 0, so A need not be read.
    misses = system.xp.maximum(system.limits.lower.max(axis=1), -system.limits.upper.min(axis=1))
    return np.maximum(np.zeros(system.size), to_host(misses)) + 0.0  # never -0.0


def _measure(strategy: Strategy) -> np.ndarray:
    """Every member's violation. Those that overflowed are sent back to their start first."""
    solve, system = strategy.solve, strategy.solve.system
    if not (system.size and system.row_count):
        return np.zeros(system.size)
    violation = np.full(system.size, np.nan)
    if solve.settings.measures or not system.xp.isfinite(solve.iterates.x).all():
        violation = all_violations(strategy)
    if len(lost := _send_back_to_start(solve, violation > OVERFLOW)):
        violation[lost] = strategy.violations(lost)
    if len(free := system.everyone[_MAY_MOVE[solve.members.outcome]]):
        violation[free] = strategy.recall_best(free, violation[free])
    return violation


def _send_back_to_start(solve: Solve, has_overflowed: np.ndarray) -> np.ndarray:
    lost = solve.system.everyone[has_overflowed | (solve.members.outcome == Outcome.DIVERGED)]
    if len(lost):
        solve.members.outcome[lost] = Outcome.DIVERGED
        solve.iterates.x[place(solve.system.xp, lost)] = solve.system.start(lost, solve.reflects)
    return lost


def _blame_rounding(
    solve: Solve, outcome: np.ndarray, violation: np.ndarray, is_missed: np.ndarray
) -> None:
    """Tell a stall at the precision's floor from one that more digits would not cure."""
    system = solve.system
    members = system.everyone[is_missed & (outcome[:, None] == _STALLS).any(axis=1)]
    if len(members) and all(system.operator.shape):
        floors = to_host(system.rounding_floors(solve.iterates.of(members), members).max(axis=1))
        outcome[members[violation[members] <= floors]] = Outcome.ROUNDING
    if system.dtype == np.float32:
        outcome[outcome == Outcome.ROUNDING] = Outcome.ROUNDING_32


def _result(
    solve: Solve,
    outcome: np.ndarray,
    violation: np.ndarray,
    label: str,
    started: float,
    rank_by_residual: bool,
) -> Result:
    system, totals = solve.system, solve.members
    conflicts, certificate = np.empty(system.size, object), None
    conflicts.fill(())
    if solve.certificates is not None and (is_proved := outcome == Outcome.INFEASIBLE).any():
        certificate = system.for_caller(solve.certificates.y * is_proved[:, None])
        proved = system.everyone[is_proved]
        shares = abs(solve.certificates.y[proved])
        if rank_by_residual:  # by |y_i r_i|, which no scaling of a row changes
            shares *= abs(to_host(system.residuals(solve.iterates.of(proved), proved))) + 1e-300
        for member, rows in zip(proved, _largest(shares), strict=True):
            names = system.problem.row_names
            conflicts[member] = tuple(names[row] if names else row for row in rows)

    per_member = {
        "status": STATUSES[outcome],
        "message": messages(solve.settings.goal)[outcome],
        "violation": violation,
        "sweeps": totals.sweeps,
        "steps": totals.steps,
        "rows_read": totals.rows_read,
        "conflicts": conflicts,
    }
    if system.batch_size is None:
        per_member = {name: values.item(0) for name, values in per_member.items()}
    return Result(
        x=system.for_caller(solve.iterates.x),
        **per_member,
        certificate=certificate,
        backend=system.backend.name,
        method=label,
        seconds=time.perf_counter() - started,
        _log=Log.join(solve.history.parts),
    )


def _largest(shares: np.ndarray) -> list[list[int]]:
    """For each member, the few rows with the largest shares in its proof."""
    ranked = np.argsort(-shares, axis=1, kind="stable")[:, :_CONFLICTS].tolist()
    return [[row for row in rows if own[row] > 0] for rows, own in zip(ranked, shares, strict=True)]
