"""From a run that has ended to its `Result`."""

import time

import numpy as np

from .._arrays import place, to_host
from ..methods.method import Method
from .auto import story
from .outcomes import MESSAGES, STATUSES, Outcome
from .result import Log, Result
from .run import Run, work_of
from .stage import Stage

_CONFLICTS = 10
_QUICK_PASS = 3 * 10**8  # entries that can be measured in the second that Ctrl-C allows
_STALLS = np.array([Outcome.NO_PROGRESS, Outcome.UNPROVED, Outcome.ALL_LOPPED])


def finish(run: Run, stages: list[Stage], method: Method | None, ending: int) -> Result:
    """``ending`` is the outcome of the members that are still running."""
    outcome, tol = run.outcome.copy(), run.settings.tol
    violation = _violations(run, stages, outcome, ending)
    within = violation <= tol
    if np.count_nonzero(within) == run.size:
        outcome[:] = Outcome.FEASIBLE
    else:
        outcome[outcome == Outcome.RUNNING] = ending
        if np.count_nonzero(run.outcome):
            # The stop test and the last measurement may add up in different orders.
            outcome[outcome == Outcome.FEASIBLE] = Outcome.ROUNDING
            _blame_rounding(run, outcome, violation)
        outcome[within] = Outcome.FEASIBLE

    conflicts = np.empty(run.size, object)
    conflicts.fill(())
    certificate = None
    if "certificates" in run.books and (proved := outcome == Outcome.INFEASIBLE).any():
        certificate = run.for_caller(run.books["certificates"] * proved[:, None])
        _name_conflicts(run, run.everyone[proved], conflicts)

    fields = [STATUSES[outcome], MESSAGES[outcome], violation, run.sweeps, run.steps, run.rows_read]
    fields.append(conflicts)
    if run.batch_size is None:
        fields = [field.item(0) for field in fields]
    name = story(run, stages) if method is None else str(method)
    status, message, violation, sweeps, steps, rows_read, conflicts = fields
    return Result(
        run.for_caller(run.state.x),
        status,
        message,
        violation,
        sweeps,
        steps,
        rows_read,
        conflicts,
        certificate,
        run.backend.name,
        name,
        time.perf_counter() - run.started,
        Log.join(run.logs),
    )


def _violations(run: Run, stages: list[Stage], outcome: np.ndarray, ending: int) -> np.ndarray:
    """Measure every member, and send those that overflowed back to their start."""
    stage = next((s for s in stages if "engine" in vars(s)), stages[0])
    if not (run.size and stage.rows):
        return np.zeros(run.size)
    if ending == Outcome.INTERRUPTED:
        run.set_x(run.everyone, run.state.x)  # momentum may have left the box in mid-sweep
        if work_of(run.problem, 1 + run.size // 4) > _QUICK_PASS:
            return np.full(run.size, np.inf)
    violation = np.full(run.size, np.nan)
    if run.settings.measures or not run.xp.isfinite(run.state.x).all():
        violation = stage.engine.violations(run.everyone)
    if len(lost := run.everyone[(violation > 1e308) | (outcome == Outcome.DIVERGED)]):
        outcome[lost] = Outcome.DIVERGED
        run.state.x[place(run.xp, lost)] = run.start(lost)
        violation[lost] = stage.engine.violations(lost)
    return violation


def _blame_rounding(run: Run, outcome: np.ndarray, violation: np.ndarray) -> None:
    """Tell a stall at the precision's floor from one that more digits would not cure."""
    members = run.everyone[(outcome[:, None] == _STALLS).any(axis=1)]
    if len(members) and all(run.problem.shape):
        x, products = run.x_of(members), run.products
        if products.has_entries:
            terms = products.forward(abs(x), "Absolute", members)
        else:
            terms = abs(products.forward(x))
        floor = 64 * np.finfo(run.dtype).eps * to_host(terms.max(axis=1))
        outcome[members[violation[members] <= floor]] = Outcome.ROUNDING
    if run.dtype == np.float32:
        outcome[outcome == Outcome.ROUNDING] = Outcome.ROUNDING_32


def _name_conflicts(run: Run, members: np.ndarray, conflicts: np.ndarray) -> None:
    """Rank the rows by |y_i r_i|, their share of the proof, which no scaling of a row changes."""
    y = abs(run.books["certificates"][members])
    weights = y * (abs(to_host(run.residuals(members))) + 1e-300)
    ranked = np.argsort(-weights, axis=1, kind="stable")[:, :_CONFLICTS]
    names = run.problem.row_names or range(run.problem.shape[0])
    for member, rows, used in zip(members, ranked.tolist(), y > 0, strict=True):
        conflicts[member] = tuple(names[row] for row in rows if used[row])
