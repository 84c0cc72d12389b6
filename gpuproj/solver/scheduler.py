"""The loop of a solve: who runs next, and who is told of it."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import cached_property
from typing import Any

import numpy as np

from .. import _checks
from .._arrays import Array, place, reciprocal, to_host
from .._errors import InputError, Interrupted
from ..methods.method import Method
from ..problem.problem import Problem
from .auto import auto_stages
from .checkpoint import Checkpoint
from .finish import finish
from .outcomes import Outcome
from .result import Result
from .run import Run
from .settings import Perturbation, Settings
from .stage import Stage


class Progress:
    """What the callback is shown after each sweep. Its fields are worked out when first read,
    so read them inside the callback. In a batch, all but ``sweeps`` are arrays.

    Attributes
    ----------
    sweeps
        How many sweeps the members that just ran have made.
    x
        A copy of the iterate.
    violation
        As in the result; this costs a pass over A.
    residual
        The 2-norm of the residuals that the member's latest sweep met; this costs nothing.
    running
        Whether the member has yet to end.
    """

    def __init__(self, run: Run, stage: Stage, members: np.ndarray) -> None:
        self._run, self._stage = run, stage
        self.sweeps = int(run.sweeps[members].max())

    def _shaped(self, values: np.ndarray) -> Any:
        return values[0].item() if self._run.batch_size is None else values

    @cached_property
    def x(self) -> Array:
        return self._run.for_caller(self._run.state.x.copy())

    @cached_property
    def violation(self) -> Any:
        return self._shaped(self._stage.engine.violations(self._run.everyone))

    @cached_property
    def residual(self) -> Any:
        return self._shaped(np.sqrt(self._run.book("squares", ())))

    @cached_property
    def running(self) -> Any:
        return self._shaped(self._run.outcome == Outcome.RUNNING)


def run_solve(
    problem: Problem,
    method: Method | None,
    x0: Any,
    settings: Settings,
    halted: Callable[[], bool] | None = None,
) -> Result:
    """``method`` is None for auto. ``halted`` lets another thread end the solve."""
    run = Run(problem, x0, settings, reflect=method is not None and method.box == "reflect")
    checkpoint = None if settings.checkpoint is None else Checkpoint(run, method)
    resumed = checkpoint is not None and checkpoint.restore()
    stages = auto_stages(run, fresh=not resumed) if method is None else [Stage(run, method)]
    try:
        with ExitStack() as stack:
            if not resumed:
                _check_start(run, stages[int(run.stage[0]) if run.size else 0])
            observers = [stack.enter_context(checkpoint).note] if checkpoint else []
            observers += [_progress_bar(run, stack)] if settings.progress else []
            ending = _loop(run, stages, observers, halted)
    except KeyboardInterrupt:
        raise Interrupted(finish(run, stages, method, Outcome.INTERRUPTED)) from None
    return finish(run, stages, method, ending)


def _check_start(run: Run, stage: Stage) -> None:
    """Members that start within the tolerance make no sweep."""
    engine, limits, tol = stage.engine, run.limits, run.settings.tol
    if not (run.size and stage.rows):
        run.outcome[:] = Outcome.FEASIBLE
    elif not run.problem.sets and run.x0 is None and (limits.low is None or not run.state.x.any()):
        missed = ((limits.lower > tol) | (limits.upper < -tol)).any(axis=1)
        run.outcome[:] = ~to_host(missed)  # FEASIBLE is 1
    else:
        run.outcome[engine.violations(run.everyone) <= tol] = Outcome.FEASIBLE
    if not run.problem.shape[1]:  # there is no x to move
        stage.without_columns(np.flatnonzero(run.outcome == Outcome.RUNNING).astype(np.int32))


def _loop(
    run: Run,
    stages: list[Stage],
    observers: list[Callable[[], None]],
    halted: Callable[[], bool] | None,
) -> int:
    """Returns how the members that are still running have ended."""
    settings = run.settings
    one_by_one = settings.callback is not None or settings.perturbation is not None
    timely = 1 if settings.time_limit is not None else run.budget
    while len(members := _next_members(run)):
        now = time.perf_counter()
        if run.is_out_of_time():
            return Outcome.TIME
        if halted and halted():
            return Outcome.INTERRUPTED
        stage = stages[run.stage[members[0]]]
        made = run.sweeps[members]
        if settings.perturbation and made.all():
            _perturb(run, settings.perturbation, members)
        most = 1 if one_by_one else min(run.budget - int(made[made.argmax()]), timely)
        sweeps = stage.advance(members, most)
        if settings.time_limit is not None:
            fit = sweeps * run.seconds_left() / (time.perf_counter() - now)
            timely = max(int(min(fit / 2, 4 * sweeps)), 1)
        if settings.callback is not None:
            _call_back(run, settings.callback, stage, members)
        for observer in observers:
            observer()
    return Outcome.RUNNING


def _next_members(run: Run) -> np.ndarray:
    """Those at the earliest point of the earliest stage: one plan serves them all."""
    members = run.everyone[(run.outcome == 0) & (run.sweeps < run.budget)]
    if len(members) > 1:
        position = (run.stage[members] << 48) + run.age[members]
        members = members[position == position.min()]
    return members


def _call_back(run: Run, callback: Callable[[Any], Any], stage: Stage, members: np.ndarray) -> None:
    run.book("squares", ())[members] = run.logs[-1].squares
    answer = callback(Progress(run, stage, members))
    if answer is None:
        return
    stop = to_host(_checks.finite_array("the callback's answer", answer)) != 0
    if stop.shape not in ((), (run.size,)):
        raise InputError(
            f"the callback's answer has shape {stop.shape}; return True to stop, or one truth "
            "value for each member"
        )
    run.outcome[stop & (run.outcome == Outcome.RUNNING)] = Outcome.CALLBACK


def _perturb(run: Run, perturbation: Perturbation, members: np.ndarray) -> None:
    xp, own = run.xp, place(run.xp, members)
    for step in range(perturbation.steps):
        x = run.x_of(members)
        shown = run.for_caller(run.state.x.copy())
        direction = _checks.finite_array("the perturbation", perturbation.direction(shown))
        if direction.shape != shown.shape:
            raise InputError(f"the perturbation has shape {direction.shape}, not {shown.shape}")
        direction = place(xp, direction).reshape(run.size, -1)[own]
        taken = (run.sweeps[members] - 1) * perturbation.steps + step
        length = place(xp, perturbation.size * float(perturbation.decay) ** taken)
        if perturbation.relative:
            length *= xp.sqrt((x * x).sum(axis=1, dtype=np.float64))
        length *= reciprocal(xp.sqrt((direction * direction).sum(axis=1)))
        run.set_x(members, x + length[:, None] * direction)


def _progress_bar(run: Run, stack: ExitStack) -> Callable[[], None]:
    from tqdm import tqdm

    bar = stack.enter_context(tqdm(total=run.settings.max_sweeps, unit="sweep", leave=False))

    def show() -> None:
        bar.set_postfix_str(f"largest residual {run.logs[-1].largest[-1]:.2e}", refresh=False)
        bar.update(int(run.sweeps.max()) - bar.n)

    return show
