"""Values that change as a solve goes on: by sweep, or by step."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

from .. import _checks

Schedule: TypeAlias = float | Callable[[int], float]
"""A number, a function of the sweep number k = 0, 1, ..., or a `ByStep`."""


@dataclass(frozen=True)
class ByStep:
    """A schedule that is given the number of the step, where a plain function gets the sweep's.

    It serves as a relaxation, as the radius of `Overshoot`, as the epsilon of `Margin`, and as
    Szwarc's coefficients. Steps are numbered 0, 1, ... through the whole solve. Every block that
    the order offers counts, whether or not it moves x, and even if it rests under flagging.

    Parameters
    ----------
    function
        From the step's number to the value.

    Examples
    --------
    >>> import gpuproj as gp
    >>> method = gp.methods.kaczmarz(relaxation=ByStep(lambda k: 1 / (k + 1)))
    >>> gp.solve(gp.Problem.equalities([[1, 0], [0, 1]], [8, 8]), method, max_sweeps=1).x
    array([8., 4.])
    """

    function: Callable[[int], Any]

    def __post_init__(self) -> None:
        _checks.function("ByStep's function", self.function)

    def __call__(self, step: int) -> Any:
        return self.function(step)


def moment(schedule: Any, number: int) -> str:
    """For messages about one of a schedule's values."""
    return f"{'step' if isinstance(schedule, ByStep) else 'sweep'} {number}"
