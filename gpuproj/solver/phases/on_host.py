"""What the phases share that work on the host, one member at a time, on copies of A."""

import copy

import numpy as np

from ..._arrays import rows_of, to_host
from ..._memory import Allowance
from ...engines.protocol import Limits
from ..system import System
from .base import Phase

_LARGEST = 2 * 10**7  # entries
_WORK_IN_A_TURN = 30_000  # entries, over all its members
_COPIES_WITH_A_FACTOR = 4  # as a rule
_BYTES_AN_ENTRY = 128
_BYTES_A_ROW_OR_COLUMN = 512


def bytes_of_copies(system: System) -> int:
    """For one member, besides any factor."""
    operator = system.operator
    return _BYTES_AN_ENTRY * operator.entries + _BYTES_A_ROW_OR_COLUMN * sum(operator.shape)


def room_beside_copies(system: System) -> Allowance:
    """For one member's factor."""
    allowance = copy.copy(system.backend.allowance)
    allowance.keep(bytes_of_copies(system))
    return allowance


def fits_on_host(system: System) -> bool:
    if system.operator.matrix is None or not 0 < system.operator.entries <= _LARGEST:
        return False
    return system.backend.allowance.allows(2 * bytes_of_copies(system))


def members_in_a_turn(system: System) -> int:
    wanted = min(_WORK_IN_A_TURN // system.operator.sweep_work + 1, system.size)
    return system.backend.allowance.at_once(_COPIES_WITH_A_FACTOR * bytes_of_copies(system), wanted)


def limits_on_host(system: System, member: np.ndarray) -> Limits:
    """With a box even if it is all of space."""
    limits = system.exact_limits
    if limits.low is None:
        unbounded = np.full((1, system.operator.shape[1]), np.inf)
        limits = limits._replace(low=-unbounded, high=unbounded)
    return Limits(*(to_host(rows_of(limit, member)) for limit in limits))


class OnHost(Phase):
    makes_sweeps = False

    def next_members(self, waiting: np.ndarray) -> np.ndarray:
        return waiting[: members_in_a_turn(self.solve.system)]
