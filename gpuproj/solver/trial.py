"""Asking ``auto``, on the side, whether some members have a solution."""

from dataclasses import replace

import numpy as np

from .._arrays import Array
from ..engines.memory import Demand, vector_bytes
from ..engines.protocol import Iterates
from .auto import auto
from .loop import run_phases
from .settings import Settings
from .state import Members, Solve
from .system import System


def try_auto(
    system: System, settings: Settings, x: Array, members: np.ndarray, sweeps: int
) -> Solve | None:
    """A solve of some members from a copy of everyone's x, for at most so many sweeps. None if
    there is no memory for it."""
    need = vector_bytes(system.operator.shape, system.size, system.dtype)
    need += Demand(len(members), system.dtype, None).bytes_of_method(system.operator)
    if not system.backend.allowance.allows(need):
        return None
    settings = replace(settings, max_sweeps=sweeps, callback=None)
    trial = Solve(system, settings, Iterates(x.copy("K")), Members.blank(system.size))
    trial.members.sweeps[:] = sweeps  # so the other members have none left to make
    trial.members.sweeps[members] = 0
    strategy = auto(trial)
    strategy.begin(is_resumed=False)
    run_phases(strategy)
    return trial
