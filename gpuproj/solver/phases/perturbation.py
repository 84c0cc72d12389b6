"""The steps of a `Perturbation`, which come between two sweeps."""

from abc import ABC, abstractmethod

import numpy as np

from ... import _checks, _stopping
from ..._arrays import Array, place, reciprocal, rows_of
from ..._errors import InputError
from ...engines.compiled import CompiledBackend
from ...engines.protocol import Limits
from ..settings import Perturbation
from ..state import Solve


class CompiledDirection(ABC):
    """A direction whose steps the compiled backends can take within their own memory."""

    size: int  # of the vectors that its kernels take

    @abstractmethod
    def __call__(self, x: Array) -> Array: ...

    @abstractmethod
    def take_steps(
        self, backend: CompiledBackend, x: Array, limits: Limits, lengths: Array, relative: bool
    ) -> None:
        """In place. ``lengths`` is (step, member), and the rest is as in `Perturbation`."""


def perturb(solve: Solve, perturbation: Perturbation, members: np.ndarray) -> None:
    system, direction = solve.system, perturbation.direction
    earlier_steps = (solve.members.sweeps[members] - 1) * perturbation.steps
    steps = earlier_steps + np.arange(perturbation.steps)[:, None]
    lengths = place(system.xp, perturbation.size * float(perturbation.decay) ** steps)
    if not (
        isinstance(direction, CompiledDirection)
        and isinstance(system.backend, CompiledBackend)
        and direction.size == system.problem.shape[1]
    ):
        return _step_in_array_code(solve, perturbation, members, lengths)
    x, limits = system.xp.ascontiguousarray(solve.iterates.of(members)), system.limits
    if limits.low is not None:
        limits = limits._replace(
            low=rows_of(limits.low, members), high=rows_of(limits.high, members)
        )
    direction.take_steps(system.backend, x, limits, lengths, perturbation.relative)
    solve.iterates.move(members, x, system.limits)


def _step_in_array_code(
    solve: Solve, perturbation: Perturbation, members: np.ndarray, lengths: Array
) -> None:
    system, iterates, xp = solve.system, solve.iterates, solve.system.xp
    for length in lengths:
        _stopping.check()
        shown = system.for_caller(iterates.x.copy())
        direction = _checks.finite_array("the perturbation", perturbation.direction(shown))
        if direction.shape != shown.shape:
            raise InputError(f"the perturbation has shape {direction.shape}, not {shown.shape}")
        direction = place(xp, direction).reshape(system.size, -1)[place(xp, members)]

        x = iterates.of(members)
        if perturbation.relative:
            length *= xp.sqrt((x * x).sum(axis=1, dtype=np.float64))
        length *= reciprocal(xp.sqrt((direction * direction).sum(axis=1)))
        iterates.move(members, x + length[:, None] * direction, system.limits)
