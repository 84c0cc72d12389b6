"""The steps of a `Perturbation`, which come between two sweeps."""

import numpy as np

from ... import _checks, _stopping
from ..._arrays import place, reciprocal
from ..._errors import InputError
from ..settings import Perturbation
from ..state import Solve


def perturb(solve: Solve, perturbation: Perturbation, members: np.ndarray) -> None:
    system, iterates, xp = solve.system, solve.iterates, solve.system.xp
    for step in range(perturbation.steps):
        _stopping.check()
        shown = system.for_caller(iterates.x.copy())
        direction = _checks.finite_array("the perturbation", perturbation.direction(shown))
        if direction.shape != shown.shape:
            raise InputError(f"the perturbation has shape {direction.shape}, not {shown.shape}")
        direction = place(xp, direction).reshape(system.size, -1)[place(xp, members)]

        x = iterates.of(members)
        steps_taken = (solve.members.sweeps[members] - 1) * perturbation.steps + step
        length = place(xp, perturbation.size * float(perturbation.decay) ** steps_taken)
        if perturbation.relative:
            length *= xp.sqrt((x * x).sum(axis=1, dtype=np.float64))
        length *= reciprocal(xp.sqrt((direction * direction).sum(axis=1)))
        iterates.move(members, x + length[:, None] * direction, system.limits)
