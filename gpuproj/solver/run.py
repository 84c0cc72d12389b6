"""One solve in this process, from its arguments to its result."""

import time
from collections.abc import Callable
from contextlib import ExitStack, nullcontext
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _blas, _stopping
from .._errors import Interrupted
from ..methods.method import Method
from ..problem.problem import Problem
from .auto import auto
from .finish import all_violations, finish, finish_at_once, not_begun
from .loop import run_phases
from .one_method import OneMethod
from .outcomes import Outcome, outcome_of
from .phases.base import Strategy, Turn
from .progress import call_back, progress_bar
from .result import Result
from .settings import Settings
from .state import Solve
from .system import System, checked_start

if TYPE_CHECKING:
    from .checkpoint import Checkpoint


def run_solve(problem: Problem, method: Method | None, x0: Any, settings: Settings) -> Result:
    """``method`` is None for auto, `fit` and `nearest`. For the last, ``x0`` is the point."""
    started, strategy = time.perf_counter(), None
    try:
        blas = _blas.limited(settings.threads) if settings.threads else nullcontext()
        with _stopping.time_limit(settings.time_limit), blas:
            strategy, checkpoint, is_resumed = _set_up(problem, method, x0, settings)
            if settings.goal == "solve" and not is_resumed:
                _end_those_that_need_no_sweep(strategy)
            with ExitStack() as stack:
                run_phases(strategy, _observers(strategy, checkpoint, stack))
            return finish(strategy, started)
    except _stopping.STOPS as stop:
        ending = outcome_of(stop)
    if strategy is None:
        result = not_begun(problem, method, x0, settings, ending, started)
    else:
        result = finish_at_once(strategy, started, ending)
    if ending == Outcome.INTERRUPTED:
        raise Interrupted(result)
    return result


def _set_up(
    problem: Problem, method: Method | None, x0: Any, settings: Settings
) -> tuple[Strategy, "Checkpoint | None", bool]:
    """Also says whether the solve was resumed."""
    system = System.open(problem, method, *checked_start(problem, x0, settings.seed), settings)
    solve = Solve.at_start(system, settings, method)
    strategy = _strategy(solve, method)
    checkpoint = None
    if settings.checkpoint is not None:
        from .checkpoint import Checkpoint  # with the modules for files, which are slow to import

        checkpoint = Checkpoint(strategy, method)
    is_resumed = checkpoint is not None and checkpoint.restore()
    strategy.begin(is_resumed)
    return strategy, checkpoint, is_resumed


def _strategy(solve: Solve, method: Method | None) -> Strategy:
    if solve.settings.goal == "fit":
        from .fitting import Fitting  # which a solve need not import

        return Fitting(solve)
    if solve.settings.goal == "nearest":
        from .nearest import Projecting

        return Projecting(solve)
    return auto(solve) if method is None else OneMethod(solve, method)


def _end_those_that_need_no_sweep(strategy: Strategy) -> None:
    solve, system = strategy.solve, strategy.solve.system
    if system.x0 is not None and not solve.settings.measures:
        return
    is_within = all_violations(strategy) <= solve.settings.tol
    solve.members.outcome[:] = np.where(is_within, Outcome.FEASIBLE, Outcome.RUNNING)
    if not system.problem.shape[1] and len(missing := solve.running(system.everyone)):
        strategy.end_without_columns(missing)


def _observers(
    strategy: Strategy, checkpoint: "Checkpoint | None", stack: ExitStack
) -> list[Callable[[Turn], None]]:
    settings = strategy.solve.settings
    observers: list[Callable[[Turn], None]] = []
    if settings.callback is not None:
        observers.append(partial(call_back, settings.callback, strategy))
    if checkpoint is not None:
        observers.append(stack.enter_context(checkpoint).note)
    if settings.progress:
        observers.append(stack.enter_context(progress_bar(strategy.solve)))
    return observers
