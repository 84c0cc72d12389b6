"""The steps of a `Perturbation`, which come between two sweeps."""

from abc import ABC, abstractmethod
from functools import partial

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


class Perturber:
    def __init__(self, solve: Solve, perturbation: Perturbation) -> None:
        self.solve, self.perturbation = solve, perturbation
        backend = solve.system.backend
        self._members, self._lengths = backend.channel(), backend.channel()
        self._replay = backend.replay()

    def perturb(self, members: np.ndarray) -> None:
        solve, perturbation = self.solve, self.perturbation
        system, direction = solve.system, perturbation.direction
        lengths = perturbation._lengths(solve.members.sweeps[members] - 1)
        if not (
            isinstance(direction, CompiledDirection)
            and isinstance(system.backend, CompiledBackend)
            and direction.size == system.problem.shape[1]
        ):
            return _step_in_array_code(solve, perturbation, members, place(system.xp, lengths))
        placed = self._members.send(members), self._lengths.send(lengths)
        key = len(members), solve.iterates.momentum is None
        work = partial(self._take_steps, direction, system.backend, *placed)
        self._replay(key if system.backend.has_room_to_replay(solve.iterates.x) else None, work)

    def _take_steps(
        self, direction: CompiledDirection, backend: CompiledBackend, members: Array, lengths: Array
    ) -> None:
        iterates, limits = self.solve.iterates, self.solve.system.limits
        x, own = backend.xp.ascontiguousarray(iterates.of(members)), limits
        if limits.low is not None:
            own = own._replace(low=rows_of(own.low, members), high=rows_of(own.high, members))
        direction.take_steps(backend, x, own, lengths, self.perturbation.relative)
        iterates.move(members, x, limits)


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
