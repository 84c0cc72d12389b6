"""Telling the caller how a solve is getting on: the callback, and the bar."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np

from .. import _checks, _display
from .._arrays import Array, to_host
from .._errors import InputError
from .outcomes import Outcome
from .phases.base import Strategy, Turn
from .result import Log
from .state import Solve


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

    def __init__(self, strategy: Strategy, members: np.ndarray) -> None:
        self._strategy, self._solve = strategy, strategy.solve
        self.sweeps = int(self._solve.members.sweeps[members].max())

    def __repr__(self) -> str:
        facts = ", ".join(f"{name} {text}" for name, text in self._facts().items())
        return f"<Progress: {facts}>"

    def _repr_html_(self) -> str:
        return _display.html("Progress", self._facts())

    def _facts(self) -> dict[str, str]:
        """Only what costs nothing. It fixes no field that has yet to be read."""
        members, read = self._solve.members, vars(self)
        residual = np.asarray(read.get("residual", np.sqrt(members.last_squares)))
        facts = {"sweep": f"{self.sweeps:,}", "residual": _display.span(residual, ".3g")}
        if "violation" in read:
            facts["violation"] = _display.span(np.asarray(self.violation), ".3g")
        if self._solve.system.batch_size is not None:
            running = read.get("running", members.outcome == Outcome.RUNNING)
            facts["running"] = f"{running.sum():,} of {len(running):,}"
        return facts

    def _shaped(self, values: np.ndarray) -> Any:
        return values[0].item() if self._solve.system.batch_size is None else values

    @cached_property
    def x(self) -> Array:
        return self._solve.system.for_caller(self._solve.iterates.x.copy())

    @cached_property
    def violation(self) -> Any:
        return self._shaped(self._strategy.violations(self._solve.system.everyone))

    @cached_property
    def residual(self) -> Any:
        return self._shaped(np.sqrt(self._solve.members.last_squares))

    @cached_property
    def _residual_before(self) -> np.ndarray:
        """Of each member's sweep before its latest; inf if there was none."""
        log = Log.join(self._solve.history.parts)
        own = (log.squares[log.members == member] for member in self._solve.system.everyone)
        return np.sqrt([squares[-2] if len(squares) > 1 else np.inf for squares in own])

    @cached_property
    def running(self) -> Any:
        return self._shaped(self._solve.members.outcome == Outcome.RUNNING)


def call_back(callback: Callable[[Progress], Any], strategy: Strategy, turn: Turn) -> None:
    if not turn.sweeps or (answer := callback(Progress(strategy, turn.members))) is None:
        return
    outcome = strategy.solve.members.outcome
    stop = to_host(_checks.finite_array("the callback's answer", answer)) != 0
    if stop.shape not in ((), outcome.shape):
        raise InputError(
            f"the callback's answer has shape {stop.shape}; return True to stop, or one truth "
            "value for each member"
        )
    outcome[stop & (outcome == Outcome.RUNNING)] = Outcome.CALLBACK


@contextmanager
def progress_bar(solve: Solve) -> Iterator[Callable[[Turn], None]]:
    from tqdm import tqdm

    def show(turn: Turn) -> None:
        largest = solve.history.parts[-1].largest[-1]
        bar.set_postfix_str(f"largest residual {largest:.2e}", refresh=False)
        bar.update(int(solve.members.sweeps.max()) - bar.n)

    with tqdm(total=solve.settings.max_sweeps, unit="sweep", leave=False) as bar:
        yield show
